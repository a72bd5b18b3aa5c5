"""Mapping, saving, and coming back."""

from dataclasses import replace

import numpy as np
import pytest
from parts import read_atlas
from scenes import ACCURATE, CONFIG, LAP, black, run, shoot, tracked_frames
from synthetic import poses_of

from se_slam_ros import Camera, InputError, Slam
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Trajectory


def moments(map_):
    return set(map(tuple, map_.poses().moments.tolist()))


def only_map(path):
    (map_,) = read_atlas(path).maps.values()
    return map_


def error_in_the_map(lap, mapped, film, result):
    """Of a later run, aligned together with the run that made the map: the two must share one frame and scale."""
    later = 10**12
    stamps = np.r_[mapped.trajectory.stamps_ns, result.trajectory.stamps_ns + later]
    poses = np.r_[mapped.trajectory.poses, result.trajectory.poses]
    true_stamps = np.r_[stamp_ns(np.arange(len(lap))), stamp_ns(np.arange(len(film))) + later]
    errors = evaluate(Trajectory(stamps, poses), Trajectory(true_stamps, np.r_[lap.poses, film.poses])).errors
    return np.sqrt(np.mean(errors[len(mapped.trajectory.poses) :] ** 2))


def test_a_loaded_map_is_saved_again_byte_for_byte(saved_map, tmp_path):
    with Slam(SMALL_CAMERA, CONFIG, saved_map[0]) as slam:
        slam.save_map(tmp_path / "again.seslam")
    assert (tmp_path / "again.seslam").read_bytes() == saved_map[0].read_bytes()


def test_a_loaded_map_has_its_cloud_and_none_of_the_old_trajectory(saved_map, lap):
    path, mapped = saved_map
    result = run(lap[:0], load=path, final_refinement=False)
    np.testing.assert_array_equal(result.cloud.points, mapped.cloud.points)
    assert (result.keyframes, len(result.trajectory.poses)) == (mapped.keyframes, 0)


def test_load_extend_save_and_load_loses_nothing(saved_map, lap, tmp_path):
    (path, mapped), film, extended = saved_map, lap[50:110], tmp_path / "extended.seslam"
    result = run(film, load=path, save=extended)
    assert tracked_frames(result) == set(range(len(film)))
    assert error_in_the_map(lap, mapped, film, result) < ACCURATE
    old, new = only_map(path), only_map(extended)
    assert new.places.keys() > old.places.keys()
    assert moments(new) > moments(old)
    assert len(moments(new)) == len(moments(old)) + len(film)
    for part in (lap[:15], lap[95:110]):
        assert len(tracked_frames(run(part, load=extended, localize_only=True))) == len(part)


def test_a_map_that_is_saved_while_lost_can_be_used(lap, tmp_path):
    run(lap[:50].spoiled(range(35, 50), black), save=tmp_path / "lost.seslam")
    assert len(moments(only_map(tmp_path / "lost.seslam"))) == 35
    result = run(lap[205:225], load=tmp_path / "lost.seslam", localize_only=True)
    assert tracked_frames(result) == set(range(20))


def test_a_map_that_is_saved_before_the_start_can_be_extended(lap, tmp_path):
    run(lap[:1], save=tmp_path / "empty.seslam")
    assert tracked_frames(run(lap[:20], load=tmp_path / "empty.seslam")) == set(range(20))


def test_a_camera_made_of_numpy_numbers_is_saved(lap, tmp_path):
    camera = replace(SMALL_CAMERA, width=np.int64(SMALL_CAMERA.width), fx=np.float32(SMALL_CAMERA.fx))
    run(replace(lap[:15], camera=camera), save=tmp_path / "map.seslam")
    assert run(lap[:0], load=tmp_path / "map.seslam").keyframes > 0


def test_localising_leaves_the_map_unchanged(saved_map, lap, tmp_path):
    (path, mapped), film, copy = saved_map, lap[LAP:] + lap[40:90], tmp_path / "copy.seslam"
    before = path.read_bytes()
    result = run(film, load=path, save=copy, localize_only=True)
    assert len(tracked_frames(result)) > 0.9 * len(film)
    assert error_in_the_map(lap, mapped, film, result) < 2 * ACCURATE
    assert path.read_bytes() == before
    assert (result.keyframes, len(result.cloud.points)) == (mapped.keyframes, len(mapped.cloud.points))
    np.testing.assert_array_equal(run(lap[:0], load=copy, final_refinement=False).cloud.points, mapped.cloud.points)
    assert moments(only_map(copy)) == moments(only_map(path))


@pytest.mark.parametrize("localize_only", [True, False])
def test_a_run_from_an_unmapped_start_joins_the_map(saved_map, lap, localize_only):
    (path, mapped), film = saved_map, lap[150:230]
    result = run(film, load=path, localize_only=localize_only)
    assert result.maps == 1
    assert tracked_frames(result) >= set(range(55 if localize_only else 0, len(film)))
    assert error_in_the_map(lap, mapped, film, result) < 2 * ACCURATE


def test_another_calibrated_camera_localises(saved_map, room, lap):
    path, mapped = saved_map
    film = shoot(room, lap.poses[210:235], Camera(320, 256, 200.0, 200.0, 161.0, 126.0, (0.02, 0, 0, 0), "equidistant"))
    result = run(film, load=path, localize_only=True)
    assert tracked_frames(result) == set(range(len(film)))
    assert error_in_the_map(lap, mapped, film, result) < ACCURATE


def test_localising_does_not_merge_the_maps_of_a_file(lap, tmp_path):
    two, copy = tmp_path / "two.seslam", tmp_path / "copy.seslam"
    assert run(lap[:25] + lap[:15].spoiled(range(15), black) + lap[60:85], save=two).maps == 2
    assert run(lap[5:85], load=two, save=copy, localize_only=True).maps == 2
    for old, new in zip(read_atlas(two).maps.values(), read_atlas(copy).maps.values(), strict=True):
        np.testing.assert_array_equal(poses_of(new.keyframes), poses_of(old.keyframes))


def test_nothing_is_localised_in_another_room(saved_map, other_room):
    assert tracked_frames(run(other_room, load=saved_map[0], localize_only=True)) == set()


def test_localising_without_a_map_is_refused():
    with pytest.raises(InputError, match="needs a map"):
        Slam(SMALL_CAMERA, replace(CONFIG, localize_only=True))
