import shutil

import numpy as np
import pytest
from io_samples import (
    FPS,
    RECTIFIED,
    SENSOR_YAML,
    STAMPS,
    START_NS,
    Messages,
    assert_same,
    data_file,
    images,
    write,
    write_bag,
    write_euroc,
)

from se_slam_ros.errors import InputError
from se_slam_ros.files import progress
from se_slam_ros.inputs.listing import names_in
from se_slam_ros.inputs.odometry import OdometryFeed
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.result import Trajectory

make = Messages()
FROM_ZERO = [stamp - START_NS for stamp in STAMPS]


def write_images(folder, name, convert=lambda image: image):
    for index, image in enumerate(images()):
        write(folder / name(index), convert(image))
    return write(folder / "camera.yaml", SENSOR_YAML).parent


@pytest.mark.parametrize(
    "names",
    [
        ["f_9.967.png", "f_10.png", "f_10.033.png", "f_10.1.png", "f_10.133.png", "f_10.2.png"],
        ["1.25.png", "1.5.png", "1.75.png", "2.0.png"],
        ["cam0.2.png", "cam0.9.png", "cam0.10.png", "cam0.11.png"],
        ["7_50000000.png", "7_100000000.png", "8_0.png"],
    ],
)
def test_numbers_in_names_sort_as_what_they_are(tmp_path, names):
    for name in names:
        write(tmp_path / name, "")
    assert names_in(tmp_path) == names


def test_a_slow_listing_shows_progress(tmp_path, monkeypatch, capsys):
    names_in(tmp_path)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "DELAY_S", 0)
    names_in(tmp_path)
    assert "listing" in capsys.readouterr().err


def test_times_in_names_are_stamps(tmp_path):
    write_images(tmp_path, lambda index: f"frame_{STAMPS[index] // 1000}.png")
    assert_same(open_recording(tmp_path), [stamp // 1000 * 1000 for stamp in STAMPS])


@pytest.mark.parametrize(("name", "kind"), [("{}.depth.png", np.uint8), ("{}b.png", np.uint16)])
def test_depth_images_are_left_out_by_name_or_by_bits(tmp_path, name, kind):
    write_images(write_images(tmp_path, "{}.color.png".format), name.format, lambda image: (image // 2).astype(kind))
    recording = open_recording(tmp_path, fps=FPS)
    assert_same(recording, FROM_ZERO)
    assert "12 images" in recording.source.warnings[0]


def test_two_cameras_in_one_folder_need_a_choice(tmp_path):
    write_images(write_images(tmp_path, "{}_left.png".format), "{}_right.png".format, np.invert)
    with pytest.raises(InputError, match=r"0_left\.png and 0_right\.png.*--topic"):
        open_recording(tmp_path, fps=FPS)
    assert_same(open_recording(tmp_path, topic="left", fps=FPS), FROM_ZERO)


@pytest.mark.parametrize("start", [0, 10**12, 1_738_133_056 * 10**9])
@pytest.mark.parametrize(
    ("unit", "name"), [(1, ""), (10**3, "microseconds"), (10**6, "milliseconds"), (10**9, "seconds")]
)
def test_the_unit_of_a_listing_is_recognised(tmp_path, start, unit, name):
    stamps = [start + stamp for stamp in FROM_ZERO]
    cells = [f"{stamp / unit:.2f}" if unit == 10**9 else stamp // unit for stamp in stamps]
    recording = open_recording(write_euroc(tmp_path, cells))
    assert_same(recording, stamps)
    assert [f"taken as {name}" in line for line in recording.source.warnings] == [True] * bool(name)


@pytest.mark.parametrize("cell", ["#VALUE!", "#N/A", "nan", ""])
@pytest.mark.parametrize("row", [0, 5])
def test_a_row_that_cannot_be_read_is_counted(tmp_path, cell, row):
    recording = open_recording(write_euroc(tmp_path, [*STAMPS[:row], cell, *STAMPS[row + 1 :]]))
    assert [frame.stamp_ns for frame in recording] == STAMPS[:row] + STAMPS[row + 1 :]
    assert recording.skipped == {"unreadable": 1}
    assert f"line {row + 2}" in recording.first_fault


@pytest.mark.parametrize("back_ns", [70_000_000, 310_000_000, 5 * 10**9])
def test_a_clock_that_steps_back_costs_no_frames(tmp_path, back_ns):
    own = [stamp - back_ns * (index >= 6) for index, stamp in enumerate(STAMPS)]
    recording = open_recording(write_euroc(tmp_path, own))
    assert_same(recording)
    assert recording.timeline.with_own_stamps(Trajectory(np.array(STAMPS), None)).stamps_ns.tolist() == own


@pytest.mark.parametrize("back_ns", [310_000_000, 5 * 10**9])
def test_odometry_steps_back_with_the_images(tmp_path, back_ns):
    items = [("/camera_info", make.info())]
    for index, (stamp, image) in enumerate(zip(STAMPS, images(), strict=True)):
        own, T = stamp - back_ns * (index >= 6), np.eye(4) + index * np.eye(4, k=3)
        items += [("/odom", make.odometry(own, T)), ("/image", make.image(own, image))]
    recording = open_recording(write_bag(tmp_path / "bag", items))
    feed = OdometryFeed(recording, "/odom")
    given = [(stamp, T[0, 3]) for frame in recording for stamp, T in feed.until(frame.stamp_ns)]
    assert given == [(stamp, index) for index, stamp in enumerate(STAMPS)]


def test_split_files_with_the_number_first(tmp_path):
    (tmp_path / "walk").mkdir()
    for index, item in enumerate(make.camera_topics()):
        part = data_file(write_bag(tmp_path / str(index), [item]))
        shutil.move(part, tmp_path / f"walk/{index}_walk_2026_12_24-10_00_{index:02}.mcap")
    assert_same(open_recording(tmp_path / "walk"))
    write(tmp_path / "walk/0_walk_2026_12_25-09_00_00.mcap", "")
    with pytest.raises(InputError, match="several bags"):
        open_recording(tmp_path / "walk")


def test_a_schema_of_unknown_encoding_is_no_damage(tmp_path):
    file = data_file(write_bag(tmp_path / "bag", make.camera_topics()))
    assert b"ros2msg" in file.read_bytes()
    recording = open_recording(write(file, file.read_bytes().replace(b"ros2msg", b"unknown")))
    assert_same(recording)
    assert not recording.source.warnings


@pytest.mark.parametrize("topic", ["image_rect_color", "image_raw_color"])
def test_of_two_camera_infos_the_images_name_chooses(tmp_path, topic):
    items = [("/zed/camera_info", make.info(RECTIFIED)), ("/zed/camera_info_raw", make.info())]
    bag = write_bag(tmp_path / "bag", [*items, (f"/zed/{topic}", make.image(START_NS, images()[0]))])
    assert bool(open_recording(bag).camera.distortion) == ("raw" in topic)


@pytest.mark.parametrize(("topic", "warned"), [("/thermal/image", False), ("/camera/image_raw", True)])
def test_an_encoding_of_depth_may_hold_pictures(tmp_path, topic, warned):
    items = [("/camera_info", make.info()), (topic, make.image(START_NS, images()[0].astype(np.uint16) << 8, "16UC1"))]
    recording = open_recording(write_bag(tmp_path / "bag", items))
    assert_same(recording, STAMPS[:1])
    assert bool(recording.source.warnings) == warned
