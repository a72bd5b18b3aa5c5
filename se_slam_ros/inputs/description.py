"""What `se-slam info` says of an input."""

from collections.abc import Iterator
from pathlib import Path

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import format_stamp
from se_slam_ros.inputs.imu import imu_beside
from se_slam_ros.inputs.odometry import BASE_FRAME, find_mounting
from se_slam_ros.inputs.partner import unused_partners
from se_slam_ros.inputs.recording import Recording, open_source, preview

MISSING = "missing"


def describe(path: Path, calibration: Path | None, topic: str | None, fps: float | None) -> Iterator[tuple[str, str]]:
    """Labelled lines, as far as they can be found. Whatever would stop a run is the last, under `MISSING`."""
    yield "input", str(path)
    warnings: list[str] = []
    fault = ""
    try:
        source = open_source(path, topic, fps)
        warnings = source.warnings
        yield "layout", source.layout
        first = preview(source)
        details = [source.stream, source.frame_id and f"frame {source.frame_id}"]
        yield "images", ", ".join(filter(None, [f"{len(source)} of {first.size[0]}x{first.size[1]}", *details]))
        yield "stamps", f"from {format_stamp(first.start_ns)} s" + (f", at {first.fps:.1f} Hz" if first.fps else "")
        yield from _calibration_and_robot(Recording(source, first, calibration))
        if imu := ", ".join(source.imu_topics) or imu_beside(path):
            yield "imu", f"{imu}; it is used only with --imu"
        yield from unused_partners(source)
    except InputError as error:
        fault = str(error)
    yield from (("warning", warning) for warning in warnings)
    if fault:
        yield MISSING, fault


def _calibration_and_robot(recording: Recording) -> Iterator[tuple[str, str]]:
    camera, source = recording.given_camera, recording.source
    if camera:
        yield "calibration", str(recording.calibration or source.camera_origin)
        yield "camera", f"{camera.model}, fx={camera.fx:g} fy={camera.fy:g} cx={camera.cx:g} cy={camera.cy:g}"
        yield "distortion", " ".join(f"{value:g}" for value in camera.distortion) or "none"
    else:
        yield "calibration", "none; a run finds it from the images, unless one is given with --calibration"
    yield "odometry", ", ".join(source.odometry_topics) or "none; --odometry would put the map in metres"
    first = next(source.odometry(source.odometry_topics[0]), None) if source.odometry_topics else None
    mounting = find_mounting(recording, (first and first.child_frame_id) or BASE_FRAME)
    if mounting is None:
        yield "mounting", "none; only --odometry needs it"
    else:
        yield "mounting", f"the camera is at {' '.join(f'{value:.3f}' for value in mounting[:3, 3])} m on the base"
