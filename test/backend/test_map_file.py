"""The file itself: what is read back, and what is refused."""

import struct
from pathlib import Path

import flight
import numpy as np
import pytest
import rover
from paint import tint_of
from parts import read_atlas
from scenes import ACCURATE, CONFIG, run, tracked_frames

from se_slam_ros import InputError, Slam
from se_slam_ros.backend.atlas.cloud import build_cloud
from se_slam_ros.backend.atlas.container import MAGIC, VERSION, read_tree, write_tree
from se_slam_ros.demo.sequence import SMALL_CAMERA
from se_slam_ros.messages import EDGEPOINT, FEATURE

# Written by the first release from the first 16 images of the `lap`. Never write it again: users have such files.
VERSION_1 = Path(__file__).parent / "data" / "version_1.seslam"
# Likewise, from the first 45 images of the rover, with its odometry.
VERSION_1_METRIC = VERSION_1.with_name("version_1_metric.seslam")
# Version 2: the same drive, and the first 70 images of the `flight` with its IMU.
VERSION_2_WHEELS = VERSION_1.with_name("version_2_wheels.seslam")
VERSION_2_IMU = VERSION_1.with_name("version_2_imu.seslam")
# Version 3: the first 30 images of the rover, with depth images and no wheels.
VERSION_3_DEPTH = VERSION_1.with_name("version_3_depth.seslam")
# Version 4: the first 45 images of the rover, with its wheels and its IMU.
VERSION_4 = VERSION_1.with_name("version_4_wheels_imu.seslam")
# Version 5: the first 30 images of the `lap`, painted and written level.
VERSION_5 = VERSION_1.with_name("version_5_colour.seslam")


def assert_refused_and_untouched(path, content, complaint=None):
    path.write_bytes(content)
    with pytest.raises(InputError, match=complaint) as refusal:
        read_atlas(path)
    assert str(path) in str(refusal.value)
    assert "\n" not in str(refusal.value)
    assert path.read_bytes() == content
    assert list(path.parent.iterdir()) == [path]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.seslam"


def test_a_file_of_version_1_still_localises_a_camera(lap):
    assert VERSION_1.read_bytes().startswith(MAGIC + struct.pack("<I", 1))
    film = lap[205:220]
    result = run(film, load=VERSION_1, localize_only=True)
    assert tracked_frames(result) == set(range(len(film)))
    assert film.error(result.trajectory) < ACCURATE


@pytest.mark.parametrize("released", [VERSION_1_METRIC, VERSION_2_WHEELS, VERSION_4], ids=lambda path: path.stem)
def test_a_released_metric_map_is_extended_on_wheels_in_its_own_frame(path, released):
    before = read_atlas(released).places
    with rover.new_slam(released) as slam:
        rover.drive(slam, range(25, 90), T_other_odom=rover.planar(-20, 7, 2))
        result = slam.finish()
        slam.save_map(path)
    assert result.metric and result.maps == 1 and rover.error_cm(result.trajectory) < 5
    after = {place.keyframe.id: place for place in read_atlas(path).places}
    assert all(np.array_equal(after[place.keyframe.id].keyframe.edges, place.keyframe.edges) for place in before)
    assert sum("wheels" in place.sensor_factors for place in after.values()) >= 3, "the file keeps the new factors"


def test_files_of_version_2_open_with_their_factors_and_localise_a_camera():
    assert all(file.read_bytes().startswith(MAGIC + struct.pack("<I", 2)) for file in (VERSION_2_WHEELS, VERSION_2_IMU))
    assert sum("wheels" in place.sensor_factors for place in read_atlas(VERSION_2_WHEELS).places) == 4
    assert sum("imu" in place.sensor_factors for place in read_atlas(VERSION_2_IMU).places) == 7
    film = flight.film()[20:40]
    result = run(film, load=VERSION_2_IMU, localize_only=True)
    assert result.metric and tracked_frames(result) == set(range(len(film)))
    assert film.error(result.trajectory) < 0.02


def test_a_file_of_version_3_opens_with_its_depths_and_gives_a_camera_alone_its_grid():
    assert VERSION_3_DEPTH.read_bytes().startswith(MAGIC + struct.pack("<I", 3))
    assert all(place.prior.is_rigid and place.ranges.any() for place in read_atlas(VERSION_3_DEPTH).places)
    with rover.new_slam(VERSION_3_DEPTH, localize_only=True) as slam:
        poses = [slam.track(rover.image(frame), frame * 50_000_000) for frame in range(5, 25)]
        assert (slam.finish().grid.cells == 100).any()
    assert rover.T_ODOM_FIRST @ poses[-1] == pytest.approx(rover.camera_pose(24), abs=0.02)


def test_a_file_of_version_4_opens_with_each_keyframes_mounting_and_the_imus_weight():
    assert VERSION_4.read_bytes().startswith(MAGIC + struct.pack("<I", 4))
    factors = read_atlas(VERSION_4).places[-1].sensor_factors
    assert factors["wheels"].mountings[-1] == pytest.approx(rover.T_BASE_CAMERA)
    assert factors["imu"].weight > read_atlas(VERSION_2_IMU).places[-1].sensor_factors["imu"].weight


def test_a_file_of_version_5_opens_in_colour_and_an_older_one_in_grey():
    assert VERSION_5.read_bytes().startswith(MAGIC + struct.pack("<I", 5))
    new, old = (read_atlas(path).largest() for path in (VERSION_5, VERSION_1))
    assert new.levelled_by == "edges" and tint_of(build_cloud(new, 0.0).colours).mean() > 0.5
    assert (build_cloud(old, 0.0).colours == build_cloud(old, 0.0).intensity[:, None]).all()


@pytest.mark.parametrize("seed", range(10))
def test_any_tree_of_arrays_is_read_back(path, seed):
    rng = np.random.default_rng(seed)

    def random_array(dtype):
        shape = rng.integers(0, 5, rng.integers(1, 4))
        return np.frombuffer(rng.bytes(shape.prod() * np.dtype(dtype).itemsize), dtype).reshape(shape).T

    arrays = [random_array(dtype) for dtype in (EDGEPOINT, FEATURE, "u2", "i8", "f4", "f8")]
    plain = {"whole": int(rng.integers(2**62)), "real": rng.normal(), "text": "Küche", "flag": True}
    write_tree(path, {"plain": plain, "nested": [{"value": array} for array in arrays]})
    tree = read_tree(path)
    assert tree["plain"] == plain
    for node, array in zip(tree["nested"], arrays, strict=True):
        assert (node["value"].dtype, node["value"].shape) == (array.dtype, array.shape)
        assert node["value"].tobytes() == array.tobytes()


def test_a_file_that_is_cut_off_anywhere_is_refused(path):
    content = VERSION_1.read_bytes()
    for length in [*range(1, 40), *np.random.default_rng(0).integers(40, len(content), 30), len(content) - 1]:
        assert_refused_and_untouched(path, content[:length], "cut off")


@pytest.mark.parametrize("span", [32, 2000, None], ids=["header", "index", "anywhere"])
def test_any_flipped_bit_is_noticed(path, span):
    rng = np.random.default_rng(0)
    for _ in range(100):
        content = bytearray(VERSION_1.read_bytes())
        content[rng.integers(span or len(content))] ^= 1 << int(rng.integers(8))
        assert_refused_and_untouched(path, content)


@pytest.mark.parametrize("content", [b"", b"ply\nformat ascii 1.0\n", b"\x89PNG\r\n\x1a\n" + bytes(100)])
def test_a_foreign_file_is_refused(path, content):
    assert_refused_and_untouched(path, content, "not an SE-SLAM map")


def test_a_newer_file_asks_for_an_upgrade(path):
    content = MAGIC + struct.pack("<I", VERSION + 1) + VERSION_1.read_bytes()[len(MAGIC) + 4 :]
    assert_refused_and_untouched(path, content, f"format {VERSION + 1}.*upgrade")


@pytest.mark.parametrize("name", ["missing.seslam", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot read the map"):
        Slam(SMALL_CAMERA, CONFIG, tmp_path / name)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("matches", lambda matches: np.full_like(matches, 60_000)),
        ("chosen", lambda chosen: chosen + np.uint16(30_000)),
        ("keyframes", lambda ids: [*ids[:-1], 10**6]),
        ("keyframes", lambda ids: ids[:-1]),
        ("Y", lambda Y: Y * np.nan),
        ("depth", lambda depth: depth.astype(np.float64)),
        ("unit", lambda unit: -unit),
        ("anchors", lambda _: None),
    ],
)
def test_a_whole_file_whose_parts_do_not_fit_is_refused(path, name, spoil):
    tree = read_tree(VERSION_1)
    prior = tree["maps"][0]["places"][0]["priors"][0]
    prior[name] = spoil(prior[name])
    write_tree(path, tree)
    assert_refused_and_untouched(path, path.read_bytes(), "do not fit")
