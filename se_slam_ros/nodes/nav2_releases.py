"""Which releases of Nav2 our parameters and behaviour trees fit. This needs no ROS.

Humble has an older format of trees, no velocity polygons, and no setting for a costmap's wait for its first transform.
Lyrical's `RoundRobin` needs `wrap_around="true"`, and its launch file adds a server and pushes the namespace itself.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

from se_slam_ros.nodes.environment import temporary_yaml

JAZZY, KILTED = (1, 3), (1, 4)
_NAMES = {(1, 1): "Humble", (1, 2): "Iron", (1, 5): "Lyrical"}
_OUR_TREES = re.compile(r"se_slam_ros\)?/config/navigate_(?:to_pose|through_poses)\.xml")


def fitted_parameters(params_file: Path, bringup: Path) -> Path:
    """The file for the Nav2 that has this `nav2_bringup`. One without our trees is the user's own affair."""
    release, text = _release_of(bringup), params_file.read_text()
    if release is None or release == JAZZY or not _OUR_TREES.search(text):
        return params_file
    if release == KILTED:
        return temporary_yaml(_OUR_TREES.sub(lambda tree: tree[0].replace("poses.xml", "poses_kilted.xml"), text))
    name = _NAMES.get(release, "release {}.{}".format(*release))
    raise ValueError(
        f"our behaviour trees and nav2.yaml fit the Nav2 of Jazzy and Kilted, and this is that of {name}: "
        "give nav2_params_file:= with trees of your own, as docs/nav2.md describes"
    )


def _release_of(package: Path) -> tuple[int, int] | None:
    if not (manifest := package / "package.xml").is_file():
        return None
    major, minor, _ = ElementTree.parse(manifest).findtext("version", "").split(".")
    return int(major), int(minor)
