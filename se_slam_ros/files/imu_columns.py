"""Which column of an IMU's log is which, by its heading, and which sensor a name stands for."""

import math
import re
from enum import IntEnum, auto
from functools import lru_cache
from typing import NamedTuple

from se_slam_ros.errors import InputError
from se_slam_ros.files.numbers import Layout
from se_slam_ros.files.table import Table, Time, find_time

STANDARD_GRAVITY = 9.80665
_GYROSCOPE = r"gyr|omega|angular_?(vel|rate|speed)|ang_?vel|rotation_?rate|^[wgω](_|[xyz]|$)|^[xyz]_?([wg]$|rate)"
_ACCELEROMETER = r"acc(?!ura)|alpha|^a(_|[xyz]|$)|^[xyz]_?a$"
_GRAVITY, _BARE = r"grav", r"^(values?_?)?[xyz012](_?axis)?$"
_OTHER = r"cov|bias|drift|std|sigma|accura|time|stamp|ang(ular)?_?acc|^b_|_(dt|id)$|clip|count|temp|abs|norm|magnitude"
_WITHOUT_GRAVITY = r"user|free|lin"  # ROS's `linear_acceleration` has it, so these only go last
_AXIS = r"(?<![a-z])[awgω]?([xyz])(?![a-z])|([xyz])$|^([xyz])"
_CURE = "name the columns in a heading, as in 't gx gy gz ax ay az'"


class Sensor(IntEnum):
    """As phones name them. Of each kind, the one that is best to use comes first."""

    GYROSCOPE = auto()
    RAW_GYROSCOPE = auto()
    TOTAL_ACCELERATION = auto()
    ACCELEROMETER = auto()  # in some apps, without gravity
    RAW_ACCELEROMETER = auto()
    LINEAR_ACCELERATION = auto()  # without gravity
    GRAVITY = auto()


class Columns(NamedTuple):
    layout: Layout  # a vector for each sensor; or one for all, and a label that tells them apart
    sensors: tuple[Sensor, ...] = (Sensor.GYROSCOPE, Sensor.ACCELEROMETER)
    names: tuple[str, ...] = ()  # of all columns
    are_increments: bool = False  # each vector has a fourth value: the microseconds that it was summed over


@lru_cache(maxsize=64)
def sensor_named(name: str) -> Sensor | None:
    """By the name of a file, or the label of a row."""
    name = name.lower()
    is_raw, has_gyroscope, has_accelerometer = (re.search(word, name) for word in (r"uncal|_un\b", "gyr", "acc(?!ura)"))
    if has_gyroscope:
        return None if has_accelerometer else Sensor.RAW_GYROSCOPE if is_raw else Sensor.GYROSCOPE
    if not has_accelerometer:
        return Sensor.GRAVITY if "gravity" in name else None
    if re.search(r"linear|user|without", name):
        return Sensor.LINEAR_ACCELERATION
    return (
        Sensor.TOTAL_ACCELERATION if "total" in name else Sensor.RAW_ACCELEROMETER if is_raw else Sensor.ACCELEROMETER
    )


def find_columns(table: Table, sensor: Sensor | None) -> Columns:
    """`sensor` is the one that the file is named after."""
    for names in table.headings:
        if len(names) >= table.width and (columns := _named(names, table, sensor)):
            return columns
    if table.width == 40:  # `ros2 topic echo --csv` writes no heading
        return Columns(Layout(40, Time(0, 1), ((16, 17, 18), (28, 29, 30)), _CURE))
    if sensor and table.width == 4:
        return Columns(Layout(4, Time(), ((1, 2, 3),), _CURE), (sensor,))
    words = " ".join(" ".join(names) for names in table.headings)  # such as "time, acceleration (3), gyroscope (3)"
    found = re.search(r"(?i)(?<![a-z])(?:(a_?[xr]|acc|linear)|w_?[xr]|gyr|omega|angular)", words)
    return Columns(Layout(7, Time(), ((4, 5, 6), (1, 2, 3)) if found and found[1] else ((1, 2, 3), (4, 5, 6)), _CURE))


def unit_in(name: str, sensor: Sensor) -> float:
    """That a column's name states, in rad/s or m/s²."""
    if sensor > Sensor.RAW_GYROSCOPE:
        unit = re.search(r"(?i)[\W_](m?)g\W?$", name)
        return STANDARD_GRAVITY * (1e-3 if unit[1] else 1) if unit else 1.0
    if re.search(r"(?i)(?<![a-z])m(dps|deg)", name):
        return math.pi / 180_000
    if re.search(r"(?i)deg|dps|[°º\udcb0]", name):  # the last is a degree sign in a Windows code page
        return math.pi / 180
    return 1e-3 if re.search(r"(?i)(?<![a-z])mrad", name) else 1.0


def _named(names: list[str], table: Table, sensor: Sensor | None) -> Columns | None:
    words = [*map(_word, names)]
    if {"delta_angle_dt", "delta_velocity_dt"} <= {*words}:  # PX4's `vehicle_imu`
        deltas = [(*_axes(words, kind), words.index(f"{kind}_dt")) for kind in ("delta_angle", "delta_velocity")]
        if all(len(vector) == 4 for vector in deltas):
            return Columns(_layout(names, deltas), are_increments=True)
    accelerations = _axes(words, _ACCELEROMETER)
    lacks_gravity = accelerations and re.search(_WITHOUT_GRAVITY, words[accelerations[0]])
    vectors = {
        Sensor.GYROSCOPE: _axes(words, _GYROSCOPE),
        Sensor.LINEAR_ACCELERATION if lacks_gravity else Sensor.ACCELEROMETER: accelerations,
        Sensor.GRAVITY: _axes(words, _GRAVITY) if lacks_gravity or sensor is Sensor.GRAVITY else (),
    }
    if vectors := {kind: columns for kind, columns in vectors.items() if columns}:
        if len(vectors) == 1 and len(names) > table.width:  # a sentence, which happens to name a sensor
            return None
        sensors = (sensor,) if sensor and len(vectors) == 1 and _alike(sensor, *vectors) else tuple(vectors)
        return Columns(_layout(names, list(vectors.values())), sensors, tuple(names))
    if not (bare := _axes(words, _BARE)) or len(names) > table.width:
        return None
    labelled = (at for row in table.first for at, cell in enumerate(row.cells[: len(names)]) if sensor_named(cell))
    if (label := next(labelled, None)) is not None:
        return Columns(_layout(names, [bare])._replace(label=(label, _number_of)), tuple(Sensor), tuple(names))
    if not sensor and table.width < 7:
        raise InputError(f"neither its name nor its heading says which sensor x, y and z are of: {_CURE}")
    return Columns(_layout(names, [bare]), (sensor,), tuple(names)) if sensor else None


def _alike(a: Sensor, b: Sensor) -> bool:
    return (a <= Sensor.RAW_GYROSCOPE) == (b <= Sensor.RAW_GYROSCOPE)


def _number_of(label: str) -> int:
    return sensor_named(label) or 0


def _layout(names: list[str], vectors: list[tuple[int, ...]]) -> Layout:
    time = find_time(names)
    first_is_taken = any(0 in vector for vector in vectors)
    if time is None and (first_is_taken or not names[0] or re.search(r"(?i)index|seq|count|^id", names[0])):
        raise InputError(f"the heading names no time: {_CURE}")
    return Layout(len(names), time or Time(), tuple(vectors), "fill each column that the heading names")


def _axes(words: list[str], sensor: str) -> tuple[int, ...]:
    """The columns of one sensor's x, y and z, or none."""
    own = [at for at, word in enumerate(words) if re.search(sensor, word) and not re.search(_OTHER, word)]
    own.sort(key=lambda at: bool(re.search(_WITHOUT_GRAVITY, words[at])))
    by_axis: dict[str, int] = {}
    for at in own:
        if found := re.search(_AXIS, words[at]):
            by_axis.setdefault(found[found.lastindex or 0], at)
    if len(by_axis) == 3:
        return tuple(by_axis[axis] for axis in "xyz")
    return tuple(sorted(own, key=lambda at: words[at][-1])) if len(own) == 3 and not by_axis else ()  # numbered


def _word(name: str) -> str:
    """In lower case, with no unit, and with x, y and z for an aircraft's axes."""
    word = re.sub(r"[\W_]+", "_", re.sub(r"[\[(](?![012xyz][\])]).*", "", name.lower())).strip("_")
    word = word.replace("roll", "x").replace("pitch", "y").replace("yaw", "z")
    return {"p": "wx", "q": "wy", "r": "wz"}.get(word, word)
