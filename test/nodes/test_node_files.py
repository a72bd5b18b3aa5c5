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


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/fastdds*.xml")), ids=lambda path: path.name)
def test_a_dds_profile_fits_in_docker_and_hears_any_peer(path):
    profile = ElementTree.parse(path)
    assert 1920 * 1080 * 3 < int(profile.findtext(".//{*}segment_size")) < 64e6 / 7
    assert profile.find(".//{*}maxMessageSize") is None


@pytest.mark.parametrize("path", sorted(ROOT.glob("rviz/*.rviz")), ids=lambda path: path.name)
def test_rviz_is_given_the_flags_that_it_does_not_initialise(path):
    assert {"Hide Left Dock", "Hide Right Dock"} <= set(yaml.safe_load(path.read_text())["Window Geometry"])


def test_nav2_is_patient_and_never_reverses():
    nav2 = yaml.safe_load((ROOT / "config" / "nav2.yaml").read_text())
    navigator = nav2["bt_navigator"]["ros__parameters"]
    assert navigator["default_server_timeout"] >= 500
    assert nav2["global_costmap"]["global_costmap"]["ros__parameters"]["initial_transform_timeout"] > 3600
    for key in ("default_nav_to_pose_bt_xml", "default_nav_through_poses_bt_xml"):
        tree = ElementTree.parse(navigator[key].replace("$(find-pkg-share se_slam_ros)", str(ROOT)))
        assert tree.find(".//FollowPath") is not None and tree.find(".//BackUp") is None
