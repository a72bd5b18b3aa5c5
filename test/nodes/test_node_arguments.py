"""What the launch files hand to the nodes, tried without `ros2 launch`."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_time
from se_slam_ros.nodes.parameters import file_without
from se_slam_ros.nodes.settings import GLOBAL_CLOCK_TOPIC


def test_in_a_namespace_the_global_clock_serves_until_there_is_a_nearer_one(graph):
    remappings = {"__ns": "/robot", "/clock": "clock", GLOBAL_CLOCK_TOPIC: "/clock"}
    node, clocks = graph.start(lambda: BaseNode("tracking_node"), remappings, use_sim_time=True), {}

    def tick():
        for stamp_ns, clock in clocks.items():
            clock.publish(Clock(clock=to_time(stamp_ns)))

    for topic, stamp_ns in (("/clock", 5), ("/robot/clock", 7)):
        clocks[stamp_ns] = graph.probe.create_publisher(Clock, topic, 1)
        graph.until(lambda stamp_ns=stamp_ns: tick() or node.get_clock().now().nanoseconds == stamp_ns)
    for _ in range(20):
        clocks[5].publish(Clock(clock=to_time(5)))
        graph.spin_once()
    assert node.get_clock().now().nanoseconds == 7


@pytest.mark.parametrize("others", ["", ", cloud_voxel: 1e-3, mask: 'yes'"])
def test_an_argument_beats_the_nodes_own_section_of_the_file(graph, tmp_path, others):
    (tmp_path / "file.yaml").write_text(f"backend_node: {{ros__parameters: {{map_path: old{others}}}}}")
    arguments = ["--params-file", str(file_without(tmp_path / "file.yaml", {"map_path"})), "-p", "map_path:=new"]
    node = Node(
        "backend_node", cli_args=["--ros-args", *arguments], automatically_declare_parameters_from_overrides=True
    )
    values = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    node.destroy_node()
    assert values["map_path"] == "new"
    assert (values.get("cloud_voxel"), values.get("mask")) == ((1e-3, "yes") if others else (None, None))
