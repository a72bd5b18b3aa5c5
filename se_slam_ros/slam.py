"""The three stages in one process. They overlap on threads, yet the result never depends on timing."""

import logging
import time
import weakref
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from se_slam_ros.backend.backend import Backend
from se_slam_ros.calibration.calibrator import Calibrator
from se_slam_ros.config import Config
from se_slam_ros.crew import Crew, Job
from se_slam_ros.errors import InputError
from se_slam_ros.finishing import LostFrames, finish_maps
from se_slam_ros.frontend.colours import InColour
from se_slam_ros.frontend.frame import Detection
from se_slam_ros.frontend.step import State, Step
from se_slam_ros.frontend.tracker import FIXED, Tracker
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.messages import Correction, Relocalisation
from se_slam_ros.navigation.floor_mapper import FloorMapper
from se_slam_ros.result import Result
from se_slam_ros.sensors.depth.measurement import Partner, SecondCamera
from se_slam_ros.sensors.depth.tracking import Depths
from se_slam_ros.sensors.imu.tracking import Imu
from se_slam_ros.sensors.mounting import rigid
from se_slam_ros.sensors.registry import factor_sources, motion_sources, source_of
from se_slam_ros.sensors.wheels.tracking import Wheels
from se_slam_ros.warmup import robot_uses, warm_up

_LOG = logging.getLogger("se_slam_ros")
ONLY_CALIBRATED = "all images went into finding the camera: track them again with that of this result"
Answer = tuple[Correction | None, Relocalisation | None]
Read = TypeVar("Read")


class Slam:
    """Edge SLAM on the images of one camera: call `track` for each, then `finish`.

    On a wheeled robot, `add_odometry` puts the map in metres. It needs the camera's mounting: `T_base_camera` (4, 4) in
    optical axes, or else the setting `camera_mounting`. So does `add_imu`, with `T_imu_camera` or `imu_mounting`.
    A stereo pair needs `second_camera` and its pose `T_camera_second`, as do depth images that are not registered.
    With no `camera`, it first finds one from the images, and gives no pose until then.
    """

    def __init__(
        self,
        camera: Camera | None = None,
        config: Config | None = None,
        map_path: Path | str | None = None,
        *,
        T_base_camera: np.ndarray | None = None,
        T_imu_camera: np.ndarray | None = None,
        second_camera: Camera | None = None,
        T_camera_second: np.ndarray | None = None,
    ) -> None:
        self._config = config or Config()
        has_wheels = T_base_camera is not None or bool(self._config.camera_mounting)
        has_imu = T_imu_camera is not None or bool(self._config.imu_mounting)
        warm_up(_LOG.warning, *robot_uses(self._config, has_wheels, has_imu))
        self._backend = Backend(self._config, factor_sources(self._config))
        self._closer = LoopCloser(self._config)
        self._lost = LostFrames()
        self._sources = motion_sources(self._config)
        self._wheels = source_of(self._sources, Wheels)
        self._imu = source_of(self._sources, Imu)
        self._depths = source_of(self._sources, Depths)
        if second_camera or T_camera_second is not None:
            if not (camera and second_camera) or T_camera_second is None:
                raise InputError("a second camera needs all of camera, second_camera and T_camera_second: give them")
            self._depths.second = SecondCamera(second_camera, rigid(T_camera_second, "T_camera_second"))
        if T_base_camera is not None:
            self.set_mounting(T_base_camera)
        if T_imu_camera is not None:
            self._imu.T_imu_camera = rigid(T_imu_camera, "T_imu_camera")
        self._floor_mapper = FloorMapper(self._config, self._wheels.T_base_camera)
        if map_path is not None:
            self._backend.load(map_path)
            self._closer.update(self._backend.whole_map())
        elif self._config.localize_only:
            raise InputError("the setting 'localize_only' needs a map: give one, or turn the setting off")
        self._calibrator = Calibrator(self._config)
        self._tracker = self._tracker_for(camera) if camera else None
        self.crew = Crew()  # internal: a replay adds its own stages
        weakref.finalize(self, self.crew.dismiss)
        self._worker = self.crew.stage(is_serial=True, is_shared=False)
        self._answers: deque[Job[Answer]] = deque()
        self._inspection: Job[Any] | None = None
        self._seconds: dict[str, float] = defaultdict(float)
        self._step = Step(state=State.STARTING)
        self._frames = self._edgepoints = 0
        self._warnings: dict[str, None] = {}  # in their order
        self._last_ns: int | None = None

    def __enter__(self) -> "Slam":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error:  # jobs that wait would keep the whole map alive
            self._worker.cancel()
            self._answers.clear()
            self._inspection = None
        elif self._answers:
            self._answers[-1].wait()
        self.crew.dismiss()

    @property
    def camera(self) -> Camera | None:
        """The one that it tracks with, or None while it is still calibrating."""
        return self._tracker.camera if self._tracker else None

    @property
    def state(self) -> State:
        """After the last image: "starting", "tracking" or "lost"."""
        return self._step.state

    @property
    def sensors(self) -> tuple[str, ...]:
        """Which of "camera", "wheels", "imu", "stereo" and "depth" gave the last pose. Without the first, it drifts."""
        return self._step.sensors

    @property
    def metric(self) -> bool:
        """Whether the last image has a pose in metres."""
        return self._step.T_world_camera is not None and self._step.in_true_metres

    @property
    def resets(self) -> int:
        """How often the frame or the unit of the poses has changed. Poses with different counts do not compare."""
        return self._tracker.resets if self._tracker else 0

    @property
    def velocity(self) -> np.ndarray | None:
        """(3,) of the camera in its last step, in the axes and the unit of `map`, a second. None without a pose."""
        T_map_camera, velocity = self._step.T_world_camera, self._step.velocity
        return None if T_map_camera is None or velocity is None else T_map_camera[:3, :3] @ velocity

    @property
    def covariance(self) -> np.ndarray | None:
        """(6, 6) of the last pose, in the camera's axes, translation first: all its steps' errors, before any loop."""
        return self._step.drift

    def add_odometry(self, stamp_ns: int, T_odom_base: np.ndarray) -> None:
        """A pose (4, 4) of the robot's own odometry, on the images' clock. Give them in step with the images."""
        self._wheels.log.add(int(stamp_ns), rigid(T_odom_base, "T_odom_base"))

    def set_mounting(self, T_base_camera: np.ndarray) -> None:
        """For a camera that moves on its robot, as on a panning head: its pose (4, 4) at the next image's stamp."""
        self._wheels.T_base_camera = self._depths.T_base_camera = rigid(T_base_camera, "T_base_camera")

    def add_imu(self, stamp_ns: int, angular_velocity: ArrayLike, linear_acceleration: ArrayLike) -> None:
        """A sample in the IMU's axes: rad/s, and m/s² with gravity left in. Give those up to an image before it."""
        sample = np.concatenate([np.ravel(angular_velocity), np.ravel(linear_acceleration)])
        if np.size(angular_velocity) != 3 or sample.shape != (6,) or not np.isfinite(sample).all():
            raise InputError("an IMU sample is not two finite vectors: give three turn rates and three accelerations")
        self._imu.log.add(int(stamp_ns), sample)

    def track(
        self, image: np.ndarray, stamp_ns: int, *, second: np.ndarray | None = None, depth: np.ndarray | None = None
    ) -> np.ndarray | None:
        """The pose (4, 4) in the users' `map` frame of an 8-bit grey or BGR image, or None if it has none yet.

        `second` is the other image of a stereo pair. `depth` is in float metres or uint16 `depth_unit`s, 0 if unknown.
        """
        if self._tracker:
            return self.locate(self.detect(image, stamp_ns, second=second, depth=depth))
        with self._rising(int(stamp_ns)), self._timed("calibration"):
            self._calibrator.add(image, int(stamp_ns))
        self._frames += 1
        if self._calibrator.done:
            self._tracker = self._tracker_for(self._calibrator.camera)
            self._calibrator = Calibrator(self._config)  # frees its map
        return None

    def detect(
        self,
        image: np.ndarray,
        stamp_ns: int,
        reduction: int = 1,
        *,
        second: Partner | None = None,
        depth: Partner | None = None,
        in_colour: InColour | None = None,
    ) -> Detection:
        """Internal: the first half of `track`, which one other thread may run ahead of the second."""
        assert self._tracker
        offer = self._depths.prepare(self._tracker.camera, second, depth)  # bad input must not cost the image
        with self._rising(int(stamp_ns)), self._timed("detection"):
            detection = self._tracker.detect(image, int(stamp_ns), reduction, in_colour)
        if offer:
            offer(detection.frame)
        return detection

    def locate(self, detection: Detection) -> np.ndarray | None:
        """Internal: the second half of `track`."""
        assert self._tracker
        self._fold_in(self._config.lag)
        with self._timed("tracking"):
            step = self._tracker.complete(self._tracker.locate(detection))
        self._answers.append(self._worker.submit(self._answer, step))
        if step.query:
            self._lost.add(step.query)
        self._step, self._frames = step, self._frames + 1
        if step.metric and (trouble := self._tracker.trouble()):
            self._warnings[trouble] = None
        self._edgepoints += self._tracker.edgepoint_count
        return step.T_world_camera

    def edgepoints(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the last image: pixels (N, 2), and inverse depths (N,) that are NaN where unknown."""
        return self._tracker.edgepoints() if self._tracker else (np.empty((0, 2)), np.empty(0))

    def inspect(self, read: Callable[[Backend], Read]) -> Job[Read]:
        """Internal: call `read` on the back end's thread, after the frames so far. It must change nothing."""
        self._inspection = inspection = self._worker.submit(read, self._backend)
        return inspection

    def finish(self) -> Result:
        """Wait for the back end, refine the map, and return the results so far."""
        self._fold_in(0)
        if self._inspection:  # it may still be reading
            self._inspection.wait()
        with self._timed("final refinement", time.process_time):  # it has threads of its own
            finish_maps(self._backend, self._closer, self._lost)
        with self._timed("scale and grid"):
            result = self._floor_mapper.result(self._backend)
        result = self._with_tracker(result, self._tracker) if self._tracker else self._uncalibrated(result)
        per_frame = self._edgepoints / max(self._frames, 1)
        return replace(result, frames=self._frames, edgepoints_per_frame=per_frame, stage_seconds=dict(self._seconds))

    def save_map(self, path: Path | str) -> None:
        self._fold_in(0)
        self._backend.save(path)

    def _tracker_for(self, camera: Camera) -> Tracker:
        run = max(self._backend.atlas.runs, default=0) + 1
        tracker = Tracker(camera, self._config, run, self._sources)
        tracker.has_metric_map = self._backend.atlas.has_metric_map
        tracker.has_map = bool(self._backend.atlas.places)
        return tracker

    def _with_tracker(self, result: Result, tracker: Tracker) -> Result:
        """With what the tracker knows of the camera and the sensors."""
        camera, warnings = tracker.camera, [*result.warnings, *self._warnings, *tracker.warnings()]
        if lens := self._backend.lens:
            lens = lens.resized(camera.width, camera.height)
            camera = lens.camera
            if lens.wrong:
                warnings.append(lens.warning)
            else:
                _LOG.warning(lens.warning)
                result = replace(result, lens_correction=lens.warning)
        if share := tracker.fixed_share:
            warnings.append(FIXED.format(share=share))
        why_not_metric = "" if result.metric else tracker.trouble() or result.why_not_metric
        result = replace(result, camera=camera, readout_s=tracker.readout)
        return replace(result, warnings=tuple(warnings), why_not_metric=why_not_metric)

    def _uncalibrated(self, result: Result) -> Result:
        """The images may just have sufficed, and then the next run has a camera."""
        self._calibrator.cut()
        if self._calibrator.sure:
            return replace(result, camera=self._calibrator.camera, warnings=(ONLY_CALIBRATED,))
        return replace(result, warnings=(self._calibrator.advice,))

    @contextmanager
    def _rising(self, stamp_ns: int) -> Iterator[None]:
        if self._last_ns is not None and stamp_ns <= self._last_ns:
            raise InputError(f"the stamp {stamp_ns} is not after the last, {self._last_ns}: give rising nanoseconds")
        yield
        self._last_ns = stamp_ns

    def _fold_in(self, lag: int) -> None:
        while self._tracker and len(self._answers) > lag:
            correction, relocalisation = self._answers.popleft().result()
            if correction:
                with self._timed("tracking"):
                    self._tracker.correct(correction)
            if relocalisation:
                self._tracker.relocalise(relocalisation)

    def _answer(self, step: Step) -> Answer:
        with self._timed("back end"):
            correction, update = self._backend.optimize(step.frames)
        if not (update or step.query):
            return correction, None
        with self._timed("loop search"):
            loops = self._closer.update(update) if update else []
            relocalisation = self._closer.relocalise(step.query) if step.query else None
        with self._timed("loop closure"):
            for loop in loops:
                if moved := self._backend.close_loop(loop):
                    self._closer.update(moved)
        with self._timed("scale and grid"):
            if update:
                self._floor_mapper.update(self._backend)
        return correction, relocalisation

    @contextmanager
    def _timed(self, stage: str, clock: Callable[[], float] = time.thread_time) -> Iterator[None]:
        began = clock()
        yield
        self._seconds[stage] += clock() - began
