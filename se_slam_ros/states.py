"""The estimator's named states, and the one table of their transitions. `docs/architecture.md` draws it."""

from enum import Enum, auto
from typing import TypeVar, cast


class Phase(Enum):
    """Of the tracker."""

    STARTING = auto()  # it has never had a pose
    TRACKING = auto()
    RECENTLY_LOST = auto()  # the last frames failed, and the next is still tracked from the last good one
    LOST = auto()  # it looks for itself in the maps, and may begin another


class World(Enum):
    """What is known of a map's world frame."""

    ARBITRARY = auto()  # a camera alone knows neither the unit nor where up is
    SCALED = auto()  # in metres, by measured depths or a known length
    METRIC = auto()  # and with z up
    ON_FLOOR = auto()  # and z = 0 is the floor

    @property
    def level(self) -> bool:
        return self in (World.METRIC, World.ON_FLOOR)


class Localisation(Enum):
    """Whether a map's world frame is the one that users know."""

    LOCALISED = auto()
    SEARCHING = auto()  # the robot has yet to find itself in an older map, and until then has no pose
    HINTED = auto()  # likewise, but a user has said where it is


class Scale(Enum):
    """Whether the scale at a keyframe is that of its map."""

    TIED = auto()
    DEGENERATE = auto()  # on the way there, the camera lost sight of all edges of known depth


class Validation(Enum):
    """What the camera has found of a sensor that can begin a map without it."""

    UNCHECKED = auto()
    CHECKING = auto()
    CONFIRMED = auto()
    REJECTED = auto()


class Event(Enum):
    STARTED = auto()  # a new map, from parallax or from a sensor
    TRACKED = auto()
    FAILED = auto()
    RELOCALISED = auto()
    RESET = auto()  # after too many failures, a kidnapping or a jump in time, or by a user
    GRAVITY_FOUND = auto()  # with the scale
    FLOOR_FOUND = auto()  # likewise
    FLOOR_LOST = auto()
    OLDER_MAP_EXISTS = auto()
    HINT_GIVEN = auto()
    WEAK_LINK = auto()
    SCALE_MEASURED = auto()  # by a sensor or a known length, or by a loop to a keyframe that is tied
    SCALE_LOST = auto()  # the sightings of a marker have come to disagree
    AGREED = auto()  # the camera has found the sensor's motion, or its depths
    CONTRADICTED = auto()
    FUSED = auto()  # its readings are part of the map
    RESCALED = auto()  # another sensor has given the map other metres


TRANSITIONS: dict[tuple[Enum, Event], Enum] = {
    (Phase.STARTING, Event.STARTED): Phase.TRACKING,
    (Phase.STARTING, Event.RELOCALISED): Phase.TRACKING,
    (Phase.TRACKING, Event.FAILED): Phase.RECENTLY_LOST,
    (Phase.TRACKING, Event.RESET): Phase.LOST,
    (Phase.RECENTLY_LOST, Event.TRACKED): Phase.TRACKING,
    (Phase.RECENTLY_LOST, Event.RELOCALISED): Phase.TRACKING,
    (Phase.RECENTLY_LOST, Event.RESET): Phase.LOST,
    (Phase.LOST, Event.STARTED): Phase.TRACKING,
    (Phase.LOST, Event.RELOCALISED): Phase.TRACKING,
    (World.ARBITRARY, Event.GRAVITY_FOUND): World.METRIC,
    (World.ARBITRARY, Event.FLOOR_FOUND): World.ON_FLOOR,
    (World.ARBITRARY, Event.SCALE_MEASURED): World.SCALED,
    (World.SCALED, Event.SCALE_LOST): World.ARBITRARY,
    (World.SCALED, Event.GRAVITY_FOUND): World.METRIC,
    (World.SCALED, Event.FLOOR_FOUND): World.ON_FLOOR,
    (World.ON_FLOOR, Event.FLOOR_LOST): World.ARBITRARY,
    (Localisation.LOCALISED, Event.OLDER_MAP_EXISTS): Localisation.SEARCHING,
    (Localisation.SEARCHING, Event.HINT_GIVEN): Localisation.HINTED,
    (Scale.TIED, Event.WEAK_LINK): Scale.DEGENERATE,
    (Scale.DEGENERATE, Event.SCALE_MEASURED): Scale.TIED,
    (Validation.UNCHECKED, Event.STARTED): Validation.CHECKING,
    (Validation.UNCHECKED, Event.FUSED): Validation.CONFIRMED,
    (Validation.CHECKING, Event.AGREED): Validation.CONFIRMED,
    (Validation.CHECKING, Event.CONTRADICTED): Validation.REJECTED,
    (Validation.CHECKING, Event.RESET): Validation.UNCHECKED,
    (Validation.CONFIRMED, Event.CONTRADICTED): Validation.REJECTED,
    (Validation.CONFIRMED, Event.RESCALED): Validation.CHECKING,
    (Validation.REJECTED, Event.FUSED): Validation.CONFIRMED,
}

AnyState = TypeVar("AnyState", bound=Enum)


def after(state: AnyState, event: Event) -> AnyState:
    """An event that the table does not list for a state leaves it as it is."""
    return cast(AnyState, TRANSITIONS.get((state, event), state))


def allows(state: Enum, event: Event) -> bool:
    return (state, event) in TRANSITIONS
