"""The depths of edgepoints from a depth image, which is at its worst exactly there.

So it is read to each side of an edge, and an outline belongs to the nearer surface. A robot's places also keep a coarse
copy, since the grid is drawn from the places, and edges miss a blank wall.
"""

import numpy as np

from se_slam_ros.edges.edgemap import bearing_table
from se_slam_ros.errors import InputError
from se_slam_ros.frontend.frame import Frame, Pyramid
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.jit import f32, inline, kernel
from se_slam_ros.messages import RHO, SIGMA, UNMEASURED
from se_slam_ros.sensors.depth.measurement import Measurement, SecondCamera, check_distance, measured_count
from se_slam_ros.sensors.depth.registration import registered
from se_slam_ros.tuning import DEPTH

EMPTY = "the depth images hold only zeros or NaN: uncover the sensor, turn its projector on, or come within its range"
FROZEN = "the depth images stay the same while the picture changes: restart their driver"
WRONG_UNIT = (
    "a typical depth is {:.3g} m, which no camera measures: give floats in metres, or set 'depth_unit' for integers"
)
MILLIMETRE = 0.001
_MAX_MILLIMETRES = 65535


class DepthCamera:
    name = "depth"
    cure = "set 'depth_unit' to the metres of a step of the images"
    may_lag = False

    def __init__(self, camera: Camera, unit: float, own: SecondCamera | None) -> None:
        """`own` is the camera of the depth images, unless they are registered to `camera`."""
        self._camera = camera
        self._unit = unit or MILLIMETRE
        self._own = own
        self._last: tuple[np.ndarray, Pyramid] | None = None  # a sample of the last depths, and their image
        if own:
            check_distance(own.T_camera_second)

    def checked(self, image: np.ndarray) -> np.ndarray:
        if not isinstance(image, np.ndarray) or image.ndim != 2 or not (image.dtype.kind == "f" or image.dtype == "u2"):
            held = f"{image.dtype} of shape {image.shape}" if isinstance(image, np.ndarray) else type(image).__name__
            raise InputError(f"the depth image is {held}: give one channel of uint16 or of floats")
        camera = self._own.camera if self._own else self._camera
        height, width = image.shape
        if min(width, height) < 8 or abs(width * camera.height / camera.width - height) > 1:
            raise InputError(
                f"the depth image is {width}x{height}, and its camera is {camera.width}x{camera.height}: "
                "have the driver align the depth to the images, or give the depth camera's own calibration"
            )
        return image

    def measure(self, frame: Frame, image: np.ndarray) -> Measurement:
        metres = np.multiply(image, 1.0 if image.dtype.kind == "f" else self._unit, dtype=np.float32, order="C")
        sample = metres[::7, ::7]
        known = sample[(sample > 0) & np.isfinite(sample)]
        if not len(known):
            return Measurement(fault=EMPTY)
        if not DEPTH.plausible[0] < (typical := float(np.median(known))) < DEPTH.plausible[1]:
            return Measurement(fault=WRONG_UNIT.format(typical))
        if self._is_frozen(sample, frame):
            return Measurement(fault=FROZEN)
        edgemap = frame.levels[0]
        camera = edgemap.camera
        if self._own:
            metres = registered(metres, self._own, camera)
        depth = _at_edgepoints(metres, edgemap.points, metres.shape[1] / camera.width)
        columns = DEPTH.range_columns
        ranges = _ranges(metres, bearing_table(camera), round(columns * camera.height / camera.width))
        return Measurement(depth if measured_count(depth) >= DEPTH.min_measured else None, ranges)

    def _is_frozen(self, sample: np.ndarray, frame: Frame) -> bool:
        """Frames that show the same share their `levels`."""
        if self._last and np.array_equal(self._last[0], sample, equal_nan=True):
            return frame.levels is not self._last[1]
        self._last = sample, frame.levels
        return False


@inline
def _inverse(metres: np.ndarray, u: float, v: float) -> float:
    """Of the nearest pixel's depth, or NaN."""
    inside = 0 <= u + f32(0.5) < metres.shape[1] and 0 <= v + f32(0.5) < metres.shape[0]
    z = metres[int(v + f32(0.5)), int(u + f32(0.5))] if inside else f32(0)
    return f32(1) / z if 0 < z < np.inf else f32(np.nan)


@inline
def _from_one_side(metres: np.ndarray, u: float, v: float, du: float, dv: float) -> float:
    """The inverse depth that a surface would have at a pixel. On a plane, it is linear in the image."""
    near = _inverse(metres, u + du, v + dv)
    slope = near - _inverse(metres, u + f32(2) * du, v + f32(2) * dv)
    return near + slope if abs(slope) < f32(0.1) * near else near


@kernel
def _at_edgepoints(metres: np.ndarray, points: np.ndarray, zoom: float) -> np.ndarray:
    """(2, N). Where the two sides of an edge differ, it is the outline of the nearer."""
    depth = np.zeros((2, len(points)), np.float32)
    reach = f32(max(DEPTH.side * zoom, 1.5))
    for i, point in enumerate(points):
        u = (point.u + f32(0.5)) * f32(zoom) - f32(0.5)
        v = (point.v + f32(0.5)) * f32(zoom) - f32(0.5)
        bright = _from_one_side(metres, u, v, reach * point.nu, reach * point.nv)
        dark = _from_one_side(metres, u, v, -reach * point.nu, -reach * point.nv)
        centre = _inverse(metres, u, v)
        inverse = np.fmax(bright, dark)  # a side without depths is in the other's shadow, or out of range
        sigma = np.hypot(f32(DEPTH.noise), f32(DEPTH.relative_noise) * inverse)
        if abs(bright - dark) < 3 * sigma and abs(centre - inverse) < 3 * sigma:
            inverse = centre
        else:
            inverse = centre if centre > inverse + 3 * sigma else inverse  # of a thin thing
            sigma *= f32(DEPTH.step_noise)
        known = inverse > 0 and point.bz > 0
        depth[RHO, i] = inverse * point.bz if known else 0.0
        depth[SIGMA, i] = sigma * point.bz if known else UNMEASURED
    return depth


@kernel
def _ranges(metres: np.ndarray, bearings: np.ndarray, rows: int) -> np.ndarray:
    """Millimetres along the rays of a coarse image, without the pixels that fly between two surfaces."""
    ranges = np.zeros((rows, DEPTH.range_columns), np.uint16)
    side = metres.shape[1] / DEPTH.range_columns
    cells = (bearings.shape[1] - 2) / DEPTH.range_columns
    for row in range(rows):
        for column in range(DEPTH.range_columns):
            u = f32((column + 0.5) * side - 0.5)
            v = f32((row + 0.5) * metres.shape[0] / rows - 0.5)
            inverse = _inverse(metres, u, v)
            is_smooth = True
            for du, dv in ((2, 0), (0, 2)):
                before = _inverse(metres, u - du, v - dv)
                after = _inverse(metres, u + du, v + dv)
                is_smooth &= abs(before - after) < 0.1 * inverse + 3 * DEPTH.noise
            cosine = bearings[int((row + 0.5) * cells + 0.5), int((column + 0.5) * cells + 0.5), 2]
            if is_smooth and _MAX_MILLIMETRES * inverse * cosine > 1000:
                ranges[row, column] = 1000 / (inverse * cosine)
    return ranges
