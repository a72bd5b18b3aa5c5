"""An IMU's samples as text: EuRoC's seven columns, or any that a heading names."""

import math
import re
from array import array
from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.stamps import NANOSECONDS, UNITS, in_nanoseconds, parsed_rows, without_faults
from se_slam_ros.files.table import Table, Time, find_time, read_table
from se_slam_ros.files.text import about, check_width, number

STANDARD_GRAVITY = 9.80665
_GYROSCOPE = r"gyr|omega|angular_?(vel|rate|speed)|ang_?vel|rotation_?rate|^[wgω](_|[xyz]|$)|^[xyz]_?([wg]$|rate)"
_ACCELEROMETER = r"acc(?!ura)|alpha|^a(_|[xyz]|$)|^[xyz]_?a$"
_OTHER = r"cov|bias|std|sigma|accura|time|stamp|ang(ular)?_?acc|^b_"
_WITHOUT_GRAVITY = r"user|free|lin"  # ROS's `linear_acceleration` has it, so these only go last
_AXIS = r"(?<![a-z])[awgω]?([xyz])(?![a-z])|([xyz])$|^([xyz])"
_CURE = "name the columns in a heading, as in 't gx gy gz ax ay az'"


class Columns(NamedTuple):
    cells: int  # the most in a row
    time: Time
    values: tuple[int, ...] = (1, 2, 3, 4, 5, 6)  # turn rates, then accelerations
    units: tuple[float, ...] = (1.0,) * 6


_ROS2_ECHO = Columns(40, Time(0, 1), (16, 17, 18, 28, 29, 30))  # `ros2 topic echo --csv` writes no heading


def read_imu(path: Path, warn: Warn) -> tuple[list[int], np.ndarray]:
    """Stamps, and rows (N, 6) of turn rates in rad/s and accelerations in m/s², in the file's order."""
    table = read_table(path)
    with about(path):
        columns = _find_columns(table)
    good = without_faults(parsed_rows(table.rows, partial(_sample, columns), path), "samples", warn)
    stamps = [stamp for stamp, _ in good]
    unit = columns.time.unit or _unit_by_rate(stamps[:1000])
    values = np.array([sample for _, sample in good]).reshape(-1, 6) * columns.units
    return in_nanoseconds(stamps, unit, path, warn, unit), values


def _sample(columns: Columns, cells: list[str]) -> tuple[Decimal, Sequence[float]]:
    check_width(cells, (*columns.time[:2], *columns.values), columns.cells, _CURE)
    return columns.time.of(cells), array("d", (number(cells[at]) for at in columns.values))


def _unit_by_rate(stamps: list[Decimal]) -> int:
    """IMUs run at 8 Hz to 8 kHz, which only one unit can give."""
    steps = [abs(b - a) for a, b in pairwise(stamps) if a != b]
    step = median(steps) if steps else 0
    return next((unit for unit in UNITS if 120_000 <= step * unit < 120_000_000), NANOSECONDS)


def _find_columns(table: Table) -> Columns:
    for names in table.headings:
        time, gyroscope, accelerometer = find_time(names), _axes(names, _GYROSCOPE), _axes(names, _ACCELEROMETER)
        values = (*gyroscope, *accelerometer)
        if len(set(values)) == 6 and len(names) >= table.width:
            if time is None and (0 in values or not names[0] or re.search(r"(?i)index|seq|count|^id", names[0])):
                raise InputError(f"the heading names no time: {_CURE}")
            units = (*(_radians(names[at]) for at in gyroscope), *(_metres(names[at]) for at in accelerometer))
            return Columns(len(names), time or Time(), values, units)
        if len(names) == table.width and (gyroscope or accelerometer):
            missing = "a gyroscope" if accelerometer else "an accelerometer"
            raise InputError(f"the heading names no three axes of {missing}: {_CURE}")
    if table.width == _ROS2_ECHO.cells:
        return _ROS2_ECHO
    words = " ".join(" ".join(names) for names in table.headings)  # such as "time, acceleration (3), gyroscope (3)"
    found = re.search(r"(?i)(?<![a-z])(?:(a_?[xr]|acc|linear)|w_?[xr]|gyr|omega|angular)", words)
    return Columns(7, Time(), (4, 5, 6, 1, 2, 3)) if found and found[1] else Columns(7, Time())


def _axes(names: list[str], sensor: str) -> tuple[int, ...]:
    """The columns of one sensor's x, y and z, or none."""
    words = [*map(_word, names)]
    own = [at for at, word in enumerate(words) if re.search(sensor, word) and not re.search(_OTHER, word)]
    own.sort(key=lambda at: bool(re.search(_WITHOUT_GRAVITY, words[at])))
    by_axis: dict[str, int] = {}
    for at in own:
        if found := re.search(_AXIS, words[at]):
            by_axis.setdefault(found[found.lastindex or 0], at)
    if len(by_axis) == 3:
        return tuple(by_axis[axis] for axis in "xyz")
    return tuple(own) if len(own) == 3 and not by_axis else ()  # numbered


def _word(name: str) -> str:
    """In lower case, with no unit, and with x, y and z for an aircraft's axes."""
    word = re.sub(r"[\W_]+", "_", re.sub(r"[\[(](?![012xyz][\])]).*", "", name.lower())).strip("_")
    word = word.replace("roll", "x").replace("pitch", "y").replace("yaw", "z")
    return {"p": "wx", "q": "wy", "r": "wz"}.get(word, word)


def _radians(name: str) -> float:
    if re.search(r"(?i)(?<![a-z])m(dps|deg)", name):
        return math.pi / 180_000
    if re.search(r"(?i)deg|dps|[°º\udcb0]", name):  # the last is a degree sign in a Windows code page
        return math.pi / 180
    return 1e-3 if re.search(r"(?i)(?<![a-z])mrad", name) else 1.0


def _metres(name: str) -> float:
    unit = re.search(r"(?i)[\W_](m?)g\W?$", name)
    return STANDARD_GRAVITY * (1e-3 if unit[1] else 1) if unit else 1.0
