"""Our nodes, in this process or in their own, and a probe that plays the camera and listens."""

import signal
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sample_messages import POSES, image
from sensor_msgs.msg import CameraInfo, Image

from se_slam_ros.demo.processes import NodeProcess, ros_arguments
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns
from se_slam_ros.nodes.conversions import stamp_of, to_camera_info, to_header, to_image, to_matrix
from se_slam_ros.nodes.wire import links
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Trajectory

TIMEOUT_S = 240  # only a failure takes this long; a first compilation on a busy machine must not
TRUTH = Trajectory(np.array([stamp_ns(index) for index in range(len(POSES))]), POSES)


class Graph:
    def __init__(self, folder):
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.folder, self.nodes, self.processes = folder, [], []
        self._executor, self._status = SingleThreadedExecutor(), {}
        self.probe = self.add_probe("")

    def add_probe(self, namespace, name="probe"):
        probe = Node(name, namespace=namespace)
        probe.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 100)
        self._executor.add_node(probe)
        return probe

    def start(self, kind, remappings=None, **parameters):
        """A node in this process."""
        with _arguments(parameters, remappings or {}):
            self.nodes.append(kind())
        return self.nodes[-1]

    def remove(self, node):
        self.nodes.remove(node)
        node.destroy_node()

    def spawn(self, name, remappings=None, **parameters):
        """A node in its own process."""
        log = self.folder / f"{name}_{len(self.processes)}.log"
        self.processes.append(NodeProcess(name, log, parameters, remappings))
        return self.processes[-1]

    def close(self):
        for process in self.processes:
            process.stop(signal.SIGTERM, timeout_s=20)
            print(f"--- {process.name}\n{process.output}")
        for node in (*self.nodes, *self._executor.get_nodes()):
            node.destroy_node()
        rclpy.shutdown()

    def spin_once(self):
        self._executor.spin_once(0.001 if self.nodes else 0.02)
        for node in self.nodes:
            node.spin_once(0.0)

    def until(self, condition, retry=None):
        """Spin until the condition holds, and return its value. `retry` is called at once and then now and then."""
        deadline, due = time.monotonic() + TIMEOUT_S, 0.0
        while not (value := condition()):
            assert time.monotonic() < deadline, f"it never happened; the nodes say {self._status}"
            if retry and time.monotonic() > due:
                retry()
                due = time.monotonic() + 2.0
            self.spin_once()
        return value

    def listen(self, kind, topic, qos=1000):
        messages = []
        self.probe.create_subscription(kind, topic, messages.append, qos)
        return messages

    def call(self, kind, name, **request):
        client = self.probe.create_client(kind, name)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**request))
        self.until(future.done)
        return future.result()

    def status(self, node):
        """Its latest diagnostics: "message", "level" and its values."""
        return self._status.get(f"/{node}_node", {"message": ""})

    def forget(self, node):
        self._status.pop(f"/{node}_node", None)

    def says(self, node, words):
        return self.until(lambda: words in self.status(node)["message"] and self.status(node))

    def reports(self, node, **values):
        return self.until(lambda: all(self.status(node).get(key) == str(value) for key, value in values.items()))

    def fresh_status(self, node):
        """Of a report that was made after this call."""
        for _ in range(2):
            self.forget(node)
            self.until(lambda: self.status(node)["message"])
        return self.status(node)

    def _on_diagnostics(self, array):
        for status in array.status:
            values = {item.key: item.value for item in status.values}
            self._status[status.name] = values | {"message": status.message, "level": status.level}


class Feed:
    """A camera that walks the demo's room, one image at a time, and collects the poses."""

    def __init__(self, graph, namespace="", qos=2, info=True, kind=Image, topic="camera/image_raw"):
        self._graph, self._heard, self.frame = graph, {}, "lens"
        node, self._prefix = graph.add_probe(namespace) if namespace else graph.probe, f"{namespace}/".lstrip("/")
        self.images = node.create_publisher(kind, topic, qos)
        self.infos = info and node.create_publisher(CameraInfo, "camera/camera_info", qos)
        self.poses = graph.listen(PoseStamped, f"{namespace}/se_slam/pose")
        self.encode = to_image
        for link in (links.TRACKER_STATUS, links.BACKEND_STATUS):
            link.listen(node, lambda status, link=link: self._heard.update({link: status}), lambda _: None)

    @property
    def tracker(self):
        return self._heard.get(links.TRACKER_STATUS)

    @property
    def backend(self):
        return self._heard.get(links.BACKEND_STATUS)

    def publish(self, index, stamp=None):
        if self.infos:
            self.infos.publish(to_camera_info(SMALL_CAMERA))
        header = to_header(stamp_ns(index) if stamp is None else stamp, self.frame)
        self.images.publish(self.encode(header, image(index)))

    def send(self, index, stamp=None):
        """Until the tracker has dealt with it."""
        stamp = stamp_ns(index) if stamp is None else stamp
        self._graph.until(lambda: self.tracker)
        self._graph.until(lambda: self.tracker.image_ns == stamp, retry=lambda: self.publish(index, stamp))

    def play(self, indices, delay_ns=0, backend=False):
        """With `backend`, also wait for it and for the loop closer after each image."""
        for index in indices:
            self.send(index, stamp_ns(index) + delay_ns)
            if backend:
                self._graph.until(lambda: self.backend.frame_ns >= self.tracker.sent_ns and not self.backend.backlog)

    def connect(self):
        """Wait until the three nodes hear each other."""
        self._graph.says(f"{self._prefix}loop_closure", "looking for loops")
        self._graph.reports(f"{self._prefix}backend", hears_tracker=True)
        self._graph.until(lambda: self.tracker and self.backend)


def trajectory_of(poses, delay_ns=0):
    matrices = [to_matrix(pose.pose.position, pose.pose.orientation) for pose in poses]
    return Trajectory(np.array([stamp_of(pose) - delay_ns for pose in poses]), np.array(matrices))


def error_cm(poses):
    return 100 * evaluate(trajectory_of(poses), TRUTH).rmse


@contextmanager
def _arguments(parameters, remappings):
    """A command line for the nodes made in this block. The process's own would be the same for all."""
    arguments = ros_arguments(parameters, remappings)
    construct = Node.__init__
    with mock.patch.object(Node, "__init__", lambda *given, **more: construct(*given, cli_args=arguments, **more)):
        yield
