"""The least that a sensor must implement, as `docs/architecture.md` describes it."""

import numpy as np
from scenes import CONFIG, black

from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.frontend.motion_source import MotionSource
from se_slam_ros.frontend.prediction import Motion, Prediction
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry import se3


class Gimbal(MotionSource):
    """It knows the camera's turns exactly, and nothing of its shifts."""

    name = "gimbal"

    def __init__(self, poses):
        self.poses = poses

    def predict(self, old, new, segment):
        T = segment.steady_motion(old, new)
        T[:3, :3] = se3.relative(self.poses[new.number], self.poses[old.number])[:3, :3]
        motion = Motion(T, np.diag(np.repeat([1.0, 1e-8], 3)))
        return Prediction(motion, sensors=(self.name,), if_blind=motion)


def test_a_motion_source_carries_the_pose_through_darkness(lap):
    film = lap[:45].spoiled(range(30, 45), black)
    tracker = Tracker(film.camera, CONFIG, sources=[Gimbal(film.poses)])
    steps = [tracker.track(image, stamp_ns(frame)) for frame, image in enumerate(film.images)]
    assert (steps[29].sensors, steps[44].sensors) == (("camera", "gimbal"), ("gimbal",))
    found, true = se3.relative(steps[29].T_world_camera, steps[44].T_world_camera), se3.relative(*film.poses[[29, 44]])
    assert np.abs(found - true)[:3, :3].max() < 1e-3
