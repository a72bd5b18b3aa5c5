"""A furnished room of painted boxes. Its frame is z-up, in metres, with the origin in the middle of the floor."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import cv2
import numpy as np

Style = Literal["painted", "bare", "repeated"]

HALF_LENGTH, HALF_WIDTH, HEIGHT = 4.0, 3.2, 2.8
MIP_LEVELS = 6
_TEXELS_A_METRE = 150
_SLABS = 6  # the first boxes: four walls, the floor and the ceiling


class Room(NamedTuple):
    boxes: np.ndarray  # (B, 2, 3) the lowest and the highest corner
    texels: np.ndarray  # uint8: all textures, end to end
    textures: np.ndarray  # (B, 3 axes, MIP_LEVELS, 3) start in `texels`, width and height; opposite faces share one


def make_room(seed: int = 0, style: Style = "painted") -> Room:
    """A room of 8 x 6.4 x 2.8 m. Nothing stands within 2.2 m of its middle along x, or 1.6 m along y.

    "bare" has flat paint and a few long bands, so edges but few corners. "repeated" has no furniture, and the same
    two metres of wallpaper all around.
    """
    rng = np.random.default_rng(seed)
    boxes = np.array(_shell() + ([] if style == "repeated" else _furniture(rng)))
    wallpaper = _painted(rng, 2.0, HEIGHT)
    levels, textures, start = [], np.zeros((len(boxes), 3, MIP_LEVELS, 3), np.int64), 0
    for box, axis in np.ndindex(len(boxes), 3):
        width, height = np.delete(boxes[box, 1] - boxes[box, 0], axis)
        if style == "repeated" and axis < 2:
            face = np.tile(wallpaper, 4)[:, : _texels(width)]
        elif style == "painted" and box != _SLABS - 1:
            face = _painted(rng, width, height)
        else:
            face = _banded(rng, width, height)
        for level in range(MIP_LEVELS):
            rows, columns = face.shape
            textures[box, axis, level] = start, columns, rows
            levels.append(face.ravel())
            start += face.size
            face = cv2.resize(face, (max(2, columns // 2), max(2, rows // 2)), interpolation=cv2.INTER_AREA)
    return Room(boxes, np.concatenate(levels), textures)


def with_boxes(room: Room, boxes: Sequence[np.ndarray]) -> Room:
    """Each is (2, 3), and wears the paint of the room's box that is most like it."""
    sizes = np.ptp(room.boxes, axis=1)
    alike = [np.abs(sizes - np.ptp(box, axis=0)).sum(axis=1).argmin() for box in boxes]
    return Room(np.concatenate([room.boxes, boxes]), room.texels, np.concatenate([room.textures, room.textures[alike]]))


def outline_distance(room: Room, points: np.ndarray, height: float) -> np.ndarray:
    """The distance (N,) of points (N, 2) from the outline of all that reaches below `height`; 0 inside."""
    boxes = room.boxes[(room.boxes[:, 0, 2] < height) & (room.boxes[:, 1, 2] > 0), :, :2]
    gaps = np.maximum(boxes[:, 0] - points[:, None], points[:, None] - boxes[:, 1])
    return np.linalg.norm(gaps.clip(min=0), axis=2).min(axis=1)


def surface_distance(room: Room, points: np.ndarray) -> np.ndarray:
    """The distance (N,) of points (N, 3) from the nearest surface."""
    nearest = np.full(len(points), np.inf)
    for low, high in room.boxes:
        gap = np.maximum(low - points, points - high)
        nearest = np.minimum(nearest, np.linalg.norm(gap.clip(min=0), axis=1) - gap.max(axis=1).clip(max=0))
    return nearest


def _shell() -> list[np.ndarray]:
    slabs = []
    for axis, side in np.ndindex(3, 2):
        slab = np.array([[-HALF_LENGTH, -HALF_WIDTH, 0.0], [HALF_LENGTH, HALF_WIDTH, HEIGHT]])
        slab[:, axis] = slab[side, axis] + np.array([side - 1, side]) * 0.1
        slabs.append(slab)
    return slabs


def _furniture(rng: np.random.Generator) -> list[np.ndarray]:
    """A table, a cupboard and a crate along each wall, in any order."""
    boxes = []
    for axis, sign in ((0, 1), (1, 1), (0, -1), (1, -1)):
        wall, half_span = (HALF_LENGTH, HALF_WIDTH) if axis == 0 else (HALF_WIDTH, HALF_LENGTH)
        for place, piece in zip((-0.5, 0.0, 0.5), rng.permutation(3), strict=True):
            for part in (_table, _cupboard, _crate)[piece](rng):
                out, along, up = np.array(part).reshape(3, 2)
                out, along = sign * (wall - out), along + place * half_span
                boxes.append(np.sort([out, along, up] if axis == 0 else [along, out, up]).T)
    return boxes


# A part spans from and to: out from the wall, along the wall, and up.
def _table(rng: np.random.Generator) -> list[tuple[float, ...]]:
    near = rng.uniform(0.1, 0.7)
    legs = [(out, out + 0.06, along, along + 0.06, 0, 0.7) for out in (near, near + 0.74) for along in (-0.7, 0.64)]
    return [*legs, (near, near + 0.8, -0.7, 0.7, 0.7, 0.76), (near + 0.2, near + 0.26, -0.35, 0.35, 0.76, 1.25)]


def _cupboard(rng: np.random.Generator) -> list[tuple[float, ...]]:
    return [(0, rng.uniform(0.4, 0.7), -0.5, 0.5, 0, rng.uniform(1.4, 2.1))]


def _crate(rng: np.random.Generator) -> list[tuple[float, ...]]:
    near = rng.uniform(0.3, 0.9)
    return [(near, near + 0.6, -0.35, 0.35, 0, rng.uniform(0.5, 1.1))]


def _texels(metres: float) -> int:
    return max(8, round(metres * _TEXELS_A_METRE))


def _flat(rng: np.random.Generator, width: float, height: float) -> np.ndarray:
    return np.full((_texels(height), _texels(width)), rng.integers(90, 180), np.uint8)


def _banded(rng: np.random.Generator, width: float, height: float) -> np.ndarray:
    face = _flat(rng, width, height)
    for stripes, metres in ((face, height), (face.T, width)):
        for _ in range(int(metres * 0.75)):
            start = rng.integers(len(stripes))
            stripes[start : start + _texels(rng.uniform(0.06, 0.4))] = rng.integers(40, 230)
    return face


def _painted(rng: np.random.Generator, width: float, height: float) -> np.ndarray:
    """Framed pictures, discs, triangles and scribbles."""
    face = _flat(rng, width, height)
    for _ in range(round(width * height * 6) if min(width, height) > 0.15 else 0):
        corner = rng.integers(face.shape[::-1])
        size = (rng.uniform(0.12, 0.55, 2) * _TEXELS_A_METRE).astype(int)
        at, (dark, bright) = corner.tolist(), (int(rng.integers(10, 90)), int(rng.integers(170, 250)))
        shade, kind = (dark, bright)[rng.integers(2)], rng.integers(4)
        if kind == 0:
            cv2.rectangle(face, at, (corner + size).tolist(), [dark], cv2.FILLED)
            cv2.rectangle(face, (corner + size // 5).tolist(), (corner + size * 4 // 5).tolist(), [bright], cv2.FILLED)
        elif kind == 1:
            cv2.ellipse(face, at, (size // 2).tolist(), rng.uniform(0, 180), 0, 360, [shade], cv2.FILLED, cv2.LINE_AA)
        elif kind == 2:
            cv2.fillConvexPoly(
                face, (corner + rng.uniform(-1, 1, (3, 2)) * size).astype(np.int32), [shade], cv2.LINE_AA
            )
        else:
            stroke = corner + np.cumsum(rng.normal(0, 0.12 * _TEXELS_A_METRE, (6, 2)), axis=0)
            cv2.polylines(face, [stroke.astype(np.int32)], False, [shade], int(rng.integers(4, 9)), cv2.LINE_AA)
    return face
