"""Our Nav2 files under each release of Nav2."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from se_slam_ros.nodes.nav2_releases import fitted_parameters

ROOT = Path(__file__).parents[2]
OURS = ROOT / "config" / "nav2.yaml"


def bringup(folder, version):
    (folder / "package.xml").write_text(f"<package><version>{version}</version></package>")
    return folder


def trees(params_file):
    navigator = yaml.safe_load(params_file.read_text())["bt_navigator"]["ros__parameters"]
    paths = (navigator[f"default_nav_{name}_bt_xml"] for name in ("to_pose", "through_poses"))
    return [ElementTree.parse(path.replace("$(find-pkg-share se_slam_ros)", str(ROOT))).getroot() for path in paths]


def test_kilted_gets_the_same_trees_but_for_the_ports_that_jazzy_refuses(tmp_path):
    jazzy, kilted = (trees(fitted_parameters(OURS, bringup(tmp_path, version))) for version in ("1.3.13", "1.4.2"))
    ports = kilted[1].find(".//RemovePassedGoals").attrib
    assert ports.pop("input_waypoint_statuses") == ports.pop("output_waypoint_statuses") == "{waypoint_statuses}"
    assert list(map(ElementTree.tostring, jazzy)) == list(map(ElementTree.tostring, kilted))


@pytest.mark.parametrize(("version", "name"), [("1.1.20", "Humble"), ("1.5.1", "Lyrical"), ("2.0.0", "release 2.0")])
def test_another_release_is_refused_by_name_unless_the_trees_are_the_users(tmp_path, version, name):
    with pytest.raises(ValueError, match=f"{name}: give nav2_params_file"):
        fitted_parameters(OURS, bringup(tmp_path, version))
    (own := tmp_path / "own.yaml").write_text(OURS.read_text().replace("se_slam_ros", "my_robot"))
    assert fitted_parameters(own, tmp_path) == own
