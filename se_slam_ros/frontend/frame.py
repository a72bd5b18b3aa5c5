"""From an image to a frame: edgemaps at several scales."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.edges.edgemap import Edgemap, bearing_table
from se_slam_ros.errors import InputError
from se_slam_ros.files.mask import read_mask
from se_slam_ros.frontend.clock import Clock
from se_slam_ros.frontend.colours import InColour, colours_at
from se_slam_ros.frontend.detection.detector import Detector
from se_slam_ros.frontend.detection.dots import without_dots
from se_slam_ros.frontend.detection.features import detect_features, detect_spread_features
from se_slam_ros.frontend.detection.fixtures import FixtureFinder, without_hidden
from se_slam_ros.frontend.detection.stillness import is_unchanged
from se_slam_ros.frontend.shutter import Shutter
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.jit import kernel, quick
from se_slam_ros.messages import NO_MATCH, MarkerSighting, SensorMessage
from se_slam_ros.tuning import DETECTION, STILLNESS

MAX_SIDE = 2047  # an edgepoint's position is 16 bits


class Pyramid:
    """Edgemaps of an image at halving sizes. Coarse ones are detected when asked for: most frames never need them."""

    def __init__(
        self,
        image: np.ndarray,
        half: np.ndarray,
        cameras: list[Camera],
        detectors: list[Detector],
        fixtures: FixtureFinder,
    ) -> None:
        self._cameras = cameras
        self._detectors = detectors
        self.image = image
        self.half = self._coarsest = half
        self._spread_features: dict[bool, np.ndarray] = {}
        self._hidden = fixtures.update(self.half)
        self._levels = [self._detect(image, 0)]
        _ = self._levels[0].lookup  # here, another thread may do it ahead of the tracker

    def __len__(self) -> int:
        return len(self._cameras)

    def __getitem__(self, level: int) -> Edgemap:
        for missing in range(len(self._levels), level + 1):
            self._levels.append(self._detect(self._coarsest, missing))
            self._coarsest = _half(self._coarsest)
        return self._levels[level]

    def spread_features(self, upright: bool) -> np.ndarray:
        """For a step that edges alone cannot find."""
        if upright not in self._spread_features:
            self._spread_features[upright] = detect_spread_features(self.image, self.mask(), upright)
        return self._spread_features[upright]

    def mask(self) -> np.ndarray:
        """1 where a corner may lie."""
        mask = self._detectors[0].mask
        if self._hidden is None:
            return mask
        return cv2.subtract(mask, cv2.resize(self._hidden, mask.shape[::-1], interpolation=cv2.INTER_NEAREST))

    def _detect(self, image: np.ndarray, level: int) -> Edgemap:
        edges = self._detectors[level].detect(image)
        camera = self._cameras[level]
        return Edgemap(edges if self._hidden is None else without_hidden(edges, self._hidden, camera.width), camera)

    def forget_lookups(self) -> None:
        for level in self._levels:
            level.forget_lookup()


@dataclass(eq=False)
class Frame:
    number: int
    stamp_ns: int
    dejittered_ns: int  # for speeds: the time without the jitter of the stamps
    levels: Pyramid  # as detected
    edgemap: Edgemap  # the finest level, as a global shutter would have seen it
    shutter: Shutter
    depth: np.ndarray  # (2, N), of the finest level
    matches: np.ndarray  # into the frame that it was tracked from
    age: np.ndarray  # (N,) uint8: for how many frames each edgepoint has agreed with a static world
    T_segment_camera: np.ndarray = field(default_factory=se3.IDENTITY.copy)
    skew: np.ndarray = field(default_factory=lambda: np.zeros(3))  # that `edgemap` is corrected for
    readings: tuple[SensorMessage, ...] = ()  # of other sensors
    markers: tuple[MarkerSighting, ...] = ()  # as detected
    is_aided: bool = False  # by a sensor that predicts its motion, or soon will
    measured_depth: np.ndarray | None = None  # these two as in a `TrackedFrame`
    ranges: np.ndarray | None = None
    has_sensor_depths: bool = False  # measured in it, or in a frame just before
    repeats: list[tuple[int, int]] = field(default_factory=list)  # numbers and stamps of still frames after it

    def forget_lookups(self) -> None:
        self.levels.forget_lookups()
        self.edgemap.forget_lookup()

    def move_from(self, old: "Frame", T_new_old: np.ndarray) -> None:
        self.T_segment_camera = se3.orthonormal(se3.product(old.T_segment_camera, se3.inverse(T_new_old)))

    def replace_reading(self, reading: SensorMessage) -> None:
        self.readings = tuple(reading if type(old) is type(reading) else old for old in self.readings)


class Detection(NamedTuple):
    frame: Frame
    image: np.ndarray  # grey, at the working size
    in_colour: InColour | None = None

    def features(self) -> np.ndarray:
        return detect_features(self.image, self.frame.levels.mask())

    def colours(self) -> np.ndarray | None:
        picture = self.in_colour() if self.in_colour else None
        return None if picture is None else colours_at(self.frame.levels[0], picture)


class FrameMaker:
    """Scales images to the working size and detects their edges at each level of a pyramid."""

    def __init__(self, camera: Camera, config: Config) -> None:
        self.input_camera = camera
        self.shutter = Shutter(config.rolling_shutter)
        self._clock = Clock()
        self.camera = working_camera(camera, config)
        self._cameras = [self.camera]
        while (
            len(self._cameras) < 4
            and min(self._cameras[-1].width, self._cameras[-1].height) >= 2 * DETECTION.min_level_side
        ):
            self._cameras.append(_halved(self._cameras[-1]))
        self.fixtures = FixtureFinder()
        self._still = 0
        self._levels: Pyramid | None = None
        user_mask = read_mask(config.mask, camera)
        self._detectors = [
            Detector(
                _mask(user_mask, level),
                config.edgepoints // 3**index,
                config.decimate or index > 0,
                DETECTION.min_coarse_length if index else DETECTION.min_length,
                not index,
            )
            for index, level in enumerate(self._cameras)
        ]

    @property
    def mask(self) -> np.ndarray:
        return self._detectors[0].mask

    def working_image(self, image: np.ndarray, reduction: int = 1) -> np.ndarray:
        """A grey or BGR image of the input camera, or one `reduction` times smaller, grey and at the working size."""
        camera = self.input_camera
        if size_of(image) != (camera.width // reduction, camera.height // reduction):
            raise InputError(
                f"the image is {image.shape[1]}x{image.shape[0]} but the calibration is for "
                f"{camera.width}x{camera.height}: calibrate at the size that the camera sends"
            )
        if image.ndim == 3:
            image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        image = np.require(image, requirements=("C", "W"))  # any other array would need kernels of its own
        while image.shape[1] >= 2 * self.camera.width and not (image.shape[0] % 2 or image.shape[1] % 2):
            image = _half(image)
        if image.shape != self.mask.shape:
            method = cv2.INTER_AREA if image.shape[1] >= 2 * self.camera.width else cv2.INTER_LINEAR
            image = cv2.resize(image, self.mask.shape[::-1], interpolation=method)
        return without_dots(image)

    def finest_level(self, image: np.ndarray) -> tuple[Edgemap, np.ndarray]:
        """Of a working image that is not to be tracked: its edgemap, and the image at half its size."""
        return Edgemap(self._detectors[0].detect(image), self.camera), _half(image)

    def make(self, image: np.ndarray, number: int, stamp_ns: int) -> Frame:
        """The frame of a working image. If nothing has moved, it has the `levels` of the last."""
        half = _half(image)
        if self._levels and self._still < STILLNESS.max_repeats and is_unchanged(self._levels.half, half):
            self._still += 1
        else:
            self._levels = Pyramid(image.copy(), half, self._cameras, self._detectors, self.fixtures)
            self._still = 0
        levels = self._levels
        dejittered_ns = self._clock.even(stamp_ns)
        return Frame(number, stamp_ns, dejittered_ns, levels, levels[0], self.shutter, *_untracked(len(levels[0])))


@quick
def _untracked(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The depths, matches and ages of edgepoints of which nothing is known."""
    return np.ones((2, count), np.float32), np.full(count, NO_MATCH, np.uint16), np.zeros(count, np.uint8)


def working_camera(camera: Camera, config: Config) -> Camera:
    area = camera.width * camera.height
    side = max(camera.width, camera.height)
    scale = min((config.max_pixels / area) ** 0.5, MAX_SIDE / side)
    return camera.resized(int(camera.width * scale), int(camera.height * scale)) if scale < 1 else camera


def size_of(image: np.ndarray) -> tuple[int, int]:
    """The width and height of an image that can be tracked."""
    if not isinstance(image, np.ndarray):
        raise InputError(f"the image is a {type(image).__name__}: check that it was read, and give a NumPy array")
    if image.dtype != np.uint8 or not (image.ndim == 2 or image.shape[2:] == (3,)):
        raise InputError(f"the image is {image.dtype} of shape {image.shape}: give 8-bit grey or BGR")
    return image.shape[1], image.shape[0]


@kernel
def _half(image: np.ndarray) -> np.ndarray:
    half = np.empty((image.shape[0] // 2, image.shape[1] // 2), np.uint8)
    for row in range(len(half)):
        upper = image[2 * row]
        lower = image[2 * row + 1]
        out = half[row]
        for k in range(len(out)):
            out[k] = (upper[2 * k] + upper[2 * k + 1] + lower[2 * k] + lower[2 * k + 1] + 2) >> 2
    return half


def _halved(camera: Camera) -> Camera:
    width, height = camera.width // 2, camera.height // 2
    return replace(camera, width=2 * width, height=2 * height).resized(width, height)


def _mask(user_mask: np.ndarray, camera: Camera) -> np.ndarray:
    """1 where an edgepoint may lie: clear of the user's mask, and of pixels that no ray reaches."""
    size = (camera.width, camera.height)
    near = np.ones((7, 7), np.uint8)
    reached = cv2.erode(np.isfinite(bearing_table(camera)[..., 0]).astype(np.uint8), near)
    resized = [cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST) for mask in (user_mask, reached)]
    return cv2.erode(cv2.bitwise_and(resized[0], resized[1]), near)
