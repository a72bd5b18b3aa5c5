"""Camera models: pinhole with radial-tangential distortion, and equidistant fisheye, also past 180 degrees."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.jit import f32, inline, kernel
from se_slam_ros.lanes import Lanes, where

COEFFICIENT_COUNTS = {"pinhole": (0, 4, 5, 8), "equidistant": (0, 4)}
MAX_SIDE = 16384


class Lens(NamedTuple):
    """A camera as kernels take it."""

    width: float
    height: float
    fx: float
    fy: float
    cx: float
    cy: float
    k1: float
    k2: float
    p1: float
    p2: float
    k3: float
    k4: float
    k5: float
    k6: float
    fisheye: bool
    min_cosine: float  # of the angle to the axis; beyond it, the distortion folds rays back into the image


@dataclass(frozen=True)
class Camera:
    """A calibrated camera. Pixel centres are at whole coordinates, as in OpenCV and ROS.

    `distortion` is k1 k2 p1 p2 [k3 [k4 k5 k6]] for the model "pinhole", and k1 k2 k3 k4 for "equidistant".
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    model: str = "pinhole"

    def __post_init__(self) -> None:
        for names, kind in ((("width", "height"), int), (("fx", "fy", "cx", "cy"), float)):
            for name in names:  # NumPy's numbers would not survive a map file
                object.__setattr__(self, name, kind(getattr(self, name)))
        object.__setattr__(self, "distortion", tuple(float(value) for value in self.distortion))
        if self.model not in COEFFICIENT_COUNTS:
            raise InputError(f"the lens model '{self.model}' is not supported: calibrate as pinhole or equidistant")
        if len(self.distortion) not in COEFFICIENT_COUNTS[self.model]:
            counts = " or ".join(map(str, COEFFICIENT_COUNTS[self.model][1:]))
            raise InputError(f"a {self.model} lens has {counts} distortion coefficients, not {len(self.distortion)}")
        if not (32 <= self.width <= MAX_SIDE and 32 <= self.height <= MAX_SIDE):
            raise InputError(f"the image size {self.width}x{self.height} is not within 32 to {MAX_SIDE} pixels a side")
        side = max(self.width, self.height)
        focal = all(side / 20 < f < side * 50 for f in (self.fx, self.fy)) and 1 / 3 < self.fx / self.fy < 3
        if not (focal and 0 < self.cx < self.width and 0 < self.cy < self.height):
            raise InputError(
                f"fx={self.fx:g} fy={self.fy:g} cx={self.cx:g} cy={self.cy:g} cannot be the intrinsics, in pixels, "
                f"of a {self.width}x{self.height} camera: calibrate it"
            )
        if not np.isfinite(self.distortion).all():
            raise InputError(f"the distortion coefficients {self.distortion} are not all finite: calibrate again")

    @cached_property
    def lens(self) -> Lens:
        """In float32, so that the kernels that look for edgepoints vectorise."""
        return Lens._make([value if isinstance(value, bool) else f32(value) for value in self._exact_lens])

    @cached_property
    def _exact_lens(self) -> Lens:
        fisheye = self.model == "equidistant"
        values = self.distortion
        if fisheye:
            values = (*values[:2], 0.0, 0.0, *values[2:])
        numbers = (self.width, self.height, self.fx, self.fy, self.cx, self.cy, *values, *[0.0] * (8 - len(values)))
        lens = Lens._make([*map(float, numbers), fisheye, -1.0])
        angles = np.radians(np.arange(1.0, 150.0 if fisheye else 86.0))
        rays = np.stack([np.sin(angles), 0 * angles, np.cos(angles)], axis=1)
        growing = np.append(np.diff(_project_all(lens, rays)[:, 0]) > 0, False)
        return lens._replace(min_cosine=float(np.cos(angles[growing.argmin()])))

    def project(self, points: np.ndarray) -> np.ndarray:
        """Pixels (N, 2) of points (N, 3) in optical axes; NaN for those that the lens cannot see."""
        return _project_all(self._exact_lens, np.array(points, np.float64, order="C"))

    def unproject(self, pixels: np.ndarray) -> np.ndarray:
        """Unit bearings (N, 3) of pixels (N, 2); NaN for those that no ray reaches."""
        return _unproject_all(self._exact_lens, np.array(pixels, np.float64, order="C"))

    def resized(self, width: int, height: int) -> "Camera":
        """The camera of the same images, scaled to another size."""
        x, y = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * x - 0.5, (self.cy + 0.5) * y - 0.5
        return replace(self, width=width, height=height, fx=self.fx * x, fy=self.fy * y, cx=cx, cy=cy)


@inline
def _fisheye_radius(lens: Lens, angle: float) -> float:
    square = angle * angle
    return angle + angle * square * (lens.k1 + square * (lens.k2 + square * (lens.k3 + square * lens.k4)))


@inline
def _distort(lens: Lens, x: float, y: float) -> tuple[float, float]:
    r2 = x * x + y * y
    two = f32(2)
    gain = f32(1) + r2 * (lens.k1 + r2 * (lens.k2 + r2 * lens.k3))
    gain /= f32(1) + r2 * (lens.k4 + r2 * (lens.k5 + r2 * lens.k6))
    return (
        x * gain + two * lens.p1 * x * y + lens.p2 * (r2 + two * x * x),
        y * gain + two * lens.p2 * x * y + lens.p1 * (r2 + two * y * y),
    )


@inline
def rough_arctan2(y: float, x: float) -> float:
    """To 0.04 degrees and without a jump, in float32. It is several times faster than the library's, and vectorises."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + f32(1e-20))
    angle = ratio * (f32(0.994766) + ratio * ratio * (f32(0.076066) * ratio * ratio - f32(0.285434)))
    angle = where(abs(y) > abs(x), f32(np.pi / 2) - angle, angle)
    angle = where(x < 0, f32(np.pi) - angle, angle)
    return where(y < 0, -angle, angle)


@inline
def _pixel(lens: Lens, u: float, v: float, z: float) -> tuple[float, float]:
    """Of a distorted point at a focal length of 1. NaN if the bearing's `z` is out of the lens's sight."""
    unseen = where(z >= lens.min_cosine, f32(0), f32(np.nan))
    return lens.fx * u + lens.cx + unseen, lens.fy * v + lens.cy + unseen


@inline
def project(lens: Lens, x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes]:
    """The pixel of a unit bearing, or NaN, near enough to look for an edgepoint there."""
    if not lens.fisheye:
        return _pixel(lens, *_distort(lens, x / z, y / z), z)
    sine = np.sqrt(x * x + y * y) + f32(1e-20)
    gain = _fisheye_radius(lens, rough_arctan2(sine, z)) / sine
    return _pixel(lens, x * gain, y * gain, z)


@inline
def is_in_image(lens: Lens, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    u, v = project(lens, x, y, z)
    return (u >= 0) & (u < lens.width) & (v >= 0) & (v < lens.height)


@inline
def project_exactly(lens: Lens, x: float, y: float, z: float) -> tuple[float, float]:
    if not lens.fisheye:
        return _pixel(lens, *_distort(lens, x / z, y / z), z)
    sine = np.sqrt(x * x + y * y) + 1e-20
    gain = _fisheye_radius(lens, np.arctan2(sine, z)) / sine
    return _pixel(lens, x * gain, y * gain, z)


@inline
def _unproject(lens: Lens, column: float, row: float) -> tuple[float, float, float]:
    """Newton's method on the distortion."""
    u = (column - lens.cx) / lens.fx
    v = (row - lens.cy) / lens.fy
    h = 1e-7
    if lens.fisheye:
        angle = radius = np.sqrt(u * u + v * v) + 1e-20
        for _ in range(10):
            reached = _fisheye_radius(lens, angle)
            angle -= (reached - radius) * h / (_fisheye_radius(lens, angle + h) - reached)
        return u * np.sin(angle) / radius, v * np.sin(angle) / radius, np.cos(angle)
    x, y = u, v
    for _ in range(20):
        a, b = _distort(lens, x, y)
        if abs(u - a) + abs(v - b) < 1e-10:
            break
        ax, bx = _distort(lens, x + h, y)
        ay, by = _distort(lens, x, y + h)
        gain = h / ((ax - a) * (by - b) - (ay - a) * (bx - b))
        x += gain * ((by - b) * (u - a) - (ay - a) * (v - b))
        y += gain * ((ax - a) * (v - b) - (bx - b) * (u - a))
    norm = np.sqrt(x * x + y * y + 1)
    return x / norm, y / norm, 1 / norm


@kernel
def _project_all(lens: Lens, points: np.ndarray) -> np.ndarray:
    pixels = np.empty((len(points), 2))
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        norm = np.sqrt(x * x + y * y + z * z)
        pixels[i, 0], pixels[i, 1] = project_exactly(lens, x / norm, y / norm, z / norm)
    return pixels


@kernel
def _unproject_all(lens: Lens, pixels: np.ndarray) -> np.ndarray:
    bearings = np.empty((len(pixels), 3))
    for i in range(len(pixels)):
        x, y, z = _unproject(lens, pixels[i, 0], pixels[i, 1])
        u, v = project_exactly(lens, x, y, z)
        reached = abs(u - pixels[i, 0]) + abs(v - pixels[i, 1]) < 1e-3
        bearings[i, 0], bearings[i, 1], bearings[i, 2] = (x, y, z) if reached else (np.nan, np.nan, np.nan)
    return bearings
