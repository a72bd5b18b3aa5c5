"""`make demo`: render a walk around a room, map it through the three nodes, and compare the result with the truth."""

import argparse
import json
import os
import sys
from pathlib import Path

from se_slam_ros import cli
from se_slam_ros.demo.processes import has_ros, local_environment, play, slam_nodes
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import CAMERA, LAP, PARTNER_FOLDERS, SMALL_CAMERA, walk, write_sequence
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import prepare_folder
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.warmup import warm_up


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m se_slam_ros.demo", description=__doc__)
    parser.add_argument("folder", type=Path, help="for the rendered sequence, the results and the nodes' logs")
    parser.add_argument("--short", action="store_true", help="a fifth of the walk, in small images")
    parser.add_argument("--with", dest="partner", choices=PARTNER_FOLDERS, default="", help="a second source too")
    options = parser.parse_args(arguments)
    try:
        return run(prepare_folder(options.folder).absolute(), options.short, options.partner)
    except (InputError, ChildProcessError) as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def run(folder: Path, short: bool, partner: str = "") -> int:
    sequence, results = folder / "room", folder / "results"
    poses = walk(LAP // 5 if short else LAP * 11 // 10)
    print(f"Rendering {len(poses)} images of a room into {sequence}", flush=True)
    write_sequence(sequence, make_room(), SMALL_CAMERA if short else CAMERA, poses, partner=partner)
    second = {partner: PARTNER_FOLDERS[partner]} if partner else {}
    warm_up(print)
    (results / "report.json").unlink(missing_ok=True)
    if has_ros():
        print("Playing them through tracking_node, backend_node and loop_closure_node", flush=True)
        through_nodes(sequence, results, prepare_folder(folder / "logs"), second)
    else:
        print("ROS 2 is not installed, so the three stages run in one process", flush=True)
        cli.main(["run", str(sequence), "--out", str(results), *(f"--{kind}={name}" for kind, name in second.items())])
    if not (results / "report.json").exists():
        raise InputError(f"the run wrote no results: see {folder / 'logs'}")
    report = json.loads((results / "report.json").read_text())
    estimate, truth = read_trajectory(results / "trajectory.tum"), read_trajectory(sequence / "groundtruth.tum")
    error = evaluate(estimate, truth, report["metric"]).rmse
    print(f"Tracked {report['tracked']} of {len(poses)} images, with {report['loops']} loops and revisits")
    print(f"Error against the truth: {100 * error:.2f} cm RMS, after alignment")
    print(f"The map of {report['points']:,} points is in {results / 'overview.png'}")
    return 0


def through_nodes(sequence: Path, results: Path, logs: Path, second: dict[str, str]) -> None:
    os.environ.update(local_environment(logs))
    with slam_nodes(
        logs, {"output": results, "use_sim_time": True} | {f"use_{kind}": True for kind in second}
    ) as nodes:
        play(nodes, logs, {"input": sequence, "lossless": True, "rate": 100} | second)


if __name__ == "__main__":
    sys.exit(main())
