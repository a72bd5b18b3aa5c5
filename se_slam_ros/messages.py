"""What the tracker, the back end and the loop closer tell each other: scalars and plain arrays, nothing shared.

A *run* is one life of a tracker, and numbers its frames. A *segment* is a stretch of a run that was tracked without a
break. It has its own frame and unit of length, which never jump. The back end places segments in a *map*, whose
frame and unit are arbitrary; `S_world_map` takes a map to the z-up frame that users see. Inverse depths are inverse
distances, as float32 (2, N): the value and its standard deviation.
"""

from dataclasses import dataclass

import numpy as np

from se_slam_ros.geometry.camera import Camera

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


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Where a segment lies."""

    map_id: int
    S_map_segment: np.ndarray
    S_world_map: np.ndarray
    metric: bool  # the unit of `world` is the metre
    floored: bool = True  # if it is metric, z = 0 is the floor. An IMU alone does not know where that is.
    found: bool = True  # False while a robot has yet to find itself in an older map, whose `world` is another
    hinted: bool = False  # but a user has said where it is
    sound: bool = True  # False once the camera has lost sight of all edges of known depth: its scale is then in doubt


@dataclass(frozen=True, kw_only=True)
class WheelReading:
    """The odometry at an image's stamp. Errors are summed from the first reading on, in the axes of `odom`."""

    T_odom_base: np.ndarray
    T_base_camera: np.ndarray
    camera_height: float  # above the floor
    rate: np.ndarray  # (6,) twist a second, in the base's axes
    drift: np.ndarray  # (6, 6) covariance
    leverage: np.ndarray  # (6, 2): what a turn gain and a veer of 1 would have done to the pose
    tremor: np.ndarray  # (6,) sigmas of this reading alone, in the base's axes
    suspect: bool = False  # the camera has contradicted this odometry, so it must agree on a map before it counts


@dataclass(frozen=True, kw_only=True)
class ImuSamples:
    stamps_ns: np.ndarray  # (K,)
    samples: np.ndarray  # (K, 6) turn rate and specific force
    T_imu_camera: np.ndarray


@dataclass(frozen=True, kw_only=True)
class InertialState:
    """Of the IMU at an image's stamp, in its own axes. Velocity and gravity are known once the map is in metres."""

    stamp_ns: int
    errors: np.ndarray  # (7,), as in `motion.imu_log`
    velocity: np.ndarray | None = None
    gravity: np.ndarray | None = None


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
    is_prior: bool  # it is to be a prior keyframe
    features: np.ndarray  # FEATURE; of prior keyframes only
    anchor: int  # the keyframe that the segment was relocalised against and whose frame it has, or NO_KEYFRAME
    live: bool  # its pose was known when it was tracked
    placement: Placement  # where the tracker then took the segment to lie
    wheels: WheelReading | None = None
    imu: ImuSamples | None = None  # all that have come since the last were sent
    retracted: bool = False  # the segment before this one trusted odometry that was wrong, and its map is to go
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
    wheel_calibration: np.ndarray | None = None  # (6,), as in `motion.wheels`, while they constrain the map
    inertial: InertialState | None = None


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
    sound: np.ndarray  # (K,) bool: its scale is firmly tied to that of its map
    S_world_map: np.ndarray  # of the current map
    metric: bool
    floored: bool
    found: bool
    hinted: bool


@dataclass(frozen=True, kw_only=True)
class Loop:
    """Loop closer to back end: a prior keyframe sees what an old one saw."""

    current: int
    candidate: int
    T_current_candidate: np.ndarray  # in the unit of the candidate's depths
    scale: float  # the length, in that unit, of the unit of the current keyframe's depths
    redundant: bool  # old keyframes see nearly all that the current one sees


@dataclass(frozen=True, kw_only=True)
class Query:
    """Tracker to loop closer, at a limited rate while it has no pose that it can trust."""

    run: int
    number: int
    camera: Camera
    edges: np.ndarray
    features: np.ndarray
    T_world_guess: np.ndarray | None = None  # where a user says that the camera is
    sound_only: bool = False  # it has a pose, but one in doubt, so only a sound keyframe would be news


@dataclass(frozen=True, kw_only=True)
class Relocalisation:
    """Loop closer to tracker: where a `Query` was seen from. Lengths are in the unit of the keyframe's depths."""

    run: int
    number: int
    keyframe: int
    T_keyframe_camera: np.ndarray
    depth: np.ndarray  # (2, N), of the query's edgepoints
    placement: Placement  # of a segment that has the keyframe's frame
