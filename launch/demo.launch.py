"""A simulated robot in the demo's room, with Nav2 and RViz. It needs no hardware, and no other robot hears it."""

from launch.actions import LogInfo, SetEnvironmentVariable
from launch_ros.actions import Node

from se_slam_ros.demo.processes import local_graph
from se_slam_ros.nodes import launching
from se_slam_ros.nodes.environment import dds_profile

ARGUMENTS = {"domain": ("", "The ROS_DOMAIN_ID. Empty: one that is not in use on this computer.")}


def generate_launch_description():
    return launching.describe(ARGUMENTS | launching.NAV2_ARGUMENTS, start)


def start(context):
    value = context.launch_configurations
    value["use_sim_time"] = "true"
    graph = local_graph() | ({"ROS_DOMAIN_ID": str(int(value["domain"]))} if value["domain"] else {})
    robot = Node(
        package=launching.PACKAGE,
        executable="demo_robot_node",
        namespace=value["namespace"],
        remappings=launching.TF_TOPICS,
        additional_env=dds_profile(launching.SHARE / "config" / "fastdds.xml"),
        output="screen",
        on_exit=launching.stop_at_the_end,
    )
    return [
        *(SetEnvironmentVariable(name, text) for name, text in graph.items()),
        LogInfo(msg=f"Give a '2D Goal Pose' in RViz. Other terminals need ROS_DOMAIN_ID={graph['ROS_DOMAIN_ID']}."),
        *launching.nav2_actions(context),
        robot,
    ]
