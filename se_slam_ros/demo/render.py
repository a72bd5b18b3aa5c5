"""A ray caster that sees a `Room` through any `Camera`."""

from functools import lru_cache

import numpy as np

from se_slam_ros.demo.room import MIP_LEVELS, Room
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.jit import inline, kernel

_SUBPIXELS = np.array([[-0.125, -0.375], [0.375, -0.125], [-0.375, 0.125], [0.125, 0.375]])
_TILE = 16


def render(room: Room, camera: Camera, T_world_camera: np.ndarray) -> np.ndarray:
    """The grey image (height, width) of uint8: anti-aliased, without noise or blur."""
    return _shade(room, _rays(camera), 1 / camera.fx, np.array(T_world_camera, np.float64, order="C"))


def distances(room: Room, camera: Camera, T_world_camera: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The true distance (N,) of what pixels (N, 2) see."""
    directions = camera.unproject(pixels) @ T_world_camera[:3, :3].T
    return _distances(room.boxes, np.array(T_world_camera[:3, 3], np.float64), directions)


def depth_image(room: Room, camera: Camera, T_world_camera: np.ndarray) -> np.ndarray:
    """The true depths (height, width) along the optical axis, as uint16 millimetres."""
    bearings = _rays(camera).mean(axis=2, dtype=np.float64)
    directions = bearings.reshape(-1, 3) @ T_world_camera[:3, :3].T
    along = _distances(room.boxes, np.array(T_world_camera[:3, 3], np.float64), directions).reshape(bearings.shape[:2])
    return np.nan_to_num(1000 * along * bearings[..., 2], posinf=0).round().astype(np.uint16)


@lru_cache(maxsize=4)
def _rays(camera: Camera) -> np.ndarray:
    """Bearings (height, width, subpixel, 3)."""
    pixels = np.dstack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)))[:, :, None] + _SUBPIXELS
    return camera.unproject(pixels.reshape(-1, 2)).reshape(*pixels.shape[:3], 3).astype(np.float32)


@inline
def _turned(T: np.ndarray, ray: np.ndarray) -> tuple[float, float, float]:
    return (
        T[0, 0] * ray[0] + T[0, 1] * ray[1] + T[0, 2] * ray[2],
        T[1, 0] * ray[0] + T[1, 1] * ray[1] + T[1, 2] * ray[2],
        T[2, 0] * ray[0] + T[2, 1] * ray[1] + T[2, 2] * ray[2],
    )


@inline
def _first_hit(boxes: np.ndarray, candidates: np.ndarray, x: float, y: float, z: float) -> tuple[float, int, int]:
    """The distance, box and face's axis where a ray from the origin first enters a box; box -1 if it never does."""
    nearest, hit, axis = np.inf, -1, 0
    per_x, per_y, per_z = 1 / (x + 1e-12), 1 / (y + 1e-12), 1 / (z + 1e-12)
    for box in candidates:
        x0, x1 = boxes[box, 0, 0] * per_x, boxes[box, 1, 0] * per_x
        y0, y1 = boxes[box, 0, 1] * per_y, boxes[box, 1, 1] * per_y
        z0, z1 = boxes[box, 0, 2] * per_z, boxes[box, 1, 2] * per_z
        at_x, at_y = min(x0, x1), min(y0, y1)
        enter = max(at_x, at_y, min(z0, z1))
        if 0 < enter < nearest and enter <= min(max(x0, x1), max(y0, y1), max(z0, z1)):
            nearest, hit, axis = enter, box, 0 if enter == at_x else 1 if enter == at_y else 2
    return nearest, hit, axis


@inline
def _bilinear(texels: np.ndarray, texture: np.ndarray, u: float, v: float) -> float:
    start, width, height = texture[0], texture[1], texture[2]
    x, y = min(max(u * width - 0.5, 0.0), width - 1.001), min(max(v * height - 0.5, 0.0), height - 1.001)
    at, right, down = start + int(y) * width + int(x), x - int(x), y - int(y)
    upper = texels[at] * (1 - right) + texels[at + 1] * right
    return upper * (1 - down) + (texels[at + width] * (1 - right) + texels[at + width + 1] * right) * down


@inline
def _brightness(room: Room, candidates: np.ndarray, direction: tuple[float, float, float], pixel_angle: float) -> float:
    distance, box, axis = _first_hit(room.boxes, candidates, direction[0], direction[1], direction[2])
    if box < 0:
        return 0.0
    across, up = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
    low, high = room.boxes[box, 0], room.boxes[box, 1]
    width = high[across] - low[across]
    u = (distance * direction[across] - low[across]) / width
    v = (distance * direction[up] - low[up]) / (high[up] - low[up])
    footprint = 0.6 * distance * pixel_angle / np.sqrt(max(abs(direction[axis]), 0.02))
    level = min(np.log2(max(footprint * room.textures[box, axis, 0, 1] / width, 1.0)), MIP_LEVELS - 1.001)
    fine = _bilinear(room.texels, room.textures[box, axis, int(level)], u, v)
    coarse = _bilinear(room.texels, room.textures[box, axis, int(level) + 1], u, v)
    return fine + (coarse - fine) * (level - int(level))


@kernel
def _boxes_near(boxes: np.ndarray, direction: tuple[float, float, float], angle: float) -> np.ndarray:
    """The boxes whose bounding spheres come within `angle` of a ray from the origin."""
    near, count = np.empty(len(boxes), np.int64), 0
    for box in range(len(boxes)):
        along = distance = radius = 0.0
        for axis in range(3):
            centre = (boxes[box, 0, axis] + boxes[box, 1, axis]) / 2
            along += centre * direction[axis]
            distance += centre**2
            radius += (boxes[box, 1, axis] - centre) ** 2
        # NaN, from inside the sphere or outside the lens's field, keeps the box.
        if not np.arccos(along / np.sqrt(distance)) > np.arcsin(np.sqrt(radius / distance)) + angle:
            near[count] = box
            count += 1
    return near[:count]


@kernel
def _shade(room: Room, rays: np.ndarray, pixel_angle: float, T_world_camera: np.ndarray) -> np.ndarray:
    height, width, samples = rays.shape[:3]
    image = np.empty((height, width), np.uint8)
    room = Room(room.boxes - T_world_camera[:3, 3], room.texels, room.textures)
    for top in range(0, height, _TILE):
        for left in range(0, width, _TILE):
            bottom, right = min(top + _TILE, height), min(left + _TILE, width)
            middle = _turned(T_world_camera, rays[(top + bottom) // 2, (left + right) // 2, 0])
            candidates = _boxes_near(room.boxes, middle, 2 * _TILE * pixel_angle)
            for row in range(top, bottom):
                for column in range(left, right):
                    total = 0.0
                    for sample in range(samples):
                        direction = _turned(T_world_camera, rays[row, column, sample])
                        total += _brightness(room, candidates, direction, pixel_angle)
                    image[row, column] = int(total / samples + 0.5)
    return image


@kernel
def _distances(boxes: np.ndarray, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
    result, boxes, every = np.empty(len(directions)), boxes - origin, np.arange(len(boxes))
    for i in range(len(directions)):
        result[i] = _first_hit(boxes, every, directions[i, 0], directions[i, 1], directions[i, 2])[0]
    return result
