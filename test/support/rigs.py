"""The demo's walk, with a second camera and with depth images."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
from scenes import CONFIG, LAP, shoot

from se_slam_ros import Slam
from se_slam_ros.demo.render import depth_image, distances
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import SMALL_CAMERA, T_CAMERA_SECOND, stamp_ns, walk
from se_slam_ros.geometry import se3
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Trajectory

KINDS = ("stereo", "depth")
FRAMES = 70
room = cache(make_room)


@cache
def film():
    return shoot(room(), walk(FRAMES, LAP))


def partners_at(kind, poses, scene=None, camera=SMALL_CAMERA):
    if kind == "stereo":
        return shoot(scene or room(), np.array(poses) @ T_CAMERA_SECOND, camera, seed=1).images
    return [depth_image(scene or room(), camera, T) for T in poses]


@cache
def partners(kind):
    return partners_at(kind, film().poses)


def new_slam(kind, map_path=None, config=CONFIG, camera=SMALL_CAMERA, **more):
    pair = {"second_camera": camera, "T_camera_second": T_CAMERA_SECOND} if kind == "stereo" else {}
    return Slam(camera, config, map_path, **pair | more)


def track(slam, kind, image, frame, partner):
    return slam.track(image, stamp_ns(frame), **{"second" if kind == "stereo" else "depth": partner})


def run(kind, seconds=None, shown=None, load=None, save=None, **more):
    """The live poses and the `Result`. `seconds` has each frame's partner or None, and may end early."""
    seconds = partners(kind) if seconds is None else seconds
    with new_slam(kind, load, **more) as slam:
        pairs = zip((shown or film()).images, seconds, strict=False)
        poses = [track(slam, kind, image, frame, partner) for frame, (image, partner) in enumerate(pairs)]
        result = slam.finish()
        if save:
            slam.save_map(save)
    return poses, result


def error_cm(trajectory, poses=None):
    """In true metres."""
    poses = film().poses if poses is None else poses
    return 100 * evaluate(trajectory, Trajectory(stamp_ns(np.arange(len(poses))), poses), metric=True).rmse


def with_dots(shown, T_camera_projector, count=1200, sigma=0.8):
    """Under the dots of a projector that rides with the camera, as an infrared image has them."""
    camera, images = shown.camera, []
    rays = np.random.default_rng(0).uniform(0, (camera.width, camera.height), (count, 2))
    for image, T in zip(shown.images, shown.poses, strict=True):
        ranges = distances(room(), camera, T @ T_camera_projector, rays)
        pixels = camera.project(se3.transform(T_camera_projector, camera.unproject(rays) * ranges[:, None]))
        light = np.zeros((3 * camera.height + 1, 3 * camera.width + 1), np.float32)
        u, v = np.nan_to_num(3 * pixels + 1).round().clip(0, np.subtract(light.shape[::-1], 1)).astype(int).T
        light[v, u] = np.minimum(600 / ranges**2, 200) * 2 * np.pi * (3 * sigma) ** 2
        light = cv2.GaussianBlur(light, (0, 0), 3 * sigma)[1::3, 1::3]
        images.append((image * 0.6 + light).clip(0, 255).astype(np.uint8))
    return replace(shown, images=images)
