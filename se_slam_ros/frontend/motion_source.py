"""What the tracker asks of a sensor beside the camera."""

from abc import abstractmethod
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from se_slam_ros.edges.alignment import PosePrior
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.prediction import Motion, Prediction
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.messages import SensorMessage
from se_slam_ros.states import Event, Validation, after


class Outcome(Enum):
    """What the edges have made of a prediction."""

    AGREED = auto()
    OVERRULED = auto()  # they show another motion
    OUTVOTED = auto()  # another sensor does
    BLIND = auto()  # they show none
    UNAIDED = auto()  # they were tracked without it


class Origin(NamedTuple):
    """Where a sensor would begin a map in metres."""

    T_world_camera: np.ndarray
    scene_depth: float  # a first guess, in metres
    found: Event  # what that makes known of the world's frame


class MotionSource(Protocol):
    """Predicts the camera's motion. A sensor must implement `predict`, and inherits what it needs of the rest."""

    name: str  # as users see it in `Slam.sensors`
    validation: Validation = Validation.UNCHECKED

    @abstractmethod
    def predict(self, old: Frame, new: Frame, segment: SegmentTracker) -> Prediction | None:
        """The step from one frame to the next, or None if it has nothing to say."""

    @property
    def is_sending(self) -> bool:
        """Whether it has data to predict from, even if it does not trust them yet."""
        return False

    def trouble(self) -> str:
        """Why its data are of no use, with the cure."""
        return ""

    def warnings(self) -> tuple[str, ...]:
        """The faults in its data that it has got past, with their counts."""
        return ()

    # To and from its `FactorSource`

    def read(self, stamp_ns: int) -> SensorMessage | None:
        """Its state at an image's stamp, which stays with that frame. It is called once for each, in their order."""
        return None

    def unsent_samples(self) -> SensorMessage | None:
        """All that has come since the last call. They reach the back end whichever frames get a pose."""
        return None

    def correct(self, estimates: tuple[SensorMessage, ...]) -> None:
        """Take its own from among the back end's estimates."""
        return

    # What the tracker has found

    def begin_segment(self, segment: SegmentTracker) -> None:
        return

    def observe(self, old: Frame, new: Frame, outcome: Outcome, T_new_old: np.ndarray, segment: SegmentTracker) -> None:
        """Learn from a frame that has got its pose. `T_new_old` is the step, in the unit of the segment."""
        return

    @property
    def senses_gravity(self) -> bool:
        return False

    # For a sensor that measures depths, and gives them to each frame in `begin_segment` and `observe`

    @property
    def has_depths(self) -> bool:
        """Of the frame that it has last read. It may put off measuring them."""
        return False

    @property
    def finds(self) -> Event:
        """What its `origin` would make known."""
        return Event.SCALE_MEASURED

    def complete_keyframe(self, segment: SegmentTracker) -> None:
        """The segment's last frame has become a prior keyframe, which must have depths of its own."""
        return

    def settle_step(self, segment: SegmentTracker, new: Frame, T_new_old: np.ndarray) -> PosePrior | None:
        """What its depths say of a step from the segment's last frame, which the edges alone leave open."""
        return None

    @property
    def disowns_map(self) -> bool:
        """The depths that it began a map with were wrong."""
        return False

    # For a sensor that measures the way in metres, and so can stand in for the camera

    def origin(self, frame: Frame) -> Origin | None:
        return None

    def found_map(self) -> None:
        """The tracker has taken its `origin`. While it is then being checked, the camera makes a start of its own."""
        self.validation = after(self.validation, Event.STARTED)

    def displacement(self, old: Frame, new: Frame) -> Motion | None:
        """In metres, between any two frames, however long apart."""
        return None

    def has_moved(self, old: Frame, new: Frame) -> bool:
        """Between two frames that look the same, as they do in the dark."""
        return False

    def can_dead_reckon(self, frame: Frame, segment: SegmentTracker) -> bool:
        """Whether it will place the camera again, so that a blind segment is worth keeping."""
        return False

    def reject(self, frames: list[Frame]) -> None:
        """The camera has contradicted it, and begins again from these frames."""
        return
