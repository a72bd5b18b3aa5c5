"""Measures the marked results of docs/results.md, and prints them. That takes about an hour on an idle machine.

    .venv-ros/bin/python benchmarks/results.py [SECTION ...] [--python BENCHMARK_PYTHON] [--write]

Runs are kept in `out/results` under a hash of the package's code, so it goes on where it stopped. With --write, the
tables replace those in the page: write all sections, so that they are of one version.
"""

import argparse
import ast
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[1]
PAGE, SHARED = ROOT / "docs/results.md", ROOT.parent / "shared"
RECORDED, MADE = SHARED / "data/sequences", Path.home() / ".cache/se-slam-bench"
RACES = 3
SMALL_COMPUTER = "tum_fr1_xyz", "euroc_mh05"
COVARIANCES = "euroc_mh05", "euroc_mh05+imu", "tum_fr1_xyz", "icl_living_room", "kitti_00", "kitti_00+odometry"
# Errors in cm, from the benchmark's own runs of it, with the share of frames that it tracks if under 95%.
ORBSLAM3 = {
    "euroc_mh01": 1.03,
    "euroc_mh05": "3.5 (94%)",
    "tum_fr1_xyz": 0.93,
    "tum_fr1_rpy": "4.8 (90%)",
    "kitti_00": 33,
    "icl_living_room": "1.2 (93%)",
    "tartanair_corridor": "220 (83%)",
    "tsukuba": "0.43 (93%)",
    "sim_flight": 1.06,
    "sim_flight_fast": 0.6,
    "sim_fisheye": 0.44,
    "sim_covered_lens": 0.61,
    "sim_rover_loop": 1.01,
    "tum_fr1_desk": 1.8,
    "hololens_rgbd": "36 (78%)",
    "kitti_03": 106,
    "kitti_00_long": 7038,
    "sim_phone": "9.8 (80%)",
    "sim_errands": "17 (74%)",
    "sim_crowd": "141 (53%)",
    "sim_bare_walls": "fails",
}

Scores = dict[str, float]


class Runs:
    def __init__(self, benchmark_python: str) -> None:
        self._folder = ROOT / "out/results" / _code_hash()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._python = benchmark_python

    def kept(self, name: str, measure: Callable[[], str]) -> str:
        if not (path := self._folder / f"{name}.txt").exists():
            print(f"Measuring {name}", file=sys.stderr, flush=True)
            path.write_text(measure())
        return path.read_text()

    def script(self, name: str, script: str, *arguments: object) -> str:
        return self.kept(name, partial(_printed, sys.executable, ROOT / "benchmarks" / script, *arguments))

    def scores(self, name: str, targets: str, *arguments: str) -> dict[str, Scores]:
        """By sequence. The benchmark's own verdicts go to the terminal."""
        product = shlex.join([sys.executable, "-m", "se_slam_ros"])
        command = self._python, SHARED / "bench/run.py", "--command", product, "--out", self._folder / name
        verdicts = self.kept(
            name, partial(_printed, *command, "--targets", SHARED / f"bench/{targets}.yaml", *arguments)
        )
        print(f"{name}: {verdicts.splitlines()[-1]}", file=sys.stderr)
        return json.loads((self._folder / name / "scores.json").read_text())

    def report(self, name: str, sequence: str) -> dict:
        return json.loads((self._folder / name / sequence / "report.json").read_text())


def _code_hash() -> str:
    """Of the package, without its comments and docstrings."""
    trees = [ast.parse(path.read_text()) for path in sorted((ROOT / "se_slam_ros").rglob("*.py"))]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return hashlib.sha256("".join(map(ast.dump, trees)).encode()).hexdigest()[:12]


def _printed(*command: object, **environment: str) -> str:
    """A missed target is a result too, so only a traceback or no output is a failure."""
    done = subprocess.run([*map(str, command)], env=os.environ | environment, capture_output=True, text=True)
    if "Traceback" in done.stderr or not done.stdout:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def table(heading: str, rows: Iterable[Iterable[object]]) -> str:
    columns = heading.split("|")
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (columns, *rows)]
    return "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def _cell(value: object) -> str:
    return f"{value:.{2 if value < 1 else 1 if value < 10 else 0}f}" if isinstance(value, float) else str(value)


def _error(scores: Scores, of: str = "") -> str:
    """With the worst of several starts, and with the share of frames that it covers if that is under 95%."""
    if "loop_gap" in scores:
        return "" if of else f"gap {scores['loop_gap']:.2%}"
    worst = f"/{_cell(scores['worst_ate_cm'])}" if "worst_ate_cm" in scores and not of else ""
    tracked = scores.get(f"{of}tracked", 1)
    return f"{_cell(scores.get(f'{of}ate_cm', ''))}{worst}" + f" ({tracked:.0%})" * (tracked < 0.95)


def camera_alone(targets: str, runs: Runs) -> str:
    found = runs.scores(targets, targets)
    rows = ((f"`{name}`", _error(each), _error(each, "live_"), ORBSLAM3.get(name, "")) for name, each in found.items())
    return table("Sequence|Error|Live|ORB-SLAM3", rows)


def uncalibrated(runs: Runs) -> str:
    found = runs.scores("targets_uncalibrated", "targets_uncalibrated")
    focal = {name: f"{each['focal_error']:.1%}" if "focal_error" in each else "" for name, each in found.items()}
    return table("Sequence|Error|Focal length", ((f"`{n.split('+')[0]}`", _error(found[n]), focal[n]) for n in found))


def in_metres(runs: Runs) -> str:
    found = {}
    for targets in ("targets_wheels", "targets_imu", "targets_depth"):
        found |= runs.scores(targets, targets)
    scale = {name: f"{each['scale_error']:.2%}" if "scale_error" in each else "" for name, each in found.items()}
    rows = ((f"`{name}`", _error(each, "" if scale[name] else "live_"), scale[name]) for name, each in found.items())
    return table("Sequence|Error|Scale", rows)


def covariance(runs: Runs) -> str:
    printed = runs.script("covariance", "covariance.py", *(RECORDED / name for name in COVARIANCES))
    return table("Sequence|Ratio", ((f"`{n}`", float(r)) for n, r in re.findall(r"(\S+) +poses ([\d.]+)", printed)))


def speed(runs: Runs) -> str:
    races = [runs.scores(f"race_{race}", "targets_speed", "--beside-orbslam3") for race in range(RACES)]
    rows = []
    for name in races[0]:
        fps, ratio, memory, overhead = (
            median(race[name][score] for race in races)
            for score in ("fps", "speed_vs_orbslam3", "rss_mb", "overhead_s")
        )
        ratios = sorted(race[name]["speed_vs_orbslam3"] for race in races)
        rows.append((f"`{name}`", fps, f"{ratio:.1f} ({ratios[0]:.1f}-{ratios[-1]:.1f})", memory, overhead))
    return table("Sequence|Frames/s|Times ORB-SLAM3|MB|Start and writing, s", rows)


def stages(runs: Runs) -> str:
    speed(runs)
    reports = [runs.report(f"race_{race}", "sim_flight_fast") for race in range(RACES)]
    costs = (
        f"{stage} {median(1e3 * each['stage_seconds'][stage] / each['frames'] for each in reports):.1f}"
        for stage in reports[0]["stage_seconds"]
    )
    return f"Milliseconds of processor time a frame, on `sim_flight_fast`: {', '.join(costs)}."


def compiling(runs: Runs) -> str:
    def seconds() -> str:
        with tempfile.TemporaryDirectory() as cache:
            began = time.monotonic()
            _printed(sys.executable, "-c", "from se_slam_ros.warmup import *; warm_up(print)", NUMBA_CACHE_DIR=cache)
            return str(time.monotonic() - began)

    taken = sorted(float(runs.kept(f"compiling_{run}", seconds)) for run in range(RACES))
    return f"With an empty cache, a camera is ready after {median(taken):.0f} s ({taken[0]:.0f} to {taken[-1]:.0f})."


def small_computer(runs: Runs) -> str:
    def report(sequence: Path) -> str:
        with tempfile.TemporaryDirectory() as out:
            settings = "--config", ROOT / "config/small_computer.yaml", "--groundtruth", sequence / "groundtruth.tum"
            _printed("taskset", "-c", 0, sys.executable, "-m", "se_slam_ros", "run", sequence, "--out", out, *settings)
            return Path(out, "report.json").read_text()

    found = {name: json.loads(runs.kept(f"small_{name}", partial(report, RECORDED / name))) for name in SMALL_COMPUTER}
    rows = (
        (f"`{name}`", each["frames"] / each["processing_s"], 100 * each["groundtruth"]["ate_rmse_m"])
        for name, each in found.items()
    )
    return table("Sequence|Frames/s|Error", rows)


def _figures(printed: str) -> Scores:
    return {name: float(value) for name, value in re.findall(r"^ *([a-z]\w+) +(-?[\d.e+-]+)$", printed, re.MULTILINE)}


def load(runs: Runs) -> str:
    printed = [runs.script(f"load_{run}", "nodes.py", "--load", "--nav2") for run in range(RACES)]
    if any("leave TF out" in each for each in printed):
        print("tf2_ros is not installed, so the load leaves TF out", file=sys.stderr)
    scores = "{}_cpu_percent", "{}_median_ms", "{}_latency_p95_ms"
    rows = (
        (phase.title(), *(median(_figures(each)[score.format(phase)] for each in printed) for score in scores))
        for phase in ("driving", "standing")
    )
    return table("Robot|% of one core|Image to pose, ms|For 95%", rows)


def memory(runs: Runs) -> str:
    found = _figures(runs.script("memory", "nodes.py", "--memory", 100_000, "--nav2"))
    return (
        f"The nodes hold at most {found['most_resident_MB']:.0f} MB, or {found['proportional_MB']:.0f} MB if shared "
        f"pages count once. They grow by {found['growth_MB_an_hour']:.1f} MB an hour "
        f"({found['least_growth']:.1f} to {found['most_growth']:.1f}, at 95% confidence)."
    )


def long_run(runs: Runs) -> str:
    printed = runs.script("long_run", "long_run.py", "recording", "--input", MADE / "kitti_00_long", "--frames", 20_360)
    tenths = re.findall(r"^ +\d+ +([\d.]+) +(\d+) +\d+$", printed, re.MULTILINE)
    times, places = (", ".join(column) for column in zip(*tenths, strict=True))
    return f"By tenths of the run, a frame takes {times} ms, and the map has {places} places."


SECTIONS: dict[str, Callable[[Runs], str]] = {
    "gentle": partial(camera_alone, "targets"),
    "hard": partial(camera_alone, "targets_hard"),
    **{each.__name__: each for each in (uncalibrated, in_metres, covariance, speed, stages, compiling)},
    **{each.__name__: each for each in (small_computer, load, memory, long_run)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--python", default=sys.executable, help="one that has the benchmark's requirements")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/results.md")
    options = parser.parse_args()
    if unknown := set(options.sections) - SECTIONS.keys():
        parser.error(f"there is no section {', '.join(unknown)}")
    _printed(sys.executable, "-m", "se_slam_ros", "warmup")
    runs = Runs(options.python)
    for name in options.sections or SECTIONS:
        text = SECTIONS[name](runs)
        print(f"{text}\n", flush=True)
        if options.write:
            before, mark, rest = PAGE.read_text().partition(f"<!--{name}-->\n")
            if not mark:
                sys.exit(f"{PAGE} has no mark for the section {name}")
            PAGE.write_text(f"{before}{mark}\n{text}\n\n{rest[rest.index('<!--end-->') :]}")


if __name__ == "__main__":
    main()
