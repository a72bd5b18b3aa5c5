"""The map for people and planners: built only for subscribers, at a limited rate, and kept for those who join late."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from se_slam_ros.backend.backend import Backend
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_point_cloud, to_pose
from se_slam_ros.nodes.settings import BackendSettings, frame_name
from se_slam_ros.result import Cloud, Trajectory

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MAX_PATH_POSES = 5000
_PERIOD_S = 1.0
_DUTY = 0.05  # the share of the time that building one view may take
_CLOUD_POINT = np.dtype([(name, "<f4") for name in ("x", "y", "z", "intensity")])
_CORNERS = np.array([[0, 0, 0], [-0.8, -0.5, 1], [0.8, -0.5, 1], [0.8, 0.5, 1], [-0.8, 0.5, 1]])
_FRUSTUM = _CORNERS[[0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1]]


class View:
    def __init__(self, node: BaseNode, kind: type, topic: str, build: Callable[[], Any]) -> None:
        self._publisher, self._build = node.create_publisher(kind, topic, LATCHED), build
        self.stale, self._due = False, 0.0
        node.every(_PERIOD_S, self._refresh)

    def publish(self) -> None:
        if self.stale and self._publisher.get_subscription_count():
            began, self.stale = time.monotonic(), False
            self._publisher.publish(self._build())
            self._due = began + (time.monotonic() - began) / _DUTY

    def _refresh(self) -> None:
        if time.monotonic() >= self._due:
            self.publish()


class MapViews:
    def __init__(self, node: BaseNode, settings: BackendSettings, backend: Callable[[], Backend]) -> None:
        self._frame, self._stamp_ns = frame_name(settings.map_frame), 0
        builders: list[tuple[type, str, Callable[[], Any]]] = [
            (Path, "trajectory", lambda: to_path(self._header, backend().trajectory())),
            (PointCloud2, "cloud", lambda: to_cloud(self._header, backend().cloud(settings.cloud_points))),
            (MarkerArray, "graph", lambda: to_graph(self._header, backend().keyframe_poses(), backend().loop_links())),
        ]
        self._views = [View(node, kind, f"se_slam/{name}", build) for kind, name, build in builders]

    def outdate(self, stamp_ns: int, only_path: bool = False) -> None:
        self._stamp_ns = max(stamp_ns, 0)
        for view in self._views[:1] if only_path else self._views:
            view.stale = True

    def publish_now(self) -> None:
        for view in self._views:
            view.publish()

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
    table = np.ascontiguousarray(np.c_[cloud.points, cloud.intensity], np.float32)
    return to_point_cloud(header, table.view(_CLOUD_POINT)[:, 0])


def to_graph(header: Header, keyframes: np.ndarray, loops: np.ndarray) -> MarkerArray:
    """A frustum for each keyframe and a line for each loop, sized by the keyframes' spacing: the unit is arbitrary."""
    steps = np.linalg.norm(np.diff(keyframes[:, :3, 3], axis=0), axis=1)
    size = 0.3 * float(np.median(steps)) if steps.any() else 0.03
    frusta = size * _FRUSTUM @ keyframes[:, :3, :3].swapaxes(1, 2) + keyframes[:, None, :3, 3]
    return MarkerArray(
        markers=[
            _lines(header, "keyframes", frusta, size / 15, ColorRGBA(r=0.3, g=0.6, b=1.0, a=1.0)),
            _lines(header, "loops", loops, size / 8, ColorRGBA(r=1.0, g=0.25, b=0.25, a=1.0)),
        ]
    )


def _lines(header: Header, name: str, ends: np.ndarray, width: float, colour: ColorRGBA) -> Marker:
    points = [Point(x=x, y=y, z=z) for x, y, z in ends.reshape(-1, 3).tolist()]
    action = Marker.ADD if points else Marker.DELETE
    marker = Marker(header=header, ns=name, type=Marker.LINE_LIST, action=action, points=points, color=colour)
    marker.scale.x = width
    return marker
