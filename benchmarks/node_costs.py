"""What the three nodes cost on a patrolling robot: CPU, latency and memory. `nodes.py` has the commands."""

import importlib.util
import os
import sys
import time
from collections.abc import Callable, Sequence
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from patrol import LENS, RATE, TOUR, Moment, patrol
from rclpy.qos import qos_profile_sensor_data
from scipy.stats import theilslopes
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_srvs.srv import SetBool

from se_slam_ros.demo.processes import NodeProcess, slam_nodes
from se_slam_ros.demo.robot import MOUNTING, T_BASE_CAMERA
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.nodes import conversions
from se_slam_ros.nodes.backend.view import LATCHED
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.sources.pacing import Pacing

HAS_TF = importlib.util.find_spec("tf2_ros") is not None
SETTLING, DRIVING, STANDING = 2 * RATE, 15 * RATE, 8 * RATE  # frames; each phase settles before it is measured
SMALL_LENS, SMALL_EDGEPOINTS = LENS.resized(320, 240), 1500
LEARNING = 3 * TOUR  # frames of driving after which the room counts as known
BREAK = 40 * RATE  # frames that the robot stands after each later tour
WINDOWS, SETTLING_WINDOWS = 20, 4  # in the first few, the logs of poses fill, and what the start took goes back
HOUR = 3600 * RATE

Scores = dict[str, float]


class Robot(BaseNode):
    """The camera and the wheels, as their drivers publish them. With `nav2`, it also listens to what Nav2 would."""

    def __init__(self, camera: Camera, nav2: bool, reliable: bool = False) -> None:
        super().__init__("robot")
        self.latencies: dict[int, float] = {}  # by stamp
        self.reports: dict[str, dict[str, str]] = {}
        self._sent, self._info, self._tf = {}, conversions.to_camera_info(camera), None
        qos = 2 if reliable else qos_profile_sensor_data
        self._images = self.create_publisher(Image, "camera/image_raw", qos)
        self._infos = self.create_publisher(CameraInfo, "camera/camera_info", qos)
        self._odometry = self.create_publisher(Odometry, "odom", 100)
        self.create_subscription(PoseStamped, "se_slam/pose", self._on_pose, 100)
        self.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 100)
        if HAS_TF:
            import tf2_ros

            self._tf, self._static_tf = tf2_ros.TransformBroadcaster(self), tf2_ros.StaticTransformBroadcaster(self)
            self._static_tf.sendTransform(conversions.to_transform(0, "base_link", "camera", T_BASE_CAMERA))
        if nav2:
            self.create_subscription(OccupancyGrid, "map", lambda _: None, LATCHED, raw=True)
            for topic in ("se_slam/obstacles", "se_slam/guard", "se_slam/floor"):
                self.create_subscription(PointCloud2, topic, lambda _: None, 5, raw=True)

    def connect(self) -> None:
        deadline = time.monotonic() + 300
        while (
            self.reports.get("/backend_node", {}).get("hears_tracker") != "True"
            or self.reports.get("/loop_closure_node", {}).get("message") != "looking for loops"
        ):
            if time.monotonic() > deadline:
                sys.exit(f"The nodes do not answer. They last said: {self.reports}")
            self.spin_once()

    def roll(self, stamp_ns: int, T_odom_base: np.ndarray) -> None:
        message = Odometry(header=conversions.to_header(stamp_ns, "odom"), child_frame_id="base_link")
        message.pose.pose = conversions.to_pose(T_odom_base)
        self._odometry.publish(message)
        if self._tf:
            self._tf.sendTransform(conversions.to_transform(stamp_ns, "odom", "base_link", T_odom_base))

    def show(self, stamp_ns: int, image: np.ndarray) -> None:
        self._info.header = conversions.to_header(stamp_ns, "camera")
        message = conversions.to_image(self._info.header, image)
        self._sent[stamp_ns] = time.monotonic()
        self._images.publish(message)
        self._infos.publish(self._info)

    def _on_pose(self, pose: PoseStamped) -> None:
        stamp_ns = conversions.stamp_of(pose)
        self.latencies[stamp_ns] = time.monotonic() - self._sent[stamp_ns]

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            self.reports[status.name] = {item.key: item.value for item in status.values} | {"message": status.message}


def measure_load(folder: Path, nav2: bool) -> Scores:
    """The robot drives on new ground and then stands, in real time, with the default settings."""
    moments = list(patrol(LENS, SETTLING + DRIVING, [SETTLING + STANDING]))
    robot, scores = Robot(LENS, nav2), {}
    with slam_nodes(folder, _mounting()) as nodes:
        robot.connect()
        began, began_ns, waiting = time.monotonic(), time.time_ns(), enumerate(moments)

        def play(frames: int) -> list[int]:
            stamps = []
            for frame, moment in islice(waiting, frames):
                stamps.append(began_ns + frame * 10**9 // RATE)
                robot.roll(stamps[-1], moment.T_odom_base)
                robot.spin_until(began + (frame + 0.3) / RATE)  # an image takes longer to come than odometry
                robot.show(stamps[-1], moment.image)
                robot.spin_until(began + (frame + 1) / RATE)
            return stamps

        for phase, frames in (("driving", DRIVING), ("standing", STANDING)):
            play(SETTLING)
            before = cpu_seconds(nodes)
            stamps = play(frames)
            percent = 100 * (cpu_seconds(nodes) - before) * RATE / frames
            milliseconds = [1e3 * robot.latencies[stamp] for stamp in stamps if stamp in robot.latencies]
            scores |= {
                f"{phase}_cpu_percent": percent.sum(),
                **{f"  {phase}_{node.name}": share for node, share in zip(nodes, percent, strict=True)},
                f"{phase}_latency_p95_ms": np.percentile(milliseconds, 95),
                f"  {phase}_median_ms": np.median(milliseconds),
                f"  {phase}_pose_share": len(milliseconds) / frames,
            }
        return scores | {"skipped_frames": int(robot.reports["/backend_node"]["skipped_frames"])}


def measure_memory(folder: Path, nav2: bool, frames: int, localize_only: bool) -> Scores:
    """The robot learns the room, and then drives and stands by turns, as fast as the nodes take its images."""
    moments = patrol(SMALL_LENS, TOUR, chain([0] * (LEARNING // TOUR), repeat(BREAK)))
    robot, waiting = Robot(SMALL_LENS, nav2, reliable=True), enumerate(moments)
    pacing, parameters = Pacing(robot), _mounting() | {"edgepoints": SMALL_EDGEPOINTS}

    def deliver(frame: int, moment: Moment) -> None:
        stamp_ns = 10**12 + frame * 10**9 // RATE
        robot.roll(stamp_ns, moment.T_odom_base)
        pacing.deliver(stamp_ns, lambda: robot.show(stamp_ns, moment.image))

    with slam_nodes(folder, parameters) as nodes:
        pacing.wait_for_nodes(all_three=True)
        for item in islice(waiting, LEARNING):
            deliver(*item)
        if localize_only:
            _localize_only(robot)
        print("  frames  keyframes  anonymous MB: " + ", ".join(node.name for node in nodes))
        medians, peak, size, posed = [], 0.0, frames // WINDOWS, len(robot.latencies)
        for window in range(1, WINDOWS + 1):
            samples = []
            for frame, moment in islice(waiting, size):
                deliver(frame, moment)
                if frame % 10 == 0:
                    resident, anonymous = _each(nodes, _resident_and_anonymous_megabytes).T
                    samples.append(anonymous)
                    peak = max(peak, resident.sum())
            medians.append(np.median(samples, axis=0))
            keyframes = robot.reports["/backend_node"]["keyframes"]
            print(f"{window * size:8} {keyframes:>10}", *(f"{mb:8.1f}" for mb in medians[-1]), flush=True)
        settled = np.array(medians[SETTLING_WINDOWS:])
        growth, least, most = _growth(settled.sum(axis=1)) * HOUR / size
        return {
            "growth_MB_an_hour": growth,
            "  least_growth": least,
            "  most_growth": most,
            **{f"  {node.name}": _growth(own)[0] * HOUR / size for node, own in zip(nodes, settled.T, strict=True)},
            "most_resident_MB": peak,
            "proportional_MB": _each(nodes, _proportional_megabytes).sum(),
            "pose_share": (len(robot.latencies) - posed) / (size * WINDOWS),
        }


def _growth(megabytes: np.ndarray) -> np.ndarray:
    """From one window to the next, with its 95% interval: the median of all pairs' slopes (Theil-Sen).

    The largest drop is undone first, as far as it lasts.
    """
    lasting = [megabytes[:at].min() - megabytes[at:].max() for at in range(1, len(megabytes))]
    is_after = np.arange(len(megabytes)) > np.argmax(lasting)
    fit = theilslopes(megabytes + is_after * max(*lasting, 0))
    return np.array([fit.slope, fit.low_slope, fit.high_slope])


def _localize_only(robot: Robot) -> None:
    client = robot.create_client(SetBool, "se_slam/localize_only")
    client.wait_for_service()
    answer = client.call_async(SetBool.Request(data=True))
    while not answer.done():
        robot.spin_once()


def _mounting() -> dict[str, object]:
    if not HAS_TF:
        print("tf2_ros is not installed, so the figures leave TF out")
    return {} if HAS_TF else {"camera_mounting": MOUNTING}


def _each(nodes: Sequence[NodeProcess], measure: Callable[[int], float | np.ndarray]) -> np.ndarray:
    return np.array([measure(node.process.pid) for node in nodes])


def cpu_seconds(nodes: Sequence[NodeProcess]) -> np.ndarray:
    return _each(nodes, _cpu_seconds)


def _cpu_seconds(pid: int) -> float:
    """Of all its threads, the middleware's included."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _resident_and_anonymous_megabytes(pid: int) -> np.ndarray:
    """Anonymous memory is all that can leak. The rest is the libraries' pages, which come and go."""
    resident, of_files = map(int, Path(f"/proc/{pid}/statm").read_text().split()[1:3])
    return np.array([resident, resident - of_files]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _proportional_megabytes(pid: int) -> float:
    """A page that several processes share counts for each in part."""
    return int(Path(f"/proc/{pid}/smaps_rollup").read_text().partition("Pss:")[2].split()[0]) * 1024 / 1e6
