"""What the launch files share."""

import os
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from se_slam_ros.nodes.environment import dds_profile
from se_slam_ros.nodes.main import BAD_INPUT

PACKAGE = "se_slam_ros"
SHARE = Path(get_package_share_directory(PACKAGE))
# As in Nav2, a namespace takes these along, so that two robots' frames and two bags' clocks do not mix.
GLOBAL_TOPICS = [("/tf", "tf"), ("/tf_static", "tf_static"), ("/clock", "clock")]


def describe(arguments: dict[str, tuple[str | None, str]], start: Any, *included: Any) -> LaunchDescription:
    """`arguments` has the default and the description of each. `start` makes actions once they have their values."""
    declared = [DeclareLaunchArgument(name, default_value=v, description=d) for name, (v, d) in arguments.items()]
    return LaunchDescription([*declared, *included, OpaqueFunction(function=start)])


def include_slam(**arguments: str) -> IncludeLaunchDescription:
    source = PythonLaunchDescriptionSource(str(SHARE / "launch" / "slam.launch.py"))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def our_node(context: LaunchContext, name: str, parameters: dict[str, Any], **options: Any) -> Node:
    """One of this package's nodes, with the arguments of slam.launch.py. Empty `parameters` leave the file's be."""
    value = context.launch_configurations
    params_file = Path(value["params_file"]).expanduser()
    if not params_file.is_file():  # launch_ros would only warn
        raise ValueError(f"params_file:={params_file} is no file: check the path")
    folder, slash, _ = value["image"].removesuffix("/compressed").rpartition("/")
    info = value["camera_info"] or f"{folder}{slash}camera_info"
    # Plain text would be read as YAML, and a folder named 2024 would become a number.
    given = {key: ParameterValue(v, value_type=type(v)) for key, v in parameters.items() if v != ""}
    return Node(
        package=PACKAGE,
        executable=f"{name}_node",
        namespace=value["namespace"],
        parameters=[params_file, given],
        remappings=[("camera/image_raw", value["image"]), ("camera/camera_info", info), *GLOBAL_TOPICS],
        additional_env=dds_profile(SHARE / "config" / "fastdds.xml"),
        output="screen",
        **options,
    )


def path_of(context: LaunchContext, argument: str) -> str:
    """A shell leaves the ~ of `name:=~/file` alone."""
    return os.path.expanduser(context.launch_configurations[argument])


def is_true(context: LaunchContext, argument: str) -> bool:
    return bool(IfCondition(LaunchConfiguration(argument)).evaluate(context))


def stop_on_bad_input(event: ProcessExited, _: LaunchContext) -> list[Shutdown]:
    """To start the node again would only repeat its message."""
    return [Shutdown(reason=f"{event.process_name} refused its input")] if event.returncode == BAD_INPUT else []


def stop_at_the_end(event: ProcessExited, context: LaunchContext) -> list[Shutdown]:
    """For the source of the images. While RViz shows the map, the nodes stay."""
    stay = context.is_shutdown or (event.returncode == 0 and is_true(context, "rviz"))
    return [] if stay else [Shutdown(reason=f"{event.process_name} has ended")]
