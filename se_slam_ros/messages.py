"""What the tracker, the back end and the loop closer tell each other: scalars and plain arrays, nothing shared.

A *run* is one life of a tracker, and numbers its frames. A *segment* is a stretch of a run that was tracked without a
break. It has its own frame and unit of length, which never jump. The back end places segments in a *map*, whose
frame and unit are arbitrary; `S_world_map` takes a map to the z-up frame that users see. Inverse depths are inverse
distances, as float32 (2, N): the value and its standard deviation.
"""

from collections.abc import Iterable
from dataclasses import MISSING, dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.states import Localisation, Scale, World

EDGEPOINT = np.dtype(
    [
        ("u", "<u2"),  # column, in 1/SUBPIXELS
        ("v", "<u2"),  # row
        ("angle", "<u2"),  # of the normal, which points to the bright side; a full turn is 65536
        ("gradient", "u1"),  # logarithmic
        ("dark", "u1"),  # intensity on each side
        ("bright", "u1"),
        ("sigma", "u1"),  # of the position along the normal, in 1/64 pixel
        ("linked", "u1"),  # 1 if the next edgepoint of the array continues this edge
    ]
)
SUBPIXELS = 32
FEATURE = np.dtype([("u", "<f4"), ("v", "<f4"), ("descriptor", "u1", 32)])
NO_MATCH = 0xFFFF  # matches are uint16 indices
NO_KEYFRAME = -1
RHO, SIGMA = 0, 1  # the rows of inverse depths
UNMEASURED = 1e9  # the sigma of an inverse depth that a sensor has not measured

Kind = TypeVar("Kind")


class SensorMessage:
    """Between a sensor's `MotionSource` and its `FactorSource`. The stages carry it without looking inside."""


def shaped(*shape: int | str, dtype: type = np.float64, default: Any = MISSING) -> Any:
    """An array field of a `SensorMessage`, as the nodes check it. A letter is a length that its fields share."""
    return field(default=default, metadata={"layout": (dtype, shape)})


def one_of(items: Iterable[object], kind: type[Kind]) -> Kind | None:
    return next((item for item in items if isinstance(item, kind)), None)


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Where a segment lies."""

    map_id: int
    S_map_segment: np.ndarray
    S_world_map: np.ndarray
    world: World = World.ARBITRARY
    localisation: Localisation = Localisation.LOCALISED
    scale: Scale = Scale.TIED
    scale_sigma: float | None = None  # of the map's metres, as a share, if a sensor says
    contradicted: bool = False  # the sensor that gave them disagrees with the camera

    @property
    def metric(self) -> bool:
        return self.world is not World.ARBITRARY

    @cached_property
    def S_world_segment(self) -> np.ndarray:
        return self.S_world_map @ self.S_map_segment

    @cached_property
    def unit(self) -> float:
        """The length in the world of the segment's."""
        return se3.scale_of(self.S_world_segment)


@dataclass(frozen=True, kw_only=True)
class MarkerSighting:
    tag: int
    corners: np.ndarray = shaped(4, 2)  # pixels of the frame's camera, around the black square


@dataclass(frozen=True, kw_only=True)
class TrackedFrame:
    """Tracker to back end."""

    run: int
    segment: int
    number: int
    stamp_ns: int
    camera: Camera
    edges: np.ndarray  # (N,) EDGEPOINT; empty for a frame that only reports its pose
    depth: np.ndarray  # (2, N)
    previous: int  # the number of the frame that `matches` lead to
    matches: np.ndarray  # (N,)
    T_segment_camera: np.ndarray
    is_prior_keyframe: bool  # it is to be a prior keyframe
    features: np.ndarray  # FEATURE; of prior keyframes only
    colours: np.ndarray | None = None  # (N, 3) uint8 RGB; likewise, if the camera has them
    relocalised_against: int  # the keyframe whose frame the segment has, or NO_KEYFRAME
    live: bool  # its pose was known when it was tracked
    placement: Placement  # where the tracker then took the segment to lie
    readings: tuple[SensorMessage, ...] = ()  # of other sensors, at its stamp
    samples: tuple[SensorMessage, ...] = ()  # all of theirs that have come since the last were sent
    measured_depth: np.ndarray | None = None  # (2, N) by a second camera or a depth image, in the unit of `depth`
    ranges: np.ndarray | None = None  # uint16, for a robot: millimetres along the rays of a coarse image, or 0
    markers: tuple[MarkerSighting, ...] = ()
    retracted: bool = False  # the segment before this one trusted a sensor that was wrong, and its map is to go
    still: bool = False  # it shows what the frame before it did, and only reports its pose

    @property
    def pose_only(self) -> bool:
        return self.still or not (self.live or len(self.edges))


@dataclass(frozen=True, kw_only=True)
class Correction:
    """Back end to tracker: the optimised state of one frame."""

    run: int
    segment: int
    number: int
    depth: np.ndarray  # (2, N), in the segment's unit
    placement: Placement
    reinitialisations: int = 0  # of the segment so far. When it rises, the tracker's own depths are wrong.
    estimates: tuple[SensorMessage, ...] = ()  # of the states and errors of other sensors


@dataclass(frozen=True, kw_only=True)
class PriorKeyframe:
    """A prior keyframe, as the loop closer needs it."""

    id: int
    camera: Camera
    edges: np.ndarray
    depth: np.ndarray  # (2, N), in the map's unit when its `unit` was 1
    features: np.ndarray
    window: np.ndarray  # ids of the keyframes that it is tied to already


@dataclass(frozen=True, kw_only=True)
class MapUpdate:
    """Back end to loop closer."""

    whole: bool  # forget everything else: this is the whole map
    keyframes: tuple[PriorKeyframe, ...]  # new ones
    removed: np.ndarray  # ids
    ids: np.ndarray  # (K,) of the prior keyframes that are new or have moved, and for each...
    map_ids: np.ndarray  # (K,)
    poses: np.ndarray  # (K, 4, 4) T_map_camera
    units: np.ndarray  # (K,) the length in the map of the unit of its depths
    degenerate: np.ndarray  # (K,) bool: whether its `Scale` is
    placement: Placement  # of the current map itself


@dataclass(frozen=True, kw_only=True)
class Loop:
    """Loop closer to back end: a prior keyframe sees what an old one saw."""

    current: int
    candidate: int
    T_current_candidate: np.ndarray  # in the unit of the candidate's depths
    scale: float  # the length, in that unit, of the unit of the current keyframe's depths
    scale_measured: bool = True  # by depths that both have. If not, it is as the map has it.
    redundant: bool  # old keyframes see nearly all that the current one sees


@dataclass(frozen=True, kw_only=True)
class Query:
    """Tracker to loop closer, at a limited rate while it has no pose that it can trust."""

    run: int
    number: int
    stamp_ns: int
    camera: Camera
    edges: np.ndarray
    features: np.ndarray
    T_world_guess: np.ndarray | None = None  # where a user says that the camera is
    has_pose: bool = False  # its scale is degenerate, so only a keyframe whose scale is tied would be news


@dataclass(frozen=True, kw_only=True)
class Relocalisation:
    """Loop closer to tracker: where a `Query` was seen from. Lengths are in the unit of the keyframe's depths."""

    run: int
    number: int
    keyframe: int
    T_keyframe_camera: np.ndarray
    depth: np.ndarray  # (2, N), of the query's edgepoints
    placement: Placement  # of a segment that has the keyframe's frame
