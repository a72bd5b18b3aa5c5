"""`loop_closure_node`: recognises places. It keeps nothing that the back end cannot send again."""

from se_slam_ros.config import Config
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.messages import Query
from se_slam_ros.nodes.diagnostics import OK, WARN, Diagnostics, Health, Silence
from se_slam_ros.nodes.kernels import fill_cache
from se_slam_ros.nodes.lifecycle import ManagedNode
from se_slam_ros.nodes.parameters import declare
from se_slam_ros.nodes.settings import ManagedSettings
from se_slam_ros.nodes.wire import links
from se_slam_ros.nodes.wire.map_stream import FoundLoop, MapPart, MapReceiver
from se_slam_ros.nodes.wire.status import HEARTBEAT_S


class LoopClosureNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("loop_closure_node")
        config, settings = declare(self, Config), declare(self, ManagedSettings)
        fill_cache(self.get_logger().info)
        self._closer, self._map = LoopCloser(config), MapReceiver()
        self._keyframes: set[int] = set()
        self._backend_silence = Silence()

        self._diagnostics = Diagnostics(self, self._health, lambda: {"keyframes": len(self._keyframes)})
        self._diagnostics.counts.update(loops_proposed=0, relocalisations=0)
        self._send_loop, self._send_receipt = links.LOOPS.sender(self), links.RECEIPTS.sender(self)
        self._send_relocalisation = links.RELOCALISATIONS.sender(self)
        links.MAP_PARTS.listen(self, self.while_active(self._on_part), self._diagnostics.malformed)
        links.QUERIES.listen(self, self.while_active(self._on_query), self._diagnostics.malformed)
        self.every(HEARTBEAT_S, self.while_active(lambda: self._send_receipt(self._map.receipt)))
        if settings.auto_activate:
            self.activate()

    def _on_part(self, part: MapPart) -> None:
        before = self._map.receipt
        self._backend_silence.interrupt()
        if update := self._map.take(part):
            kept = set() if update.whole else self._keyframes - set(update.removed.tolist())
            self._keyframes = kept | {keyframe.id for keyframe in update.keyframes}
            for loop in self._closer.update(update):
                self._send_loop(FoundLoop(part.stream, loop))
                self._diagnostics.counts["loops_proposed"] += 1
        if self._map.receipt != before:
            self._send_receipt(self._map.receipt)

    def _on_query(self, query: Query) -> None:
        if self._map.has_map and (found := self._closer.relocalise(query)):
            self._send_relocalisation(found)
            self._diagnostics.counts["relocalisations"] += 1

    def _health(self) -> Health:
        if self._map.has_map:
            return Health(OK, "looking for loops")
        return Health(WARN if self._backend_silence.too_long else OK, "waiting for the map from backend_node")
