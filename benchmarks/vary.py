"""Scores the benchmark with one tuned value changed: `vary.py tracking.min_inliers=50,200 tsukuba --starts 5`.

The first row has the value as it is. All further arguments go to the benchmark's `run.py`.
With no arguments, it lists the values.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from se_slam_ros.tuning import VARIABLE, Tuning, varied

BENCHMARK = Path(__file__).resolve().parents[2] / "shared/bench/run.py"
SHOWN = "tracked", "ate_cm", "worst_ate_cm", "loop_gap", "live_ate_cm", "scale_error", "fps"


def scores(benchmark: Path, assignment: str, arguments: list[str]) -> dict[str, dict[str, float]]:
    """By sequence."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, str(benchmark), "--command", f"{sys.executable} -m se_slam_ros", "--out", out]
        subprocess.run([*command, *arguments], env=os.environ | {VARIABLE: assignment}, stdout=subprocess.DEVNULL)
        if not Path(out, "scores.json").exists():
            sys.exit(f"{benchmark} gave no scores")
        found: dict[str, dict[str, float]] = json.loads(Path(out, "scores.json").read_text())
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("change", nargs="?", metavar="GROUP.NAME=VALUE,...")
    parser.add_argument("--benchmark", type=Path, default=BENCHMARK)
    options, arguments = parser.parse_known_args()
    if not options.change:
        for group, values in Tuning()._asdict().items():
            print(*(f"{group}.{name}={value}" for name, value in values._asdict().items()), sep="\n")
        return
    name, _, values = options.change.partition("=")
    assignments = [f"{name}={value}" for value in values.split(",")]
    for assignment in assignments:
        varied(Tuning(), assignment)  # a typo fails before the first run
    for assignment in ["", *assignments]:
        for sequence, found in scores(options.benchmark, assignment, arguments).items():
            shown = (f"{key}={found[key]:.3g}" for key in SHOWN if key in found)
            print(f"{assignment or 'as it is':32} {sequence:24}", *shown, flush=True)


if __name__ == "__main__":
    main()
