"""`backend_node`: keeps the map, publishes it, and serves what changes it. Behind the tracker, it skips frames."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from se_slam_ros import heap
from se_slam_ros.backend.backend import Backend
from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import prepare_folder
from se_slam_ros.finishing import LostFrames, finish_maps
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.messages import MapUpdate, TrackedFrame
from se_slam_ros.nodes.backend.backlog import Backlog
from se_slam_ros.nodes.backend.grid_output import GridOutput
from se_slam_ros.nodes.backend.map_views import MapViews
from se_slam_ros.nodes.backend.restart import Restart
from se_slam_ros.nodes.backend.snapshot import Snapshot
from se_slam_ros.nodes.base import IDLE_S
from se_slam_ros.nodes.diagnostics import ERROR, OK, WARN, Diagnostics, Health, Silence
from se_slam_ros.nodes.environment import snapshot_folder
from se_slam_ros.nodes.kernels import fill_cache
from se_slam_ros.nodes.lifecycle import ManagedNode
from se_slam_ros.nodes.parameters import declare
from se_slam_ros.nodes.settings import BackendSettings, frame_name
from se_slam_ros.nodes.wire import links
from se_slam_ros.nodes.wire.frame_link import HISTORY, FramePairing
from se_slam_ros.nodes.wire.map_stream import FoundLoop, MapSender, Receipt
from se_slam_ros.nodes.wire.status import HEARTBEAT_S, BackendStatus, TrackerStatus
from se_slam_ros.outputs.results import write_results
from se_slam_ros.sensors.registry import factor_sources

_THINNING_PERIOD_S = 2.0
_SENSOR_LABELS = {"wheel_calibration": "wheels", "imu_calibration": "imu"}  # in diagnostics


class BackendNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("backend_node")
        self._config = declare(self, Config, changeable=["localize_only"])
        settings = declare(self, BackendSettings, changeable=["map_path"])
        self._output = prepare_folder(Path(settings.output).expanduser()) if settings.output else None
        fill_cache(self.get_logger().info)
        self._backend = self._new_backend()
        self._snapshot = Snapshot(snapshot_folder(self.get_namespace()))
        self._backlog = Backlog()
        self._lost = LostFrames()
        self._restart: Restart | None = None
        self._run = self._retired_run = 0  # the tracker's
        self._frame_ns, self._began = -1, 0.0
        self._unsaved, self._snapshot_fault = False, ""
        self._written = False  # the results, since the map last changed
        self._tracker_silence, self._closer_silence = Silence(), Silence()

        self._diagnostics = Diagnostics(self, self._health, self._values)
        self._diagnostics.counts.update(frames=0, skipped_frames=0, loops=0, snapshots=0)
        self._views = MapViews(self, settings, lambda: self._backend)
        self._grid = GridOutput(self, self._config, frame_name(settings.map_frame), lambda: self._backend)
        self._send_correction, self._send_status = links.CORRECTIONS.sender(self), links.BACKEND_STATUS.sender(self)
        self._send_heartbeat = links.BACKEND_HEARTBEAT.sender(self)
        self._told: tuple[int, bool, bool, bool] | None = None  # what the tracker was last told, and must act on
        self._closer = MapSender(lambda: self._backend.whole_map(), links.MAP_PARTS.sender(self))
        self._load_first_map(settings.map_path)
        self._pairing = FramePairing(self.while_active(self._on_frame), self._diagnostics.malformed)
        self._pairing.listen(self, self.poll)
        links.TRACKER_HEARTBEAT.listen(self, self._on_tracker_status, self._diagnostics.malformed)
        links.RECEIPTS.listen(self, self._on_receipt, self._diagnostics.malformed)
        links.QUERIES.listen(self, self._lost.add, self._diagnostics.malformed)
        links.RECORDING_ENDED.listen(self, lambda _: self._write_early(), self._diagnostics.malformed)
        links.LOOPS.listen(self, self.while_active(self._on_loop), self._diagnostics.malformed)
        for name, action in {"reset": self._reset, "save_map": self._save_map, "load_map": self._load_map}.items():
            self.create_service(Trigger, f"se_slam/{name}", partial(self._serve, action))
        self.create_service(SetBool, "se_slam/localize_only", self._set_localize_only)
        self.every(HEARTBEAT_S, self.while_active(partial(self._report, heartbeat=True)))
        self.every(_THINNING_PERIOD_S, lambda: self._backend.thin(settings.kept_poses))
        self.every(settings.snapshot_period, self._take_snapshot)
        if settings.auto_activate:
            self.activate()

    def spin_once(self, timeout_s: float = IDLE_S) -> None:
        """Collect all the messages that have come, and then optimise once."""
        super().spin_once(0.0 if self._backlog else timeout_s)
        messages = -1
        while 0 < len(self._backlog) < HISTORY and messages != self._pairing.messages:
            messages = self._pairing.messages
            super().spin_once(0.0)
        if self._backlog:
            self._optimize()

    def finish(self) -> None:
        self._write_results()

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._write_early()
        return super().on_shutdown(state)

    def _write_results(self) -> None:
        while self._backlog:
            self._optimize()
        self._take_snapshot()
        if not self._output or self._written:
            return
        if not self._began:
            self.get_logger().warning(f"nothing was tracked, so {self._output} is left as it was")
            return
        self.get_logger().info("finishing the map")
        closer = LoopCloser(self._config)  # of its own, since the other node may be stopping too
        closer.update(self._backend.whole_map())
        finish_maps(self._backend, closer, self._lost)
        self._closer.restart()
        result = self._grid.floor_mapper.result(self._backend)
        result = self._restart.accounted(result) if self._restart else result
        result = replace(result, frames=max(result.frames, len(result.trajectory.poses)))  # a replay fills in drops
        if lens := self._backend.lens:
            self.warn(lens.warning)
            result = replace(result, warnings=(*result.warnings, lens.warning)) if lens.wrong else result
        self._views.outdate(self._frame_ns)
        self._views.publish_now()
        self._grid.update(self._frame_ns)
        self._grid.publish_now()
        write_results(self._output, result, time.monotonic() - self._began)
        self._backend.save(self._output / "map.seslam")
        self._written = True
        self.get_logger().info(f"the results are in {self._output}")

    def _new_backend(self) -> Backend:
        return Backend(replace(self._config, localize_only=self._localize_only), factor_sources(self._config))

    def _write_early(self) -> None:
        """The node stays, as for RViz to show the map."""
        try:
            self._write_results()
        except (InputError, OSError) as error:
            self.get_logger().error(f"the results are not written, and will be tried again at Ctrl-C: {error}")

    def _on_frame(self, frame: TrackedFrame) -> None:
        if frame.run != self._retired_run:
            self._note_run(frame.run)
            if self._restart and not self._restart.loss:
                self._restart.meet(frame)
                self.get_logger().warning(self._restart.loss)
            self._backlog.add(frame, time.monotonic())

    def _optimize(self) -> None:
        frames, self._began = self._backlog.take(time.monotonic()), self._began or time.monotonic()
        self._backend.localize_only = self._localize_only
        correction, update = self._backend.optimize(frames)
        if correction:
            self._send_correction(correction)
        live = [frame for frame in frames if frame.live]
        self._frame_ns = live[-1].stamp_ns if live else self._frame_ns
        moving = [frame for frame in live if not frame.still]
        self._diagnostics.counts.update(
            frames=len(frames), skipped_frames=sum(not old.is_prior_keyframe for old in moving[:-1])
        )
        self._changed(update, only_path=not update and all(frame.still for frame in frames))

    def _on_loop(self, found: FoundLoop) -> None:
        if found.stream == self._closer.stream and (update := self._backend.close_loop(found.loop)):
            self._diagnostics.counts["loops"] += 1
            self._changed(update)

    def _changed(self, update: MapUpdate | None, only_path: bool = False) -> None:
        self._written = False
        if update:
            self._grid.update(self._frame_ns)
            self._closer.add(update)
            self._unsaved = True
        self._views.outdate(self._frame_ns, only_path)
        self._report()

    def _on_receipt(self, receipt: Receipt) -> None:
        self._closer_silence.interrupt()
        backlog = self._closer.backlog
        self._closer.confirm(receipt)
        if backlog != self._closer.backlog:
            self._report()

    def _on_tracker_status(self, status: TrackerStatus) -> None:
        self._tracker_silence.interrupt()
        missed = not self._run and status.sent_ns >= 0
        self._note_run(status.run)
        if missed and not self._restart:
            self.get_logger().warning("the tracker began earlier, and there is no snapshot: its poses so far are lost")
        self._grid.centre(status.robot_position)

    def _note_run(self, run: int) -> None:
        before, self._run = self._run, run
        try:
            if not before and self._snapshot.restore(self._backend, run):
                self.get_logger().info(f"the tracker is still running: going on with {self._snapshot.path}")
                self._restart = Restart(self._backend, run)
                self._replaced()
            elif run != before:
                self._snapshot.mark(run)
        except InputError as error:
            self.get_logger().error(f"going on without the snapshot: {error}")

    def _take_snapshot(self) -> None:
        if self._unsaved and self._run:
            try:
                self._snapshot.take(self._backend, self._run)
            except (InputError, OSError) as error:
                self._snapshot_fault = f"a crash would lose the map: {error}; ROS_HOME says where snapshots go"
            else:
                self._unsaved, self._snapshot_fault = False, ""
                self._diagnostics.counts["snapshots"] += 1
            heap.trim()

    def _serve(self, action: Callable[[], str], _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            response.success, response.message = True, action()
        except InputError as error:
            response.success, response.message = False, str(error)
        self.get_logger().info(response.message)
        return response

    def _reset(self) -> str:
        self._backend = self._new_backend()
        self._start_over()
        return "the map is empty"

    def _save_map(self) -> str:
        if not len(self._backend.keyframe_poses()):
            raise InputError("there is no map to save yet: move the camera until tracking starts")
        prepare_folder(self._map_path.parent)
        self._backend.save(self._map_path)
        return f"saved {self._map_path}"

    def _load_map(self) -> str:
        self._backend.load(self._map_path)
        self._start_over()
        self._unsaved = True
        return f"loaded {self._map_path}"

    def _set_localize_only(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        response.success = not request.data or len(self._backend.keyframe_poses()) > 0
        if response.success:
            self.set_parameters([Parameter("localize_only", value=request.data)])
        response.message = self._mode if response.success else "there is no map to localise in: load or make one"
        return response

    def _load_first_map(self, name: str) -> None:
        if name and self._map_path.exists():
            self.get_logger().info(self._load_map())
        elif self._localize_only:
            raise InputError(f"'localize_only' needs a map, and 'map_path' is {name!r}: set it to a saved one")
        elif name:
            self.get_logger().warning(f"{name} does not exist: starting a new map, which se_slam/save_map writes there")

    def _start_over(self) -> None:
        """The tracker's frames belong to the map that is gone, so it must begin a new run."""
        self._retired_run, self._backlog, self._unsaved = self._run, Backlog(), False
        self._restart = None
        self._snapshot.abandon()
        self._replaced()

    def _replaced(self) -> None:
        self._closer.restart()
        self._grid.update(self._frame_ns)
        self._changed(None)

    @property
    def _map_path(self) -> Path:
        if not (name := self.get_parameter("map_path").value):
            raise InputError(f"no file is named: ros2 param set {self.get_fully_qualified_name()} map_path FILE")
        return Path(name).expanduser()

    @property
    def _localize_only(self) -> bool:
        return bool(self.get_parameter("localize_only").value)

    @property
    def _mode(self) -> str:
        return "localising only" if self._localize_only else "mapping"

    def _report(self, heartbeat: bool = False) -> None:
        status = BackendStatus(
            frame_ns=self._frame_ns,
            backlog=self._closer.backlog,
            retired_run=self._retired_run,
            localize_only=self._localize_only,
            has_metric_map=self._backend.atlas.has_metric_map,
            has_map=any(map_.places for map_ in self._backend.atlas.maps.values()),
        )
        news = status.retired_run, status.localize_only, status.has_metric_map, status.has_map
        if heartbeat or news != self._told:
            self._told = news
            self._send_heartbeat(status)
        self._send_status(status)

    def _health(self) -> Health:
        if self._snapshot_fault:
            return Health(ERROR, self._snapshot_fault)
        if self._tracker_silence.too_long:
            return Health(
                WARN, "nothing is heard from tracking_node: start or activate it, in the same namespace and domain"
            )
        if self._closer_silence.too_long:
            return Health(WARN, "nothing is heard from loop_closure_node, so no loop is closed: start or activate it")
        warnings = *self._backend.map.scale_warnings, *self._backend.sensor_report().warnings
        if trouble := self._grid.trouble() or next(iter(warnings), ""):
            return Health(WARN, trouble)
        return Health(OK, self._mode)

    def _values(self) -> dict[str, object]:
        errors = {
            f"{_SENSOR_LABELS.get(field, field)}_{name}": value
            for field, found in self._backend.sensor_report().calibrations.items()
            for name, value in found._asdict().items()
        }
        return {
            **{name: np.round(value, 4).tolist() for name, value in errors.items()},
            "keyframes": len(self._backend.keyframe_poses()),
            "frame_rate_hz": self._diagnostics.rate("frames"),
            "unsaved": self._unsaved,
            "hears_tracker": self._tracker_silence.broken and not self._tracker_silence.too_long,
            "loop_closer_backlog": self._closer.backlog,
        }
