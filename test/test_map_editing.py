"""`se-slam map`: merging and cropping saved maps."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rover
from parts import read_atlas
from scenes import ACCURATE, black, run, tracked_frames

from se_slam_ros import cli
from se_slam_ros.geometry import se3
from se_slam_ros.outputs.ply import read_cloud
from se_slam_ros.outputs.saved_map import cloud_of, open_map, save_map

RELEASED = Path(__file__).parent / "backend" / "data"


def edit(*arguments):
    return cli.main(["map", *map(str, arguments)])


def refusal(capsys, *arguments):
    capsys.readouterr()
    assert edit(*arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    return line


def world_poses(map_):
    return {k.edges.tobytes(): se3.moved(map_.S_world_map, k.T_map_camera) for k in map_.keyframes}


def largest_shift(before, after):
    """Of the keyframes of one map, in another that was made of it."""
    old, new = (world_poses(read_atlas(path).parts[0]) for path in (before, after))
    return max(np.linalg.norm((old[key] - new[key])[:3, 3]) for key in old.keys() & new.keys())


def assert_localises(film, path):
    result = run(film, load=path, localize_only=True)
    assert tracked_frames(result) == set(range(len(film))) and result.maps == 1
    assert film.error(result.trajectory) < ACCURATE
    return result


def in_metres(path, film, result, out, error=1.0):
    atlas = open_map(path)
    atlas.parts[0].set_metres(error * film.evaluate(result.trajectory).scale, 0.01)
    save_map(out, atlas)
    return out


@pytest.fixture(scope="module")
def backwards(lap, tmp_path_factory):
    """A map that overlaps the end of `saved_map`, with its film and its result."""
    path, film = tmp_path_factory.mktemp("backwards") / "map.seslam", lap[115:39:-1]
    return path, film, run(film, save=path)


def test_two_maps_become_one_in_the_frame_of_the_first(saved_map, backwards, lap, tmp_path):
    inputs, out = (saved_map[0], backwards[0]), tmp_path / "both.seslam"
    before = [path.read_bytes() for path in inputs]
    assert edit("merge", *inputs, "--out", out, "--cloud", tmp_path / "both.ply") == 0
    assert [path.read_bytes() for path in inputs] == before
    (map_,) = read_atlas(out).maps.values()
    assert len(map_.places) == saved_map[1].keyframes + backwards[2].keyframes
    assert len(np.unique(map_.poses().moments, axis=0)) == 70 + 76, "the two runs have the same stamps"
    assert len(read_cloud(tmp_path / "both.ply").points) > 1.2 * len(saved_map[1].cloud.points)
    assert largest_shift(saved_map[0], out) * lap[:70].evaluate(saved_map[1].trajectory).scale < ACCURATE
    assert_localises(lap[:115], out)
    extended = run(lap[100:140], load=out)
    assert extended.maps == 1 and extended.keyframes > len(map_.places) and not extended.warnings


def test_a_map_in_metres_gives_them_to_the_other(saved_map, backwards, lap, tmp_path):
    metric = in_metres(*backwards, tmp_path / "metric.seslam")
    assert edit("merge", saved_map[0], metric, "--out", tmp_path / "both.seslam") == 0
    assert largest_shift(metric, tmp_path / "both.seslam") < ACCURATE
    result = assert_localises(lap[:40], tmp_path / "both.seslam")
    assert result.metric and lap[:40].evaluate(result.trajectory).scale == pytest.approx(1, abs=0.01)


def test_maps_whose_metres_differ_are_refused(saved_map, backwards, lap, tmp_path, capsys):
    right = in_metres(saved_map[0], lap[:70], saved_map[1], tmp_path / "right.seslam")
    wrong = in_metres(*backwards, tmp_path / "wrong.seslam", error=1.25)
    assert "differ in size by 25%" in refusal(capsys, "merge", right, wrong, "--out", tmp_path / "both.seslam")


@pytest.mark.parametrize("other", ["version_1_metric", "version_2_wheels", "version_3_depth"])
def test_released_maps_of_a_robot_merge_and_keep_their_factors(other, tmp_path):
    first, second, out = (
        RELEASED / "version_4_wheels_imu.seslam",
        RELEASED / f"{other}.seslam",
        tmp_path / "both.seslam",
    )
    assert edit("merge", first, second, "--out", out) == 0
    factors = [sum(len(place.sensor_factors) for place in read_atlas(path).places) for path in (first, second, out)]
    assert factors[2] == factors[0] + factors[1] and largest_shift(first, out) < ACCURATE
    with rover.new_slam(out) as slam:
        rover.drive(slam, range(25, 70), T_other_odom=rover.planar(-20, 7, 2))
        result = slam.finish()
    assert result.metric and result.maps == 1 and rover.error_cm(result.trajectory) < 5


def test_a_released_map_with_an_imu_levels_one_of_the_camera_alone(saved_map, lap, tmp_path):
    assert edit("merge", saved_map[0], RELEASED / "version_2_imu.seslam", "--out", tmp_path / "both.seslam") == 0
    result = assert_localises(lap[:60], tmp_path / "both.seslam")
    assert result.level and lap[:60].evaluate(result.trajectory).scale == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(result.trajectory.poses[:, 2, :3], lap.poses[:60, 2, :3], atol=0.02)


def test_a_map_joins_the_parts_of_another_and_leaves_those_that_it_does_not_see(saved_map, lap, tmp_path, capsys):
    dark, parts = lap[:15].spoiled(range(15), black), tmp_path / "parts.seslam"
    assert run(lap[2:22] + dark + lap[130:150] + dark + lap[55:80], save=parts).maps == 3
    assert edit("merge", parts, saved_map[0], "--out", tmp_path / "both.seslam") == 0
    assert len(read_atlas(tmp_path / "both.seslam").maps) == 2 and "2 parts" in capsys.readouterr().err


def test_maps_that_do_not_overlap_are_refused_by_name(saved_map, other_room, tmp_path, capsys):
    run(other_room, save=tmp_path / "other.seslam")
    line = refusal(capsys, "merge", saved_map[0], tmp_path / "other.seslam", "--out", tmp_path / "both.seslam")
    assert f"{saved_map[0]} and {tmp_path / 'other.seslam'} do not overlap" in line
    assert not (tmp_path / "both.seslam").exists()


def test_a_copy_an_empty_map_and_an_output_that_exists_are_refused(saved_map, backwards, lap, tmp_path, capsys):
    copy, out = Path(shutil.copy(saved_map[0], tmp_path / "copy.seslam")), tmp_path / "out.seslam"
    assert "already holds every keyframe" in refusal(capsys, "merge", saved_map[0], copy, "--out", out)
    run(lap[:1], save=tmp_path / "empty.seslam")
    assert "empty map" in refusal(capsys, "merge", tmp_path / "empty.seslam", copy, "--out", out)
    assert "not overwritten" in refusal(capsys, "merge", copy, backwards[0], "--out", copy)
    assert "not overwritten" in refusal(
        capsys, "crop", copy, "--box", -9, -9, -9, 9, 9, 9, "--out", out, "--cloud", copy
    )
    assert "holds no point" in refusal(capsys, "crop", copy, "--box", 50, 50, 50, 60, 60, 60, "--out", out)
    assert "is flat" in refusal(capsys, "crop", copy, "--box", 0, 0, 0, 1, "nan", 1, "--out", out)
    assert copy.read_bytes() == saved_map[0].read_bytes() and not out.exists()


def cropped(path, out, low, high):
    """The cloud, which must be just that part of the whole one."""
    assert edit("crop", path, "--box", *(f"{value:f}" for value in (*high, *low)), "--out", out) == 0
    whole, part = (cloud_of(read_atlas(each).parts[0]).points for each in (path, out))
    assert ((part >= np.array(low) - 1e-3) & (part <= np.array(high) + 1e-3)).all()
    assert len(part) == pytest.approx(((whole >= low) & (whole <= high)).all(axis=1).sum(), rel=0.05)
    assert 0 < len(part) < 0.7 * len(whole) and largest_shift(path, out) == 0


def test_a_cropped_map_has_only_the_box_and_is_localised_in_and_extended(saved_map, lap, tmp_path):
    (path, mapped), out = saved_map, tmp_path / "part.seslam"
    cropped(path, out, (-99, -99, -99), (mapped.trajectory.poses[-1, 0, 3], 99, 99))
    kept = len(read_atlas(out).places)
    assert kept < 0.7 * mapped.keyframes
    found = assert_localises(lap[58:70], out).trajectory.poses[:, :3, 3]
    np.testing.assert_allclose(found, mapped.trajectory.poses[58:70, :3, 3], atol=0.01)
    extended = run(lap[58:100], load=out)
    assert extended.maps == 1 and extended.keyframes > kept and lap[58:100].error(extended.trajectory) < ACCURATE


def test_the_places_between_two_that_see_the_box_stay_to_tie_them(lap, tmp_path):
    there_and_back, path, out = lap[:60] + lap[59::-1], tmp_path / "map.seslam", tmp_path / "part.seslam"
    mapped = run(there_and_back, save=path, loops=False, revisits=False)
    cropped(path, out, (-99, -99, -99), (99, -0.1, 99))
    assert len(read_atlas(out).places) == mapped.keyframes


@pytest.mark.parametrize("name", ["version_1_metric", "version_4_wheels_imu"])
def test_a_cropped_map_of_a_robot_is_extended_in_its_frame(name, tmp_path):
    cropped(RELEASED / f"{name}.seslam", tmp_path / "part.seslam", (-99, 0.5, -1), (99, 99, 3))
    with rover.new_slam(tmp_path / "part.seslam") as slam:
        rover.drive(slam, range(25, 70), T_other_odom=rover.planar(-20, 7, 2))
        result = slam.finish()
    assert result.metric and result.maps == 1 and rover.error_cm(result.trajectory) < 5
