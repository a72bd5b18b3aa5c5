"""The sightings of markers, by *visit*: a stretch of time in which one tag stays in view, too short for drift."""

from dataclasses import dataclass, field

import numpy as np

from se_slam_ros.backend.graph.keyframe import Moment
from se_slam_ros.messages import TrackedFrame
from se_slam_ros.tuning import MARKER


@dataclass(eq=False)
class Visit:
    tag: int
    segment: tuple[int, int]  # its run and number
    last_ns: int
    corners: dict[Moment, np.ndarray] = field(default_factory=dict)  # (4, 2) pixels

    def goes_on_in(self, frame: TrackedFrame) -> bool:
        """The frames that waited for a start come newest first."""
        stamps_ns = [self.last_ns, *(moment.stamp_ns for moment in self.corners)]
        is_near = min(abs(frame.stamp_ns - stamp_ns) for stamp_ns in stamps_ns) < MARKER.max_gap * 1e9
        return self.segment == (frame.run, frame.segment) and is_near and len(self.corners) < MARKER.max_sightings


class VisitLog:
    def __init__(self) -> None:
        self.visits: list[Visit] = []
        self.sightings = 0  # that it has ever kept

    def add(self, frame: TrackedFrame) -> None:
        for sighting in frame.markers:
            visit = next((visit for visit in reversed(self.visits) if visit.tag == sighting.tag), None)
            if not (visit and visit.goes_on_in(frame)):
                if len(self.visits) >= MARKER.max_visits:
                    self.visits.remove(min(self.visits, key=lambda old: len(old.corners)))
                visit = Visit(sighting.tag, (frame.run, frame.segment), frame.stamp_ns)
                self.visits.append(visit)
            visit.last_ns = frame.stamp_ns
            last = next(reversed(visit.corners.values()), None)
            if last is None or np.abs(sighting.corners - last).max() > MARKER.min_shift:
                visit.corners[Moment(frame.run, frame.stamp_ns)] = sighting.corners
                self.sightings += 1
