"""Compiles or loads the kernels before the first image, so that nothing compiles in the middle of a run.

Those of other sensors than the camera are left out unless they are asked for.
"""

from collections.abc import Callable

import cv2
import numpy as np

from se_slam_ros.backend.backend import Backend
from se_slam_ros.backend.graph.keyframe import Keyframe, Moment
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.compilation import signatures
from se_slam_ros.compilation.cache import filled_mark
from se_slam_ros.compilation.pool import load_or_compile
from se_slam_ros.config import Config
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.observations import pack
from se_slam_ros.frontend.frame_to_frame import Aligner
from se_slam_ros.frontend.shutter import without_skew
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.loop.verification import View, relative_scale
from se_slam_ros.messages import EDGEPOINT
from se_slam_ros.navigation.grid import build_grid
from se_slam_ros.navigation.scan import PosedScan, scan_of
from se_slam_ros.sensors.depth.depth_image import DepthCamera
from se_slam_ros.sensors.depth.measurement import SecondCamera
from se_slam_ros.sensors.depth.stereo import StereoPair
from se_slam_ros.sensors.depth.tracking import fused_depths
from se_slam_ros.sensors.imu.factor import inertial_factor
from se_slam_ros.sensors.imu.log import ImuLog
from se_slam_ros.sensors.mounting import mounting_of
from se_slam_ros.sensors.registry import factor_sources
from se_slam_ros.sensors.wheels.tracking import Wheels
from se_slam_ros.threads import single_threaded

CAMERA, WHEELS, FLOOR, IMU = "camera", "wheels", "floor", "imu"
_CAMERA = Camera(240, 160, 160.0, 160.0, 119.5, 79.5)
_SECOND = SecondCamera(_CAMERA, se3.IDENTITY + 0.1 * np.eye(4, k=3))
_SHIFTS = (0, 1, 3, 4, 6, 7, 8, 9, 10, 11, 12, 19)
_done: set[str] = set()


def warm_up(announce: Callable[[str], None], *uses: str) -> None:
    """Run the stages on a few tiny images, and these of the `USES` too.

    `announce` gets a line every few seconds while kernels compile.
    """
    single_threaded()
    for use in (CAMERA, *uses):
        if use not in _done:
            load_or_compile(USES[use], announce, is_listed=use == CAMERA)
            _done.add(use)
            filled_mark(__name__).touch()


def robot_uses(config: Config, has_wheels: bool = False, has_imu: bool = False) -> list[str]:
    wanted = {WHEELS: has_wheels, IMU: has_imu, FLOOR: has_wheels or config.ground_robot or config.camera_height}
    return [use for use, is_wanted in wanted.items() if is_wanted]


def _camera() -> None:
    config = Config(edgepoints=800)
    tracker, backend, closer = Tracker(_CAMERA, config), Backend(config), LoopCloser(config)
    steps = [tracker.track(_image(shift), index * 50_000_000) for index, shift in enumerate(_SHIFTS)]
    if correction := backend.optimize([frame for step in steps for frame in step.frames])[0]:
        tracker.correct(correction)
    if not backend.map.places or steps[0].query is None:
        return  # no reason to refuse the user's images: the other kernels load when a run meets them
    backend.refine()
    backend.map.priors[0].displacement()
    backend.cloud()
    closer.update(backend.whole_map())
    closer.relocalise(steps[0].query)
    frame = tracker.detect(_image(0), 10**9).frame
    Aligner(frame, frame).from_guess(np.eye(4), top=1)
    view = View(frame.edgemap, frame.depth, steps[0].query.features)
    relative_scale(view, view, np.eye(4))
    without_skew(Edgemap(steps[0].query.edges, _CAMERA), np.zeros(3))
    _CAMERA.project(_CAMERA.unproject(np.zeros((1, 2))))


def _drive() -> Backend:
    """The first of the same images, on wheels."""
    config = Config(edgepoints=800)
    wheels = Wheels(config)
    wheels.T_base_camera = mounting_of((0, 0, 0.5, 0, 0, np.pi / 2))
    tracker, backend = Tracker(_CAMERA, config, sources=[wheels]), Backend(config, factor_sources(config))
    for index, shift in enumerate(_SHIFTS[:6]):
        wheels.log.add(index * 50_000_000, se3.exp(np.array([-0.02 * shift, 0, 0, 0, 0, 0])))
        backend.optimize(tracker.track(_image(shift), index * 50_000_000).frames)
    return backend


def _wheels() -> None:
    _drive()
    _vote()


def _floor() -> None:
    for place in list(_drive().map.places.values())[:1]:
        scan = scan_of(place, se3.T_BODY_OPTICAL, metres=1.0, robot_height=1.0)
        build_grid([PosedScan(scan, se3.T_BODY_OPTICAL, np.zeros((1, 2)))], robot_radius=0.2)


def _imu() -> None:
    """One step."""
    keyframe = Keyframe(0, Moment(0, 0), _CAMERA, np.empty(0, EDGEPOINT), np.eye(4))
    log, state = ImuLog(), Parameters(0)
    log.extend(np.arange(4) * 10**7, np.zeros((4, 6)))
    steps = [log.integrate(0, 10**7, np.zeros(7))]
    inertial_factor([keyframe] * 2, [state] * 2, state, np.eye(4), steps, (1, 1)).residuals()
    _vote()


def _vote() -> None:
    """As on any sensor's prediction."""
    frame = Tracker(_CAMERA, Config(edgepoints=800)).detect(_image(0), 0).frame
    Aligner(frame, frame).votes(np.eye(4), np.eye(4))


def _measure(meter: StereoPair | DepthCamera, image: np.ndarray) -> None:
    frame = Tracker(_CAMERA, Config(edgepoints=800)).detect(_image(0), 0).frame
    meter.measure(frame, image)
    fused_depths(frame.depth, frame.depth, frame.age)
    count = len(frame.edgemap)
    pack(frame.edgemap.points, np.arange(count), [], np.empty((0, count), np.uint16), frame.depth, 1.0, frame.depth)


def _image(shift: float) -> np.ndarray:
    """Tilted cards at many depths, seen by a camera that has moved sideways."""
    image, rng = np.full((_CAMERA.height, _CAMERA.width), 128, np.uint8), np.random.default_rng(0)
    for speed in np.linspace(0.5, 3.0, 36):
        u, v = rng.uniform(-10, (_CAMERA.width, _CAMERA.height)) + shift * speed * np.array([1.0, 0.4])
        corners = cv2.boxPoints(((u, v), rng.uniform(18, 40, 2).tolist(), rng.uniform(0, 90)))
        cv2.fillConvexPoly(image, (16 * corners).astype(np.int32), (int(rng.integers(256)),), cv2.LINE_AA, 4)
    return image


USES: dict[str, Callable[[], None]] = {
    CAMERA: _camera,
    WHEELS: _wheels,
    FLOOR: _floor,
    IMU: _imu,
    StereoPair.name: lambda: _measure(StereoPair(_SECOND, Config()), _image(3)),
    DepthCamera.name: lambda: _measure(DepthCamera(_CAMERA, 1.0, _SECOND), np.ones(_image(0).shape, np.float32)),
}

if __name__ == "__main__":  # `make signatures`
    signatures.record(_camera)
