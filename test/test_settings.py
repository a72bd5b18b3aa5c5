import math
from dataclasses import fields

import pytest

from se_slam_ros import Config, InputError

LIMITED = {item.name: item.metadata["limits"] for item in fields(Config) if item.metadata["limits"]}


@pytest.mark.parametrize("name", LIMITED)
def test_a_range_includes_its_ends_and_nothing_beyond(name):
    low, high = LIMITED[name]
    assert [getattr(Config(**{name: value}), name) for value in (low, high)] == [low, high]
    for value in (low - 1, high + 1):
        with pytest.raises(InputError, match=f"'{name}'.*from {low} to {high}"):
            Config(**{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("edgepoints", 1000.5),
        ("edgepoints", "1000"),
        ("iterations", True),
        ("window", None),
        ("loops", 1),
        ("loops", "false"),
        ("cloud_voxel", math.nan),
        ("max_pixels", math.inf),
        ("mask", 3),
        ("camera_mounting", (1.0, 2.0)),
        ("camera_mounting", ("x",) * 6),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"'{name}'.*give"):
        Config(**{name: value})


def test_a_value_is_converted_where_nothing_is_lost():
    config = Config(edgepoints=1000.0, cloud_voxel=0, camera_mounting=[0, 0, 1, 0, 0, 0])
    assert [type(config.edgepoints), type(config.cloud_voxel), type(config.camera_mounting)] == [int, float, tuple]
