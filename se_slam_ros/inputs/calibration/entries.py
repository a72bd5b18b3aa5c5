"""The cameras of a document, each as one flat set of named values, however its tool nests and spells them."""

import re
from collections.abc import Iterator
from typing import Any

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.text import about, number
from se_slam_ros.inputs.calibration.documents import Document
from se_slam_ros.inputs.calibration.fitting import is_rectified, same_topic
from se_slam_ros.inputs.calibration.intrinsics import plain

TO_USE_ANOTHER = "remove it to use another"
# Patterns of whole names, as `_key` spells them.
MATRIX = r"k|m|mtx|mat|matrix|kmatrix|intrinsics?(mat|matrix|param\w*)?|calibrationmatrix"
FOCAL_X = r"fx|fu|mu|flx|focalx|focallengthx|gamma1"
FOCAL = r"f|focal|focall?ength"
DISTORTION = r"d|kc|coeff?s|coefficients|(lens)?dist(ortion)?s?(co|coef\w*|param\w*|mat|matrix|vec|vector)?"
_GROUP = (
    rf"{DISTORTION}|camera|lens|image|resolution|(image)?size|roi|projectionparameters|principalpoint|ptrwrapper|stereo"
)
_SIDED = (
    re.compile(rf"(?P<name>{MATRIX}|{DISTORTION})(?P<side>left|right|[lr12])"),
    re.compile(rf"(?P<side>left|right)(camera)?(?P<name>{MATRIX}|{DISTORTION})"),
)


class Entries:
    """It remembers which values were asked for, so that the others can be looked over."""

    def __init__(self, path: tuple[str, ...], values: dict[str, tuple[str, Any]]) -> None:
        self.path, self._values, self._read = path, values, set[str]()

    def find(self, pattern: str, single: bool = False) -> str:
        """The first key of this pattern, or nothing. With `single`, only that of one value."""
        keys = (key for key in self._values if re.fullmatch(pattern, key))
        return next((key for key in keys if not single or len(cells(self._values[key][1])) == 1), "")

    def name(self, key: str) -> str:
        """As the file spells it."""
        return self._values[key][0][-60:]

    def value(self, key: str) -> Any:
        self._read.add(key)
        return self.peek(key)

    def peek(self, key: str) -> Any:
        """Without counting it as read."""
        return self._values[key][1] if key else None

    def numbers(self, key: str, *counts: int) -> list[float]:
        return numbers(self.value(key), self.name(key), *counts)

    def number(self, pattern: str, default: float | None = None) -> float:
        if key := self.find(pattern, single=True):
            return self.numbers(key, 1)[0]
        if default is None:
            raise InputError(f"'{''.join(f'{part}.' for part in self.path)}{pattern.split('|')[0]}' is missing: add it")
        return default

    def share_size(self, other: "Entries") -> None:
        """Take the other's, unless it has its own."""
        if not self.find("width|cols"):
            self._values |= {key: other._values[key] for key in ("width", "height", "cols", "rows") if other.find(key)}

    def unread(self) -> Iterator[tuple[str, Any]]:
        return ((key, value) for key, (_, value) in self._values.items() if key not in self._read)


def cells(value: Any) -> list[Any]:
    """Of a single value, a list, a list of rows or a `data` matrix, flat."""
    if isinstance(value, dict):
        return cells(value["data"] if "data" in value else list(value.values()))
    return [cell for item in value for cell in cells(item)] if isinstance(value, list) else [value]


def numbers(value: Any, name: str, *counts: int) -> list[float]:
    with about(name):
        values = [number(cell) for cell in cells(value)]
    if counts and len(values) not in counts:
        raise InputError(f"'{name}' has {len(values)} numbers: give {' or '.join(map(str, counts))}")
    return values


def choose_camera(document: Document, topic: str, warn: Warn) -> Entries | None:
    cameras = cameras_in(document, topic, warn)
    return chosen_camera(cameras, topic, warn) if cameras else None


def cameras_in(document: Document, topic: str, warn: Warn) -> list[Entries]:
    """The raw ones or the rectified, as suits the topic."""
    cameras = list(_cameras(_nested(document), (), {}))
    if [camera.path[-1:] for camera in cameras] == [("right",), ("left",)]:
        cameras.reverse()
    # The stereo files of ORB-SLAM2 and stella_vslam hold the rectified camera beside the two raw ones.
    raw = [camera for camera in cameras if "".join(camera.path[-1:]).lower() in ("left", "right")]
    rectified = [camera for camera in cameras if camera.path == ("Camera",)]
    if raw and rectified:
        for camera in raw:
            camera.share_size(rectified[0])
        cameras = rectified if is_rectified(topic) else raw
        if cameras is raw:
            warn("it has a raw and a rectified camera, and the raw one is used: remove it if the images are rectified")
    return cameras


def chosen_camera(cameras: list[Entries], topic: str, warn: Warn) -> Entries:
    """The one that has this topic or folder name, or else the first."""
    if not cameras:
        raise InputError("it has no camera_matrix, intrinsics or fx: give a calibration in a format of docs/inputs.md")
    if len(cameras) == 1:
        return cameras[0]
    topics = [str(camera.value(camera.find("rostopic")) or "") for camera in cameras]
    parts = set(topic.lower().split("/"))
    matching = [camera for camera, own in zip(cameras, topics, strict=True) if own and same_topic(own, topic)]
    if matching := matching or [camera for camera in cameras if parts & {part.lower() for part in camera.path[-1:]}]:
        return matching[0]
    if all(topics) and topic.startswith("/"):
        listed = ", ".join(topics)
        raise InputError(f"none of its cameras ({listed}) is {topic}: set the 'rostopic' of the right one to that")
    numbered = re.search(r"\bcam(\d)\b", topic)
    index = int(numbered[1]) if numbered else int("right" in topic and len(cameras) == 2)
    if index >= len(cameras):
        raise InputError(f"it has {len(cameras)} cameras, and none for {topic}: give that camera's file")
    if topic not in ("left", "right"):  # of a stereo pair, whose other camera is used too
        warn(f"it has {len(cameras)} cameras, and '{'.'.join(cameras[index].path)}' is used: {TO_USE_ANOTHER}")
    return cameras[index]


def _key(name: str) -> str:
    """Camera_Matrix, cam_fx and cameraResolution are matrix, fx and resolution."""
    return re.sub(r"^cam(era)?(?=[a-z])(?!era)", "", plain(name))


def _nested(document: Document) -> Document:
    """With 'Camera.fx' as 'fx' under 'Camera', and with a stereo pair's 'K_left' or 'M1' as 'K' under 'left'."""
    nested: Document = {}
    for name, value in document.items():
        group, dot, rest = name.partition(".")
        sided = next(filter(None, (pattern.fullmatch(_key(name)) for pattern in _SIDED)), None)
        if sided and not dot and len(cells(value)) > 3:
            group, rest = "left" if sided["side"][0] in "l1" else "right", sided["name"]
        if rest and isinstance(nested.setdefault(group, {}), dict):
            nested[group][rest] = value
        elif isinstance(value, dict) and isinstance(nested.get(name), dict):
            nested[name] |= value
        else:
            nested[name] = value
    return {name: _nested(value) if isinstance(value, dict) else value for name, value in nested.items()}


def _children(node: Document) -> Iterator[tuple[str, int | None, Document]]:
    for name, value in node.items():
        if isinstance(value, dict) and not _is_matrix(value):
            yield name, None, value
        elif isinstance(value, list):
            yield from ((name, index, item) for index, item in enumerate(value) if isinstance(item, dict))


def _is_matrix(value: Any) -> bool:
    return isinstance(value, list) or (isinstance(value, dict) and isinstance(value.get("data"), list))


def _is_camera(node: Document) -> bool:
    return any(
        (re.fullmatch(f"{FOCAL_X}|{FOCAL}", _key(name)) and len(cells(value)) != 9)  # OpenCV's fundamental matrix
        or (re.fullmatch(MATRIX, _key(name)) and _is_numeric(value))
        for name, value in node.items()
    )


def _is_numeric(value: Any) -> bool:
    return _is_matrix(value) and not any(isinstance(item, dict) for item in value)


def _holds_camera(node: Document) -> bool:
    return _is_camera(node) or any(_holds_camera(child) for *_, child in _children(node))


def _flat(node: Document, prefix: str = "") -> dict[str, tuple[str, Any]]:
    """Its own values and those of its groups, without other cameras."""
    values: dict[str, tuple[str, Any]] = {}
    for name, value in node.items():
        children = [child for *_, child in _children({name: value})]
        if any(map(_holds_camera, children)):
            continue
        if children == [value] and re.fullmatch(_GROUP, key := _key(name)):
            own = key if key in ("roi", "principalpoint") else ""  # their members' names mean other things outside
            values = {own + inner: item for inner, item in _flat(value, f"{prefix}{name}.").items()} | values
        elif value is not None:
            values[_key(name)] = prefix + name, value
    return values


def _cameras(node: Document, path: tuple[str, ...], inherited: dict[str, tuple[str, Any]]) -> Iterator[Entries]:
    """A camera also has the values around it, such as a size that several share."""
    own = _flat(node, "".join(f"{part}." for part in path))
    values = own | {key: item for key, item in inherited.items() if key not in own}
    if _is_camera(node):
        yield Entries(path, values)
        return
    for name, index, child in _children(node):
        shared = values
        label, sizes = values.get("resolution", ("", None))
        if index is not None and isinstance(sizes, list) and index < len(sizes) and isinstance(sizes[index], list):
            shared = values | {"resolution": (label, sizes[index])}  # Basalt lists the sizes beside the cameras
        yield from _cameras(child, (*path, name if index is None else f"{name}[{index}]"), shared)
