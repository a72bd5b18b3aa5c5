import random
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.serialization import deserialize_message, serialize_message
from sample_messages import assert_same, samples

from se_slam_ros.nodes.wire.frame_link import HISTORY, FramePairing, split


@pytest.fixture
def link():
    taken, refused = [], []
    return FramePairing(taken.append, refused.append), taken, refused


def wire(frame):
    return [deserialize_message(serialize_message(part), type(part)) for part in split(frame, "camera")]


@pytest.mark.parametrize("seed", range(3))
def test_frames_pair_up_in_any_order(link, seed):
    pairing, taken, refused = link
    frames = samples()["frames"]
    messages = [part for frame in frames for part in wire(frame)]
    random.Random(seed).shuffle(messages)
    for message in messages:
        pairing.add(message)
    assert not refused
    for got, sent in zip(*(sorted(some, key=lambda frame: frame.number) for some in (taken, frames)), strict=True):
        assert_same(got, sent)


def test_an_edgemap_is_a_small_cloud_with_named_fields():
    frame = samples()["TrackedFrame"]
    edgemap, pose, _ = split(frame, "camera")
    assert edgemap.header.stamp == pose.header.stamp
    assert edgemap.width == len(frame.edges)
    assert {"u", "v", "angle", "match"} <= {field.name for field in edgemap.fields}
    assert edgemap.point_step <= 20


def test_frames_that_lack_a_message_are_forgotten(link):
    pairing, taken, _ = link
    for stamp_ns in range(HISTORY + 20):
        pairing.add(split(replace(samples()["TrackedFrame"], stamp_ns=stamp_ns), "camera")[1])
    assert (len(pairing.waiting), taken) == (HISTORY, [])


def test_the_messages_of_two_frames_with_one_stamp_do_not_mix(link):
    pairing, taken, _ = link
    old, new = (replace(frame, stamp_ns=5) for frame in samples()["frames"][-2:])
    for message in (wire(old)[1], *wire(new)[::2]):
        pairing.add(message)
    assert not taken
    pairing.add(wire(new)[1])
    assert_same(taken[0], new)


def without_edges(frame, later):
    empty = {"edges": frame.edges[:0], "depth": frame.depth[:, :0], "matches": frame.matches[:0]}
    return replace(frame, number=frame.number + later, stamp_ns=frame.stamp_ns + later, **empty)


def test_a_frame_without_edges_is_one_message_and_does_not_overtake(link):
    pairing, taken, _ = link
    frame = samples()["TrackedFrame"]
    (edgemap, pose, info), (bare,) = wire(frame), wire(without_edges(frame, 1))
    for message in (info, bare, pose, edgemap):
        pairing.add(message)
    assert [each.number for each in taken] == [frame.number, frame.number + 1]
    assert_same(taken[1], without_edges(frame, 1))


def test_frames_without_edges_do_not_wait_for_ever_for_a_lost_edgemap(link):
    pairing, taken, _ = link
    frame = samples()["TrackedFrame"]
    pairing.add(wire(frame)[2])
    for later in range(1, HISTORY):
        pairing.add(*wire(without_edges(frame, later)))
    assert [each.number - frame.number for each in taken] == list(range(1, HISTORY))


def test_matches_past_the_previous_edgemap_are_refused(link):
    pairing, taken, refused = link
    previous, frame = samples()["frames"][-2:]
    for message in (*wire(previous), *wire(replace(frame, matches=np.full_like(frame.matches, len(previous.edges))))):
        pairing.add(message)
    assert [frame.number for frame in taken] == [previous.number]
    assert "past the end" in str(refused[0])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda edgemap, pose, info: edgemap.data.pop(),
        lambda edgemap, pose, info: edgemap.fields.pop(),
        lambda edgemap, pose, info: setattr(pose.pose.position, "x", float("nan")),
        lambda edgemap, pose, info: info.data.pop(),
    ],
)
def test_a_damaged_frame_is_not_taken(link, spoil):
    pairing, taken, _ = link
    messages = wire(samples()["TrackedFrame"])
    spoil(*messages)
    for message in messages:
        pairing.add(message)
    assert not taken
