"""The sharp, undistorted views of a run with their poses and its points, as a reconstruction's tools need them."""

from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.crew import Crew
from se_slam_ros.errors import InputError
from se_slam_ros.export.undistortion import Undistortion
from se_slam_ros.export.view_choice import choose_views
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.pixels.levels import Levels
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.source import Shot
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.result import Cloud
from se_slam_ros.threads import usable_cores

IMAGES = "images"  # their folder
JPEG_QUALITY = 95
MAX_GAP_S = 0.25  # between two poses that give a velocity
SAMPLE = 2000  # points that give the scene's depth


class PosedImages(NamedTuple):
    camera: Camera  # a pinhole with no distortion
    names: list[str]
    poses: np.ndarray  # (N, 4, 4) T_scene_camera, in optical axes
    cloud: Cloud


def write_images(
    run: SavedRun, recording: Recording, folder: Path, count: int | None, level: bool, progress: Callable[[], object]
) -> PosedImages:
    """Into `IMAGES` in the folder. With no `count`, there are as many as the path needs."""
    stamps_ns, poses = run.trajectory
    if len(poses) < 2 or not len(run.cloud.points):
        raise InputError(f"{run.folder} holds no map to export: see the warnings in its report.json")
    if (run.camera.width, run.camera.height) != recording.size:
        raise InputError(f"the images have another size than the camera of {run.folder}: give that run's input")
    undistortion = Undistortion(run.camera)
    points = run.cloud.points[:: len(run.cloud.points) // SAMPLE + 1]
    depth = float(np.median([_depth_in_view(points, T) for T in poses[:: len(poses) // 50 + 1]]))
    views = choose_views(poses, (stamps_ns - stamps_ns[0]) / 1e9, depth, count)
    (folder / IMAGES).mkdir()

    def write(found: tuple[int, np.ndarray]) -> int:
        row, image = found
        sweep = _velocity(stamps_ns, poses, row) * run.readout_s
        sweep[:3] /= _depth_in_view(points, poses[row])
        jpeg = cv2.imencode(".jpg", undistortion.applied(image, sweep), (cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY))[1]
        (folder / IMAGES / _name(row)).write_bytes(jpeg.tobytes())
        progress()
        return row

    levels = Levels()  # one for all, so that the exposure is steady
    with Crew(usable_cores() - 1) as crew:
        writing, choosing = crew.stage(is_serial=False), crew.stage(is_serial=False)
        sharpest = filter(None, choosing.map(_sharpest, _candidates(run, recording, views)))
        rows = sorted(writing.map(write, ((row, levels.to_8_bits(image)) for row, image in sharpest)))
    if 2 * len(rows) < len(views):
        raise InputError(f"the input has no images at the stamps of {run.folder}: give that run's input")
    T_scene_map = run.framing.T_scene_map if level else np.eye(4)
    cloud = run.cloud.at(se3.transform(T_scene_map, run.cloud.points))
    return PosedImages(undistortion.pinhole, list(map(_name, rows)), T_scene_map @ poses[rows], cloud)


def _name(row: int) -> str:
    """By its line of the trajectory."""
    return f"frame_{row:06d}.jpg"


def _candidates(run: SavedRun, recording: Recording, views: list[np.ndarray]) -> Iterator[list[tuple[int, Shot]]]:
    view_of = {row: view for view, rows in enumerate(views) for row in rows.tolist()}
    return (list(shots) for _, shots in groupby(run.shots(recording, view_of), lambda found: view_of[found[0]]))


def _sharpest(candidates: list[tuple[int, Shot]]) -> tuple[int, np.ndarray] | None:
    """Its row and its image. They show much the same, so the one with the steepest edges is that."""
    best, found = -1.0, None
    for row, shot in candidates:
        try:
            grey = Levels().to_8_bits(shot.decode(1))
        except InputError:
            continue
        if (sharpness := sum(cv2.norm(slope) for slope in cv2.spatialGradient(grey))) > best:
            best, found = sharpness, (row, shot)
    return (found[0], found[1].decode(1, colour=True)) if found else None


def _velocity(stamps_ns: np.ndarray, poses: np.ndarray, row: int) -> np.ndarray:
    """(6,) a second, in the camera's axes. It is zero if no neighbour has a pose."""
    near = [at for at in (row - 1, row, row + 1) if 0 <= at < len(poses)]
    near = [at for at in near if 0 <= (stamps_ns[at] - stamps_ns[row]) * (at - row) < MAX_GAP_S * 1e9]
    first, last = near[0], near[-1]
    seconds = (stamps_ns[last] - stamps_ns[first]) / 1e9
    return se3.log(se3.relative(poses[first], poses[last])) / seconds if seconds else np.zeros(6)


def _depth_in_view(points: np.ndarray, T_map_camera: np.ndarray) -> float:
    rays = points - T_map_camera[:3, 3]
    distances = np.linalg.norm(rays, axis=1)
    ahead = rays @ T_map_camera[:3, 2] > 0.8 * distances
    return float(np.median(distances[ahead] if ahead.any() else distances)) or 1.0
