"""Refines the distortion during a run. The tracker keeps the given camera: its depths are replaced anyway.

Even rectified images need it: KITTI's keep about 6 pixels of distortion, which cost 10% of scale in each turn.
"""

from collections.abc import Iterable
from dataclasses import replace

from se_slam_ros.backend.atlas.maps import Atlas, Map
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.lens.check import LensCorrection, check_camera, check_zoom
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import TrackedFrame
from se_slam_ros.tuning import LENS


class LensRefiner:
    def __init__(self) -> None:
        self.correction: LensCorrection | None = None
        self._given: Camera | None = None
        self.camera: Camera | None = None  # of the run's keyframes
        self._places = 0

    def corrected(self, frame: TrackedFrame) -> TrackedFrame:
        if frame.camera != self._given:
            self._given = self.camera = frame.camera
            self.correction = None
            self._places = 0
        return frame if self.camera is self._given or not self.camera else replace(frame, camera=self.camera)

    def count_place(self) -> bool:
        """Whether a check is due."""
        self._places += 1
        return self._places >= LENS.first_check and self._places.bit_count() == 1

    def check(self, atlas: Atlas, map_: Map, held: bool, loose: Iterable[Keyframe], last: bool) -> bool:
        """On the priors of one map. True if all keyframes have got another camera, which they cannot if `held`."""
        camera = self.camera
        if camera is None or map_.disagreements:  # a sensor has bent the poses, and the lens would get the blame
            return False
        found = check_camera(camera, map_.priors, corrected=camera != self._given)
        if last and (zoomed := check_zoom(camera, map_.priors, found)):
            self.correction = zoomed
            return False
        if found is None:
            return False
        if found.wrong and not last:  # a few turns that went astray look the same
            return False
        if found.wrong or not held:
            self.correction = found._replace(wrong=found.wrong or (self.correction and self.correction.wrong))
        if held:
            return False
        self.camera = found.camera
        for keyframe in (*loose, *(keyframe for each in atlas.maps.values() for keyframe in each.keyframes)):
            if keyframe.camera == camera:
                keyframe.camera = found.camera
        for place in atlas.places:
            for prior in place.priors:
                prior.release()
        return True
