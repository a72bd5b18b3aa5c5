"""The tracker on one host and the other two nodes on another, over a slow and lossy link.

    sudo .venv-ros/bin/python benchmarks/two_hosts.py SEQUENCE

The hosts are two network namespaces, joined only to each other. It needs Debian's iproute2, vde-switch and
vde-wirefilter. Each host has a /dev/shm of its own, or Fast DDS would take the short cut through it.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import rclpy
from nodes import PROFILE, Bench, final_scores, print_scores

from se_slam_ros.demo.processes import NodeProcess, local_environment
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.nodes.environment import dds_profile


def ip(command: str) -> str:
    return subprocess.run(["ip", *command.split()], check=True, capture_output=True, text=True).stdout


def inside(host: str) -> list[str]:
    isolate = f'mount --bind /dev/shm/{host} /dev/shm && exec "$@"'  # `ip netns exec` gives it mounts of its own
    return ["ip", "netns", "exec", host, "sh", "-c", isolate, "sh"]


def join_hosts(stack: ExitStack, hosts: list[str], folder: Path, delay_ms: float, loss_percent: float) -> None:
    """Each host gets one end of a wire that is emulated in user space, which needs no netem in the kernel."""
    for index, host in enumerate(hosts):
        ip(f"netns add {host}")
        stack.callback(ip, f"netns delete {host}")
        Path("/dev/shm", host).mkdir()
        stack.callback(shutil.rmtree, Path("/dev/shm", host))
        switch = ["vde_switch", "--hub", "--tap", "wire", "--sock", str(folder / host)]
        run_until_exit(stack, ["ip", "netns", "exec", host, *switch])
        while "wire" not in ip(f"-n {host} link") or not (folder / host / "ctl").exists():
            time.sleep(0.1)
        ip(f"-n {host} address add 192.0.2.{index + 1}/24 dev wire")
        ip(f"-n {host} link set lo up")
        ip(f"-n {host} link set wire up txqueuelen 5000")
        ip(f"-n {host} route add 224.0.0.0/4 dev wire")
    ends = ":".join(str(folder / host) for host in hosts)
    run_until_exit(stack, ["wirefilter", "-v", ends, "-d", str(delay_ms), "-l", str(loss_percent)])


def run_until_exit(stack: ExitStack, command: list[str]) -> None:
    process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL))
    stack.callback(process.terminate)


def traffic() -> tuple[int, int]:
    """The bytes that this host has sent and received."""
    counters = json.loads(ip("-json -statistics link show wire"))[0]["stats64"]
    return counters["tx"]["bytes"], counters["rx"]["bytes"]


def be_the_robot(sequence: Path, folder: Path) -> None:
    rclpy.init(args=[])
    bench, tracker = Bench(sequence), NodeProcess("tracking", folder / "tracking.log")
    samples: list[tuple[float, int, int]] = []
    bench.every(1.0, lambda: bench.playing and samples.append((time.monotonic(), *traffic())))
    try:
        scores = bench.measure()
    finally:
        tracker.stop()
    seconds, sent, received = (last - first for first, last in zip(samples[0], samples[-1], strict=True))
    print_scores(scores | {"sent_MB_s": sent / seconds / 1e6, "received_MB_s": received / seconds / 1e6})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sequence", type=Path)
    parser.add_argument("--delay", type=float, default=50, help="milliseconds, each way")
    parser.add_argument("--loss", type=float, default=1, help="percent of the packets, each way")
    parser.add_argument("--profile", type=Path, default=PROFILE.with_name("fastdds_network.xml"))
    parser.add_argument("--robot", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.robot:
        be_the_robot(options.sequence, options.robot)
        return
    folder = Path(tempfile.mkdtemp(prefix="se-slam-hosts-"))
    print(f"Logs and results go to {folder}", flush=True)
    os.environ.update(local_environment(folder), **dds_profile(options.profile.absolute()))
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET", ROS_LOCALHOST_ONLY="0")  # all nodes run in the namespaces
    robot, workstation = hosts = [f"se-slam-{name}-{os.getpid()}" for name in ("robot", "workstation")]
    with ExitStack() as stack:
        join_hosts(stack, hosts, folder, options.delay, options.loss)
        for name in ("loop_closure", "backend"):
            node = NodeProcess(name, folder / f"{name}.log", {"output": folder / "nodes"}, prefix=inside(workstation))
            stack.callback(node.stop)
        subprocess.run([*inside(robot), sys.executable, __file__, options.sequence, "--robot", folder], check=True)
    print_scores(final_scores(folder / "nodes", read_trajectory(options.sequence / "groundtruth.tum"), "final"))


if __name__ == "__main__":
    main()
