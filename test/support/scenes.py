"""Rendered sequences with their truth, and ways to play them through the system."""

from dataclasses import dataclass, replace

import numpy as np

from se_slam_ros import Camera, Config, Slam
from se_slam_ros.backend.backend import Backend
from se_slam_ros.demo.render import distances, render
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns
from se_slam_ros.frontend.frame import FrameMaker
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Trajectory

CONFIG = Config(edgepoints=1500)  # as dense in the small camera's images as the default is in full ones
LAP = 200  # frames; twice the demo's pace
NOISE = 1.5  # grey levels
ACCURATE = 0.01  # metres of RMS error; the walls are 2 to 3 m away


@dataclass(frozen=True)
class Film:
    """Images at the demo's rate, each with its true T_world_camera. It slices and adds like a list."""

    images: list[np.ndarray]
    poses: np.ndarray
    camera: Camera = SMALL_CAMERA

    def __len__(self):
        return len(self.images)

    def __getitem__(self, part):
        return replace(self, images=self.images[part], poses=self.poses[part])

    def __add__(self, other):
        return replace(self, images=self.images + other.images, poses=np.concatenate([self.poses, other.poses]))

    def spoiled(self, frames, spoil):
        """With `spoil` applied to the images of these frames."""
        return replace(self, images=[spoil(image) if n in frames else image for n, image in enumerate(self.images)])

    def evaluate(self, trajectory, frames=None):
        """Against the truth, after the best similarity; of the given frames only, if any."""
        frames = np.arange(len(self)) if frames is None else np.array(frames)
        return evaluate(trajectory, Trajectory(stamp_ns(frames), self.poses[frames]))

    def error(self, trajectory):
        """The RMS error of position, in metres."""
        return self.evaluate(trajectory).rmse


def shoot(room, poses, camera=SMALL_CAMERA, seed=0):
    rng = np.random.default_rng(seed)
    grains = (NOISE * rng.standard_normal((camera.height, camera.width), np.float32) for _ in poses)
    images = [(render(room, camera, T) + grain).round().clip(0, 255) for T, grain in zip(poses, grains, strict=True)]
    return Film([image.astype(np.uint8) for image in images], np.array(poses), camera)


def black(image):
    return np.zeros_like(image)


def play(slam, film):
    """What `track` answers to each image."""
    return [slam.track(image, stamp_ns(frame)) for frame, image in enumerate(film.images)]


def run(film, load=None, save=None, **settings):
    """The `Result` of a whole film, from and to these map files."""
    with Slam(film.camera, replace(CONFIG, **settings), load) as slam:
        play(slam, film)
        result = slam.finish()
        if save:
            slam.save_map(save)
        return result


def without_loops(film, deliver=lambda frames: [frames], **settings):
    """The `Backend` after a film, with no loop closer. `deliver` turns each image's messages into batches."""
    config = replace(CONFIG, **settings)
    tracker, backend = Tracker(film.camera, config), Backend(config)
    for frame, image in enumerate(film.images):
        for batch in deliver(tracker.track(image, stamp_ns(frame)).frames):
            if correction := backend.optimize(batch)[0]:
                tracker.correct(correction)
    return backend


def tracked_frames(result):
    """The numbers of the frames that have a final pose."""
    return set(((result.trajectory.stamps_ns - stamp_ns(0)) // (stamp_ns(1) - stamp_ns(0))).tolist())


def frames_of(film):
    """The tracker's `Frame` of each image, not yet tracked."""
    maker = FrameMaker(film.camera, CONFIG)
    return [maker.make(image, number, stamp_ns(number)) for number, image in enumerate(film.images)]


def true_depth(room, edgemap, T_world_camera):
    """(2, N) inverse depths that claim to be good to 1%. An outline takes that of its nearer side."""
    normals = np.stack([edgemap.points["nu"], edgemap.points["nv"]], axis=1)
    sides = [distances(room, edgemap.camera, T_world_camera, edgemap.pixels + side * normals) for side in (-0.7, 0.7)]
    rho = 1 / np.minimum(*sides)
    return np.stack([rho, 0.01 * rho]).astype(np.float32)
