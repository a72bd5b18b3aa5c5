"""The nodes' executables. ROS and the stages are imported late, so that a signal or a missing ROS is handled first."""

import gc
import importlib
import importlib.util
import signal
import sys
from functools import partial

from se_slam_ros import heap
from se_slam_ros.errors import InputError

BAD_INPUT = 2  # an exit code that tells the launch files from a crash, after which they start the node again


def run(name: str, module: str, class_name: str, largest_reused: int = heap.IMAGE_BYTES) -> int:
    """Spin a node until it is done or gets SIGINT or SIGTERM, and then let it finish its work."""
    node = None

    def stop(*_: object) -> None:
        if node is None:
            sys.exit(0)
        node.stopping = True  # no exception, which could leave a stage half updated

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    if not importlib.util.find_spec("rclpy"):
        print("The nodes need ROS 2: source its setup.bash, or see docs/install.md.", file=sys.stderr)
        return BAD_INPUT
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = getattr(importlib.import_module(module, __package__), class_name)()
        gc.collect()
        heap.settle(largest_reused)
        node.every(heap.TRIM_PERIOD_S, heap.trim)
        node.spin()
        node.finish()
        node.destroy_node()
    except InputError as error:
        rclpy.logging.get_logger(f"{name}_node").fatal(str(error))
        return BAD_INPUT
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)  # Python restores the deadly defaults as it exits
        rclpy.try_shutdown()
    return 0


tracking = partial(run, "tracking", ".tracking.node", "TrackingNode")
backend = partial(run, "backend", ".backend.node", "BackendNode", heap.EDGEMAP_BYTES)
loop_closure = partial(run, "loop_closure", ".loop_closure", "LoopClosureNode", heap.EDGEMAP_BYTES)
player = partial(run, "player", ".sources.player", "PlayerNode")
camera = partial(run, "camera", ".sources.camera", "CameraNode")
demo_robot = partial(run, "demo_robot", "..demo.robot_node", "RobotNode")

if __name__ == "__main__":  # for a checkout whose scripts are not on PATH: python -m se_slam_ros.nodes.main tracking
    sys.exit(globals()[sys.argv[1]]())
