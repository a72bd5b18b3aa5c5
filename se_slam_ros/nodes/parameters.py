"""Dataclasses of settings as ROS parameters."""

import difflib
from collections.abc import Collection
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, TypeVar

import yaml
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from se_slam_ros.config import Config
from se_slam_ros.nodes.environment import temporary_yaml
from se_slam_ros.nodes.settings import NODE_SETTINGS

Declared = TypeVar("Declared")


def declare(node: Node, kind: type[Declared], changeable: Collection[str] = ()) -> Declared:
    """Declare each field as a parameter. The dataclass judges the values, and raises `InputError` for a bad one.

    The node must have declared its overrides automatically: a typed declaration would refuse 500 for 500.0.
    """
    items = fields(kind)  # type: ignore[arg-type]
    given = {item.name: node.get_parameter(item.name).value for item in items if node.has_parameter(item.name)}
    settings = kind(**given)
    for item in items:
        if item.name in given:
            node.undeclare_parameter(item.name)
        value = getattr(settings, item.name)
        node.declare_parameter(item.name, value, _descriptor(item, item.name in changeable), ignore_override=True)
    return settings


def warn_of_unknown(node: Node) -> None:
    """ROS would ignore a misspelt name in silence. One file serves all our nodes, so theirs are known too."""
    known = ["use_sim_time", "start_type_description_service"]
    known += [item.name for kind in NODE_SETTINGS.values() for item in fields(kind)]
    known += [item.name for item in fields(Config)]
    for name in node.get_parameters_by_prefix(""):
        if name not in known and not name.startswith("qos_overrides."):
            similar = difflib.get_close_matches(name, known, 1)
            cure = f"did you mean '{similar[0]}'?" if similar else "see docs/parameters.md"
            node.get_logger().warning(f"there is no parameter '{name}': {cure}")


def file_without(path: Path, names: Collection[str]) -> Path:
    """A parameter file, or a temporary copy of it if it sets any of these. Values keep their spelling."""

    def prune(node: yaml.Node | None) -> bool:
        if not isinstance(node, yaml.MappingNode):
            return False
        pruned = [(key, value) for key, value in node.value if prune(value) and not value.value]  # rcl refuses these
        pruned += [(key, value) for key, value in node.value if key.value in names and value.id != "mapping"]
        node.value = [item for item in node.value if item not in pruned]
        changed.extend(pruned)
        return bool(pruned)

    changed: list[object] = []
    document = yaml.compose(path.read_text(), yaml.SafeLoader)
    prune(document)
    return temporary_yaml(yaml.serialize(document)) if document and changed else path


def _descriptor(item: Field[Any], changeable: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=item.metadata["description"], read_only=not changeable)
    if isinstance(item.default, tuple):  # rclpy cannot tell the type of an empty list
        descriptor.type, descriptor.dynamic_typing = Parameter.Type.DOUBLE_ARRAY.value, True
    if limits := item.metadata["limits"]:
        if isinstance(item.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(limits[0]), to_value=int(limits[1]))]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=limits[0] * 1.0, to_value=limits[1] * 1.0)]
    return descriptor
