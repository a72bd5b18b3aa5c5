import json
import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_messages import assert_same, samples

from se_slam_ros.messages import Correction, Query
from se_slam_ros.nodes.wire.packet import Malformed, decode, encode, from_halves, to_halves
from se_slam_ros.nodes.wire.validation import validate

KINDS = ["TrackedFrame", "Correction", "MapUpdate", "MapPart", "FoundLoop", "Query", "Relocalisation", "TrackerStatus"]
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=300)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "object", "float64", "FEATURE"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["shape", "scales", "x"]), inner),
    max_leaves=4,
)


def with_header(packet, change):
    """The packet with a changed header, and a checksum that is right."""
    end = 8 + struct.unpack_from("<I", packet, 4)[0]
    header = json.loads(packet[8:end])
    change(header)
    text = json.dumps(header).encode()
    return struct.pack("<II", zlib.crc32(text + packet[end:]), len(text)) + text + packet[end:]


def slots(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ():
        yield tree, key
        yield from slots(tree[key])


@pytest.mark.parametrize("kind", KINDS)
def test_a_message_arrives_as_it_was_sent(kind):
    sent = samples()[kind]
    got = decode(type(sent), encode(sent))
    validate(got)
    assert_same(got, sent)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_depths_keep_their_precision_in_any_unit(unit):
    depth = (unit * 10 ** np.random.default_rng(0).uniform(-3, 3, (2, 999))).astype(np.float32)
    np.testing.assert_allclose(from_halves(*to_halves(depth)), depth, rtol=1e-3)


@SEEDED
@given(st.data())
def test_any_damage_to_the_bytes_is_noticed(data):
    packet = bytearray(encode(samples()["Correction"]))
    at = data.draw(st.integers(0, len(packet) - 1))
    if data.draw(st.booleans()):
        packet[at] ^= data.draw(st.integers(1, 255))
    else:
        del packet[at:]
    with pytest.raises(Malformed):
        decode(Correction, bytes(packet))


@SEEDED
@given(st.sampled_from(KINDS), st.integers(0, 10**6), JSON)
def test_any_header_is_refused_or_gives_a_message_that_can_be_sent_on(kind, slot, value):
    def change(header):
        places = list(slots(header))
        holder, key = places[slot % len(places)]
        holder[key] = value

    sent = samples()[kind]
    try:
        got = decode(type(sent), with_header(encode(sent), change))
        validate(got)
    except Malformed:
        return
    assert type(decode(type(sent), encode(got))) is type(sent)


def test_another_version_is_named_as_the_cause():
    packet = with_header(encode(samples()["Query"]), lambda header: header.update(novelty=1))
    with pytest.raises(Malformed, match=r"'novelty'.*same version"):
        decode(Query, packet)


def changed(array, index, value, field=None):
    copy = array.copy()
    (copy[field] if field else copy)[index] = value
    return copy


@pytest.mark.parametrize(
    ("kind", "field", "spoil"),
    [
        ("TrackedFrame", "depth", lambda depth: depth[:, 1:]),
        ("TrackedFrame", "depth", lambda depth: depth.astype(np.float64)),
        ("TrackedFrame", "depth", lambda depth: changed(depth, (0, 0), np.nan)),
        ("TrackedFrame", "depth", lambda depth: changed(depth, (1, 0), -1)),
        ("TrackedFrame", "matches", lambda matches: matches[1:]),
        ("TrackedFrame", "edges", lambda edges: changed(edges, 0, 65535, "v")),
        ("TrackedFrame", "T_segment_camera", lambda T: T[:3]),
        ("TrackedFrame", "T_segment_camera", lambda T: T @ np.diag([2, 2, 2, 1])),
        ("Placement", "S_world_map", lambda S: S @ np.diag([-1, 1, 1, 1])),
        ("Placement", "S_world_map", lambda S: 0 * S),
        ("WheelReading", "drift", lambda drift: drift[:3]),
        ("ImuSamples", "values", lambda values: values[1:]),
        ("Query", "features", lambda features: changed(features, 0, np.nan, "u")),
        ("Query", "features", lambda features: features["u"]),
        ("MapUpdate", "units", lambda units: 0 * units),
        ("MapUpdate", "map_ids", lambda ids: ids[1:]),
        ("MapUpdate", "poses", lambda poses: changed(poses, (0, 0, 3), np.inf)),
    ],
)
def test_what_could_crash_a_kernel_is_refused_by_name(kind, field, spoil):
    message = samples()[kind]
    with pytest.raises(Malformed, match=f"'{field}' of a {kind}"):
        validate(replace(message, **{field: spoil(getattr(message, field))}))
