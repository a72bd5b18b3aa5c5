"""What `se-slam info` says of an input."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import format_stamp
from se_slam_ros.inputs.imu import ImuFeed, imu_beside
from se_slam_ros.inputs.odometry import BASE_FRAME, OdometryFeed, find_mounting
from se_slam_ros.inputs.partner import PartnerFeed, open_partner, stereo_views, unused_partners
from se_slam_ros.inputs.recording import Recording, open_recording, open_source, preview

MISSING = "missing"
TRIED = 20  # images, whose partners are looked for
_END_NS = 2**62


class SensorNames(NamedTuple):
    """As the options of `se-slam run` give them."""

    odometry: str | None = None
    imu: str | None = None
    stereo: str | None = None
    depth: str | None = None
    second_calibration: Path | None = None


def describe(
    path: Path, calibration: Path | None, topic: str | None, fps: float | None, sensors: SensorNames
) -> Iterator[tuple[str, str]]:
    """Labelled lines, as far as they can be found. Whatever would stop a run is the last, under `MISSING`."""
    yield "input", str(path)
    warnings: list[str] = []
    fault = ""
    try:
        topic, stereo = stereo_views(path, topic, sensors.stereo)
        source = open_source(path, topic, fps)
        warnings = source.warnings
        yield "layout", source.layout
        first = preview(source)
        details = [source.stream, source.frame_id and f"frame {source.frame_id}"]
        yield "images", ", ".join(filter(None, [f"{len(source)} of {first.size[0]}x{first.size[1]}", *details]))
        yield "stamps", f"from {format_stamp(first.start_ns)} s" + (f", at {first.fps:.1f} Hz" if first.fps else "")
        # As a run opens it, since a pair may share one calibration file.
        recording = (
            open_recording(path, calibration, topic, fps, True) if stereo else Recording(source, first, calibration)
        )
        warnings = recording.source.warnings
        yield from _calibration(recording)
        yield from _robot(recording, sensors.odometry)
        if sensors.imu:
            yield "imu", _imu(recording, sensors.imu)
        elif imu := ", ".join(source.imu_topics) or imu_beside(path):
            yield "imu", f"{imu}; it is used only with --imu"
        if partner := open_partner(recording, stereo, sensors.depth, sensors.second_calibration, fps):
            yield partner.kind, f"{stereo or sensors.depth} can be read{_pairing(recording, partner)}"
            warnings += partner.warnings()
        else:
            yield from unused_partners(source)
    except InputError as error:
        fault = str(error)
    yield from (("warning", warning) for warning in warnings)
    if fault:
        yield MISSING, fault


def _calibration(recording: Recording) -> Iterator[tuple[str, str]]:
    camera, source = recording.given_camera, recording.source
    if camera:
        yield "calibration", str(recording.calibration or source.camera_origin)
        yield "camera", f"{camera.model}, fx={camera.fx:g} fy={camera.fy:g} cx={camera.cx:g} cy={camera.cy:g}"
        yield "distortion", " ".join(f"{value:g}" for value in camera.distortion) or "none"
    else:
        yield "calibration", "none; a run finds it from the images, unless one is given with --calibration"


def _robot(recording: Recording, odometry: str | None) -> Iterator[tuple[str, str]]:
    source = recording.source
    if odometry:
        feed = OdometryFeed(recording, odometry)
        base_frame = feed.base_frame
        yield "odometry", f"{odometry} can be read: {_span(feed.until(_END_NS), recording)}"
    else:
        yield "odometry", ", ".join(source.odometry_topics) or "none; --odometry would put the map in metres"
        first = next(source.odometry(source.odometry_topics[0]), None) if source.odometry_topics else None
        base_frame = (first and first.child_frame_id) or BASE_FRAME
    mounting = find_mounting(recording, base_frame)
    if mounting is None:
        yield "mounting", "none; give the setting 'camera_mounting'" if odometry else "none; only --odometry needs it"
    else:
        yield "mounting", f"the camera is at {' '.join(f'{value:.3f}' for value in mounting[:3, 3])} m on the base"


def _imu(recording: Recording, name: str) -> str:
    feed = ImuFeed(recording, name)
    is_mounted = feed.T_imu_camera is not None
    mounting = "its mounting is known" if is_mounted else "it has no mounting: give the setting 'imu_mounting'"
    return f"{name} can be read: {_span(feed.until(_END_NS), recording)}; {mounting}"


def _span(samples: Iterable[tuple[Any, ...]], recording: Recording) -> str:
    seconds = [(stamp_ns - recording.start_ns) / 1e9 for stamp_ns, *_ in samples]
    return f"{len(seconds)} samples, from {seconds[0]:.1f} to {seconds[-1]:.1f} s after the first image"


def _pairing(recording: Recording, partner: PartnerFeed) -> str:
    partner.begin(0.0)
    shots = list(islice(recording.shots(), TRIED))
    paired = sum(partner.at(shot.stamp_ns) is not None for shot in shots)
    baseline = np.linalg.norm(partner.second.T_camera_second[:3, 3]) if partner.second else 0.0
    beside = f", from {baseline:.3f} m beside the camera" if baseline else ""
    return f"{beside}; {paired} of the first {len(shots)} images have a partner"
