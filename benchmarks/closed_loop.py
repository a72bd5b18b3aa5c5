"""The benchmark's simulated robot runs its errands on our three nodes, with a stand-in for Nav2. It needs tf2_ros.

    python benchmarks/closed_loop.py BENCH [--scenario NAME] [--seed N] [--missions first again]

BENCH holds robot.py and mission.py. It exits 1 unless every goal is met, nothing is touched, and at most 1% of the
clouds hold a phantom.
"""

import argparse
import ast
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import rclpy
import tf2_ros
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Trigger

from se_slam_ros.demo.processes import local_environment, slam_nodes
from se_slam_ros.geometry import se3
from se_slam_ros.nodes import conversions
from se_slam_ros.nodes.backend.map_views import LATCHED
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.environment import dds_profile
from se_slam_ros.nodes.spinner import catch_up
from se_slam_ros.result import Grid

ROOT = Path(__file__).absolute().parents[1]
sys.path.append(str(ROOT / "test" / "support"))
from pilot import Pilot  # noqa: E402

STARTS = {"first": ("0", "0", "0"), "again": ("5.2", "5.3", "1.57")}
NEAR, PATIENCE_S, HINT_AFTER_S = 0.35, 120.0, 20.0


class Errands(BaseNode):
    def __init__(self) -> None:
        super().__init__("errands")
        self.pilot, self.truth, self.worst_error = Pilot(), {}, 0.0
        self._buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, self)
        self._commands = self.create_publisher(Twist, "cmd_vel", 1)
        self._crate = self.create_publisher(String, "sim/box", 5)
        self._hints = self.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self.create_subscription(String, "sim/state", lambda text: self.truth.update(json.loads(text.data)), 1)
        self.create_subscription(OccupancyGrid, "map", self._on_map, LATCHED)
        for topic, see in (("obstacles", self.pilot.see_obstacles), ("guard", self.pilot.see_guard)):
            on_cloud = partial(self._on_cloud, see)
            self.create_subscription(PointCloud2, f"se_slam/{topic}", on_cloud, qos_profile_sensor_data)

    def wait_for_pose(self) -> None:
        while self.pilot.grid is None:
            self._step()
        hint_due = self.pilot.now + HINT_AFTER_S
        while self.pilot.T_map_odom is None:
            self._step()
            if self.pilot.now > hint_due:
                print("It has not found itself, and gets a rough pose", flush=True)
                x, y, yaw = np.add(self.truth["pose"], [0.2, 0.15, 0.2])
                hint, hint_due = PoseWithCovarianceStamped(), hint_due + HINT_AFTER_S
                hint.pose.pose = conversions.to_pose(
                    se3.exp(np.array([x, y, 0, 0, 0, 0])) @ se3.exp(yaw * np.eye(6)[5])
                )
                self._hints.publish(hint)

    def go(self, x: float, y: float, degrees: float, crate: list[float] | None) -> bool:
        self._crate.publish(String(data=json.dumps(crate)))
        pilot, before = self.pilot, dict(self.truth)
        for speed, turn in pilot.go(x, y, np.radians(degrees)):
            self._commands.publish(conversions.to_twist(np.array([speed, 0, 0, 0, 0, turn])))
            self._step()
            if pilot.now - before["t"] > PATIENCE_S:
                break
        self._commands.publish(Twist())
        off = np.hypot(x - self.truth["pose"][0], y - self.truth["pose"][1])
        print(
            f"({x}, {y}): {'arrived' if pilot.arrived else 'failed'}, {off:.2f} m from it after "
            f"{pilot.now - before['t']:.0f} s, {pilot.recoveries} recoveries, "
            f"{self.truth['collisions'] - before['collisions']} collisions",
            flush=True,
        )
        return pilot.arrived and off < NEAR

    def save_map(self) -> None:
        client = self.create_client(Trigger, "se_slam/save_map")
        client.wait_for_service()
        answer = client.call_async(Trigger.Request())
        while not answer.done():
            self.spin_once()

    def _step(self) -> None:
        """Until the robot's clock has gone on."""
        pilot, deadline = self.pilot, time.monotonic() + 120
        while self.truth.get("t", 0) < pilot.now + 0.05:
            if time.monotonic() > deadline:
                sys.exit("The robot is not running: see robot.log")
            self.spin_once()
        catch_up(self._listener.tf_sub)
        pilot.now, pilot.T_map_odom = self.truth["t"], self._pose("map", "odom")
        if (T_odom_base := self._pose("odom", "base_link")) is not None:
            pilot.T_odom_base = T_odom_base
        if pilot.T_map_odom is not None:
            self.worst_error = max(self.worst_error, np.linalg.norm(pilot.T_map_base[:2, 3] - self.truth["pose"][:2]))

    def _pose(self, target: str, source: str, stamp_ns: int = 0) -> np.ndarray | None:
        """None also if it is stale."""
        with suppress(tf2_ros.TransformException):
            found = self._buffer.lookup_transform(target, source, Time(nanoseconds=stamp_ns))
            if stamp_ns or conversions.stamp_of(found) / 1e9 > self.pilot.now - 0.3:
                return conversions.to_matrix(found.transform.translation, found.transform.rotation)
        return None

    def _on_cloud(self, see, cloud: PointCloud2) -> None:
        catch_up(self._listener.tf_sub)
        if (T := self._pose("odom", cloud.header.frame_id, conversions.stamp_of(cloud))) is not None:
            see(T, np.frombuffer(cloud.data, np.float32).reshape(-1, 3))

    def _on_map(self, message: OccupancyGrid) -> None:
        info, corner = message.info, message.info.origin.position
        cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width)
        self.pilot.grid = Grid(cells, info.resolution, (corner.x, corner.y))


def read_goals(bench: Path) -> dict[str, list]:
    """mission.py cannot be imported without Nav2."""
    lines = (line for line in ast.parse((bench / "mission.py").read_text()).body if isinstance(line, ast.Assign))
    values = {ast.unparse(line.targets[0]): ast.unparse(line.value) for line in lines}
    return ast.literal_eval(values["MISSIONS"].replace("CRATE", values["CRATE"]))


def run(name: str, goals: list, robot_command: list, folder: Path, map_path: Path) -> bool:
    (logs := folder / name).mkdir()
    errands = Errands()
    with (
        (logs / "robot.log").open("w") as log,
        subprocess.Popen([*robot_command, "--start", *STARTS[name]], stderr=log) as robot,
        slam_nodes(logs, {"use_sim_time": True, "map_path": map_path}),
    ):
        try:
            errands.wait_for_pose()
            met = [errands.go(*goal) for goal in goals]
            if name == "first":
                errands.save_map()
        finally:
            robot.terminate()
    truth = errands.truth
    errands.destroy_node()
    phantoms = truth["phantoms"] / max(truth["clouds"], 1)
    print(
        f"{name}: {sum(met)} of {len(met)} goals met, {truth['collisions']} collisions, phantoms in {phantoms:.1%} of "
        f"{truth['clouds']} clouds, TF at worst {100 * errands.worst_error:.0f} cm from the truth",
        flush=True,
    )
    return all(met) and not truth["collisions"] and phantoms <= 0.01


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path)
    parser.add_argument("--scenario", default="sim_errands")
    parser.add_argument("--seed", default="0", help="another room of the same shape")
    parser.add_argument("--rate", default="1.0", help="the most that the robot's clock runs against the wall's")
    parser.add_argument("--missions", nargs="+", choices=STARTS, default=list(STARTS))
    parser.add_argument("--map", type=Path, help="of an earlier 'first', for 'again' alone")
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="se-slam-errands-"))
    print(f"Logs and the map go to {folder}", flush=True)
    os.environ.update(local_environment(folder), **dds_profile(ROOT / "config" / "fastdds.xml"))
    rclpy.init(args=[])
    robot = [
        sys.executable,
        options.bench / "robot.py",
        options.scenario,
        "--seed",
        options.seed,
        "--rate",
        options.rate,
    ]
    goals, map_path = read_goals(options.bench), options.map or folder / "map.seslam"
    passed = [run(name, goals[name], robot, folder, map_path) for name in options.missions]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
