"""Measured depths in the tracker. They predict no motion: they begin a map in metres, and are each frame's depths."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import PosePrior, align
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.errors import InputError
from se_slam_ros.frontend.frame import Frame, Pyramid
from se_slam_ros.frontend.motion_source import MotionSource, Origin, Outcome
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.jit import f32, quick
from se_slam_ros.messages import RHO, SIGMA, UNMEASURED
from se_slam_ros.sensors.depth.depth_image import FROZEN, DepthCamera
from se_slam_ros.sensors.depth.measurement import Measurement, Partner, SecondCamera
from se_slam_ros.sensors.depth.movers import Movers
from se_slam_ros.sensors.depth.pacing import Pacing, surprises
from se_slam_ros.sensors.depth.ranging import step_by_ranges
from se_slam_ros.sensors.depth.stereo import StereoPair
from se_slam_ros.sensors.mounting import mounting_of
from se_slam_ros.states import Event, Validation, World, after
from se_slam_ros.tuning import DEPTH, TRACKING

STOPPED = "no {name} image has come since {seconds:.2f} s, so the first camera goes on alone: check its driver"
NO_DEPTHS = (
    "no edge has got a depth by {name}: check that its images are not the first camera's, and show it something nearer"
)
CONTRADICTED = "the depths by {name} are {ratio:.2g} times those by the camera's motion, and are left out: {cure}"
NO_MOUNTING = (
    "a ground robot needs the camera's mounting: set 'camera_mounting', or give TF from the base to the camera"
)
_VAGUE = UNMEASURED**0.5  # a sigma that is unmeasured in any unit


class Offer(NamedTuple):
    """A frame that can be measured."""

    meter: StereoPair | DepthCamera
    partner: Partner
    frame: Frame

    def image(self) -> np.ndarray | None:
        if not callable(self.partner):
            return self.partner
        image = self.partner()
        return None if image is None else self.meter.checked(image)


class Depths(MotionSource):
    """Set `second` for a stereo pair, and call `prepare` for each image that has a partner."""

    name = "depth"

    def __init__(self, config: Config) -> None:
        self.T_base_camera = mounting_of(config.camera_mounting)
        self._config = config
        # Of the thread that detects.
        self._second: SecondCamera | None = None
        self._meter: StereoPair | DepthCamera | None = None
        self._waiting: dict[int, Offer] = {}  # by stamp
        # Of the one that tracks.
        self._last: tuple[Pyramid, Measurement] | None = None
        self._deferred: Offer | None = None  # the present frame's, until it is needed
        self._skipped: Offer | None = None  # the frame's before, if it never was
        self._may_defer = False  # the next frame's
        self._pacing = Pacing()
        self._now = Measurement()
        self._stamp_ns = 0
        self._first_ns = 0  # of the images that came
        self._came_ns: int | None = None  # and the last
        self._used_ns: int | None = None  # the last that gave depths
        self._fault = ""  # since then
        self._fault_ns = 0  # and when it began
        self._is_proven = False
        self._movers = Movers()
        self._agreements = 0  # less the contradictions
        self._metres_per_unit = 1.0

    @property
    def second(self) -> SecondCamera | None:
        return self._second

    @second.setter
    def second(self, second: SecondCamera | None) -> None:
        self._second = second
        self._meter = None

    def prepare(self, camera: Camera, second: Partner | None, depth: Partner | None) -> Callable[[Frame], None] | None:
        """Check the partner of an image of `camera`. Returns what to call with that image's frame."""
        image = depth if second is None else second
        if image is None:
            return None
        if second is not None and (depth is not None or self._second is None):
            raise InputError("a second image needs second_camera and T_camera_second, and no depth image: give those")
        if self._meter is None or isinstance(self._meter, StereoPair) != (second is not None):
            is_stereo = self._second and second is not None
            self._meter = (
                StereoPair(self._second, self._config)
                if self._second and is_stereo
                else DepthCamera(camera, self._config.depth_unit, self._second)
            )
            self.name = self._meter.name
        if not callable(image):
            image = self._meter.checked(image).copy()  # it is kept until the next frame, whose image may overwrite it
        return partial(self._offer, self._meter, image)

    def _offer(self, meter: StereoPair | DepthCamera, partner: Partner, frame: Frame) -> None:
        self._waiting[frame.stamp_ns] = Offer(meter, partner, frame)

    def _measurement(self, offer: Offer) -> Measurement:
        meter, _, frame = offer
        if self._last and self._last[0] is frame.levels and self._last[1].depth is not None:
            return self._last[1]
        if (image := offer.image()) is None:
            return Measurement()
        found = meter.measure(frame, image)
        if isinstance(meter, DepthCamera) and self._skipped and surprises(frame, found.depth):
            before = self._skipped.image()  # they may have frozen since the last measurement
            if before is not None and np.array_equal(before, image, equal_nan=True):
                found = Measurement(fault=FROZEN)
        self._last = frame.levels, found
        return found

    @property
    def camera_height(self) -> float | None:
        """Of a ground robot's camera, once its mounting is known."""
        if self.T_base_camera is None or not (self._config.ground_robot or self._config.camera_height):
            return None
        return self._config.camera_height or float(self.T_base_camera[2, 3])

    def predict(self, old: Frame, new: Frame, segment: SegmentTracker) -> None:
        """No step, but it keeps what moves out of the one that the edges will give."""
        if old.measured_depth is not None:
            self._movers.exclude(old, new, segment)

    def settle_step(self, segment: SegmentTracker, new: Frame, T_new_old: np.ndarray) -> PosePrior | None:
        self._measure()
        if self._now.depth is None or not segment.last.has_sensor_depths:
            return None
        return step_by_ranges(segment.last, new, self._now.depth * np.float32(segment.metres_per_unit), T_new_old)

    def trouble(self) -> str:
        if self._came_ns is None:
            return ""
        is_lasting = self._used_ns is None or self._stamp_ns > self._fault_ns + DEPTH.max_gap_ns
        if self._fault and (is_lasting or self.validation is Validation.REJECTED):
            return self._fault
        if self._stamp_ns > self._came_ns + DEPTH.max_gap_ns:
            return STOPPED.format(name="second" if self.name == "stereo" else "depth", seconds=self._came_ns / 1e9)
        if self._used_ns is None and self._stamp_ns > self._first_ns + DEPTH.max_gap_ns // 4:
            return NO_DEPTHS.format(name=self.name)
        return NO_MOUNTING if self._config.ground_robot and self.T_base_camera is None else ""

    def read(self, stamp_ns: int) -> None:
        self._stamp_ns = stamp_ns
        offered = self._waiting.pop(stamp_ns, None)
        self._now = Measurement()
        self._skipped = self._deferred
        self._deferred = None if self.validation is Validation.REJECTED else offered
        if self._deferred:
            self._first_ns = stamp_ns if self._came_ns is None else self._first_ns
            self._came_ns = stamp_ns
        if not self._may_defer:
            self._measure()
        self._may_defer = False

    def _measure(self) -> None:
        if self._deferred is None:
            return
        found = self._now = self._measurement(self._deferred)
        self._deferred = None
        if found.depth is not None:
            self._used_ns = self._stamp_ns
            self._is_proven = found.is_proven
            self._fault = ""
        elif found.is_final:
            self._reject(found.fault)
        elif found.fault:
            self._fault_ns = self._fault_ns if self._fault else self._stamp_ns
            self._fault = found.fault

    @property
    def has_depths(self) -> bool:
        return self._now.depth is not None or self._deferred is not None

    @property
    def finds(self) -> Event:
        return Event.FLOOR_FOUND if self.camera_height else Event.SCALE_MEASURED

    @property
    def disowns_map(self) -> bool:
        return self.validation is Validation.REJECTED and not self._is_proven

    def origin(self, frame: Frame) -> Origin | None:
        self._measure()
        if self._now.depth is None or len(frame.edgemap) < TRACKING.min_inliers:
            return None
        if not _holds_pose(frame.edgemap, self._now.depth):
            return None
        rho, sigma = self._now.depth
        scene_depth = 1 / float(np.median(rho[2 * sigma < rho]))
        if self.T_base_camera is None or not self.camera_height:
            return Origin(se3.T_BODY_OPTICAL.copy(), scene_depth, self.finds)
        T_world_camera = self.T_base_camera.copy()
        T_world_camera[2, 3] = self.camera_height
        return Origin(T_world_camera, scene_depth, self.finds)

    def found_map(self) -> None:
        """Its depths are the map's metres, so nothing has to confirm them."""
        self.validation = after(after(self.validation, Event.STARTED), Event.AGREED)

    def begin_segment(self, segment: SegmentTracker) -> None:
        self._metres_per_unit = segment.metres_per_unit
        self._give(segment.last, segment)

    def observe(self, old: Frame, new: Frame, outcome: Outcome, T_new_old: np.ndarray, segment: SegmentTracker) -> None:
        if abs(math.log(segment.metres_per_unit / self._metres_per_unit)) > DEPTH.max_log_ratio:
            self.validation = after(self.validation, Event.RESCALED)
            self._agreements = 0
        self._metres_per_unit = segment.metres_per_unit
        self._movers.unmatch(old, new)
        if self._deferred and not self._movers.suspect(new) and self._pacing.can_skip(new):
            new.has_sensor_depths = self._may_defer = True
        else:
            self._give(new, segment)

    def complete_keyframe(self, segment: SegmentTracker) -> None:
        if self._deferred:
            self._give(segment.last, segment)

    def _give(self, frame: Frame, segment: SegmentTracker) -> None:
        self._measure()
        frame.measured_depth = None
        frame.has_sensor_depths = self._may_defer = False
        frame.ranges = self._now.ranges if segment.placement.world is World.ON_FLOOR else None
        if self._now.depth is None or not segment.placement.metric:
            return
        measured = self._now.depth * np.float32(segment.metres_per_unit)
        if self._agrees(frame.depth, measured):
            frame.measured_depth = measured
            frame.depth = fused_depths(frame.depth, measured, frame.age)
            depths.guess_unknown(frame.edgemap.points, frame.depth, depths.typical(_known(frame.depth)))
            frame.has_sensor_depths = True
            self._pacing.note(frame)
            self._may_defer = self._is_routine(frame, segment)

    def _is_routine(self, frame: Frame, segment: SegmentTracker) -> bool:
        """Obstacles need every frame's depths, and with another sensor the back end chooses keyframes of its own."""
        is_alone = not frame.is_aided and segment.placement.world is World.SCALED
        return is_alone and not self._now.needs_next

    def _agrees(self, own: np.ndarray, measured: np.ndarray) -> bool:
        """Where the metres are another sensor's, parallax must confirm the unit. A stereo pair may fall out of step."""
        assert self._meter
        is_confirmed = self.validation is Validation.CONFIRMED
        if is_confirmed and not self._meter.may_lag:
            return True
        both = (own[SIGMA] < DEPTH.comparable_sigma * own[RHO]) & (
            measured[SIGMA] < DEPTH.comparable_sigma * measured[RHO]
        )
        if np.count_nonzero(both) < DEPTH.min_measured:
            return is_confirmed
        ratio = float(np.median(own[RHO, both] / measured[RHO, both]))
        agrees = abs(math.log(ratio)) < DEPTH.max_log_ratio
        if not agrees and abs(math.log(ratio)) < DEPTH.gross_log_ratio and both.sum() < DEPTH.min_contradicting:
            return is_confirmed
        self._agreements = min(self._agreements + (1 if agrees else -1), DEPTH.confirming_frames)
        if not is_confirmed:
            self.validation = after(self.validation, Event.STARTED)
        if self._agreements == DEPTH.confirming_frames:
            self.validation = after(self.validation, Event.AGREED)
        elif self._agreements <= -DEPTH.rejecting_frames:
            self._reject(CONTRADICTED.format(name=self.name, ratio=ratio, cure=self._meter.cure))
        return agrees and self.validation is Validation.CONFIRMED

    def _reject(self, fault: str) -> None:
        self.validation = after(after(self.validation, Event.STARTED), Event.CONTRADICTED)
        self._now = Measurement()
        self._fault = fault


def _holds_pose(edgemap: Edgemap, measured: np.ndarray) -> bool:
    """Whether the next frame could be tracked from the edgepoints that have depths."""
    depth = np.where(measured[SIGMA] < _VAGUE, measured, np.array([[0], [np.inf]], np.float32))
    found = align(edgemap, depth, edgemap, np.eye(4), (1.0,))
    return found.inliers >= DEPTH.min_measured and found.sigma_px(edgemap, depth) < TRACKING.max_pose_sigma


def _known(depth: np.ndarray) -> np.ndarray:
    return depth.compress(np.isfinite(depth[SIGMA]), axis=1)


@quick
def fused_depths(own: np.ndarray, measured: np.ndarray, age: np.ndarray) -> np.ndarray:
    """The surer of two that differ, and else their mean. That is no surer than either: a sensor repeats its errors."""
    depth = np.empty_like(own)
    for i in range(len(age)):
        rho, sigma = own[RHO, i], own[SIGMA, i] if age[i] or own[SIGMA, i] < own[RHO, i] else f32(np.inf)
        offset = measured[RHO, i] - rho
        variance = sigma**2 + measured[SIGMA, i] ** 2
        fits = offset**2 < 9 * variance < np.inf
        if measured[SIGMA, i] < _VAGUE and (fits or measured[SIGMA, i] < 1.5 * sigma):
            gain = sigma**2 / variance if fits else f32(1)
            rho, sigma = max(rho + gain * offset, f32(0)), min(sigma, measured[SIGMA, i])
        depth[RHO, i], depth[SIGMA, i] = rho, sigma
    return depth
