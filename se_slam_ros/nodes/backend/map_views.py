"""The map for people: its trajectory, cloud and graph, and the frames in which RViz shows them."""

import importlib.util
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from se_slam_ros.backend.backend import Backend
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.precision import is_far
from se_slam_ros.nodes.backend.framing import Framer
from se_slam_ros.nodes.backend.view import View
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_point_cloud, to_pose
from se_slam_ros.nodes.settings import BackendSettings, frame_name
from se_slam_ros.result import Cloud, Trajectory

if TYPE_CHECKING:
    from se_slam_ros.nodes.backend.view_frames import ViewFrames

MAX_PATH_POSES = 5000
_FRAMES_PERIOD_S = 0.25
_CORNERS = np.array([[0, 0, 0], [-0.8, -0.5, 1], [0.8, -0.5, 1], [0.8, 0.5, 1], [-0.8, 0.5, 1]])
_FRUSTUM = _CORNERS[[0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1]]
_BLUE, _RED = ColorRGBA(r=0.3, g=0.6, b=1.0, a=1.0), ColorRGBA(r=1.0, g=0.25, b=0.25, a=1.0)


class MapViews:
    def __init__(self, node: BaseNode, settings: BackendSettings, backend: Callable[[], Backend]) -> None:
        self._node, self._settings, self._backend = node, settings, backend
        self._frame, self._stamp_ns = frame_name(settings.map_frame), 0
        self._path = View(node, Path, "se_slam/trajectory", lambda: to_path(self._header, backend().trajectory()))
        self._cloud = View(node, PointCloud2, "se_slam/cloud", self._build_cloud)
        self._views = [self._path, self._cloud, View(node, MarkerArray, "se_slam/graph", self._build_graph)]
        self._framer = Framer()
        self._frames: ViewFrames | None = None  # only once it is needed, since it listens to TF
        if importlib.util.find_spec("tf2_ros"):
            node.every(_FRAMES_PERIOD_S, self._send_frames)

    def outdate(self, stamp_ns: int, only_path: bool = False) -> None:
        self._stamp_ns = max(stamp_ns, 0)
        for view in [self._path] if only_path else self._views:
            view.stale = True

    def publish_now(self) -> None:
        self._framer.forget()
        for view in self._views:
            view.publish()

    def _build_cloud(self) -> PointCloud2:
        backend = self._backend()
        cloud = backend.cloud(self._settings.cloud_points)
        self._framer.frame(cloud.points, backend.keyframe_poses(), backend.map.world)
        return to_cloud(self._header, cloud)

    def _build_graph(self) -> MarkerArray:
        backend = self._backend()
        depth = backend.map.scene_depth * se3.scale_of(backend.map.S_world_map)
        return to_graph(self._header, backend.keyframe_poses(), backend.loop_links(), depth)

    def _send_frames(self) -> None:
        if not self._frames and self._cloud.is_watched:
            from se_slam_ros.nodes.backend.view_frames import ViewFrames

            self._frames = ViewFrames(self._node, self._frame, self._settings.publish_tf)
        if self._frames and self._frames.send(self._framer.framing):
            for view in self._views:  # RViz places a message once, when it comes
                view.repeat_soon()

    @property
    def _header(self) -> Header:
        return to_header(self._stamp_ns, self._frame)


def to_path(header: Header, trajectory: Trajectory) -> Path:
    """A long one is thinned evenly, and keeps its two ends."""
    count = len(trajectory.poses)
    chosen = np.linspace(0, count - 1, min(count, MAX_PATH_POSES)).round().astype(int)
    stamped = zip(trajectory.stamps_ns[chosen], map(to_pose, trajectory.poses[chosen]), strict=True)
    return Path(header=header, poses=[PoseStamped(header=to_header(t, header.frame_id), pose=p) for t, p in stamped])


def to_cloud(header: Header, cloud: Cloud) -> PointCloud2:
    kind = "<f8" if is_far(cloud.points) else "<f4"
    table = np.empty(len(cloud.points), [*((name, kind) for name in ("x", "y", "z", "intensity")), ("rgb", "<f4")])
    table["x"], table["y"], table["z"], table["intensity"] = *cloud.points.T, cloud.intensity
    packed = np.c_[cloud.colours[:, ::-1], np.zeros(len(table), np.uint8)]  # as PCL has it: 0x00RRGGBB in a float
    table["rgb"] = np.ascontiguousarray(packed).view("<f4")[:, 0]
    return to_point_cloud(header, table)


def to_graph(header: Header, keyframes: np.ndarray, loops: np.ndarray, scene_depth: float) -> MarkerArray:
    """A frustum for each keyframe, and for each loop a line with a ball at each end, which shows also a short one."""
    positions = keyframes[:, :3, 3]
    extent = 2 * scene_depth + (float(np.ptp(positions, axis=0).max()) if len(positions) else 0.0)
    frusta = extent / 80 * _FRUSTUM @ keyframes[:, :3, :3].swapaxes(1, 2) + positions[:, None]
    return MarkerArray(
        markers=[
            _marker(header, "keyframes", Marker.LINE_LIST, frusta, extent / 700, _BLUE),
            _marker(header, "loops", Marker.LINE_LIST, loops, extent / 250, _RED),
            _marker(header, "loop_ends", Marker.SPHERE_LIST, loops, extent / 100, _RED),
        ]
    )


def _marker(header: Header, name: str, kind: int, positions: np.ndarray, width: float, colour: ColorRGBA) -> Marker:
    points = [Point(x=x, y=y, z=z) for x, y, z in positions.reshape(-1, 3).tolist()]
    action = Marker.ADD if points else Marker.DELETE
    marker = Marker(header=header, ns=name, type=kind, action=action, points=points, color=colour)
    marker.scale.x = width
    if kind == Marker.SPHERE_LIST:
        marker.scale.y = marker.scale.z = width
    return marker
