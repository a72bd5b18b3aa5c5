"""What the launch files share.

Each makes all its actions before it returns any: launch does not stop the processes that it is starting when it fails.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, PushRosNamespace, SetRemap
from launch_ros.parameter_descriptions import ParameterValue

from se_slam_ros.nodes.environment import dds_profile
from se_slam_ros.nodes.main import BAD_INPUT
from se_slam_ros.nodes.nav2_releases import fitted_parameters
from se_slam_ros.nodes.parameters import file_without
from se_slam_ros.nodes.settings import GLOBAL_CLOCK_TOPIC, PARTNER_TOPICS

PACKAGE = "se_slam_ros"
SHARE = Path(get_package_share_directory(PACKAGE))
# A namespace takes these along, so that two robots' frames and two bags' clocks do not mix.
TF_TOPICS = [("/tf", "tf"), ("/tf_static", "tf_static")]
GLOBAL_TOPICS = [*TF_TOPICS, ("/clock", "clock")]
_NODE_TOPICS = [*GLOBAL_TOPICS, (GLOBAL_CLOCK_TOPIC, "/clock")]
_NAV2_DEFAULTS = {"search_turn_rate": 0.4, "ground_robot": True}
_NAV2_ABSOLUTE_TOPICS = ("/se_slam/obstacles", "/se_slam/floor", "/local_costmap/published_footprint")

Arguments = Mapping[str, tuple[str | None, str]]
NODES = ("tracking", "backend", "loop_closure")
SLAM_ARGUMENTS: Arguments = {
    "image": ("camera/image_raw", "The topic of raw or compressed images."),
    "camera_info": ("", "The CameraInfo topic. Empty: the one beside the images."),
    "imu": ("", "An IMU to use: its topic, or for a recording also its folder or file."),
    "stereo": ("", "The second camera: its topic, or for a recording what `--stereo` takes."),
    "depth": ("", "Depth images: their topic, or for a recording what `--depth` takes."),
    "second_camera_info": ("", "The CameraInfo topic of either. Empty: the one beside its images."),
    "second_calibration": ("", "A calibration file of either, if `calibration` has only the first camera."),
    "calibration": ("", "A calibration file, in place of the CameraInfo."),
    "calibrate": ("false", "Find the camera from the images, if neither a CameraInfo nor a file gives it."),
    "namespace": ("", "The namespace of all nodes and topics, TF included."),
    "params_file": (str(SHARE / "config" / "se_slam.yaml"), "The parameters of all nodes."),
    "map": ("", "A map file: loaded if it exists, and written by se_slam/save_map."),
    "output": ("", "A folder for the results, written at the end. Its report has no stage times, losses or skips."),
    "nodes": (",".join(NODES), "The nodes to run on this machine."),
    "use_sim_time": ("false", "Follow /clock, as under `ros2 bag play --clock`."),
    "auto_activate": ("true", "False leaves the nodes unconfigured, for a lifecycle manager."),
    "rviz": ("true", "Open RViz. Without it, the launch ends when a recording does."),
}
NAV2_ARGUMENTS: Arguments = {
    **SLAM_ARGUMENTS,
    "nav2_params_file": (str(SHARE / "config" / "nav2.yaml"), "The parameters of Nav2."),
    "search_turn_rate": ("", "Radians a second at which a parked robot turns to find itself. 0: never. Empty: 0.4."),
}


def describe(arguments: Arguments, start: Any, *included: Any) -> LaunchDescription:
    """`arguments` has the default and the description of each. `start` makes actions once they have their values."""
    declared = [DeclareLaunchArgument(name, default_value=v, description=d) for name, (v, d) in arguments.items()]
    return LaunchDescription([*declared, *included, OpaqueFunction(function=start)])


def include_slam(**arguments: str) -> IncludeLaunchDescription:
    """For a launch file of your own."""
    source = PythonLaunchDescriptionSource(str(SHARE / "launch" / "slam.launch.py"))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def slam_actions(
    context: LaunchContext,
    view: str = "se_slam.rviz",
    own_clock: bool = True,
    defaults: Mapping[str, Any] | None = None,
    **more: Any,
) -> list[Node]:
    """The nodes and RViz, by `SLAM_ARGUMENTS` and `more` parameters. With `own_clock`, RViz follows its namespace's."""
    names = context.launch_configurations["nodes"].replace(",", " ").split()
    if unknown := set(names) - set(NODES):
        raise ValueError(f"there is no node '{min(unknown)}': choose nodes:= from {','.join(NODES)}")
    clock = {"use_sim_time": is_true(context, "use_sim_time")}
    files = {"calibration": "calibration", "map_path": "map", "output": "output"}
    files |= {"second_calibration": "second_calibration"}
    parameters = clock | more | {name: path_of(context, argument) for name, argument in files.items()}
    parameters |= {f"use_{name}": True for name in ("imu", *PARTNER_TOPICS) if context.launch_configurations.get(name)}
    parameters |= {} if is_true(context, "auto_activate") else {"auto_activate": False}
    options = {
        "respawn": True,
        "respawn_delay": 1.0,
        "on_exit": stop_on_bad_input,
        "sigterm_timeout": "600",  # after Ctrl-C, the back end refines and writes the map
    }
    actions = [our_node(context, name, parameters, defaults, **options) for name in names]
    if is_true(context, "rviz"):
        share_of("rviz2", "or launch with rviz:=false")
        viewer = Node(
            package="rviz2",
            executable="rviz2",
            namespace=context.launch_configurations["namespace"],
            arguments=["-d", str(SHARE / "rviz" / view)],
            parameters=[clock],
            remappings=GLOBAL_TOPICS if own_clock else TF_TOPICS,
        )
        actions.append(viewer)
    return actions


def nav2_actions(context: LaunchContext) -> list[Any]:
    """Nav2, the nodes and RViz, by `NAV2_ARGUMENTS`."""
    turn_rate = context.launch_configurations["search_turn_rate"]
    ours = slam_actions(context, "nav2.rviz", False, _NAV2_DEFAULTS, search_turn_rate=turn_rate and float(turn_rate))
    params_file, bringup = file_of(context, "nav2_params_file"), share_of("nav2_bringup")
    params_file = fitted_parameters(params_file, bringup)
    source = PythonLaunchDescriptionSource(str(bringup / "launch" / "navigation_launch.py"))
    # In a group, since `params_file` means ours outside it. `use_sim_time` and `namespace` are inherited.
    group: list[Any] = [IncludeLaunchDescription(source, launch_arguments=[("params_file", str(params_file))])]
    if namespace := context.launch_configurations["namespace"].strip("/"):
        # Nav2 leaves the namespace to its caller, and Jazzy's costmaps can only name a topic absolutely.
        moved = [SetRemap(topic, f"/{namespace}{topic}") for topic in _NAV2_ABSOLUTE_TOPICS]
        group = [PushRosNamespace(namespace), *moved, *group]
    return [GroupAction(group), *ours]


def our_node(
    context: LaunchContext,
    name: str,
    parameters: dict[str, Any],
    defaults: Mapping[str, Any] | None = None,
    **options: Any,
) -> Node:
    """One of our nodes, with the arguments of slam.launch.py. The file beats `defaults` and empty `parameters`."""
    value = context.launch_configurations
    parameters = parameters | ({"calibrate": True} if is_true(context, "calibrate") else {})
    # In ROS, a node's own section of a file beats any later value for all nodes. `use_sim_time:=false` is the default.
    overruled = {key for key, v in parameters.items() if v != "" and (key, v) != ("use_sim_time", False)}
    params_file = file_without(file_of(context, "params_file"), overruled)
    remappings = [
        ("camera/image_raw", value["image"]),
        ("camera/camera_info", value["camera_info"] or _info_beside(value["image"])),
    ]
    for kind, (images, info) in PARTNER_TOPICS.items():
        if topic := value.get(kind):
            remappings += [(images, topic), (info, value.get("second_camera_info") or _info_beside(topic))]
    # Plain text would be read as YAML, and a folder named 2024 would become a number.
    given = {key: ParameterValue(v, value_type=type(v)) for key, v in parameters.items() if v != ""}
    return Node(
        package=PACKAGE,
        executable=f"{name}_node",
        namespace=value["namespace"],
        parameters=[*([dict(defaults)] if defaults else []), params_file, given],
        remappings=[*remappings, ("imu", value.get("imu") or "imu"), *_NODE_TOPICS],
        additional_env=dds_profile(SHARE / "config" / "fastdds.xml"),
        output="screen",
        **options,
    )


def _info_beside(images: str) -> str:
    folder, slash, _ = images.removesuffix("/compressedDepth").removesuffix("/compressed").rpartition("/")
    return f"{folder}{slash}camera_info"


def path_of(context: LaunchContext, argument: str) -> str:
    """A shell leaves the ~ of `name:=~/file` alone."""
    return os.path.expanduser(context.launch_configurations.get(argument, ""))


def file_of(context: LaunchContext, argument: str) -> Path:
    """launch_ros would only warn of a missing one."""
    if not (path := Path(path_of(context, argument))).is_file():
        raise ValueError(f"{argument}:={path} is no file: check the path")
    return path


def share_of(package: str, other_cure: str = "") -> Path:
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        cure = f"sudo apt install ros-$ROS_DISTRO-{package.replace('_', '-')} {other_cure}"
        raise ValueError(f"{package} is not installed: {cure.strip()}") from None


def is_true(context: LaunchContext, argument: str) -> bool:
    return bool(IfCondition(LaunchConfiguration(argument)).evaluate(context))


def stop_on_bad_input(event: ProcessExited, _: LaunchContext) -> list[Any]:
    """To start the node again would only repeat its message."""
    return _failure(f"{event.process_name} refused its input") if event.returncode == BAD_INPUT else []


def stop_at_the_end(event: ProcessExited, context: LaunchContext) -> list[Any]:
    """For the source of the images. While RViz shows the map, the nodes stay."""
    if context.is_shutdown or (event.returncode == 0 and is_true(context, "rviz")):
        return []
    if event.returncode:
        return _failure(f"{event.process_name} has failed")
    return [Shutdown(reason=f"{event.process_name} has ended")]


def _failure(reason: str) -> list[Any]:
    """Only an exception makes `ros2 launch` exit with 1. It also shuts all down."""

    def fail(_: LaunchContext) -> None:
        raise ValueError(reason)

    return [OpaqueFunction(function=fail)]
