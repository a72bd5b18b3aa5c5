"""Nav2 on one camera and wheel odometry. Our nodes take the place of AMCL and the map server."""

from se_slam_ros.nodes import launching


def generate_launch_description():
    return launching.describe(launching.NAV2_ARGUMENTS, launching.nav2_actions)
