"""YAML as ROS, Kalibr and OpenCV write it, read as plain data and within limits."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import NUMBER, read_text

MAX_YAML_BYTES = 1 << 20
MAX_NESTING = 20
MAX_VALUES = 100_000
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False, "null": None, "~": None}


def read_yaml(path: Path) -> dict[str, Any]:
    return parse_yaml(read_text(path, MAX_YAML_BYTES), path)


def parse_yaml(text: str, path: Path) -> dict[str, Any]:
    """The mapping at the top of a file. Tags, such as `!!opencv-matrix`, are ignored: they construct nothing."""
    if "\t" in text:  # YAML allows none, and editors differ on their width
        for width in (4, 2, 8):
            with suppress(InputError):
                return parse_yaml(text.expandtabs(width), path)
        text = text.expandtabs(4)
    text = re.sub(r"(?m)^\s*?%YAML.*", "", text, count=1)
    text = re.sub(r"(?m)^( *[A-Za-z][\w.]*):(?=[-\d\[\"])", r"\1: ", text)  # OpenCV needs no space after a colon
    if text.lstrip().startswith(("{", "//")):  # JSON, in which OpenCV and editors allow comments
        text = re.sub(r"(?m)^ *//.*", "", text)
    text = re.sub("[\udc80-\udcff\x7f-\x9f]", "\ufffd", text)  # a comment in a legacy code page
    try:
        _check_nesting(text)
        documents = [_Reader().value(node, 0) for node in yaml.compose_all(text, yaml.BaseLoader)]
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "a control character"
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{line} is not valid YAML ({problem}): correct it") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    documents = [document for document in documents if document is not None] or [{}]
    if len(documents) > 1 or not isinstance(documents[0], dict):
        raise InputError(f"{path} is not one set of 'name: value' lines: check that it is the right file")
    return documents[0]


def _check_nesting(text: str) -> None:
    """Before the composer, which recurses."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        _check_limits(depth, count)


def _check_limits(depth: int, count: int) -> None:
    if depth > MAX_NESTING or count > MAX_VALUES:
        raise InputError(f"over {MAX_NESTING} levels or {MAX_VALUES} values: check that it is the right file")


class _Reader:
    """Nodes to plain values. It counts them again, since aliases can multiply a small file."""

    def __init__(self) -> None:
        self.count = 0

    def value(self, node: yaml.Node, depth: int) -> Any:
        self.count += 1
        _check_limits(depth, self.count)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1) for item in node.value]
        mapping: dict[str, Any] = {}
        for key, item in node.value:
            name, value = str(self.value(key, depth + 1)), self.value(item, depth + 1)
            if name in mapping and mapping[name] != value:
                raise InputError(f"'{name[:40]}' has a second value on line {key.start_mark.line + 1}: keep one")
            mapping[name] = value
        return mapping


def _scalar(text: str) -> Any:
    """As in YAML 1.2, where 1e-5 is a number and 010 is ten."""
    if len(text) <= 64 and NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return _WORDS.get(text.lower(), text) if text else None
