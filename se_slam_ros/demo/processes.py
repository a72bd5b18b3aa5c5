"""Our nodes as child processes whose traffic stays on this host, without `ros2 launch`."""

import importlib.util
import json
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

SLAM_NODES = ("tracking", "backend", "loop_closure")
_SOURCE_FOLDER = Path(__file__).parents[2]


def has_ros() -> bool:
    return importlib.util.find_spec("rclpy") is not None


def local_environment(ros_home: Path) -> dict[str, str]:
    """What to add to the environment, for a ROS graph that nobody else is part of, with files of its own."""
    return local_graph() | {"ROS_HOME": str(ros_home)}


def local_graph() -> dict[str, str]:
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return humble | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
        "ROS_DOMAIN_ID": str(_unused_domain()),
    }


def ros_arguments(parameters: Mapping[str, Any], remappings: Mapping[str, str]) -> list[str]:
    rules = [("-p", key, json.dumps(value, default=str, ensure_ascii=False)) for key, value in parameters.items()]
    rules += [("-r", key, value) for key, value in remappings.items()]
    return ["--ros-args", *(word for flag, key, value in rules for word in (flag, f"{key}:={value}"))]


class NodeProcess:
    """`name` is that of the executable, without `_node`. `prefix` is a command that runs it."""

    def __init__(
        self,
        name: str,
        log: Path,
        parameters: Mapping[str, Any] | None = None,
        remappings: Mapping[str, str] | None = None,
        prefix: Sequence[str] = (),
    ) -> None:
        self.name, self._log = name, log
        command = [*prefix, sys.executable, "-m", "se_slam_ros.nodes.main", name]
        command += ros_arguments(parameters or {}, remappings or {})
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT, cwd=_SOURCE_FOLDER)

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def stop(self, number: int = signal.SIGINT, timeout_s: float = 300.0) -> int:
        """Signal it, and return its exit code. One that takes too long is killed."""
        self.process.send_signal(number)
        with suppress(subprocess.TimeoutExpired):
            return self.process.wait(timeout_s)
        self.process.kill()
        return self.process.wait()


@contextmanager
def slam_nodes(logs: Path, parameters: Mapping[str, Any]) -> Iterator[list[NodeProcess]]:
    """The three nodes. They are stopped when the block ends, and the back end then writes its results."""
    nodes = [NodeProcess(name, logs / f"{name}.log", parameters) for name in SLAM_NODES]
    try:
        yield nodes
    finally:
        for node in nodes:
            node.stop()


def play(nodes: Sequence[NodeProcess], logs: Path, parameters: Mapping[str, Any]) -> None:
    """Run the player to its end. If any node dies first, raise `ChildProcessError` with what it said."""
    player = NodeProcess("player", logs / "player.log", parameters)
    try:
        while player.process.poll() != 0:
            with suppress(subprocess.TimeoutExpired):
                player.process.wait(0.2)
            for node in (*nodes, player):
                if (code := node.process.poll()) or (code == 0 and node is not player):
                    raise ChildProcessError(f"{node.name}_node ended with code {code}:\n{node.output}")
    finally:
        player.stop()


def _unused_domain() -> int:
    """One in which no process of this host holds the first participant's discovery port."""
    for domain in random.SystemRandom().sample(range(30, 102), 72):
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 7410 + 250 * domain))
            break
    return domain
