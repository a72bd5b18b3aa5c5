"""A `TrackedFrame` as three messages that pair by stamp: its edgemap, its pose, and a packet with the rest.

A frame without edges is the packet alone, and still frames in a row may share one.
"""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.subscription import Subscription
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import UInt8MultiArray

from se_slam_ros.messages import EDGEPOINT, NO_MATCH, TrackedFrame
from se_slam_ros.nodes import conversions
from se_slam_ros.nodes.spinner import catch_up
from se_slam_ros.nodes.wire.links import PREFIX
from se_slam_ros.nodes.wire.packet import Malformed, decode, encode, from_halves, to_halves
from se_slam_ros.nodes.wire.validation import validate

HISTORY = 500  # frames: the burst at a start, or many seconds of a busy back end
TOPICS = {"edgemap": PointCloud2, "edgemap_pose": PoseStamped, "edgemap_info": UInt8MultiArray}

# PointCloud2 has no float16, so the two depth fields hold its bits.
_POINT = np.dtype([*EDGEPOINT.descr, ("match", "<u2"), ("inverse_depth_f16", "<u2"), ("deviation_f16", "<u2")])
_RAW_POINT = np.dtype([("edge", f"V{EDGEPOINT.itemsize}"), *_POINT.descr[len(EDGEPOINT.descr) :]])  # copies faster
_FIELDS = conversions.point_fields(_POINT)
_NOT_IN_PACKET = ("edges", "depth", "matches", "T_segment_camera")
_HALF = np.dtype("<f2")


@dataclass(frozen=True)
class FrameInfo:
    stamp_ns: int
    checksum: int  # of the other two messages: when a bag loops, a stamp alone could pair those of different frames
    depth_scales: tuple[float, ...]  # none if `rest` is the whole frame
    rest: np.ndarray  # the bytes of the frame's packet
    repeats_ns: tuple[int, ...] = ()  # the stamps of the next frames, which are as still as this one


def split(frame: TrackedFrame, camera_frame: str) -> tuple[PointCloud2 | PoseStamped | UInt8MultiArray, ...]:
    if not len(frame.edges):
        return (_bare([frame]),)
    points, (halves, scales) = np.empty(len(frame.edges), _RAW_POINT), to_halves(frame.depth)
    points["edge"], points["match"] = frame.edges.view(_RAW_POINT["edge"]), frame.matches
    points["inverse_depth_f16"], points["deviation_f16"] = halves.view("<u2")
    edgemap = conversions.to_point_cloud(conversions.to_header(frame.stamp_ns, camera_frame), points.view(_POINT))
    header = conversions.to_header(frame.stamp_ns, f"run_{frame.run}_segment_{frame.segment}")
    pose = PoseStamped(header=header, pose=conversions.to_pose(frame.T_segment_camera))
    rest = np.frombuffer(encode(frame, _NOT_IN_PACKET), np.uint8)
    return edgemap, pose, _packed(FrameInfo(frame.stamp_ns, _checksum(edgemap, pose), tuple(scales), rest))


def join(edgemap: PointCloud2, pose: PoseStamped, info: FrameInfo) -> TrackedFrame:
    """Raises `Malformed`."""
    if list(edgemap.fields) != _FIELDS:
        raise Malformed("an edgemap has other fields than ours: run the same version everywhere")
    try:
        points = np.frombuffer(edgemap.data, _RAW_POINT)
        halves = np.stack([points["inverse_depth_f16"], points["deviation_f16"]]).view(_HALF)
        parts = {
            "edges": points["edge"].copy().view(EDGEPOINT),
            "depth": from_halves(halves, info.depth_scales),
            "matches": points["match"].copy(),
            "T_segment_camera": conversions.to_matrix(pose.pose.position, pose.pose.orientation),
        }
    except (ValueError, ZeroDivisionError) as error:
        raise Malformed(f"an edgemap or its pose cannot be read ({error})") from None
    return _unpacked(info, **parts)


def _bare(frames: list[TrackedFrame]) -> UInt8MultiArray:
    first, repeats_ns = frames[0], tuple(frame.stamp_ns for frame in frames[1:])
    return _packed(FrameInfo(first.stamp_ns, 0, (), np.frombuffer(encode(first), np.uint8), repeats_ns))


def _repeats(frame: TrackedFrame, last: TrackedFrame) -> bool:
    """In all that the back end reads of a still frame."""
    same = frame.placement is last.placement and frame.T_segment_camera is last.T_segment_camera
    return same and frame.still and not frame.samples and (frame.run, frame.number) == (last.run, last.number + 1)


def _packed(info: FrameInfo) -> UInt8MultiArray:
    return UInt8MultiArray(data=conversions.to_octets(encode(info)))


def _unpacked(info: FrameInfo, **parts: np.ndarray) -> TrackedFrame:
    frame = decode(TrackedFrame, info.rest.tobytes(), **parts)
    validate(frame)
    return frame


def _checksum(edgemap: PointCloud2, pose: PoseStamped) -> int:
    p, q = pose.pose.position, pose.pose.orientation
    return zlib.crc32(struct.pack("<7d", p.x, p.y, p.z, q.x, q.y, q.z, q.w), zlib.crc32(edgemap.data))


class FrameSender:
    """Still frames wait for the next other frame or for `flush`, so that the back end may sleep."""

    def __init__(self, node: Node) -> None:
        self._publishers = {kind: node.create_publisher(kind, PREFIX + name, HISTORY) for name, kind in TOPICS.items()}
        self._held: list[TrackedFrame] = []
        self.sent_ns = -1  # the stamp of the last live frame

    def send(self, frame: TrackedFrame, camera_frame: str) -> None:
        if self._held and not _repeats(frame, self._held[-1]):
            self.flush()
        if frame.still:
            self._held.append(frame)
            return
        for message in split(frame, camera_frame):
            self._publishers[type(message)].publish(message)
        self.sent_ns = frame.stamp_ns if frame.live else self.sent_ns

    def flush(self) -> None:
        if self._held:
            self._publishers[UInt8MultiArray].publish(_bare(self._held))
            self._held, self.sent_ns = [], self._held[-1].stamp_ns if self._held[-1].live else self.sent_ns


class FramePairing:
    """Gives `take` each valid frame whose messages have come, in whatever order."""

    def __init__(self, take: Callable[[TrackedFrame], None], refuse: Callable[[Malformed], None]) -> None:
        self._take, self._refuse = take, refuse
        self.messages = 0
        self.waiting: dict[int, dict[type, Any]] = {}  # by stamp, oldest first
        self._sizes: dict[tuple[int, int], int] = {}  # of recent edgemaps, by run and number
        self._leader_ns = -1  # the stamp of the last packet of a frame with edges

    def listen(self, node: Node, poll: Callable[[Subscription, bool], None] = lambda *_: None) -> None:
        """The packet is sent last. So with `BaseNode.poll` only that wakes it, unless it overtakes the others."""

        def add(message: PointCloud2 | PoseStamped | UInt8MultiArray) -> None:
            if isinstance(message, UInt8MultiArray):
                for subscription in earlier:
                    catch_up(subscription)
            self.add(message)
            for subscription in earlier:
                poll(subscription, self._leader_ns not in self.waiting)

        *earlier, _ = (node.create_subscription(kind, PREFIX + name, add, HISTORY) for name, kind in TOPICS.items())

    def add(self, message: PointCloud2 | PoseStamped | UInt8MultiArray) -> None:
        self.messages += 1
        try:
            part = decode(FrameInfo, message.data.tobytes()) if isinstance(message, UInt8MultiArray) else message
            bare = isinstance(part, FrameInfo) and not part.depth_scales
            frames = self._in_turn(part) if bare else self._completed(part)
        except Malformed as error:
            self._refuse(error)
        else:
            for frame in frames:
                self._take(frame)

    def _in_turn(self, info: FrameInfo) -> list[TrackedFrame]:
        """A frame without edges must not overtake the one before it, unless that one's edgemap seems to be lost."""
        first = self._checked(_unpacked(info))
        later = enumerate(info.repeats_ns, first.number + 1)
        frames = [first, *(replace(first, number=number, stamp_ns=stamp_ns, samples=()) for number, stamp_ns in later)]
        if self._leader_ns not in self.waiting:
            return frames
        followers = self.waiting[self._leader_ns].setdefault(TrackedFrame, [])
        followers += frames
        overdue = sum(frame.live or not frame.still for frame in followers) >= HISTORY // 2
        return self.waiting.pop(self._leader_ns)[TrackedFrame] if overdue or len(followers) > 20 * HISTORY else []

    def _completed(self, message: Any) -> list[TrackedFrame]:
        if isinstance(message, FrameInfo):
            stamp_ns = self._leader_ns = message.stamp_ns
        else:
            stamp_ns = conversions.stamp_of(message)
        parts = self.waiting.setdefault(stamp_ns, {})
        parts[type(message)] = message
        _forget_oldest(self.waiting)
        edgemap, pose, info = map(parts.get, (PointCloud2, PoseStamped, FrameInfo))
        if edgemap is None or pose is None or info is None or _checksum(edgemap, pose) != info.checksum:
            return []
        del self.waiting[stamp_ns]
        return [self._checked(join(edgemap, pose, info)), *parts.get(TrackedFrame, ())]

    def _checked(self, frame: TrackedFrame) -> TrackedFrame:
        if len(frame.edges):
            reach = self._sizes.get((frame.run, frame.previous), NO_MATCH)
            if ((frame.matches >= reach) & (frame.matches != NO_MATCH)).any():
                raise Malformed("a frame's matches lead past the end of the previous edgemap")
            self._sizes[frame.run, frame.number] = len(frame.edges)
            _forget_oldest(self._sizes)
        return frame


def _forget_oldest(items: dict[Any, Any]) -> None:
    if len(items) > HISTORY:
        del items[next(iter(items))]
