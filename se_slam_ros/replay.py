"""Plays a recording through the calibrator and through `Slam`, with a progress bar."""

import math
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from se_slam_ros.backend.lens.check import MISFIT, ZOOMED, LensCorrection, contradicts, described
from se_slam_ros.calibration.calibrator import Calibrator
from se_slam_ros.config import Config
from se_slam_ros.crew import Crew
from se_slam_ros.diagnosis.diagnosis import Diagnosis
from se_slam_ros.errors import Warn
from se_slam_ros.frontend.frame import Detection, working_camera
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.motion_sensors import MotionSensors
from se_slam_ros.inputs.pairing import STEREO
from se_slam_ros.inputs.partner import PartnerFeed
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.source import Frame
from se_slam_ros.outputs.drawing import draw_edges
from se_slam_ros.result import Result
from se_slam_ros.slam import Slam
from se_slam_ros.threads import usable_cores
from se_slam_ros.tuning import MARKER
from se_slam_ros.viewer.live import LiveView
from se_slam_ros.warmup import warm_up

GUESSED = "the map is in doubt and may be stretched, since the camera is a guess and is not written: {advice}"
UNFIT = "no calibration is written, since none can be vouched for on these images"
MAX_THREADS = 7  # for tracking, the back end and detection, and four for decoding
DETECTED_AHEAD = 24  # frames: work for the time in which the tracker waits for a place or a loop
SHORT = 400  # frames of a recording that is worth a second pass: the first went by on a wrong camera


@dataclass(kw_only=True)
class Replay:
    recording: Recording
    config: Config
    stop: threading.Event
    say: Warn
    sensors: MotionSensors
    partner: PartnerFeed | None = None
    film: Callable[[Any, str], None] | None = None
    live: LiveView | None = None
    losses: int = 0
    processing_s: float = 0.0
    _seconds: dict[str, float] = field(default_factory=dict)

    def run(self, map_path: Path | None, mounting: dict[str, Any]) -> tuple[Result, Slam]:
        """Calibrate if need be, and track from the first frame. `mounting` has keyword arguments of `Slam`."""
        given = self.recording.given_camera
        calibrator = None if given else self._calibrate()
        if calibrator and self.stop.is_set():  # there is nothing yet that is worth an earlier run's results
            raise KeyboardInterrupt
        camera = calibrator.camera if calibrator else self.recording.camera
        diagnosis = Diagnosis(self.recording, camera, self.config)
        config = self.partner.settings(self.config) if self.partner else self.config
        if self.partner and (second := self.partner.second):
            mounting = mounting | {"second_camera": second.camera, "T_camera_second": second.T_camera_second}
        if self.partner:
            warm_up(self.say, self.partner.kind)
        with Slam(camera, config, map_path, **mounting) as slam:
            began = time.perf_counter()
            self._track(slam, camera, diagnosis)
            result = self._as_recorded(diagnosis.explained(slam.finish()))
            self.processing_s += time.perf_counter() - began
        if self.live:
            self.live.finish(result)
        is_zoomed = any(line.startswith(ZOOMED) for line in result.warnings)
        if is_zoomed or (diagnosis.has_doubts and result.camera != given):
            result = _without_camera(result)
        elif calibrator and calibrator.sure:
            self.say(f"the camera is {described(camera)}; its focal length to {calibrator.estimate.focal_sigma:.1%}")
        elif calibrator:
            guessed = [GUESSED.format(advice=calibrator.advice)] if len(result.trajectory.poses) else []
            result = replace(result, camera=None, warnings=(*guessed, *result.warnings))
        elif given and result.camera == given and not map_path and diagnosis.suspects_camera(result):
            result = self._with_second_opinion(result, given)
        if calibrator and config.marker and result.scale_sigma:  # a wrong focal length stretches the map along the view
            focal_sigma = calibrator.estimate.focal_sigma if calibrator.sure else MARKER.guessed_focal_sigma
            result = replace(result, scale_sigma=math.hypot(result.scale_sigma, focal_sigma))
        return replace(result, stage_seconds=self._seconds | result.stage_seconds), slam

    def _with_second_opinion(self, result: Result, given: Camera) -> Result:
        """A calibration can be too wrong to make the map that would show it."""
        if self.stop.is_set():
            return result
        self.say("most frames have no pose, so the calibration is checked against the images")
        calibrator = self._calibrate()
        if not (calibrator.sure and contradicts(calibrator.estimate, given)):
            return result
        warning = LensCorrection(calibrator.camera, given).warning
        return replace(result, camera=calibrator.camera, warnings=(warning, *result.warnings))

    def _as_recorded(self, result: Result) -> Result:
        """With the images' own stamps, and with the warnings on the input."""
        timeline, warnings = self.recording.timeline, list(self.recording.source.warnings)
        warnings += self.partner.warnings() if self.partner else []
        if steps := len(timeline.steps):
            warnings.append(f"the images' clock steps back {steps} time(s), and so do the trajectory's stamps")
        return replace(
            result,
            trajectory=timeline.with_own_stamps(result.trajectory),
            live_trajectory=timeline.with_own_stamps(result.live_trajectory),
            warnings=(*warnings, *result.warnings),
        )

    def _calibrate(self) -> Calibrator:
        """On as much of the recording as that takes."""
        began, start_ns = time.perf_counter(), 0
        calibrator = Calibrator(self.config, self.recording.images.pixel_aspect)
        passes = 2 if len(self.recording) < SHORT else 1
        with _progress(passes * len(self.recording), "calibrating") as bar:
            for _ in range(passes):
                with Crew() as crew, closing(crew.stage(is_serial=True).prefetched(self.recording.apart())) as frames:
                    for frame in frames:
                        stamp_ns = start_ns + frame.stamp_ns
                        calibrator.add(frame.image, stamp_ns)
                        if bar.update():
                            bar.set_postfix_str(calibrator.status, refresh=False)
                        if calibrator.done or self.stop.is_set():
                            break
                calibrator.cut(again=True)
                start_ns = stamp_ns - self.recording.start_ns + 10**9
                if calibrator.done or self.stop.is_set():
                    break
            bar.total = bar.n
            bar.set_postfix_str(calibrator.status, refresh=False)
        self.processing_s += self._seconds.setdefault("calibration", time.perf_counter() - began)
        return calibrator

    def _track(self, slam: Slam, camera: Camera, diagnosis: Diagnosis) -> None:
        """Feed the frames until they end or `stop` is set."""
        state = ""
        slam.crew.hire(min(usable_cores(), MAX_THREADS) - 2)
        detecting, decoding = slam.crew.stage(is_serial=True), slam.crew.stage(is_serial=False)
        frames = self.recording.frames(1 if self.film else _reduction(camera, self.config), decoding)
        if self.partner:
            self.partner.begin(self.config.pair_tolerance)
        detected = ((frame, self._detect(slam, frame)) for frame in frames)
        with closing(detecting.prefetched(detected, DETECTED_AHEAD)) as ahead, _progress(len(self.recording)) as bar:
            for number, (frame, detection) in enumerate(ahead):
                self.sensors.feed(slam, frame.stamp_ns)
                T_map_camera = slam.locate(detection)
                if slam.state.value != state:
                    state = slam.state.value
                    bar.set_postfix_str(state, refresh=False)
                    if state == "lost":
                        self.losses += 1
                        self.say(f"tracking is lost at frame {number}; the map so far is kept")
                diagnosis.add(frame, has_pose=state == "tracking")
                if self.film:
                    self.film(draw_edges(frame.image, *slam.edgepoints()), f"{number} {state}")
                if self.live:
                    self.live.add(number, frame, T_map_camera, state, slam)
                bar.update()
                if self.stop.is_set():
                    self.say("finishing with the frames so far; Ctrl-C again drops them")
                    break
        self._seconds["decoding"] = decoding.seconds

    def _detect(self, slam: Slam, frame: Frame) -> Detection:
        reduction = self.recording.size[0] // frame.image.shape[1]
        read = self.partner.reader_at(frame.stamp_ns) if self.partner else None
        second, depth = (read, None) if self.partner and self.partner.kind == STEREO else (None, read)
        in_colour = partial(frame.in_colour, min(2 * reduction, 8)) if frame.in_colour else None  # as a JPEG has them
        return slam.detect(frame.image, frame.stamp_ns, reduction, second=second, depth=depth, in_colour=in_colour)


def _without_camera(result: Result) -> Result:
    """What such images say of a lens is not to be passed on."""
    warnings = (line for line in result.warnings if not line.startswith(MISFIT))
    return replace(result, camera=None, warnings=(*warnings, UNFIT))


def _reduction(camera: Camera, config: Config) -> int:
    """By how much the images may shrink without getting smaller than the tracker wants them."""
    if config.marker:
        config = replace(config, max_pixels=max(config.max_pixels, MARKER.max_pixels))
    most = camera.width // working_camera(camera, config).width
    return next(by for by in (8, 4, 2, 1) if by <= most and not (camera.width % by or camera.height % by))


def _progress(total: int, what: str | None = None) -> "tqdm[Any]":
    interval = 0.1 if sys.stderr.isatty() else 10.0  # keep a log file short
    return tqdm(total=total, desc=what, unit=" frames", mininterval=interval)
