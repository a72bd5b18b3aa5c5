"""The depths of edgepoints from a second camera, and whether its images can be those of the calibration's."""

from collections import deque
from dataclasses import replace

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.errors import InputError
from se_slam_ros.frontend.frame import Frame, FrameMaker, size_of
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.depth.epipolar import EpipolarView, baseline_axes, epipolar_view, match_views
from se_slam_ros.sensors.depth.measurement import Measurement, SecondCamera, check_baseline, measured_count
from se_slam_ros.tuning import DEPTH, STEREO, TRACKING

# A camera that moves along its baseline, and has late partners, sees the same as a swapped pair.
SWAPPED = (
    "the two cameras' images fit their calibration only the other way round: swap them, or else trigger both together"
)
NO_FIT = (
    "the two cameras' images do not match: uncover both, check their calibration and their pose, "
    "and that each pair is taken at one time"
)
OUT_OF_STEP = (
    "each image fits the second camera's {} one better than its own: trigger both together, or correct their stamps"
)


class StereoPair:
    name = "stereo"
    cure = "check the baseline, and that both images of a pair are taken at one time"
    may_lag = True

    def __init__(self, second: SecondCamera, config: Config) -> None:
        check_baseline(second.T_camera_second)
        self._maker = FrameMaker(second.camera, replace(config, mask=""))
        self._T_second_first = se3.inverse(second.T_camera_second)
        self._axes = baseline_axes(second.T_camera_second)
        self._last: tuple[EpipolarView, EpipolarView] | None = None
        self._last_number = -1  # of its frame
        self._next_check = 0  # the frame from which on a look is due
        self._pairs = 0  # that have fitted
        self._votes: deque[str] = deque(maxlen=2 * STEREO.check_votes - 1)  # on which image fits best
        self._is_proven = False

    def checked(self, image: np.ndarray) -> np.ndarray:
        camera = self._maker.input_camera
        if (size := size_of(image)) != (camera.width, camera.height):
            raise InputError(
                f"the second image is {size[0]}x{size[1]} but its calibration is for {camera.width}x{camera.height}: "
                "calibrate at the size that the camera sends"
            )
        return image

    def measure(self, frame: Frame, image: np.ndarray) -> Measurement:
        ours = frame.levels[0], frame.levels.half
        theirs = self._maker.finest_level(self._maker.working_image(image))
        views = self._views(ours, theirs)
        depth, fit = match_views(*views, self._T_second_first)
        last = self._last if self._needs_next(self._last_number) else None
        self._last, self._last_number = views, frame.number
        if len(ours[0]) < TRACKING.min_inliers:
            return Measurement()
        if not self._pairs and self._swapped_fit(ours, theirs) > max(fit, STEREO.min_share / 2):
            return Measurement(fault=SWAPPED)
        if last:
            self._vote(fit, views, last)
            self._next_check = frame.number + STEREO.check_period
        for which in ("previous", "next"):
            if self._votes.count(which) >= STEREO.check_votes:
                return Measurement(fault=OUT_OF_STEP.format(which), is_final=True, is_proven=self._is_proven)
        if fit < STEREO.min_share / 2:
            return Measurement(fault=NO_FIT)
        self._pairs += 1
        return Measurement(
            depth if measured_count(depth) >= DEPTH.min_measured else None,
            is_proven=self._is_proven,
            needs_next=self._needs_next(frame.number),
        )

    def _needs_next(self, number: int) -> bool:
        """Whether this frame's pair and the next are to be crossed, to see if the cameras are in step."""
        return not self._is_proven or self._votes[-1] != "own" or number >= self._next_check

    def _views(
        self, first: tuple[Edgemap, np.ndarray], second: tuple[Edgemap, np.ndarray]
    ) -> tuple[EpipolarView, EpipolarView]:
        focal = first[0].camera.fx
        return epipolar_view(*first, self._axes[0], focal), epipolar_view(*second, self._axes[1], focal)

    def _swapped_fit(self, ours: tuple[Edgemap, np.ndarray], theirs: tuple[Edgemap, np.ndarray]) -> float:
        """If each image were the other camera's."""
        if ours[1].shape != theirs[1].shape:
            return 0.0
        first = Edgemap(theirs[0].edges, ours[0].camera), theirs[1]
        second = Edgemap(ours[0].edges, theirs[0].camera), ours[1]
        return match_views(*self._views(first, second), self._T_second_first)[1]

    def _vote(
        self, fit: float, views: tuple[EpipolarView, EpipolarView], last: tuple[EpipolarView, EpipolarView]
    ) -> None:
        """A camera that stands, or moves along its baseline, fits all three alike."""
        fits = {
            "own": fit,
            "previous": match_views(views[0], last[1], self._T_second_first)[1],
            "next": match_views(last[0], views[1], self._T_second_first)[1],
        }
        best = max(fits, key=fits.__getitem__)
        rival = max(fits["previous"], fits["next"]) if best == "own" else fit
        if fits[best] > max(STEREO.check_lead * rival, STEREO.min_share / 2):
            self._votes.append(best)
            self._is_proven |= self._votes.count("own") >= STEREO.check_votes
