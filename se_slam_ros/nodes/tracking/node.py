"""`tracking_node`: a pose for each image. It never waits for the other nodes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.frontend.step import State, Step
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import Correction, Relocalisation
from se_slam_ros.nodes.diagnostics import OK, WARN, Diagnostics, Health, Silence
from se_slam_ros.nodes.lifecycle import ManagedNode
from se_slam_ros.nodes.parameters import declare
from se_slam_ros.nodes.settings import TrackingSettings
from se_slam_ros.nodes.tracking.camera_input import CameraInput, Picture
from se_slam_ros.nodes.tracking.imu_input import ImuInput
from se_slam_ros.nodes.tracking.live_output import EdgePicture, PoseOutput, goes_by_hint
from se_slam_ros.nodes.tracking.map_expectation import MapExpectation
from se_slam_ros.nodes.tracking.obstacle_output import ObstacleOutput
from se_slam_ros.nodes.tracking.odometry_output import OdometryOutput
from se_slam_ros.nodes.tracking.partner_input import PartnerInput
from se_slam_ros.nodes.tracking.robot_input import RobotInput
from se_slam_ros.nodes.tracking.turn_output import TurnOutput
from se_slam_ros.nodes.wire import links
from se_slam_ros.nodes.wire.frame_link import FrameSender
from se_slam_ros.nodes.wire.map_stream import fresh_id
from se_slam_ros.nodes.wire.status import HEARTBEAT_S, BackendStatus, TrackerStatus
from se_slam_ros.sensors.depth.tracking import Depths
from se_slam_ros.sensors.imu.tracking import Imu
from se_slam_ros.sensors.registry import motion_sources, source_of
from se_slam_ros.sensors.wheels.tracking import Wheels
from se_slam_ros.warmup import robot_uses, warm_up

_CLOCKS_DISAGREE_S = 30.0  # no camera is this late


class TrackingNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("tracking_node")
        self._config, settings = declare(self, Config), declare(self, TrackingSettings)
        if self._config.mask and not Path(self._config.mask).is_file():
            raise InputError(f"the mask {self._config.mask} is no file: check the parameter 'mask'")
        warm_up(self.get_logger().info, *robot_uses(self._config, has_imu=settings.use_imu))
        self._tracker: Tracker | None = None  # made for the first picture, which brings the camera
        self._camera: Camera | None = None
        self._map = MapExpectation(self)
        self._step = Step(state=State.STARTING, progress=0.0)
        self._run, self._image_ns = fresh_id(), -1
        self._latency_s, self._backend_lag_ns, self._backend_silence = 0.0, 0, Silence()

        self._diagnostics = Diagnostics(self, self._health, self._values)
        counts = self._diagnostics.counts
        counts.update(poses=0)
        self._poses = PoseOutput(self, settings, awaits_odom=self._config.ground_robot and bool(settings.partner))
        self._odometry = OdometryOutput(self, settings)
        self._earlier_resets = 0  # of the trackers before this one
        self._edge_picture = EdgePicture(self)
        self._sources = motion_sources(self._config)
        self._robot = RobotInput(self, source_of(self._sources, Wheels), self._config, settings, self._poses.tree)
        self._imu: ImuInput | None = None
        if settings.use_imu:
            imu = source_of(self._sources, Imu)
            on_sample = self.while_active(partial(self._odometry.publish_ahead, imu))
            self._imu = ImuInput(self, imu, self._poses.tree, on_sample, lambda: self._odometry.wants_samples)
        self._depths = source_of(self._sources, Depths)
        tree = self._poses.tree
        self._partner = PartnerInput(self, self._depths, self._config, settings, tree) if settings.partner else None
        self._obstacles = ObstacleOutput(self, self._config)
        self._turn = TurnOutput(self, settings.search_turn_rate if settings.publish_tf else 0.0)
        self._frames, self._send_query = FrameSender(self), links.QUERIES.sender(self)
        self._send_status = links.TRACKER_STATUS.sender(self)
        self._send_heartbeat = links.TRACKER_HEARTBEAT.sender(self)
        links.CORRECTIONS.listen(self, self._on_correction, self._diagnostics.malformed)
        links.RELOCALISATIONS.listen(self, self._on_relocalisation, self._diagnostics.malformed)
        links.BACKEND_HEARTBEAT.listen(self, self._on_backend_status, self._diagnostics.malformed)
        self._input = CameraInput(self, self._config, settings, counts, self._track, self._on_image_done, self._in_turn)
        self.every(HEARTBEAT_S, self.while_active(self._report))
        self.every(HEARTBEAT_S, self._begin_without_map)
        if settings.auto_activate:
            self.activate()

    def spin(self) -> None:
        try:
            super().spin()
        finally:
            self._turn.stop()

    def pause(self) -> None:
        self._turn.stop()

    def finish(self) -> None:
        self._frames.flush()
        self._edge_picture.close()
        self._input.finish()

    def _in_turn(self, stamp_ns: int, work: Callable[[], None]) -> None:
        if self._partner:
            self._partner.in_turn(stamp_ns, work)
        else:
            work()

    def _track(self, picture: Picture) -> None:
        self._robot.meet(picture)
        self._depths.T_base_camera = self._robot.wheels.T_base_camera
        if self._imu:
            self._imu.meet(picture)
        if self._waits_for_backend:
            return
        if self._tracker and picture.camera != self._camera:
            self._begin_run()
        if not self._tracker:
            self._tracker = Tracker(picture.camera, self._config, self._run, self._sources)
            self._tracker.has_metric_map, self._camera = bool(self._map.has_metric_map), picture.camera
            self._tracker.has_map = self._map.has_map
        if picture.after_jump:
            self.get_logger().warning("time jumped back: keeping the map, and looking for the camera in it")
            self._tracker.restart()
            self._odometry.start_over()
        if (T_world_camera := self._robot.take_initial_pose()) is not None:
            self.get_logger().info("looking for the camera around the initial pose")
            self._poses.place(picture, T_world_camera)
            self._tracker.restart(T_world_camera)
        detection = self._tracker.detect(picture.image, picture.stamp_ns, in_colour=picture.in_colour)
        if self._partner and (offer := self._partner.measurer(picture)):
            offer(detection.frame)
        step = self._tracker.locate(detection)
        self._robot.stand_in(picture, step)
        self._poses.announce(self._earlier_resets + self._tracker.resets)
        self._poses.publish(picture, step)
        imu = self._imu.imu if self._imu else None
        self._odometry.mount(picture.stamp_ns, picture.frame, self._mounting_at(picture))
        self._odometry.publish(picture.stamp_ns, step, imu, self._robot.T_odom_base)
        self._latency_s = (self.get_clock().now().nanoseconds - picture.stamp_ns) / 1e9
        step = self._step = self._tracker.complete(step)
        self._diagnostics.counts["poses"] += step.T_world_camera is not None
        for frame in step.frames:
            self._frames.send(frame, picture.frame)
        if step.query:
            self._send_query(step.query)
        self._turn.steer(picture.stamp_ns, step, self._robot.T_odom_base)
        self._obstacles.publish(picture, step, self._robot.wheels.camera_height or self._depths.camera_height)
        self._edge_picture.publish(picture, self._tracker.edgepoints)

    def _mounting_at(self, picture: Picture) -> np.ndarray | None:
        """On the frame `base_frame`, which need not be that of the wheels' odometry."""
        if self._config.camera_mounting:
            return self._robot.wheels.T_base_camera
        tree = self._poses.tree
        if not (tree and tree.root(self._odometry.base_frame) == tree.root(picture.frame)):
            return None
        return tree.pose(self._odometry.base_frame, picture.frame, picture.stamp_ns)

    @property
    def _waits_for_backend(self) -> bool:
        """Wheels and depths give a pose at once, and in a saved map it would be a wrong one."""
        return self._map.has_metric_map is None and (self._robot.has_wheels or bool(self._partner))

    def _begin_without_map(self) -> None:
        self._map.give_up_waiting()
        if self._map.has_metric_map is False and not self._step.metric:
            self._poses.begin_at_odom()

    def _on_image_done(self, stamp_ns: int) -> None:
        self._image_ns = stamp_ns
        if self._send_status.is_heard:  # by a player, which waits for the back end
            self._send_status(self._flushed_status())

    def _report(self) -> None:
        status = self._flushed_status()
        self._send_heartbeat(status)
        self._send_status(status)

    def _flushed_status(self) -> TrackerStatus:
        self._frames.flush()
        return TrackerStatus(
            run=self._run, image_ns=self._image_ns, sent_ns=self._frames.sent_ns, robot_position=self._robot.position
        )

    def _on_correction(self, correction: Correction) -> None:
        if self._tracker:
            self._tracker.correct(correction)

    def _on_relocalisation(self, found: Relocalisation) -> None:
        if self._tracker:
            self._tracker.relocalise(found)

    def _on_backend_status(self, status: BackendStatus) -> None:
        self._backend_silence.interrupt()
        self._backend_lag_ns = max(self._frames.sent_ns - status.frame_ns, 0) if status.frame_ns >= 0 else 0
        self._map.has_metric_map = status.has_metric_map
        self._map.has_map = status.has_map
        if self._tracker:
            self._tracker.has_metric_map = status.has_metric_map
        if status.localize_only != self._config.localize_only:
            self._config = replace(self._config, localize_only=status.localize_only)
            if self._tracker:
                self._tracker.config = self._config
        if status.retired_run == self._run:
            self._begin_run()
        self._begin_without_map()

    def _begin_run(self) -> None:
        self._poses.withdraw()
        self._robot.begin_run()
        self._odometry.start_over()
        self._earlier_resets = self._poses.resets + 1 if self._diagnostics.counts["poses"] else 0
        self._tracker, self._step = None, Step(state=State.STARTING, progress=0.0)
        self._frames.flush()
        self._run, self._frames.sent_ns = fresh_id(), -1

    def _health(self) -> Health:
        if trouble := self._input.health():
            return trouble
        message = self._state_message()
        warnings = [robot] if (robot := self._robot.trouble() or (self._tracker and self._tracker.trouble())) else []
        if self._imu and (imu := self._imu.trouble()):
            warnings.append(imu)
        if self._partner and (partner := self._partner.trouble()):
            warnings.append(partner)
        if odometry := self._odometry.trouble():
            warnings.append(odometry)
        if self._step.metric and not self._step.in_true_metres:
            warnings.append("the metres are in doubt, since a sensor disagrees with the camera: see backend_node")
        if self._step.degenerate:
            warnings.append(
                "the scale is in doubt, since no edge of known depth stayed in view: return to a mapped place"
            )
        if self._obstacles.blind:
            warnings.append("the camera cannot see the way ahead, so obstacles are unknown: light it, or turn away")
        if self._backend_silence.too_long and not self._waits_for_backend:
            warnings.append(
                "nothing is heard from backend_node, so the pose drifts and nothing is mapped: start or activate it"
            )
        if abs(self._latency_s) > _CLOCKS_DISAGREE_S:
            warnings.append(f"the images' stamps are far from this node's clock: {self._clock_cure()}")
        healthy = "camera" in self._step.sensors and not warnings
        mended = self._tracker.warnings() if self._tracker else []
        return Health(OK if healthy else WARN, "; ".join([message, *warnings, *mended]))

    def _clock_cure(self) -> str:
        if not self.get_parameter("use_sim_time").value:
            return "set use_sim_time for a bag with /clock, and for a camera synchronise the clocks"
        if not self.get_clock().now().nanoseconds:
            return "nothing comes on /clock, so play a bag with --clock, and for a camera turn use_sim_time off"
        return "/clock tells another time, so stop its other publishers, and for a camera turn use_sim_time off"

    def _state_message(self) -> str:
        if self._waits_for_backend:
            return "waiting for backend_node to say whether there is a map: until then the robot has no pose"
        if goes_by_hint(self._step):
            return "going on from the initial pose, which the camera has not confirmed: drive through a mapped place"
        if self._step.sensors and "camera" not in self._step.sensors:
            others = " and ".join(self._step.sensors).replace("imu", "IMU")
            return f"going on by the {others} alone, in metres: the camera sees nothing to track, so the error grows"
        if self._step.state == State.TRACKING:
            return "tracking, in metres" if self._step.in_true_metres else "tracking, at an arbitrary scale"
        if self._turn.turning:
            return "looking for the robot in the map, by turning once on the spot"
        if self._step.metric:
            return (
                "looking for the robot in the map, and publishing no transform: "
                "drive to a place that was mapped, or give it an initial pose"
            )
        if self._config.localize_only:
            return "looking for the camera in the map: show it a place that was mapped"
        if self._step.state == State.LOST:
            return "lost: go back to a mapped place, or move sideways to start a new map"
        return f"starting, {int(self._step.progress * 4) * 25}%: move the camera sideways, without turning it much"

    def _values(self) -> dict[str, object]:
        return {
            "state": self._step.state.value,
            "start_progress": round(self._step.progress, 2),
            "sensors": " and ".join(self._step.sensors),
            "metric": self._step.in_true_metres,
            "scale_sigma": round(self._step.placement.scale_sigma or 0.0, 4) if self._step.placement else 0.0,
            "resets": self._poses.resets,
            "image_rate_hz": self._diagnostics.rate("images"),
            "pose_rate_hz": self._diagnostics.rate("poses"),
            "ignored_share": round(self._tracker.fixed_share, 2) if self._tracker else 0.0,
            "latency_s": round(self._latency_s, 3),
            "backend_lag_s": round(self._backend_lag_ns / 1e9, 3),
        }
