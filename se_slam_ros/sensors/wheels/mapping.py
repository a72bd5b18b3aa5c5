"""Wheels as the back end's source of factors. They also put a map that the camera began in metres and on the floor."""

import numpy as np

from se_slam_ros.backend.atlas.checks import Tree
from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.backend.factor_source import FactorSource, MappedSegment, ScaleAudit, SensorReport, WorldFrame
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.sensor_factor import SensorFactor
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.config import Config
from se_slam_ros.errors import NotMetric
from se_slam_ros.geometry.level import stood_on_floor, up_of_path
from se_slam_ros.messages import one_of
from se_slam_ros.sensors.wheels.audit import audit_wheels
from se_slam_ros.sensors.wheels.factor import WheelFactor, read_wheel_factor, wheel_factor
from se_slam_ros.sensors.wheels.reading import WheelEstimate, WheelReading, described
from se_slam_ros.sensors.wheels.scale import scale_from_odometry
from se_slam_ros.states import Event
from se_slam_ros.tuning import GRAPH, WHEELS


class WheelFactors(FactorSource):
    name = file_key = "wheels"

    def __init__(self, _: Config) -> None:
        self.calibration = Parameters(id=-1)
        self._end: Keyframe | None = None  # of the stored factors
        self._gave_scale = False  # to the map, in this segment
        self._trouble = ""

    def begin_segment(self, segment: MappedSegment) -> None:
        self._segment = segment
        self._end = None
        self._gave_scale = False
        if segment.retracts:
            self.calibration = Parameters(id=-1)
        sigmas = np.array(WHEELS.calibration_sigma) / GRAPH.edge_overconfidence**0.5
        self._calibration_prior = pose_graph.held_near(self.calibration, sigmas, self.calibration.values)

    def calibration_prior(self) -> pose_graph.AbsolutePrior:
        return self._calibration_prior

    @property
    def chain_end(self) -> list[Keyframe]:
        return [self._end] if self._end else []

    def align(self, newest: Keyframe) -> WorldFrame | None:
        map_ = self._segment.map
        if map_.aligned or not self._reading(newest):
            return None
        if map_.world.level:
            return WorldFrame(map_.S_world_map, Event.FLOOR_FOUND)
        try:
            S_world_map = self._world_from_odometry()
        except NotMetric as reason:
            self._trouble = str(reason)
            return None
        self._gave_scale = True
        return WorldFrame(S_world_map, Event.FLOOR_FOUND)

    def backfill(self) -> None:
        self._trouble = ""
        end = None
        for place in self._segment.places():  # between two segments, the robot may have been carried
            if self.name not in place.sensor_factors and (factor := self._chained(end, place.prior.keyframes)):
                place.add_factor(self.name, factor)
            if self.name in place.sensor_factors:
                end = place.sensor_factors[self.name].keyframes[-1]
            elif end is None and self._reading(place.keyframe):
                end = place.keyframe
        self._end = end or self._end

    def measures(self, keyframe: Keyframe) -> bool:
        return self._reading(keyframe) is not None

    def factor(self, keyframes: list[Keyframe]) -> WheelFactor | None:
        return self._chained(self._end, keyframes)

    def keep(self, newest: Keyframe, factor: SensorFactor | None) -> None:
        self._end = newest

    def estimate(self, newest: Keyframe, factor: SensorFactor | None) -> WheelEstimate | None:
        return WheelEstimate(calibration=self.calibration.values) if factor else None

    def report(self) -> SensorReport:
        values = self.calibration.values
        return SensorReport(self._trouble, (), {"wheel_calibration": described(values)} if values.any() else {})

    def audit(self, map_: Map) -> ScaleAudit | None:
        return audit_wheels(map_)

    def turn_rate(self, keyframe: Keyframe) -> float:
        reading = self._reading(keyframe)
        return float(np.linalg.norm(reading.rate[3:])) if reading else 0.0

    def read_factor(self, node: Tree, keyframes: list[Keyframe], states: dict[Keyframe, Parameters]) -> WheelFactor:
        return read_wheel_factor(node, keyframes)

    def _reading(self, keyframe: Keyframe) -> WheelReading | None:
        """Rejected odometry may try to give a map its scale, but must not touch one that has it from elsewhere."""
        reading = one_of(keyframe.readings, WheelReading)
        if reading and reading.rejected and self._segment.map.metric and not self._gave_scale:
            return None
        return reading

    def _chained(self, end: Keyframe | None, keyframes: list[Keyframe]) -> WheelFactor | None:
        """From `end` through the segment's keyframes that follow it, if two of these have a reading."""
        first_id = end.id + 1 if end else self._segment.first_id
        later = sorted((keyframe for keyframe in keyframes if keyframe.id >= first_id), key=lambda k: k.id)
        chain = [end, *later] if end else later
        readings = {keyframe: reading for keyframe in chain if (reading := self._reading(keyframe))}
        return wheel_factor(readings, self.calibration) if len(readings) > 1 else None

    def _world_from_odometry(self) -> np.ndarray:
        """S_world_map that begins where this run's odometry does. Raises `NotMetric`."""
        hosts = [place.keyframe for place in self._segment.map.places.values()]
        readings = {k: reading for k in hosts if k.moment.run == self._segment.run and (reading := self._reading(k))}
        T_map_cameras = np.array([keyframe.T_map_camera for keyframe in readings])
        T_odom_cameras = np.array([reading.T_odom_base @ reading.T_base_camera for reading in readings.values()])
        metres = scale_from_odometry(T_map_cameras, T_odom_cameras)
        first = next(iter(readings.values()))
        up_by_mounting = np.mean([k.T_map_camera[:3, :3] @ r.T_base_camera[2, :3] for k, r in readings.items()], axis=0)
        up = up_of_path(T_map_cameras[:, :3, 3], up_by_mounting, metres)
        T_odom_cameras[0, 2, 3] = first.camera_height
        return stood_on_floor(T_map_cameras[0], up, metres, T_odom_cameras[0])
