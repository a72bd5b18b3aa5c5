"""The three nodes, and RViz. The other launch files include this one."""

from launch_ros.actions import Node

from se_slam_ros.nodes import launching

NODES = ("tracking", "backend", "loop_closure")
ARGUMENTS = {
    "image": ("camera/image_raw", "The topic of raw or compressed images."),
    "camera_info": ("", "The CameraInfo topic. Empty: the one beside the images."),
    "calibration": ("", "A calibration file, in place of the CameraInfo."),
    "namespace": ("", "The namespace of all nodes and topics, TF included."),
    "params_file": (str(launching.SHARE / "config" / "se_slam.yaml"), "The parameters of all nodes."),
    "map": ("", "A map file: loaded if it exists, and written by se_slam/save_map."),
    "output": ("", "A folder for the result files, written at the end."),
    "nodes": (",".join(NODES), "The nodes to run on this machine."),
    "use_sim_time": ("false", "Follow /clock, as under `ros2 bag play --clock`."),
    "rviz": ("true", "Open RViz."),
}


def generate_launch_description():
    return launching.describe(ARGUMENTS, start)


def start(context):
    names = context.launch_configurations["nodes"].replace(",", " ").split()
    if unknown := set(names) - set(NODES):
        raise ValueError(f"there is no node '{min(unknown)}': choose nodes:= from {','.join(NODES)}")
    clock = {"use_sim_time": launching.is_true(context, "use_sim_time")}
    files = {"calibration": "calibration", "map_path": "map", "output": "output"}
    parameters = clock | {name: launching.path_of(context, argument) for name, argument in files.items()}
    options = {
        "respawn": True,
        "respawn_delay": 1.0,
        "on_exit": launching.stop_on_bad_input,
        "sigterm_timeout": "600",  # after Ctrl-C, the back end refines and writes the map
    }
    actions = [launching.our_node(context, name, parameters, **options) for name in names]
    if launching.is_true(context, "rviz"):
        viewer = Node(
            package="rviz2",
            executable="rviz2",
            namespace=context.launch_configurations["namespace"],
            arguments=["-d", str(launching.SHARE / "rviz" / "se_slam.rviz")],
            parameters=[clock],
            remappings=launching.GLOBAL_TOPICS,
        )
        actions.append(viewer)
    return actions
