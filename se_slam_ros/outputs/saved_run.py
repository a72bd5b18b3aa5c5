"""A folder of results, read again, and the way back from it to the images."""

import json
import os
from collections.abc import Container, Iterator
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import read_poses
from se_slam_ros.files.text import read_text
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.reader import read_calibration
from se_slam_ros.inputs.recording import Recording, open_source, preview
from se_slam_ros.inputs.source import Shot
from se_slam_ros.outputs.calibration_file import free_name
from se_slam_ros.outputs.ply import read_cloud
from se_slam_ros.outputs.scene import Framing, framing_of
from se_slam_ros.result import Cloud, Trajectory

if TYPE_CHECKING:
    from se_slam_ros.backend.atlas.maps import Atlas, Map

MAX_REPORT_BYTES = 1 << 20
MAX_THUMBNAIL_CHANGE = 4  # grey levels


class InputMissing(InputError):
    """The run's images are not where they were."""


def origin_of(
    path: Path, topic: str | None, fps: float | None, recording: Recording, camera: Camera | None
) -> dict[str, Any]:
    """The report's "input": how to find the same images again, and the camera that they were tracked with."""
    origin: dict[str, Any] = {"path": os.path.abspath(path), "topic": topic, "fps": fps, "images": len(recording)}
    origin |= {"clock_steps": len(recording.timeline.steps), "thumbnail": recording.thumbnail.tobytes().hex()}
    return origin | {"camera": asdict(camera) if camera else None}


class SavedRun:
    """It reads each file when that is first needed. The results of any release will do."""

    def __init__(self, folder: Path) -> None:
        if not (folder / "map.ply").is_file():
            raise InputError(f"{folder} has no map.ply: give the --out folder of a run")
        self.folder = folder
        self.map_path = folder / "map.seslam"

    @cached_property
    def report(self) -> dict[str, Any]:
        path = self.folder / "report.json"
        try:
            report = json.loads(read_text(path, MAX_REPORT_BYTES)) if path.is_file() else {}
        except (ValueError, RecursionError):
            report = None
        if not isinstance(report, dict):
            raise self.damaged
        return report

    @cached_property
    def trajectory(self) -> Trajectory:
        return read_poses(self.folder / "trajectory.tum").trajectory

    @cached_property
    def cloud(self) -> Cloud:
        return read_cloud(self.folder / "map.ply")

    @property
    def is_metric(self) -> bool:
        return bool(self.report.get("metric"))

    @cached_property
    def framing(self) -> Framing:
        return framing_of(self.cloud.points, self.trajectory.poses, self._is_written_level)

    @property
    def is_level(self) -> bool:
        """After its `framing`."""
        return self._is_written_level or not np.array_equal(self.framing.R_scene_map, np.eye(3))

    @property
    def _is_written_level(self) -> bool:
        return bool(self.report.get("level", self.is_metric) or self.report.get("levelled_by"))  # older ones lack both

    @property
    def readout_s(self) -> float:
        readout_s = self.report.get("readout_s", 0.0)
        if not (isinstance(readout_s, int | float) and abs(readout_s) < 1):
            raise self.damaged
        return readout_s

    @property
    def has_calibration(self) -> bool:
        """If not, `camera` is the run's guess."""
        return (self.folder / free_name(self.folder)).is_file()

    @cached_property
    def camera(self) -> Camera:
        if self.has_calibration:
            return read_calibration(self.folder / free_name(self.folder))
        if not (guess := self._origin("camera", dict)):
            raise InputError(f"{self.folder} has no calibration.yaml: put the camera's there, or run again")
        try:
            return Camera(**guess)
        except (TypeError, ValueError, OverflowError):
            raise self.damaged from None

    @property
    def input_path(self) -> str | None:
        """Where its images were."""
        path: str | None = self._origin("path", str)
        return path

    def recording(self, path: Path | None = None) -> Recording:
        """The run's images, at `path` if they have moved."""
        known = self._origin("path", str)
        if not (path or (known and os.path.exists(known))):
            where = f"are no longer at {known}" if known else "are not named in its report"
            raise InputMissing(f"the images of {self.folder} {where}: say where they are, with --input")
        path = path or Path(known)
        topic, fps = self._origin("topic", str), self._origin("fps", int | float)
        try:
            source = open_source(path, topic, fps)
        except InputError as error:  # its cure would be an option of `run`
            cause = str(error).rpartition(": ")[0] or error
            raise InputError(f"{cause}: give the input of {self.folder} with --input") from None
        if self._origin("images", int) not in (None, len(source)):
            counts = f"it has {len(source)} images, and the run had {self._origin('images', int)}"
            raise InputError(f"{path} is not the input of {self.folder}, since {counts}: give that with --input")
        recording = Recording(source, preview(source), calibrated=False)
        if not self._begins_like(recording):
            raise InputError(f"{path} is not the input of {self.folder}, since it looks unlike: give that with --input")
        return recording

    def shots(self, recording: Recording, wanted: Container[int]) -> Iterator[tuple[int, Shot]]:
        """The images of the wanted rows of the trajectory, each with its row, in the recording's order."""
        stamps_ns, timeline = self.trajectory.stamps_ns, recording.timeline
        steps = np.cumsum(np.diff(stamps_ns, prepend=stamps_ns[:1]) < 0).tolist()  # of the clock, before each row
        if steps and self._origin("clock_steps", int) not in (None, steps[-1]):
            raise InputError(f"the images' clock steps back where {self.folder} has no poses: cut the recording there")
        rows = {key: row for row, key in enumerate(zip(steps, stamps_ns.tolist(), strict=True)) if row in wanted}
        for shot in recording.shots():
            key = timeline.shift_at(shot.stamp_ns)[0], timeline.own_stamp(shot.stamp_ns)
            if (row := rows.pop(key, None)) is not None:
                yield row, shot
            if not rows:
                return

    def part_of(self, atlas: "Atlas") -> "Map":
        """The map that these results are of. Older reports do not say, and theirs is the newest run's."""
        if (id_ := self._checked(self.report, "map_id", int)) is None and atlas.maps:
            return atlas.parts[0]
        if id_ not in atlas.maps:
            raise InputError(f"{self.map_path} is not the map of the report beside it: give a folder as a run wrote it")
        return atlas.maps[id_]

    def _begins_like(self, recording: Recording) -> bool:
        """A copy that was encoded again will do."""
        try:
            known = np.frombuffer(bytes.fromhex(self._origin("thumbnail", str) or ""), np.uint8).astype(int)
            return not len(known) or np.abs(known - recording.thumbnail.ravel()).mean() < MAX_THUMBNAIL_CHANGE
        except ValueError:
            raise self.damaged from None

    def _origin(self, name: str, kind: Any) -> Any:
        return self._checked(self._checked(self.report, "input", dict) or {}, name, kind)

    def _checked(self, node: dict[str, Any], name: str, kind: Any) -> Any:
        if not isinstance(node.get(name), kind | None):
            raise self.damaged
        return node.get(name)

    @property
    def damaged(self) -> InputError:
        return InputError(f"{self.folder / 'report.json'} is not as 'se-slam run' writes it: run that again")
