"""What a back end that goes on from its snapshot has inherited, and what it has lost."""

from dataclasses import replace

import numpy as np

from se_slam_ros.backend.atlas.pose_log import Poses
from se_slam_ros.backend.backend import Backend
from se_slam_ros.messages import TrackedFrame
from se_slam_ros.result import Result


class Restart:
    def __init__(self, restored: Backend, run: int) -> None:
        moments = np.unique(Poses.joined(map_.poses() for map_ in restored.atlas.maps.values()).moments, axis=0)
        self._run, self._stamps_ns = run, moments[moments[:, 0] == run, 1]
        self._frames, self.loss = len(moments), ""

    def meet(self, first: TrackedFrame) -> None:
        """Of the frames that come after the restart."""
        if first.run != self._run or not len(self._stamps_ns):
            self.loss = "the back end was restarted: all that was tracked after its last snapshot is lost"
            return
        missing, seconds = max(first.number - len(self._stamps_ns), 0), (first.stamp_ns - self._stamps_ns[-1]) / 1e9
        self._frames += missing
        self.loss = (
            f"the back end was restarted: the {seconds:.1f} s after its last snapshot are lost, "
            f"and {missing} images up to then have no pose"
        )

    def accounted(self, result: Result) -> Result:
        warnings = (*result.warnings, self.loss) if self.loss else result.warnings
        return replace(result, frames=result.frames + self._frames, warnings=warnings)
