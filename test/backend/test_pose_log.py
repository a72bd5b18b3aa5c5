import numpy as np
import pytest
from scenes import ACCURATE, without_loops

from se_slam_ros.backend.atlas.pose_log import PoseLog, Poses, thin
from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.geometry import se3


def along_x(xs):
    log = PoseLog()
    for stamp, x in enumerate(xs):
        log.add((1, stamp), se3.exp(np.array([x, 0, 0, 0, 0, 0.0])))
    return log


def test_poses_come_back_in_order_and_precisely_even_far_from_the_origin():
    matrices = np.array([se3.exp(twist) for twist in 2 * np.random.default_rng(0).normal(size=(200, 6))])
    matrices[:, :3, 3] += 5e6
    moments = np.c_[np.repeat([3, 9], 100), 2**62 + np.arange(200)]
    log = PoseLog()
    log.extend(Poses(moments[::-1], matrices[::-1]))
    got = log.poses().by_stamp()
    assert np.array_equal(got.moments, moments)
    np.testing.assert_allclose(got.matrices, matrices, rtol=0, atol=2e-6)


def test_a_frame_that_is_added_again_has_its_later_pose():
    log = along_x([0, 1, 2])
    log.add((1, 1), np.eye(4))
    assert log.poses().matrices[:, 0, 3].tolist() == [0, 0, 2]


def test_thinning_keeps_the_first_and_the_newest_poses_and_a_stop_does_not_crowd_out_the_path():
    log = along_x([*np.linspace(0, 10, 500), *[10.0] * 20_000])
    assert thin(log.of_runs({1}), 1000) == 20_500 - len(log)
    stamps, xs = log.poses().moments[:, 1], log.poses().matrices[:, 0, 3]
    assert 500 < len(log) <= 1000
    assert stamps[0] == 0 and np.array_equal(stamps[-300:], np.arange(20_200, 20_500))
    assert np.diff(xs).max() < 0.2


def test_a_track_of_few_different_stamps_can_be_thinned():
    log = PoseLog(Poses(np.ones((50, 2), np.int64), np.tile(np.eye(4), (50, 1, 1))))
    thin(log.of_runs({1}), 10)
    assert len(log) == 1


@pytest.mark.parametrize("loaded", [False, True])
def test_the_back_end_thins_only_its_own_runs_and_says_so(lap, tmp_path, loaded):
    film = sum([lap[39:40]] * 20, lap[:40])  # the stop gives one keyframe many frames
    backend = without_loops(film)
    if loaded:
        backend.save(tmp_path / "map.seslam")
        backend.load(tmp_path / "map.seslam")
    before = len(backend.map.live)
    backend.thin(20)
    result = backend.result()
    if loaded:
        assert len(backend.map.live) == before > 20 and not result.warnings
    else:
        assert len(result.live_trajectory.poses) <= 20 and len(result.trajectory.poses) < 60
        assert result.trajectory.stamps_ns[-1] == stamp_ns(59) and film.error(result.trajectory) < ACCURATE
        assert "raise 'kept_poses'" in result.warnings[-1]
