import numpy as np
import pytest
from scenes import without_loops
from scipy.spatial import KDTree

from se_slam_ros.backend.atlas.cloud import build_cloud
from se_slam_ros.demo.room import surface_distance
from se_slam_ros.geometry import se3


@pytest.fixture(scope="module")
def backend(lap):
    return without_loops(lap[:60])


def test_the_cloud_lies_on_the_surfaces_of_the_room(room, lap, closed_lap):
    trajectory, points = closed_lap.trajectory, closed_lap.cloud.points
    S_room_world = se3.similarity(lap.poses[100], trajectory.poses[100], lap.evaluate(trajectory).scale)
    distances = surface_distance(room, se3.transform(S_room_world, points))
    assert len(points) > 5000
    assert np.median(distances) < 0.02
    assert np.percentile(distances, 95) < 0.1


def test_larger_voxels_leave_fewer_points(backend):
    counts = [len(build_cloud(backend.map, voxel).points) for voxel in (0.0, 0.01, 0.05)]
    assert counts[0] > counts[1] > 2 * counts[2] > 0


@pytest.mark.parametrize("cap", [100, 1000])
def test_a_cap_thins_the_cloud_and_cuts_no_part_off(backend, cap):
    whole, capped = backend.cloud(), backend.cloud(cap)
    assert cap / 3 < len(capped.points) == len(capped.intensity) <= cap < len(whole.points)
    gaps, _ = KDTree(capped.points).query(whole.points)
    assert gaps.max() < 2 * np.linalg.norm(np.ptp(whole.points, axis=0)) / np.sqrt(cap)
