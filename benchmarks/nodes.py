"""The three nodes as real processes, fed a sequence at its own rate over best effort. Run it on a quiet machine.

    .venv-ros/bin/python benchmarks/nodes.py SEQUENCE [--offline] [--odometry] [--stereo SECOND | --depth DEPTH]
    .venv-ros/bin/python benchmarks/nodes.py --load [--nav2]
    .venv-ros/bin/python benchmarks/nodes.py --memory FRAMES [--localize-only] [--nav2]

SEQUENCE is an input of `se-slam run` that holds a groundtruth.tum. This process is the camera and the viewer.
The other two render a robot on wheels: for the nodes' CPU and latency at 640x480 and 30 Hz, or their memory's growth.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from node_costs import cpu_seconds, measure_load, measure_memory
from rclpy.time import Time
from sensor_msgs.msg import Image, PointCloud2

from se_slam_ros.demo.processes import NodeProcess, local_environment, slam_nodes
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.inputs.odometry import find_mounting
from se_slam_ros.inputs.pairing import DEPTH, STEREO
from se_slam_ros.inputs.partner import open_partner
from se_slam_ros.inputs.recording import Recording, open_recording
from se_slam_ros.nodes import conversions
from se_slam_ros.nodes.backend.view import LATCHED
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.environment import dds_profile
from se_slam_ros.nodes.sources.camera_output import CameraOutput
from se_slam_ros.nodes.sources.partner_output import PartnerOutput
from se_slam_ros.nodes.spinner import catch_up
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Trajectory

PROFILE = Path(__file__).absolute().parents[1] / "config" / "fastdds.xml"


class Base:
    """The wheels under the camera. It also looks the camera up in TF, as Nav2 would when each image is taken."""

    def __init__(self, node: BaseNode, recording: Recording, path: Path) -> None:
        import tf2_ros

        odometry, T_base_camera = read_trajectory(path), find_mounting(recording, "base_link")
        if T_base_camera is None:
            sys.exit("The sequence does not say how its camera is mounted")
        self._waiting, self._found = deque(zip(odometry.stamps_ns, odometry.poses, strict=True)), {}
        self._odometry, self._buffer = node.create_publisher(Odometry, "odom", 100), tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)
        self._tf, self._static_tf = tf2_ros.TransformBroadcaster(node), tf2_ros.StaticTransformBroadcaster(node)
        self._static_tf.sendTransform(conversions.to_transform(0, "base_link", "camera", T_base_camera))

    def roll(self, until_ns: int) -> None:
        catch_up(self._listener.tf_sub)
        if self._buffer.can_transform("map", "camera", Time()):
            found = self._buffer.lookup_transform("map", "camera", Time())
            T_map_camera = conversions.to_matrix(found.transform.translation, found.transform.rotation)
            self._found.setdefault(conversions.stamp_of(found), T_map_camera)
        while self._waiting and self._waiting[0][0] <= until_ns + 1000:  # a text file rounds its stamps
            stamp_ns, T_odom_base = self._waiting.popleft()
            message = Odometry(header=conversions.to_header(stamp_ns, "odom"), child_frame_id="base_link")
            message.pose.pose = conversions.to_pose(T_odom_base)
            self._odometry.publish(message)
            self._tf.sendTransform(conversions.to_transform(stamp_ns, "odom", "base_link", T_odom_base))

    def scores(self, truth: Trajectory) -> dict[str, float]:
        poses = Trajectory(np.array(list(self._found)), np.array(list(self._found.values())))
        error = evaluate(poses, truth, metric=True)
        return {"tf_poses": len(error.errors), "tf_ate_cm": 100 * error.rmse, "tf_worst_cm": 100 * error.errors.max()}


class Bench(BaseNode):
    def __init__(
        self, sequence: Path, odometry: bool = False, stereo: str | None = None, depth: str | None = None
    ) -> None:
        super().__init__("bench")
        recording = open_recording(sequence)
        self._frames, self._camera = list(recording), CameraOutput(self, recording.camera, "camera")
        self._partners: dict[int, Image | None] = {}
        if feed := open_partner(recording, stereo, depth, None, None):
            self._partner = PartnerOutput(self, feed, self._camera)
            feed.begin(0.0)
            self._partners = {stamp_ns: self._partner.take(stamp_ns) for stamp_ns, _ in self._frames}
        self.metric = feed is not None
        self.truth = read_trajectory(sequence / "groundtruth.tum")
        self._base = Base(self, recording, sequence / "odometry.tum") if odometry else None
        self._sent: dict[int, float] = {}
        self._latencies: list[float] = []
        self._poses: list[PoseStamped] = []
        self._reports: dict[str, dict[str, str]] = {}
        self._lags: list[float] = []
        self.playing = False
        self.create_subscription(PoseStamped, "se_slam/pose", self._on_pose, 100)
        self.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 100)

    def measure(self, viewer: bool = False, nodes: Sequence[NodeProcess] = ()) -> dict[str, float]:
        """With `viewer`, the map is subscribed to all along, and otherwise only at the end."""
        self._until(lambda: self._reports.get("/backend_node", {}).get("hears_tracker") == "True")
        self._until(lambda: self._reports.get("/loop_closure_node", {}).get("message") == "looking for loops")
        views = self._watch() if viewer else None
        spent = cpu_seconds(nodes).sum()
        began, self.playing = time.monotonic() - self._frames[0].stamp_ns / 1e9, True
        for stamp_ns, image in self._frames:
            self.spin_until(began + stamp_ns / 1e9)
            if self._base:
                self._base.roll(stamp_ns)
            self._sent[stamp_ns] = time.monotonic()
            self._camera.publish(stamp_ns, image)
            if partner := self._partners.get(stamp_ns):
                self._partner.publish(partner)
        self.playing = False
        load = (cpu_seconds(nodes).sum() - spent) * 1e9 / (self._frames[-1].stamp_ns - self._frames[0].stamp_ns)
        self.spin_until(time.monotonic() + 3.0)
        views = views or self._watch()
        last_ns = conversions.stamp_of(self._poses[-1])
        self._until(lambda: len(views) == 2 and conversions.stamp_of(views[PathMessage]) == last_ns)
        backend = self._reports["/backend_node"]
        return {
            **({"cpu_percent": 100 * load} if nodes else {}),
            "pose_share": len(self._poses) / len(self._frames),
            "latency_median_ms": 1e3 * np.median(self._latencies),
            "latency_p95_ms": 1e3 * np.percentile(self._latencies, 95),
            "backend_lag_median_ms": 1e3 * np.median(self._lags),
            "backend_lag_max_ms": 1e3 * max(self._lags),
            "live_ate_cm": self._error_cm(self._poses),
            "published_share": len(views[PathMessage].poses) / len(self._frames),
            "published_ate_cm": self._error_cm(views[PathMessage].poses),
            "cloud_points": views[PointCloud2].width,
            **{name: int(backend[name]) for name in ("loops", "skipped_frames", "malformed_messages")},
            **(self._base.scores(self.truth) if self._base else {}),
        }

    def _watch(self) -> dict:
        views: dict = {}
        for kind, topic in ((PathMessage, "se_slam/trajectory"), (PointCloud2, "se_slam/cloud")):
            self.create_subscription(kind, topic, lambda view: views.update({type(view): view}), LATCHED)
        return views

    def _on_pose(self, pose: PoseStamped) -> None:
        self._latencies.append(time.monotonic() - self._sent[conversions.stamp_of(pose)])
        self._poses.append(pose)

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            report = {item.key: item.value for item in status.values} | {"message": status.message}
            self._reports[status.name] = report
            if float(report.get("pose_rate_hz", 0)):
                self._lags.append(float(report["backend_lag_s"]))

    def _until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + 300
        while not condition():
            if time.monotonic() > deadline:
                sys.exit(f"The nodes do not answer. They last said: {self._reports}")
            self.spin_once()

    def _error_cm(self, poses: list[PoseStamped]) -> float:
        matrices = [conversions.to_matrix(pose.pose.position, pose.pose.orientation) for pose in poses]
        stamps = [conversions.stamp_of(pose) for pose in poses]
        return 100 * evaluate(Trajectory(np.array(stamps), np.array(matrices)), self.truth, metric=self.metric).rmse


def final_scores(results: Path, truth: Trajectory, label: str, metric: bool = False) -> dict[str, float]:
    report = json.loads((results / "report.json").read_text())
    error_cm = 100 * evaluate(read_trajectory(results / "trajectory.tum"), truth, metric=metric).rmse
    return {f"{label}_ate_cm": error_cm, f"{label}_tracked": report["tracked"], f"{label}_maps": report["maps"]}


def print_scores(scores: dict[str, float]) -> None:
    print(*(f"{name:26}{value:.6g}" for name, value in scores.items()), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    mode = parser.add_mutually_exclusive_group(required=True)
    mode.add_argument("sequence", type=Path, nargs="?")
    mode.add_argument("--load", action="store_true", help="CPU while driving and standing, and latency")
    mode.add_argument("--memory", type=int, metavar="FRAMES", help="growth over so many frames in a known room")
    parser.add_argument("--localize-only", action="store_true", help="with --memory: once the room is known")
    parser.add_argument("--nav2", action="store_true", help="with either: subscribe to the grid and the obstacles")
    parser.add_argument("--viewer", action="store_true", help="subscribe to the map during the run, as RViz does")
    parser.add_argument("--offline", action="store_true", help="also give the error of `se-slam run`")
    parser.add_argument("--odometry", action="store_true", help="also play odometry.tum, and score TF; needs tf2_ros")
    for kind in (STEREO, DEPTH):
        parser.add_argument(f"--{kind}", help="as for `se-slam run`; errors are then in true metres")
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="se-slam-nodes-"))
    print(f"Logs and results go to {folder}", flush=True)
    os.environ.update(local_environment(folder), **dds_profile(PROFILE))
    rclpy.init(args=[])
    if options.load:
        print_scores(measure_load(folder, options.nav2))
    elif options.sequence:
        print_scores(measure_sequence(folder, options))
    else:
        print_scores(measure_memory(folder, options.nav2, options.memory, options.localize_only))


def measure_sequence(folder: Path, options: argparse.Namespace) -> dict[str, float]:
    bench = Bench(options.sequence, options.odometry, options.stereo, options.depth)
    partners = {kind: name for kind in (STEREO, DEPTH) if (name := getattr(options, kind))}
    with slam_nodes(folder, {"output": folder / "nodes"} | {f"use_{kind}": True for kind in partners}) as nodes:
        scores = bench.measure(options.viewer, nodes)
    scores |= final_scores(folder / "nodes", bench.truth, "final", bench.metric)
    if options.offline:
        command = [sys.executable, "-m", "se_slam_ros", "run", options.sequence, "--out", folder / "offline"]
        command += ["--odometry", options.sequence / "odometry.tum"] if options.odometry else []
        command += [f"--{kind}={name}" for kind, name in partners.items()]
        subprocess.run(command, check=True, capture_output=True)
        scores |= final_scores(folder / "offline", bench.truth, "offline", bench.metric)
    return scores


if __name__ == "__main__":
    main()
