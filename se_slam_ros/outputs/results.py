"""The result folder of a run."""

import json
from collections.abc import Mapping
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from se_slam_ros.files.atomic import atomic_batch, prepare_folder
from se_slam_ros.files.pose_file import format_trajectory
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.outputs.calibration_file import format_calibration, free_name
from se_slam_ros.outputs.evaluation import Evaluation
from se_slam_ros.outputs.overview import draw_overview
from se_slam_ros.outputs.ply import format_cloud
from se_slam_ros.result import Grid, Result

# Files that only some runs have, and that would pass for this run's if they stayed.
_OPTIONAL_FILES = ("grid.yaml", "grid.pgm", "view.html")


def write_results(
    folder: str | Path,
    result: Result,
    processing_s: float,
    evaluation: Evaluation | None = None,
    extra: Mapping[str, Any] | None = None,
    camera: Camera | None = None,
) -> dict[str, Any]:
    """Write all but the map file, or else leave the folder as it was. Returns the report, which `extra` adds to."""
    folder = prepare_folder(folder)
    report = _report(result, processing_s) | dict(extra or {})
    if evaluation:
        report["groundtruth"] = evaluation.summary()
    files: dict[str, bytes | str] = {
        "trajectory.tum": format_trajectory(result.trajectory),
        "trajectory_live.tum": format_trajectory(result.live_trajectory),
        "map.ply": format_cloud(result.cloud),
        "overview.png": draw_overview(result, evaluation),
        **(_grid_files(result.grid) if result.grid else {}),
        **({free_name(folder): format_calibration(camera)} if camera else {}),
        "report.json": json.dumps(report, indent=2) + "\n",
    }
    for number, (trajectory, cloud) in enumerate(result.other_maps, 2):
        files |= {f"trajectory_{number}.tum": format_trajectory(trajectory), f"map_{number}.ply": format_cloud(cloud)}
    with atomic_batch() as batch:
        for name, content in files.items():
            batch.write(folder / name, content)
    for name in (*_OPTIONAL_FILES, *_earlier_maps(folder)):
        if name not in files:
            (folder / name).unlink(missing_ok=True)
    return report


def _earlier_maps(folder: Path) -> list[str]:
    """The files of the other maps, by the numbers that a run gives them."""
    numbers = takewhile(
        lambda n: (folder / f"trajectory_{n}.tum").exists() and (folder / f"map_{n}.ply").exists(), count(2)
    )
    return [name for n in numbers for name in (f"trajectory_{n}.tum", f"map_{n}.ply")]


def _report(result: Result, processing_s: float) -> dict[str, Any]:
    return {
        "frames": int(result.frames),
        "tracked": len(result.trajectory.poses),
        "processing_s": float(processing_s),
        "edgepoints_per_frame": float(result.edgepoints_per_frame),
        "keyframes": int(result.keyframes),
        "points": len(result.cloud.points),
        "loops": int(result.loops),
        "maps": int(result.maps),
        **({} if result.map_id is None else {"map_id": result.map_id}),
        "metric": bool(result.metric),
        **({"scale_sigma": result.scale_sigma} if result.scale_sigma else {}),
        "level": bool(result.level),
        **({"levelled_by": result.levelled_by} if result.levelled_by else {}),
        **({"why_not_metric": result.why_not_metric} if result.why_not_metric else {}),
        **({"wheel_calibration": result.wheel_calibration._asdict()} if result.wheel_calibration else {}),
        **({"imu_calibration": result.imu_calibration._asdict()} if result.imu_calibration else {}),
        **({"lens_correction": result.lens_correction} if result.lens_correction else {}),
        **({"readout_s": result.readout_s} if result.readout_s else {}),
        "warnings": list(result.warnings),
        "stage_seconds": {stage: float(seconds) for stage, seconds in result.stage_seconds.items()},
    }


def _grid_files(grid: Grid) -> dict[str, bytes | str]:
    """A map of Nav2's `map_server`. Unknown is 205, or 0.19608 occupied, so `free_thresh` must stay below that."""
    shades = np.select([grid.cells < 0, grid.cells == 0], [205, 254], 0).astype(np.uint8)
    rows, columns = shades.shape
    x, y = grid.origin
    return {
        "grid.pgm": f"P5\n{columns} {rows}\n255\n".encode() + shades[::-1].tobytes(),
        "grid.yaml": (
            f"image: grid.pgm\nmode: trinary\nresolution: {grid.resolution:.6f}\norigin: [{x:.6f}, {y:.6f}, 0.0]\n"
            "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
        ),
    }
