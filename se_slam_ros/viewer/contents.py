"""What the page shows of a run, turned level: facts for JSON, and arrays for the graphics card."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.outputs.scene import PATH_COLOUR, are_near
from se_slam_ros.outputs.wording import counted

MAX_POINTS = 3_000_000  # 60 MB of the page
MAX_TANGENT = 1.4  # of half a frustum's angle, which a fisheye would make flat
USUAL_TANGENTS = 0.6, 0.45
_SAMPLE = 100_000  # points that give the extent


class Contents(NamedTuple):
    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]  # little-endian float32, or bytes


def contents_of(run: SavedRun, lines: Sequence[np.ndarray], pictures: Mapping[int, bytes]) -> Contents:
    framing, (stamps_ns, poses) = run.framing, run.trajectory
    finite = np.flatnonzero(np.isfinite(run.cloud.points).all(axis=1))
    # Shuffled, so that a slow computer can draw only the first ones while the view moves.
    cloud = run.cloud.chosen(np.random.default_rng(0).permutation(finite)[:MAX_POINTS])
    points, poses = framing.applied(cloud.points), framing.T_scene_map @ poses
    segments = np.concatenate([np.empty((0, 2, 3)), *(np.stack([line[:-1], line[1:]], axis=1) for line in lines)])
    shown = f"{len(points):,} of " if len(points) < len(finite) else ""
    warnings, rows = run.report.get("warnings"), sorted(pictures)
    facts = {
        "name": run.folder.resolve().name,
        "caption": f"{counted(len(poses), 'pose')} and {shown}{counted(len(finite), 'point')}{framing.note}",
        "warnings": list(map(str, warnings)) if isinstance(warnings, list) else [],
        "isMetric": run.is_metric,
        "isLevel": run.is_level,
        "hasColour": bool((cloud.colours != cloud.colours[:, :1]).any()),
        "pathColour": PATH_COLOUR,
        "tangents": _tangents(run),
        **_extent(points[:_SAMPLE], poses[:, :3, 3]),
        "pictures": [{"row": row, "bytes": len(pictures[row])} for row in rows],
    }
    numbers = {
        "points": points,
        "segments": framing.applied(segments),
        "poses": poses.transpose(0, 2, 1),  # by columns, as three.js has them
        "seconds": np.cumsum(np.diff(stamps_ns, prepend=stamps_ns[:1]).clip(min=0)) / 1e9,  # a clock may step back
    }
    arrays = {name: values.astype("<f4") for name, values in numbers.items()}
    jpegs = np.frombuffer(b"".join(pictures[row] for row in rows), np.uint8)
    return Contents(facts, arrays | {"colours": cloud.colours, "pictures": jpegs})


def _tangents(run: SavedRun) -> tuple[float, float]:
    """Of half the camera's view, across and down."""
    try:
        camera = run.camera
    except InputError:  # an older run that had to guess
        return USUAL_TANGENTS
    across, down = camera.width / camera.fx / 2, camera.height / camera.fy / 2
    narrowing = min(1.0, MAX_TANGENT / max(across, down))
    return across * narrowing, down * narrowing


def _extent(points: np.ndarray, path: np.ndarray) -> dict[str, list[float]]:
    """The box of the path and of the cloud's bulk."""
    near = points[are_near(points, path)]
    held = np.concatenate([path, np.percentile(near, (1, 99), axis=0) if len(near) else near])
    low, high = (held.min(axis=0), held.max(axis=0)) if len(held) else np.zeros((2, 3))
    padding = 0.0 if (high > low).any() else 1.0
    return {"low": (low - padding).tolist(), "high": (high + padding).tolist()}
