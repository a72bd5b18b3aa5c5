"""Lanes against NumPy, at every length up to a few groups."""

import numba
import numpy as np
import pytest

from se_slam_ros.edges.edgemap import POINT
from se_slam_ros.lanes import (
    LANES,
    any_of,
    append_where,
    counting_from,
    filled,
    gather,
    gather_run,
    indices_from,
    load,
    scatter,
    store,
    sum_of,
    truncated,
    where,
)
from se_slam_ros.messages import EDGEPOINT

LENGTHS = range(3 * LANES + 1)


def formulas(x, y, i, j, where, truncated, minimum, maximum):
    return (
        (2 * x - y) / (1.5 + y**2),
        np.sqrt(abs(x)) * -y + i,
        where((x < y) & ~(i >= j) | (i == 3), x, 7),
        minimum(x, y) + maximum(x, 0.25),
        1.0 * ((i << 2 | 1) - (j >> 1) * (i != j) + (i & 5 ^ j)),
        1.0 * (truncated(10 * x) + minimum(i, j) - maximum(-i, -4)),
    )


@numba.njit
def least(a, b):
    return min(a, b)


@numba.njit
def greatest(a, b):
    return max(a, b)


@numba.njit
def either(condition, a, b):
    return where(condition, a, b)


@numba.njit
def whole(a):
    return truncated(a)


def test_arithmetic_mixes_floats_integers_truth_and_plain_numbers():
    on_lanes = numba.njit(formulas)

    @numba.njit
    def compute(x, y, i, j, out):
        for k in range(0, len(x), LANES):
            results = on_lanes(load(x, k), load(y, k), load(i, k), load(j, k), either, whole, least, greatest)
            for row in range(len(results)):
                store(out[row], k, results[row])

    rng = np.random.default_rng(0)
    (x, y), (i, j) = rng.normal(size=(2, 203)).astype(np.float32), rng.integers(-9, 9, (2, 203), np.int32)
    out = np.empty((6, 203), np.float32)
    compute(x, y, i, j, out)
    expected = formulas(x, y, i, j, np.where, lambda a: a.astype(int), np.minimum, np.maximum)
    np.testing.assert_allclose(out, expected, rtol=1e-5, atol=1e-6)


@numba.njit
def copied(source, target):
    """Returns the sum of all lanes, also of those beyond the end."""
    total = 0.0
    for k in range(0, len(source), LANES):
        store(target, k, load(source, k))
        total += sum_of(load(source, k))
    return total


@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.int32, np.int64, np.float32])
def test_loads_and_stores_stay_inside_an_array_of_any_length(kind):
    source = np.arange(200, 200 + 4 * LANES).astype(kind)
    for length in LENGTHS:
        target = np.zeros_like(source)
        assert copied(source[:length], target[:length]) == source[:length].sum()
        np.testing.assert_array_equal(target, np.where(np.arange(len(source)) < length, source, 0))


@numba.njit
def taken(source, indices, target):
    for k in range(0, len(indices), LANES):
        store(target, k, gather(source, load(indices, k)))


@pytest.mark.parametrize("kind", [POINT, EDGEPOINT, np.dtype("u2"), np.dtype("f4")], ids=["point", "edge", "u2", "f4"])
def test_records_and_numbers_are_gathered_and_stored_bit_for_bit(kind):
    rng = np.random.default_rng(0)
    source = rng.integers(0, 256, 40 * kind.itemsize, np.uint8).view(kind)
    for length in LENGTHS:
        indices, target = rng.integers(0, len(source), length), np.zeros(4 * LANES, kind)
        taken(source, indices, target[:length])
        assert target.tobytes() == source[indices].tobytes().ljust(target.nbytes, b"\0")


def test_indices_stop_at_the_last_item():
    listed = numba.njit(lambda first, count, out: store(out, 0, indices_from(first, count)))
    out = np.empty(LANES, np.int32)
    for count in LENGTHS[1:]:
        listed(3, count, out)
        np.testing.assert_array_equal(out, np.minimum(3 + np.arange(LANES), count - 1))


def test_a_record_has_its_fields_by_name():
    first = numba.njit(lambda points: sum_of(gather(points, counting_from(2)).bright))
    points = np.zeros(12, POINT)
    points["bright"], points["dark"], points["linked"] = np.arange(200, 212), 255, 1
    assert first(points) == points["bright"][2:10].sum()


@pytest.mark.parametrize("kind", [np.uint16, np.float32])
def test_a_run_holds_the_items_from_each_index_on(kind):
    @numba.njit
    def runs(source, indices, out):
        items = gather_run(source, load(indices, 0))
        for row in range(len(items)):
            store(out[row], 0, items[row])

    source, indices = np.arange(65_000, 65_050).astype(kind), np.array([5, 0, 31, 7, 7, 40, 2, 19])
    out = np.empty((16 // source.itemsize, LANES), kind)
    runs(source, indices, out)
    np.testing.assert_array_equal(out, source[np.arange(len(out))[:, None] + indices])


def test_scattering_lets_the_later_lane_win():
    target, indices = np.zeros(6, np.uint16), np.array([1, 4, 4, 0, 1, 1, 3, 4])
    numba.njit(lambda target, indices: scatter(target, load(indices, 0), counting_from(10)))(target, indices)
    assert target.tolist() == [13, 15, 0, 16, 17, 0]


def test_appending_keeps_the_wanted_lanes_in_their_order():
    @numba.njit
    def listed(flags, out):
        count = 0
        for k in range(0, len(flags), LANES):
            if any_of(load(flags, k) & filled(True)):
                count = append_where(out, count, counting_from(k), load(flags, k))
        return out[:count]

    rng = np.random.default_rng(0)
    for length in LENGTHS:
        flags = rng.random(length) < rng.random()
        np.testing.assert_array_equal(listed(flags, np.empty(length + 1, np.int32)), np.flatnonzero(flags))
