"""The generated page and the shipped files agree with the code."""

from dataclasses import fields
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from se_slam_ros.config import Config
from se_slam_ros.inputs.config_file import read_config
from se_slam_ros.nodes import reference
from se_slam_ros.nodes.settings import NODE_SETTINGS

ROOT = Path(__file__).parents[2]


def test_the_parameter_page_is_current():
    assert (ROOT / "docs" / "parameters.md").read_text() == reference.page(), "run `make parameters`"


@pytest.mark.parametrize("name", ["se_slam.yaml", "small_computer.yaml"])
def test_a_parameter_file_serves_the_nodes_and_the_command_line(name):
    path = ROOT / "config" / name
    values, known = yaml.safe_load(path.read_text())["/**"]["ros__parameters"], set()
    for kind in (Config, *NODE_SETTINGS.values()):
        names = {item.name for item in fields(kind)} & set(values)
        kind(**{key: values[key] for key in names})
        known |= names
    assert known == set(values)
    assert read_config(path).edgepoints == values.get("edgepoints", Config().edgepoints)


def test_the_network_profiles_differ_only_in_spelling():
    old, new = (ElementTree.canonicalize(from_file=ROOT / f"config/fastdds{n}_network.xml") for n in ("2", ""))
    assert "heartbeatPeriod" in old and old.replace("heartbeatPeriod", "heartbeat_period") == new
