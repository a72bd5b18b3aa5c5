"""The sensors that both wirings give to the tracker and to the back end."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from se_slam_ros.backend.factor_source import FactorSource
from se_slam_ros.config import Config
from se_slam_ros.frontend.motion_source import MotionSource
from se_slam_ros.messages import Kind
from se_slam_ros.sensors.depth.tracking import Depths
from se_slam_ros.sensors.imu.mapping import ImuFactors
from se_slam_ros.sensors.imu.tracking import Imu
from se_slam_ros.sensors.wheels.mapping import WheelFactors
from se_slam_ros.sensors.wheels.tracking import Wheels


class Sensor(NamedTuple):
    motion_source: Callable[[Config], MotionSource]
    factor_source: Callable[[Config], FactorSource] | None = None


# The first that can give a map its metres does. A sensor that gets no data does nothing.
SENSORS = (
    Sensor(Wheels, WheelFactors),
    Sensor(Imu, ImuFactors),
    Sensor(Depths),  # they reach the graph inside the priors
)


def motion_sources(config: Config) -> list[MotionSource]:
    return [sensor.motion_source(config) for sensor in SENSORS]


def source_of(sources: Iterable[MotionSource], kind: type[Kind]) -> Kind:
    """For the wiring that feeds it."""
    return next(source for source in sources if isinstance(source, kind))


def factor_sources(config: Config) -> list[FactorSource]:
    return [sensor.factor_source(config) for sensor in SENSORS if sensor.factor_source]
