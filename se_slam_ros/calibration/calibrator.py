"""Maps with a guess of the camera, adjusts it on that map's matches, and begins again until it no longer changes."""

from dataclasses import replace

import numpy as np

from se_slam_ros.backend.backend import Backend
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.lens import model
from se_slam_ros.backend.lens.adjustment import Estimate, adjust, any_camera
from se_slam_ros.backend.lens.sample import Sample, is_usable, turn_of, turn_rate_of
from se_slam_ros.config import Config
from se_slam_ros.frontend.frame import size_of
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.tuning import CALIBRATION

NEAR = model.Mismatch(*CALIBRATION.near)
TELLING_TURN = np.radians(8)  # within one sample: less leaves the focal length free by several percent
HOW_TO_FILM = "walk sideways while turning the camera left and right, and up and down, among things a few metres away"


class Calibrator:
    """Call `add` with one image after another, until it is `done`. Then, or if it is `sure` at the end, take `camera`.

    Its memory is bounded, however long that takes, and images may be left out. An adjustment takes up to half a second.
    """

    def __init__(self, config: Config, pixel_aspect: float = 1.0) -> None:
        """`pixel_aspect` is a pixel's width over its height, which is not adjusted."""
        self._pixel_aspect = pixel_aspect
        self._config = replace(
            config,
            edgepoints=min(config.edgepoints, CALIBRATION.edgepoints),
            localize_only=False,
            final_refinement=False,
            marker=0.0,
        )
        self._backend = Backend(self._config)
        self._tracker: Tracker | None = None
        self._estimate: Estimate | None = None  # a fisheye, at the working size
        self._samples: list[Sample] = []  # the best first
        self._replayed: list[Sample] = []  # those whose images are coming again, in their order
        self._images = 0
        self._unused = self._fitting = 0  # of them: that are new, and that a camera near the estimate has made

    @property
    def estimate(self) -> Estimate:
        """At the images' size, after the first. Unless it is `sure`, this is a guess."""
        assert self._tracker and self._estimate
        size = self._tracker.camera.width, self._tracker.camera.height
        return self._estimate._replace(camera=model.simplest(self._estimate.camera).resized(*size))

    @property
    def camera(self) -> Camera:
        return self.estimate.camera

    @property
    def sure(self) -> bool:
        return self._fitting >= CALIBRATION.batch and self._focal_sigma < CALIBRATION.max_sigma

    @property
    def done(self) -> bool:
        """More images would add little."""
        if self._images > CALIBRATION.max_images:
            return self.sure
        return self._fitting >= CALIBRATION.min_samples and self._focal_sigma < (
            CALIBRATION.fair_sigma
            if self._fitting >= CALIBRATION.max_samples - CALIBRATION.batch
            else CALIBRATION.goal_sigma
        )

    @property
    def status(self) -> str:
        """A few words for a progress bar."""
        return (
            f"focal length {self.camera.fx:.0f} ± {self._focal_sigma:.1%}"
            if self._focal_sigma < 1
            else "waiting for motion"
        )

    @property
    def advice(self) -> str:
        """Why it is not `sure`, with the cure."""
        if not self._samples:
            cause = "the images show no depth"
        elif max(sample.turn for sample in self._samples) < TELLING_TURN:
            cause = "the camera hardly turns while it moves"
        else:
            cause = "too few of the views agree on one lens"
        return f"{cause}, so its focal length cannot be found: {HOW_TO_FILM}, or give a calibration"

    def add(self, image: np.ndarray, stamp_ns: int) -> None:
        """An 8-bit grey or BGR image, of the size of the first, with a later stamp than the last."""
        if self._tracker is None:
            self._tracker = Tracker(any_camera(*size_of(image), self._pixel_aspect).camera, self._config)
            self._estimate = Estimate(self._tracker.working_camera, np.inf)
        self._images += 1
        correction, update = self._backend.optimize(self._tracker.track(image, stamp_ns).frames)
        if correction:
            self._tracker.correct(correction)
        for keyframe in update.keyframes if update else ():
            if found := self._backend.atlas.find(keyframe.id):
                self._offer(found[1].prior)
        if self._unused >= CALIBRATION.batch:
            self._adjust()
        if update and len(self._backend.atlas.places) > CALIBRATION.max_places:
            self._begin_again()

    def cut(self, again: bool = False) -> None:
        """The images have ended, or the next does not follow from the last. They may now come `again`."""
        if self._unused:
            self._adjust()
        if again:
            self._replayed = sorted(self._samples, key=lambda sample: sample.moment)
        self._begin_again()

    @property
    def _focal_sigma(self) -> float:
        return self._estimate.focal_sigma if self._estimate else np.inf

    def _offer(self, prior: RelativePrior) -> None:
        """Once there are enough samples, only one that turns clearly more is worth an adjustment."""
        if not is_usable(prior):
            return
        if self._replayed and (old := self._replayed.pop(0)) in self._samples:  # no view may count twice
            self._samples.remove(old)
        worth = turn_of(prior) ** 2 * self._weight(prior.host.camera, turn_rate_of(prior))
        if len(self._samples) < CALIBRATION.max_samples or worth > 1.5 * _worth(self._samples[-1]):
            self._samples.insert(0, Sample(prior))
            self._unused += 1

    def _weight(self, camera: Camera, turn_rate: float) -> float:
        """Matches lean toward the camera that has made them: if that was far off, or in a quick turn that skews."""
        assert self._tracker
        skew = turn_rate * self._tracker.readout / CALIBRATION.max_skew
        return 1 / (1 + skew**4) / (1 + (_apart(camera, self._tracker.working_camera) / 1.5) ** 4)

    def _adjust(self) -> None:
        assert self._tracker and self._estimate
        self._rank()
        used = self._tracker.working_camera
        self._unused = 0
        anything = any_camera(used.width, used.height, self._pixel_aspect)
        camera, sigma = adjust(self._estimate.camera, self._samples, anything, 6)
        self._estimate = Estimate(camera, float(np.hypot(sigma, CALIBRATION.bias * model.mismatch(camera, used).focal)))
        near = float(np.clip(sigma / CALIBRATION.max_sigma, 1.0, 3.0))
        self._fitting = sum(_apart(sample.camera, camera) < near for sample in self._samples)
        if _apart(used, camera) > near:
            self._tracker.change_camera(camera)
            self._begin_again()
            self._rank()

    def _rank(self) -> None:
        for sample in self._samples:
            sample.weight = self._weight(sample.camera, sample.turn_rate)
        self._samples = sorted(self._samples, key=_worth, reverse=True)[: CALIBRATION.max_samples]

    def _begin_again(self) -> None:
        if self._tracker:
            self._tracker.restart()
        self._backend = Backend(self._config)


def _worth(sample: Sample) -> float:
    return sample.turn**2 * sample.weight


def _apart(camera: Camera, other: Camera) -> float:
    """In units of NEAR."""
    return float(np.divide(model.mismatch(camera, other), NEAR).max())
