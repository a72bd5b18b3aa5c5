"""Which column of a pose file is which, by its heading."""

import re
from typing import NamedTuple

from se_slam_ros.errors import InputError
from se_slam_ros.files.table import Time, find_time, without_unit

_NO_POSE = re.compile(r"twist|vel|linear|angular|cov|acc|bias|std|sigma|rate|gyr")
_SPEED = re.compile(r"(?i)twist|vel|speed|linear|^v_?x?$")
_ANGLES = {"roll": "roll", "pitch": "pitch", "yaw": "yaw", "theta": "yaw"}
_LENGTHS = {"mm": 1e-3, "cm": 1e-2}
_TURN = ("qx", "qy", "qz", "qw")


class Columns(NamedTuple):
    cells: int  # the most in a row
    time: Time = Time()
    position: tuple[int | None, ...] = (1, 2, 3)  # None for what a robot on a floor leaves out
    turn: tuple[int | None, ...] = (4, 5, 6, 7)  # qx qy qz qw, or roll pitch yaw
    metres: float = 1.0
    degrees: bool | None = None  # None if the heading does not say


def find_columns(headings: list[list[str]], count: int) -> Columns:
    """By the `headings` and the width of a `Table`."""
    for names in headings:
        roles = _roles(names)
        if len(names) >= count > max(roles.values(), default=count) and {"x", "y"} <= roles.keys():
            if columns := _named(names, roles):
                return columns
            if count != 8 or [roles["x"], roles["y"]] != [1, 2] or roles.keys() & {"q4", "roll"}:
                raise InputError(
                    "the heading names no time, or no whole rotation: name the columns t x y z, and qx qy qz qw or "
                    "roll pitch yaw"
                )
        if count < 8 and count <= max(roles.values(), default=0) and {"x", "y"} <= roles.keys():
            raise InputError(f"its rows end before the column '{names[count][:40]}': fill each that the heading names")
        if len(names) == count and not roles.keys() & {"x", "y", "qw"} and any(map(_SPEED.search, names)):
            raise InputError("it has velocities, and no position: integrate them into poses, or give the bag's topic")
        if "qw" in roles and roles["qw"] < roles.get("qx", 0):
            return Columns(count if count == 17 else 8, turn=(5, 6, 7, 4))
    return Columns(17, Time(unit=1), turn=(5, 6, 7, 4)) if count == 17 else Columns(8)


def _roles(names: list[str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for index, name in enumerate(map(without_unit, names)):
        role = _role(re.sub(r"[\W_]", "", name), name)
        if role in ("x", "y", "z") and role in roles and name == role:  # x y z x y z w
            role = f"q{role}"
        if role:
            roles.setdefault(role, index)
    if "q0" in roles:
        roles |= {role: roles[f"q{k}"] for k, role in enumerate(("qw", "qx", "qy", "qz")) if f"q{k}" in roles}
    return roles


def _role(name: str, spelt: str) -> str:
    if _NO_POSE.search(name) or not name:
        return ""
    if angle := next((role for word, role in _ANGLES.items() if name.endswith(word)), ""):
        return angle
    stem, axis = name[:-1], name[-1]
    if axis in "xyzw01234" and (re.search(r"^q|quat|ori|rot|att|q$|^[or]$", stem) or name == "w"):
        return f"q{axis}"
    if re.fullmatch(r"[xyzw](q|quat)", name):
        return f"q{name[0]}"
    if axis in "xyz" and (re.search(r"^[tp]?$|pos|trans|loc", stem) or re.match(r"[pt]_", spelt)):
        return axis
    return name[0] if re.fullmatch(r"[xyz]pos\w*", name) else ""


def _named(names: list[str], roles: dict[str, int]) -> Columns | None:
    if set(_TURN) <= roles.keys():
        turn = tuple(roles.get(role) for role in _TURN)
    elif "yaw" in roles:
        turn = tuple(roles.get(role) for role in ("roll", "pitch", "yaw"))
    else:
        return None
    if (time := find_time(names)) is None:
        if 0 in roles.values() or not names[0] or re.search(r"(?i)frame|index|seq|^id", names[0]):
            return None
        time = Time()
    length = re.search(r"[\W_](mm|cm)\W?$", names[roles["x"]].lower())
    angle = re.search(r"deg|[°º\udcb0]|rad", names[roles["yaw"]].lower()) if len(turn) == 3 else None
    return Columns(
        len(names),
        time,
        tuple(roles.get(axis) for axis in "xyz"),
        turn,
        _LENGTHS[length[1]] if length else 1.0,
        angle[0] != "rad" if angle else None,
    )
