"""Finished results in metres, by one distance that is known."""

import json
import math
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from se_slam_ros.backend import drift
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_additions
from se_slam_ros.files.pose_file import format_trajectory, read_poses
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.precision import compact
from se_slam_ros.outputs.calibration_file import CALIBRATION_FILE, free_name
from se_slam_ros.outputs.overview import draw_overview
from se_slam_ros.outputs.ply import format_cloud
from se_slam_ros.outputs.saved_map import open_map, save_map
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.result import Result, Trajectory
from se_slam_ros.tuning import EDITING, MARKER, SCALE


def write_scaled(run: SavedRun, measured: float, metres: float, folder: Path) -> float:
    """A copy of the results in which a length of `measured` is one of `metres`. Returns the sigma of its scale."""
    if not len(run.trajectory.poses):
        raise InputError(f"{run.folder} holds no map: see the warnings in its report.json")
    atlas = open_map(run.map_path)
    map_, factor = run.part_of(atlas), metres / measured
    if map_.metric and not map_.length_sigma:
        raise InputError(
            f"{run.folder} has its scale from another sensor or from 'camera_height': "
            "correct that and run again, or run without it"
        )
    unit, spread = se3.scale_of(map_.S_world_map), drift.overall_sigma(map_)
    picking = math.sqrt(2) * EDITING.point_sigma * map_.scene_depth * unit / measured
    if picking > SCALE.max_metric_sigma:
        raise InputError(f"so short a distance would give the metres only to {picking:.0%}: measure a longer one")
    stretch = 0.0 if run.has_calibration else MARKER.guessed_focal_sigma
    own_sigma = math.hypot(picking, spread, stretch)  # the distance was measured at any one place
    sigma = math.hypot(own_sigma, spread)
    map_.set_metres(unit * factor, own_sigma)
    files = _scaled_files(run, factor, sigma)
    with atomic_additions(folder, [*files, run.map_path.name]) as draft:
        for name, content in files.items():
            (draft / name).write_bytes(content)
        save_map(draft / run.map_path.name, atlas)
    return sigma


def _scaled_files(run: SavedRun, factor: float, sigma: float) -> dict[str, bytes]:
    """The smaller maps keep their own frames and units."""
    live = read_poses(run.folder / "trajectory_live.tum").trajectory
    report = _scaled_report(run.report, factor, sigma)
    try:
        counts = {name: int(report[name]) for name in ("frames", "edgepoints_per_frame", "keyframes", "loops", "maps")}
    except (KeyError, TypeError, ValueError, OverflowError):
        raise run.damaged from None
    result = Result(
        trajectory=Trajectory(run.trajectory.stamps_ns, se3.scaled(run.trajectory.poses, factor)),
        live_trajectory=Trajectory(live.stamps_ns, se3.scaled(live.poses, factor)),
        cloud=run.cloud.at(compact(run.cloud.points.astype(np.float64) * factor)),
        metric=True,
        **counts,  # type: ignore[arg-type]
    )
    kept = {path.name: path for path in chain(*map(run.folder.glob, ("trajectory_[0-9]*.tum", "map_[0-9]*.ply")))}
    kept |= {CALIBRATION_FILE: run.folder / free_name(run.folder)} if run.has_calibration else {}
    return {name: path.read_bytes() for name, path in kept.items()} | {
        "trajectory.tum": format_trajectory(result.trajectory).encode(),
        "trajectory_live.tum": format_trajectory(result.live_trajectory).encode(),
        "map.ply": format_cloud(result.cloud),
        "overview.png": draw_overview(result),
        "report.json": (json.dumps(report, indent=2) + "\n").encode(),
    }


def _scaled_report(report: dict[str, Any], factor: float, sigma: float) -> dict[str, Any]:
    """The error against the truth goes, since a map in metres is aligned rigidly."""
    kept = {key: value for key, value in report.items() if key not in ("why_not_metric", "groundtruth")}
    return kept | {"metric": True, "scale_sigma": sigma, "level": False, "scaled_by": factor}
