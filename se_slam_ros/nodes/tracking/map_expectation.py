"""Whether a map in metres exists, in which a robot must find itself before it may say where it is."""

from pathlib import Path

from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.diagnostics import Silence


class MapExpectation:
    """Only the back end knows. A tracker that has just started, or started again, has yet to hear it."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._since_start = node, Silence()
        name = node.get_parameter("map_path").value if node.has_parameter("map_path") else ""
        self._map_is_named = bool(name) and Path(str(name)).expanduser().exists()
        self.has_metric_map: bool | None = None  # None while that is not known
        self.has_map = False  # of any kind

    def give_up_waiting(self) -> None:
        """If there is no sign of a back end, the tracker works alone."""
        if self.has_metric_map is None and self._since_start.too_long and not self._map_is_named:
            backend = "backend_node", self._node.get_namespace()
            self.has_metric_map = None if backend in self._node.get_node_names_and_namespaces() else False
