"""What users are told with each pose: the path without jumps, the velocity, the covariance and the resets."""

import numpy as np

from se_slam_ros.frontend.drift import Drift, ReportedPose
from se_slam_ros.frontend.fusion import Fusion
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.frontend.smooth_path import Gauge, SmoothPath
from se_slam_ros.frontend.step import State, Step
from se_slam_ros.messages import TrackedFrame
from se_slam_ros.states import Localisation


class PoseReporter:
    def __init__(self) -> None:
        self.gauge = Gauge()
        self._path = SmoothPath()
        self._drift = Drift()
        self._segment: SegmentTracker | None = None

    def step(
        self, fusion: Fusion, measuring: tuple[str, ...], senses_gravity: bool, frames: tuple[TrackedFrame, ...]
    ) -> Step:
        """Of the segment's last frame. `measuring` are the sensors that have given it depths."""
        segment, sensors = fusion.segment, fusion.sensors
        T_world_camera = segment.T_world_camera
        unit = segment.placement.unit
        localised = segment.placement.localisation is Localisation.LOCALISED
        up = T_world_camera[2, :3] * segment.placement.world.level
        is_after_gap = self._segment is not None and segment is not self._segment
        is_new_world = localised and self.gauge.changes_with(segment.placement)
        if is_after_gap or is_new_world:
            self._drift.interrupt()
        T_old_new = self._path.advance(segment, T_world_camera)
        self._drift.add_step(fusion, ReportedPose(T_world_camera, T_old_new, unit, up))
        if is_after_gap:
            self._drift.add_gap()
        if (is_after_gap or is_new_world) and segment.placement.world.level:
            self._drift.level(up, is_origin=self._path.level(T_world_camera, senses_gravity))
        self._segment = segment
        return Step(
            state=State.TRACKING if localised else State.LOST,
            sensors=(*sensors, *measuring) if localised else (),
            T_world_camera=T_world_camera if localised else None,
            T_smooth_camera=self._path.T_smooth_camera,
            velocity=np.asarray(segment.velocity * unit),
            covariance=self._drift.of_step,
            drift=self._drift.of_pose,
            placement=segment.placement,
            unit=unit,
            frames=frames,
        )
