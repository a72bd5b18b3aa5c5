"""Which releases of Nav2 our parameters and behaviour trees fit. This needs no ROS."""

import re
from pathlib import Path
from xml.etree import ElementTree

from se_slam_ros.nodes.environment import temporary_yaml

JAZZY, KILTED = (1, 3), (1, 4)
_NAMES = {(1, 1): "Humble", (1, 2): "Iron", (1, 5): "Lyrical"}
_OUR_TREE = re.compile(r"(se_slam_ros\)?/config/navigate_through_poses)(?=\.xml)")


def fitted_parameters(params_file: Path, is_ours: bool, bringup: Path) -> Path:
    """The file for the Nav2 that has this `nav2_bringup`. A user's own may be for any release."""
    release = _release_of(bringup)
    if is_ours and release not in (JAZZY, KILTED, None):
        name = _NAMES.get(release, "release {}.{}".format(*release))
        raise ValueError(
            f"config/nav2.yaml fits the Nav2 of Jazzy and Kilted, and this is that of {name}: "
            "give nav2_params_file:= of your own, as docs/nav2.md describes"
        )
    if release == KILTED and _OUR_TREE.search(text := params_file.read_text()):
        return temporary_yaml(_OUR_TREE.sub(r"\1_kilted", text))
    return params_file


def _release_of(package: Path) -> tuple[int, int] | None:
    if not (manifest := package / "package.xml").is_file():
        return None
    major, minor, _ = ElementTree.parse(manifest).findtext("version", "").split(".")
    return int(major), int(minor)
