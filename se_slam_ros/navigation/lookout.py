"""The obstacles around a driving robot, from the tracker's frames. One false point would stop it, so each is vetted."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.frontend.step import Step
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import RHO, SIGMA, TrackedFrame, one_of
from se_slam_ros.navigation.feet import find_feet, sees_ahead
from se_slam_ros.navigation.obstacles import MIN_HEIGHT, confident, in_the_way, thinned
from se_slam_ros.navigation.ranges import obstacles_of, ranges_ahead, surfaces_of
from se_slam_ros.sensors.wheels.reading import WheelReading
from se_slam_ros.tuning import STILLNESS

PERIOD_NS = 90_000_000  # leaves 5 Hz or more of any camera that has them
MAX_SIGMA = 0.06  # the tracker's filter doubts a depth more with every frame since the back end's last answer
MIN_PARALLAX = 0.03  # radians between an edge's line and the point that the robot drives towards
FAR_PARALLAX = 0.02  # likewise, times the squared metres: an error of the turn moves a far edge by decimetres
FLOOR_MARGIN = 0.3  # share by which a mismatch on the floor may seem nearer than the floor
LEVEL_MARGIN = 0.5  # likewise for a level edge, which passes for the next stripe of the floor
UPRIGHT = 0.5  # radians from the vertical, within which an edge is not level
FLOOR_VOXEL = 0.1  # metres; one line of sight to the floor stands for all that end in it
FOOT_RANGE = 2.0  # metres; farther away, too many markings seem to have a wall on them
GUESSED_FOOT_RANGE = 1.6  # likewise for one without a depth, which may be the lower edge of a picture
LOOKS, WITNESSES = 5, 4  # of the last looks, so many must have seen a point in its place
SAME_PLACE = 0.07  # metres
MIN_POINTS, CLUSTER = 4, 0.2  # voxels, within these metres
KEPT_RANGE, KEPT_NS = 1.3, 20_000_000_000  # what has left the view is remembered this near, and this long
SETTLED = 2 * LOOKS  # at one view, after which all in it is confirmed and all else is forgotten
NEWS = 0.1  # share of the points that no earlier look has seen, from which a still view has changed after all
RANGES_NS = 500_000_000  # for which a depth image stands in for the next, which may come at a lower rate
_NO_DEPTH = np.array([[0.0], [np.inf]])


class Sight(NamedTuple):
    """In metres, in the camera's frame."""

    obstacles: np.ndarray  # (n, 3)
    barrier: np.ndarray  # (m, 3) right before the camera if it cannot see the way ahead, and otherwise empty
    floor: np.ndarray  # (k, 3) a little short of edges that are surely on the floor, so the way to them is free


class Ranged(NamedTuple):
    """The newest frame that has a depth image."""

    frame: TrackedFrame
    T_smooth_camera: np.ndarray
    until_ns: int


class Lookout:
    def __init__(self, robot_radius: float, robot_height: float) -> None:
        self._robot_radius = robot_radius
        self._robot_height = robot_height
        self._segment = (0, 0)
        self._stamp_ns = 0
        self._looks: deque[KDTree] = deque(maxlen=LOOKS)  # these and the next are in the frame that never jumps
        self._kept = np.empty((0, 3))
        self._kept_ns = np.empty(0, np.int64)
        self._frame: TrackedFrame | None = None  # the newest view
        self._ranged: Ranged | None = None
        self._due = 0  # looks that it is still worth
        self._last: Sight | None = None

    def note(self, step: Step) -> None:
        """For a step that gets no `look`. A still frame has no edges, and those of the last other one hold."""
        frame = next((frame for frame in step.frames if frame.live), None)
        if not (frame and frame.still):
            refreshed = frame and self._frame and frame.number == self._frame.number + STILLNESS.max_repeats + 1
            self._frame = frame
            self._due = max(self._due, 1) if refreshed else SETTLED
        if frame and frame.ranges is not None and step.T_smooth_camera is not None:
            self._ranged = Ranged(frame, step.T_smooth_camera, frame.stamp_ns + RANGES_NS)
        elif frame and self._ranged and frame.stamp_ns <= self._ranged.until_ns:
            self._ranged = self._ranged._replace(until_ns=frame.stamp_ns + RANGES_NS) if frame.still else self._ranged
        else:
            self._ranged = None

    def look(self, step: Step, stamp_ns: int, camera_height: float | None) -> Sight | None:
        """None between looks, and without metres. Without `camera_height`, the floor is that of the map."""
        self.note(step)
        frame = self._frame
        if not step.metric or frame is None or step.T_smooth_camera is None:
            return None
        if self._segment != (frame.run, frame.segment):
            self._segment = frame.run, frame.segment
            self._looks.clear()
            self._kept = self._kept[:0]
            self._kept_ns = self._kept_ns[:0]
        elif stamp_ns - self._stamp_ns < PERIOD_NS:
            return None
        self._stamp_ns = stamp_ns
        if self._due:
            self._due -= 1
            self._last = self._sight(frame, step.unit, step.T_smooth_camera, camera_height)
        return self._last

    def _sight(
        self, frame: TrackedFrame, unit: float, T_smooth_camera: np.ndarray, camera_height: float | None
    ) -> Sight:
        edgemap = Edgemap(frame.edges, frame.camera)
        T_floor_camera = _on_floor(frame, camera_height)
        seen, floor = self._candidates(frame, edgemap, unit, T_floor_camera)
        seen = self._confirmed(se3.transform(T_smooth_camera, seen))
        sees = len(self._looks) >= WITNESSES and sees_ahead(edgemap, T_floor_camera, _ahead(frame))
        if self._ranged:
            measured, measured_floor, ranges_see = self._measured(self._ranged, camera_height)
            seen = np.vstack([seen, measured])
            floor = np.vstack([floor, se3.transform(se3.inverse(T_smooth_camera), measured_floor)])
            sees = sees or ranges_see
        obstacles = self._with_unseen(seen, T_smooth_camera, frame.camera)
        return Sight(obstacles, np.empty((0, 3)) if sees else self._barrier(frame), floor)

    def _measured(self, ranged: Ranged, camera_height: float | None) -> tuple[np.ndarray, np.ndarray, bool]:
        """Obstacles and floor in the frame that never jumps, and whether the way ahead is seen. Neither is a guess."""
        frame = ranged.frame
        assert frame.ranges is not None
        T_floor_camera = _on_floor(frame, camera_height)
        seen = surfaces_of(frame.ranges, frame.camera, T_floor_camera, self._robot_height)
        floor = thinned(seen.points[seen.on_floor] * (1 - 2 * MAX_SIGMA), FLOOR_VOXEL)
        return (
            se3.transform(ranged.T_smooth_camera, obstacles_of(seen, T_floor_camera)),
            se3.transform(ranged.T_smooth_camera, floor),
            ranges_ahead(frame.ranges, frame.camera, T_floor_camera[2, :3], _ahead(frame)),
        )

    def _candidates(
        self, frame: TrackedFrame, edgemap: Edgemap, unit: float, T_floor_camera: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Obstacles, and the ends of free lines of sight."""
        depth = frame.depth / unit
        up = T_floor_camera[2, :3]
        height = T_floor_camera[2, 3]
        planes = np.column_stack([edgemap.points[axis] / edgemap.points["focal"] for axis in ("px", "py", "pz")])
        parallax = np.abs(planes @ _ahead(frame))
        if frame.measured_depth is not None:
            parallax[frame.measured_depth[SIGMA] < MAX_SIGMA * frame.measured_depth[RHO]] = 1.0  # it needs none
        sure = confident(frame.edges, np.where(parallax > MIN_PARALLAX, depth, _NO_DEPTH), MAX_SIGMA)
        points = (edgemap.bearings[sure] / depth[RHO, sure, None]).astype(np.float64)
        rise = 1 + points @ up / height
        raised = in_the_way(points, T_floor_camera, self._robot_height)
        raised &= rise > np.where(np.abs(planes[sure] @ up) < UPRIGHT, FLOOR_MARGIN, LEVEL_MARGIN)
        raised &= parallax[sure] * depth[RHO, sure] ** 2 > FAR_PARALLAX
        feet = find_feet(edgemap, depth, sure, T_floor_camera)
        near = np.linalg.norm(feet.points, axis=1) < np.where(feet.certain, FOOT_RANGE, GUESSED_FOOT_RANGE)
        near &= not self._ranged  # they only guess at what it measures
        # Nav2 drops what is below its floor, as half of the feet would be.
        obstacles = thinned(np.vstack([points[raised], feet.points[near] + MIN_HEIGHT * up]))
        return obstacles, thinned(points[np.abs(rise) < MAX_SIGMA] * (1 - 2 * MAX_SIGMA), FLOOR_VOXEL)

    def _confirmed(self, points: np.ndarray) -> np.ndarray:
        """Mismatches come and go, and in short pieces."""
        self._looks.append(_tree(points))
        witnesses = np.ones(len(points), int)
        for look in list(self._looks)[:-1]:
            witnesses += np.isfinite(look.query(points, distance_upper_bound=SAME_PLACE)[0])
        if np.count_nonzero(witnesses == 1) >= MIN_POINTS + NEWS * len(points):
            self._due = SETTLED
        points = points[witnesses >= WITNESSES]
        return points[np.isfinite(_tree(points).query(points, [MIN_POINTS], distance_upper_bound=CLUSTER)[0][:, 0])]

    def _with_unseen(self, seen: np.ndarray, T_smooth_camera: np.ndarray, camera: Camera) -> np.ndarray:
        """The foot of an obstacle leaves the view well before the robot reaches it."""
        T_camera_smooth = se3.inverse(T_smooth_camera)
        old = se3.transform(T_camera_smooth, self._kept)
        age_ns = self._stamp_ns - self._kept_ns
        pixels = camera.project(old)
        size = np.array([camera.width, camera.height])
        unseen = ~((pixels > 0.05 * size) & (pixels < 0.95 * size)).all(axis=1)
        keep = (np.linalg.norm(old, axis=1) < KEPT_RANGE) & (age_ns < np.where(unseen, KEPT_NS, LOOKS * PERIOD_NS))
        keep &= np.isinf(_tree(seen).query(self._kept, distance_upper_bound=SAME_PLACE / 2)[0])
        self._kept = np.vstack([seen, self._kept[keep]])
        self._kept_ns = np.append(np.full(len(seen), self._stamp_ns), self._kept_ns[keep])
        return se3.transform(T_camera_smooth, self._kept)

    def _barrier(self, frame: TrackedFrame) -> np.ndarray:
        """Just outside the robot's front, so that it may still turn away."""
        wheels = one_of(frame.readings, WheelReading)
        T_base_camera = wheels.T_base_camera if wheels else se3.T_BODY_OPTICAL
        angles = np.linspace(-0.5, 0.5, 41)
        radius = self._robot_radius + 0.04
        arc = np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(41, T_base_camera[2, 3])])
        return se3.transform(se3.inverse(T_base_camera), arc)


def _tree(points: np.ndarray) -> KDTree:
    """For few queries, which do not repay the time to balance it."""
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def own_pose(frame: TrackedFrame) -> np.ndarray:
    """T_world_camera in the map that the frame was tracked in, which may not be the user's yet."""
    return se3.moved(frame.placement.S_world_segment, frame.T_segment_camera)


def _on_floor(frame: TrackedFrame, camera_height: float | None) -> np.ndarray:
    T_floor_camera = own_pose(frame)
    T_floor_camera[2, 3] = camera_height or T_floor_camera[2, 3]
    return T_floor_camera


def _ahead(frame: TrackedFrame) -> np.ndarray:
    """The direction in which the robot drives, in the camera's frame."""
    if wheels := one_of(frame.readings, WheelReading):
        return wheels.T_base_camera[0, :3]
    up = own_pose(frame)[2, :3]
    return ((0, 0, 1) - up[2] * up) / np.sqrt(1 + 1e-9 - up[2] ** 2)
