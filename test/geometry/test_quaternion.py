import numpy as np
from scipy.spatial.transform import Rotation

from se_slam_ros.geometry import quaternion


def test_both_directions_agree_with_scipy_also_for_half_turns():
    turns = [*np.random.default_rng(0).normal(size=(200, 4)), *np.eye(4)]
    for turn in turns:
        matrix = Rotation.from_quat(turn).as_matrix()
        np.testing.assert_allclose(quaternion.to_rows(*turn), matrix, atol=1e-12)
        np.testing.assert_allclose(Rotation.from_quat(quaternion.of_rows(matrix)).as_matrix(), matrix, atol=1e-12)
