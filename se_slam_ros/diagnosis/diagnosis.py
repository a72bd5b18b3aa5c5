"""The warnings that a run's images give cause for."""

from dataclasses import replace

import cv2

from se_slam_ros.config import Config
from se_slam_ros.diagnosis.no_pose import Sightings
from se_slam_ros.diagnosis.pictures import THUMBNAIL
from se_slam_ros.diagnosis.watch import Finding, Watch
from se_slam_ros.files.mask import read_mask
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.footage.form import Footage
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.source import Frame
from se_slam_ros.result import Result
from se_slam_ros.tuning import NO_POSE

UNEXPLAINED = Finding("the images show no cause for that", "look at --debug-video, and check the calibration")


class Diagnosis:
    def __init__(self, recording: Recording, camera: Camera, config: Config) -> None:
        visible = cv2.resize(read_mask(config.mask, camera), THUMBNAIL, interpolation=cv2.INTER_NEAREST) > 0
        source, self._timeline = recording.source, recording.timeline
        may_be_edited = isinstance(source, Footage) and not source.has_stamps  # unlike a bag or a data set
        self._watch = Watch(visible, len(source), source.turns, may_be_edited)
        self._sightings = Sightings(visible, config.localize_only)
        self.has_doubts = False

    def add(self, frame: Frame, has_pose: bool) -> None:
        self._watch.add(frame)
        self._sightings.add(frame, has_pose)

    def explained(self, result: Result) -> Result:
        """With its warnings before the estimator's, which may be their effects."""
        findings = list(self._watch.findings(self._timeline.own_stamp))
        self.has_doubts = bool(findings)
        paths = result.trajectory, *(path for path, _ in result.other_maps)
        stamps, frames = {stamp for path in paths for stamp in path.stamps_ns.tolist()}, result.frames
        lines = [f"the map is in doubt, since {finding}" for finding in findings] if stamps else []
        if len(stamps) < NO_POSE.enough * frames:
            seen = self._sightings.cause(result.edgepoints_per_frame, stamps)
            causes = [*findings * (not stamps), *filter(None, [seen])]
            if not (causes or findings) and len(stamps) < NO_POSE.few * frames:
                causes = [UNEXPLAINED]
            outcome = f"only {len(stamps)} of {frames} frames have a pose" if stamps else "tracking never started"
            lines += [f"{outcome}: {cause}" for cause in causes]
        return replace(result, warnings=(*lines, *result.warnings))

    def suspects_camera(self, result: Result) -> bool:
        """Whether most frames have no pose, though the camera moves and nothing is wrong with its images."""
        poses = len(result.trajectory.poses)
        return poses < NO_POSE.few * result.frames and not self.has_doubts and (poses > 0 or self._sightings.saw_motion)
