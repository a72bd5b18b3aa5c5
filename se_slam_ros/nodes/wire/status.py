"""What a node says of itself after each piece of work, and as a heartbeat. Each repeats all, so any may be lost."""

from dataclasses import dataclass

HEARTBEAT_S = 0.5


@dataclass(frozen=True, kw_only=True)
class TrackerStatus:
    run: int
    image_ns: int  # the stamp of the last image that it dealt with
    sent_ns: int  # of the last frame that it sent to the back end
    robot_position: tuple[float, ...] = ()  # x and y of the odometry, if any has come


@dataclass(frozen=True, kw_only=True)
class BackendStatus:
    frame_ns: int  # the stamp of the last frame that it dealt with
    backlog: int  # parts of the map that the loop closer has yet to work through
    retired_run: int  # the map was reset or replaced during this run, so the tracker is to begin another
    localize_only: bool
    has_metric_map: bool = False
    has_map: bool = False


@dataclass(frozen=True, kw_only=True)
class RecordingEnded:
    """From the node that has played it, once the others have worked through its last image."""
