"""Compiles or loads every kernel before the first image, so that nothing compiles in the middle of a run."""

import threading
from collections.abc import Callable

import cv2
import numpy as np

from se_slam_ros.backend.backend import Backend
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.compilation import signatures
from se_slam_ros.compilation.pool import load_or_compile
from se_slam_ros.config import Config
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.frontend.frame_to_frame import Aligner
from se_slam_ros.frontend.shutter import without_skew
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.navigation.warmup import exercise
from se_slam_ros.sensors.imu.factor import inertial_factor
from se_slam_ros.sensors.imu.log import ImuLog
from se_slam_ros.sensors.mounting import mounting_of
from se_slam_ros.sensors.registry import factor_sources
from se_slam_ros.sensors.wheels.tracking import Wheels
from se_slam_ros.threads import single_threaded

_DONE = threading.Event()
_CAMERA = Camera(240, 160, 160.0, 160.0, 119.5, 79.5)
_SHIFTS = (0, 1, 3, 4, 6, 7, 8, 9, 10, 11, 12, 19)


def warm_up(announce: Callable[[str], None]) -> None:
    """Run the stages on a few tiny images. `announce` gets a line every few seconds while kernels compile."""
    single_threaded()
    if _DONE.is_set():
        return
    load_or_compile(_call_every_kernel, announce)
    _DONE.set()


def _call_every_kernel() -> None:
    config = Config(edgepoints=800)
    tracker, backend, closer = Tracker(_CAMERA, config), Backend(config), LoopCloser(config)
    steps = [tracker.track(_image(shift), index * 50_000_000) for index, shift in enumerate(_SHIFTS)]
    if correction := backend.optimize([frame for step in steps for frame in step.frames])[0]:
        tracker.correct(correction)
    if not backend.map.places or steps[0].query is None:
        return  # no reason to refuse the user's images: the other kernels load when a run meets them
    backend.refine()
    backend.cloud()
    closer.update(backend.whole_map())
    closer.relocalise(steps[0].query)
    exercise(backend)
    _drive(config)
    without_skew(Edgemap(steps[0].query.edges, _CAMERA), np.zeros(3))
    _CAMERA.project(_CAMERA.unproject(np.zeros((1, 2))))


def _drive(config: Config) -> None:
    """The first of the same images, on wheels, and one step of an IMU."""
    wheels = Wheels(config)
    wheels.T_base_camera = mounting_of((0, 0, 0.5, 0, 0, np.pi / 2))
    tracker, backend = Tracker(_CAMERA, config, sources=[wheels]), Backend(config, factor_sources(config))
    for index, shift in enumerate(_SHIFTS[:6]):
        wheels.log.add(index * 50_000_000, se3.exp(np.array([-0.02 * shift, 0, 0, 0, 0, 0])))
        backend.optimize(tracker.track(_image(shift), index * 50_000_000).frames)
    log, keyframes, state = ImuLog(), backend.map.keyframes[:1] * 2, Parameters(0)
    log.extend(np.arange(4) * 10**7, np.zeros((4, 6)))
    inertial_factor(
        keyframes, [state] * 2, state, np.eye(4), [log.integrate(0, 10**7, np.zeros(7))], (1, 1)
    ).residuals()
    frame = tracker.detect(_image(0), 10**9).frame
    aligner = Aligner(frame, frame)
    aligner.votes(np.eye(4), aligner.from_guess(np.eye(4), top=1).T)


def _image(shift: float) -> np.ndarray:
    """Tilted cards at many depths, seen by a camera that has moved sideways."""
    image, rng = np.full((_CAMERA.height, _CAMERA.width), 128, np.uint8), np.random.default_rng(0)
    for speed in np.linspace(0.5, 3.0, 36):
        u, v = rng.uniform(-10, (_CAMERA.width, _CAMERA.height)) + shift * speed * np.array([1.0, 0.4])
        corners = cv2.boxPoints(((u, v), rng.uniform(18, 40, 2).tolist(), rng.uniform(0, 90)))
        cv2.fillConvexPoly(image, (16 * corners).astype(np.int32), (int(rng.integers(256)),), cv2.LINE_AA, 4)
    return image


if __name__ == "__main__":  # `make signatures`
    signatures.record(_call_every_kernel)
