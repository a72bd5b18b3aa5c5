"""The three nodes, and RViz."""

from se_slam_ros.nodes import launching


def generate_launch_description():
    return launching.describe(launching.SLAM_ARGUMENTS, launching.slam_actions)
