"""An IMU in a bag: on one topic, or with its gyroscope and its accelerometer on one each, as a RealSense's."""

from array import array
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.imu_samples import Series, series_of, united
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.source import Source
from se_slam_ros.inputs.tf_tree import Mounting, mounting_on


class _Topic(NamedTuple):
    name: str
    frame_id: str
    gyroscope: Series | None
    accelerometer: Series | None
    warnings: list[str]


def read_imu_topic(recording: Recording, name: str) -> tuple[Series, Mounting | None]:
    """Its samples, and the camera's mounting in their axes if TF has that."""
    source = recording.source
    own = _read(source, name)
    other = own if own.gyroscope and own.accelerometer else _other_half(source, own)
    turns, forces = (own, other) if own.gyroscope else (other, own)
    gyroscope, accelerometer = turns.gyroscope, forces.accelerometer
    assert gyroscope and accelerometer
    source.warnings += dict.fromkeys(own.warnings + other.warnings)
    mounting = mounting_on(recording, forces.frame_id)  # a turn rate is the same anywhere, and a force is not
    if other is not own:
        source.warnings.append(f"the gyroscope on {turns.name} is united with the accelerometer on {forces.name}")
        of_gyroscope = mounting_on(recording, turns.frame_id)
        if mounting and of_gyroscope:
            R_gyroscope_accelerometer = of_gyroscope.first[:3, :3] @ mounting.first[:3, :3].T
            gyroscope = gyroscope._replace(values=gyroscope.values @ R_gyroscope_accelerometer)
        mounting = mounting or of_gyroscope
    return united(gyroscope, accelerometer), mounting


def _other_half(source: Source, own: _Topic) -> _Topic:
    """The topic of the likest name that has just what this one lacks."""
    if own.gyroscope or own.accelerometer:
        for name in sorted(source.imu_topics, key=lambda name: -SequenceMatcher(None, name, own.name).ratio()):
            other = _read(source, name)
            if bool(other.gyroscope) != bool(own.gyroscope) and bool(other.accelerometer) != bool(own.accelerometer):
                return other
    sensors = {"turn rates of a gyroscope": own.gyroscope, "accelerations": own.accelerometer}
    missing = " and no ".join(what for what, series in sensors.items() if not series)
    raise InputError(
        f"{own.name} has no {missing}, only zeros or a covariance of -1, and no other topic adds them: "
        "give an IMU topic that has both a gyroscope and an accelerometer"
    )


def _read(source: Source, name: str) -> _Topic:
    stamps, values, frame_id = array("q"), array("d"), ""
    for sample in source.imu(name):
        stamps.append(sample.stamp_ns)
        values.extend(sample.values)
        frame_id = frame_id or sample.frame_id
    stamps_ns, table = np.array(stamps, np.int64), np.array(values).reshape(-1, 6)
    warnings: list[str] = []
    gyroscope = _sensor(stamps_ns, table[:, :3], "turn rates", warnings.append)
    accelerometer = _sensor(stamps_ns, table[:, 3:], "accelerations", warnings.append)
    if gyroscope and accelerometer and len(gyroscope.stamps_ns) != len(accelerometer.stamps_ns) and not warnings:
        counts = f"{len(gyroscope.stamps_ns)} turn rates and {len(accelerometer.stamps_ns)} accelerations"
        warnings.append(f"the IMU has {counts} on {name}: what a stamp lacks is interpolated")
    return _Topic(name, frame_id, gyroscope, accelerometer, warnings)


def _sensor(stamps_ns: np.ndarray, values: np.ndarray, what: str, warn: Warn) -> Series | None:
    """Some drivers send zeros for the sensor that a topic lacks, and do not mark them."""
    series = series_of(stamps_ns, values, what, warn)
    return series if series.values.any() else None
