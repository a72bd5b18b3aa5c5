"""What the back end asks of a sensor beside the camera."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple, Protocol

import numpy as np

from se_slam_ros.backend.atlas.checks import Tree
from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.pose_graph import AbsolutePrior
from se_slam_ros.backend.graph.sensor_factor import SensorFactor
from se_slam_ros.backend.graph.variables import Parameters, Variable
from se_slam_ros.messages import SensorMessage
from se_slam_ros.states import Event


@dataclass(kw_only=True)
class MappedSegment:
    """The part of a map that one segment has added."""

    run: int
    number: int
    first_id: int  # of its keyframes
    began_ns: int  # the stamp of the first
    map: Map  # it changes when maps are aligned or joined
    retracts: bool  # the segment before it, which a wrong sensor began

    def places(self) -> list[MappedPlace]:
        """Oldest first."""
        newest_first = takewhile(lambda place: place.keyframe.id >= self.first_id, reversed(self.map.places.values()))
        return list(newest_first)[::-1]

    @property
    def age_s(self) -> float | None:
        """At its newest place, if it has one."""
        newest = next(reversed(self.map.places.values()), None)
        return self.age_at(newest.keyframe) if newest and newest.keyframe.id >= self.first_id else None

    def age_at(self, keyframe: Keyframe) -> float:
        return (keyframe.moment.stamp_ns - self.began_ns) / 1e9


class WorldFrame(NamedTuple):
    """In metres, with z up."""

    S_world_map: np.ndarray
    found: Event  # what else is known of it


class Spacing(NamedTuple):
    """When a frame is optimised, even though it has hardly moved."""

    max_skipped: int  # frames in a row
    max_turn: float  # radians


class SensorReport(NamedTuple):
    why_not_metric: str  # the cause and the cure, if it has tried in vain
    warnings: tuple[str, ...]
    calibrations: Mapping[str, Any]  # named tuples, by their fields of `Result`


class ScaleAudit(NamedTuple):
    sigma: float  # of the map's scale, as a share, if this sensor alone had given it
    disagreement: str = ""  # with the camera, beyond what their noises allow: which sensor, and the cure


class FactorSource(Protocol):
    """Adds a sensor's variables and factors to the graph, as one chain along each segment of an aligned map."""

    name: str
    file_key: str  # under which a place has its factor in the map file
    calibration: Parameters  # a variable of the local graph. The whole one holds it: it would fill the band.

    @abstractmethod
    def begin_segment(self, segment: MappedSegment) -> None: ...

    @abstractmethod
    def align(self, newest: Keyframe) -> WorldFrame | None:
        """After each new place: the world's frame, if it has found it, or has the whole map optimised again."""

    @abstractmethod
    def backfill(self) -> None:
        """The map is aligned now: give the segment's places the factors that they lack."""

    @abstractmethod
    def measures(self, keyframe: Keyframe) -> bool:
        """Whether it gives this keyframe a pose, with or without the edges."""

    @abstractmethod
    def factor(self, keyframes: list[Keyframe]) -> SensorFactor | None:
        """From the end of its chain through those of `keyframes` that follow it."""

    @abstractmethod
    def keep(self, newest: Keyframe, factor: SensorFactor | None) -> None:
        """The newest keyframe is a place now, and the chain ends there."""

    @property
    @abstractmethod
    def chain_end(self) -> Sequence[Variable]:
        """The variables that its next factor will begin with."""

    @abstractmethod
    def calibration_prior(self) -> AbsolutePrior: ...

    @abstractmethod
    def estimate(self, newest: Keyframe, factor: SensorFactor | None) -> SensorMessage | None:
        """For its `MotionSource`, once the graph is optimised."""

    @abstractmethod
    def report(self) -> SensorReport: ...

    @abstractmethod
    def read_factor(self, node: Tree, keyframes: list[Keyframe], states: dict[Keyframe, Parameters]) -> SensorFactor:
        """From the map file. `states` are those read so far, which neighbouring factors share."""

    def disagrees(self, place: MappedPlace) -> bool:
        """With the camera, at a place that has just been made with its factor."""
        return False

    def audit(self, map_: Map) -> ScaleAudit | None:
        """Of its factors in a map, if they say anything of the scale."""
        return None

    def turn_rate(self, keyframe: Keyframe) -> float:
        """Radians a second, if it has measured them."""
        return 0.0

    # For a sensor that sends samples, and integrates them

    def take(self, samples: tuple[SensorMessage, ...]) -> None:
        return

    @property
    def spacing(self) -> Spacing | None:
        return None

    def needs_place(self, keyframe: Keyframe) -> bool:
        return False
