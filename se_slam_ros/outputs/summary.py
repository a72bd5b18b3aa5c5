"""What `se-slam run` says when it ends, from its report."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from se_slam_ros.inputs.recording import Recording
from se_slam_ros.outputs.wording import counted

Report = Mapping[str, Any]

_SKIP_REASONS = {
    "unreadable": "unreadable",
    "repeated_stamp": "with a repeated stamp",
    "backward_stamp": "with a backward stamp",
    "stray_stamp": "with a stamp ahead of the next frames'",
}


def summary(report: Report) -> Iterator[str]:
    rate = report["frames"] / report["processing_s"]
    yield f"Tracked {report['tracked']:,} of {counted(report['frames'], 'frame')} at {rate:.1f} frames/s"
    unit = "in metres" if report["metric"] else "at an arbitrary scale"
    if sigma := report.get("scale_sigma"):
        unit += f" (±{sigma:.1%})"
    yield f"Map {unit}: " + ", ".join(counted(report[f"{noun}s"], noun) for noun in ("point", "keyframe", "loop"))
    if wheels := report.get("wheel_calibration"):
        roll, pitch, yaw = wheels["mounting_error_deg"]
        yield (
            f"Odometry: true turns are {wheels['turn_gain']:.3f} times its own, and its stamps are "
            f"{1000 * wheels['delay_s']:.0f} ms late; "
            f"the mounting needs {roll:+.1f}° roll, {pitch:+.1f}° pitch, {yaw:+.1f}° yaw"
        )
    if imu := report.get("imu_calibration"):
        gyroscope, accelerometer = (math.hypot(*imu[f"{name}_bias"]) for name in ("gyroscope", "accelerometer"))
        late = f"its stamps are {1000 * imu['delay_s']:.0f} ms late"
        yield f"IMU: biases of {gyroscope:.3f} rad/s and {accelerometer:.2f} m/s²; {late}"
    if error := report.get("groundtruth"):
        poses = counted(error["poses"], "pose")
        yield f"Error {100 * error['ate_rmse_m']:.2f} cm RMS over {poses} ({error['alignment']} aligned)"


def timing(report: Report) -> Iterator[str]:
    """Stages on different threads overlap, so they can add up to more than the total."""
    for stage, seconds in {**report["stage_seconds"], "total": report["processing_s"]}.items():
        yield f"  {stage:24} {seconds:8.2f} s {1000 * seconds / max(report['frames'], 1):8.2f} ms/frame"


def advice(report: Report, recording: Recording) -> Iterator[str]:
    """What went wrong, with its cure."""
    if skipped := report["skipped"]:
        counts = ", ".join(f"{count} {_SKIP_REASONS[reason]}" for reason, count in skipped.items())
        yield f"frames were skipped: {counts}"
    if recording.first_fault:
        yield f"the first unreadable frame: {recording.first_fault}"
    if report["maps"] > 1:
        yield f"the run made {report['maps']} maps, the smaller in numbered files: revisit a place to join them"
    yield from report["warnings"]
    if reason := report.get("why_not_metric"):
        yield f"the map is not in metres, because {reason}"
