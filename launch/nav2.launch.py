"""Nav2 on one camera and wheel odometry. Our nodes take the place of AMCL and the map server."""

from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from se_slam_ros.nodes import launching

ARGUMENTS = {"nav2_params_file": (str(launching.SHARE / "config" / "nav2.yaml"), "The parameters of Nav2.")}


def generate_launch_description():
    return launching.describe(ARGUMENTS, start, launching.include_slam())


def start(context):
    if context.launch_configurations["namespace"]:
        raise ValueError(
            "nav2.launch.py has no namespace: use slam.launch.py beside a launch file of your own for Nav2"
        )
    params_file = launching.path_of(context, "nav2_params_file")
    if not Path(params_file).is_file():
        raise ValueError(f"nav2_params_file:={params_file} is no file: check the path")
    try:
        bringup = Path(get_package_share_directory("nav2_bringup"))
    except PackageNotFoundError:
        raise ValueError("Nav2 is not installed: sudo apt install ros-$ROS_DISTRO-nav2-bringup") from None
    source = PythonLaunchDescriptionSource(str(bringup / "launch" / "navigation_launch.py"))
    # In a group, since `params_file` means ours outside it. `use_sim_time` is inherited.
    return [GroupAction([IncludeLaunchDescription(source, launch_arguments=[("params_file", params_file)])])]
