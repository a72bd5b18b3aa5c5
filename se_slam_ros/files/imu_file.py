"""An IMU's samples as text: in one file, or in a file for each sensor, as phones save them."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.imu_columns import STANDARD_GRAVITY, Sensor, find_columns, sensor_named, unit_in
from se_slam_ros.files.imu_samples import ABSURD, Series, series_of, united
from se_slam_ros.files.numbers import read_numbers
from se_slam_ros.files.stamps import NANOSECONDS, UNITS
from se_slam_ros.files.table import read_table
from se_slam_ros.files.text import about

_SUFFIXES = ".csv", ".tsv", ".txt"
_SENSOR_WORDS = r"(gyr|acc)[a-z]*|gravity|total|linear|user|uncal[a-z]*|[\W_]"


def read_imu(path: Path, warn: Warn) -> Series:
    """Turn rates in rad/s and accelerations in m/s². What a file lacks is looked for in those beside it."""
    own = _read(path, warn)
    beside = _files_beside(path) if sensor_named(path.stem) and len(own) == 1 else {}
    used = {path.name: None}

    @cache
    def series(sensor: Sensor) -> Series | None:
        if sensor in own or sensor not in beside:
            return own.get(sensor)
        used[beside[sensor].name] = None
        return next(iter(_read(beside[sensor], warn).values()), None)

    gyroscope = _best(series, (Sensor.GYROSCOPE, Sensor.RAW_GYROSCOPE))
    accelerometer = _specific_forces(series)
    if not (gyroscope and accelerometer):
        missing = "a gyroscope" if accelerometer else "an accelerometer" if gyroscope else "either sensor"
        raise InputError(
            f"{path} has no three axes of {missing}: give 't gx gy gz ax ay az', "
            "or two files side by side with names such as Gyroscope.csv and Accelerometer.csv"
        )
    samples = united(gyroscope, accelerometer)
    if not len(samples.stamps_ns):
        raise InputError(
            f"the gyroscope and the accelerometer of {path} have no time in common: stamp both by one clock"
        )
    if not np.array_equal(gyroscope.stamps_ns, accelerometer.stamps_ns):
        warn(
            f"the IMU has {len(gyroscope.stamps_ns)} turn rates and {len(accelerometer.stamps_ns)} accelerations "
            f"in {' and '.join(used)}: what a stamp lacks is interpolated"
        )
    return samples


def log_in(folder: Path) -> Path:
    """The file to begin with, in the folder of a phone's recording."""
    logs = [path for path in _tables_in(folder) if re.search(r"(?i)gyr|acc(?!ura)|imu", path.stem)]
    if len({_recording_of(path) for path in logs}) != 1:
        held = f"the logs {', '.join(path.name for path in logs[:8])}" if logs else "no IMU's log, such as data.csv"
        raise InputError(f"{folder} holds {held}: give the IMU's file")
    return min(logs, key=lambda path: sensor_named(path.stem) or 0)


def _best(series: Callable[[Sensor], Series | None], sensors: Iterable[Sensor]) -> Series | None:
    return next(filter(None, map(series, sensors)), None)


def _specific_forces(series: Callable[[Sensor], Series | None]) -> Series | None:
    """Some apps take gravity out of the accelerations, and save it apart."""
    plain = _best(series, (Sensor.TOTAL_ACCELERATION, Sensor.ACCELEROMETER))
    if plain and np.median(np.linalg.norm(plain.values[:1000], axis=1)) > STANDARD_GRAVITY / 2:
        return plain
    free = plain or series(Sensor.LINEAR_ACCELERATION)
    if free and (gravity := series(Sensor.GRAVITY)):
        return Series(free.stamps_ns, free.values + gravity.at(free.stamps_ns))
    return series(Sensor.RAW_ACCELEROMETER) or free


def _read(path: Path, warn: Warn) -> dict[Sensor, Series]:
    table = read_table(path)
    if not table.width:
        raise InputError(f"{path} has no rows of numbers: give the IMU's log, or export it again")
    with about(path):
        columns = find_columns(table, sensor_named(path.stem))
    layout, found = columns.layout, {}
    stamps_ns, vectors, labels = read_numbers(table, layout, _unit_by_rate, warn)
    for index, sensor in enumerate(columns.sensors):
        rows, at = (labels == sensor, 0) if layout.label else (slice(None), index)
        values = vectors[at][rows]
        np.clip(values, -(ABSURD**2), ABSURD**2, out=values)  # still absurd in any unit, but they cannot overflow
        if columns.are_increments:
            values = values[:, :3] / np.where(values[:, 3:] >= 1, values[:, 3:] / 1e6, np.nan)
        elif columns.names:
            values *= [unit_in(columns.names[column], sensor) for column in layout.vectors[at]]
        what = "turn rates" if sensor <= Sensor.RAW_GYROSCOPE else "accelerations"
        if len((series := series_of(stamps_ns[rows], values, what, warn)).stamps_ns):
            found[sensor] = series
    return found


def _unit_by_rate(step: Decimal) -> int:
    """IMUs run at 8 Hz to 8 kHz, which only one unit can give."""
    return next((unit for unit in UNITS if 120_000 <= step * unit < 120_000_000), NANOSECONDS)


def _files_beside(path: Path) -> dict[Sensor, Path]:
    """Those whose names differ from this one's by the sensor alone."""
    alike = (other for other in _tables_in(path.parent) if _recording_of(other) == _recording_of(path))
    return {sensor: other for other in alike if (sensor := sensor_named(other.stem))}


def _tables_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES and path.name[0] != ".")


def _recording_of(path: Path) -> str:
    return re.sub(_SENSOR_WORDS, "", path.stem.lower())
