"""Settings from a YAML file: plain `name: value` lines, or a ROS parameter file."""

import difflib
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.files.text import about
from se_slam_ros.files.yaml_file import read_yaml


def read_config(path: str | Path) -> Config:
    """A parameter file may also hold what only the nodes take. A relative `mask` is looked for beside the file."""
    path = Path(path)
    document = read_yaml(path)
    known = [item.name for item in fields(Config)]
    sections = list(_parameter_sections(document))
    settings: dict[str, Any] = {}
    with about(path):
        for name, value in (item for section in sections or [document] for item in section.items()):
            if name in known:
                if settings.setdefault(name, value) != value:
                    raise InputError(f"the setting '{name}' differs between nodes: give it one value")
                continue
            similar = difflib.get_close_matches(name.lower(), known, 1, 0.85 if sections else 0.6)
            if similar or not sections:
                cure = f"did you mean '{similar[0]}'?" if similar else f"the settings are {', '.join(known)}"
                raise InputError(f"there is no setting '{name[:40]}': {cure}")
        if (mask := settings.get("mask")) and isinstance(mask, str) and (path.parent / mask).is_file():
            settings["mask"] = str(path.parent / mask)
        return Config(**settings)


def _parameter_sections(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for name, value in document.items():
        if name == "ros__parameters":
            yield value if isinstance(value, dict) else {}
        elif isinstance(value, dict):
            yield from _parameter_sections(value)
