"""The same sequence, stored in every way, gives the same frames, stamps and camera."""

import shutil
from datetime import datetime, timezone

import cv2
import numpy as np
import pytest
from io_samples import (
    CAMERA,
    FPS,
    KITTI_CALIBRATION,
    RECTIFIED,
    SENSOR_YAML,
    SPELLINGS,
    STAMPS,
    START_NS,
    Messages,
    assert_same,
    data_file,
    images,
    seconds,
    write,
    write_bag,
    write_euroc,
    write_video,
)

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.inputs.recording import open_recording

FROM_ZERO = [stamp - START_NS for stamp in STAMPS]
every_spelling = pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)


@pytest.fixture
def root(tmp_path):
    return tmp_path / "séance n° 1 (50% #2?)"


@every_spelling
@pytest.mark.parametrize("separator", [",", ";", "\t", " , "])
def test_euroc(root, spell, separator):
    assert_same(open_recording(write_euroc(root, spell=spell, separator=separator)))


@pytest.mark.parametrize("inner", ["mav0", "mav0/cam0"])
def test_euroc_from_an_inner_folder(root, inner, monkeypatch):
    monkeypatch.chdir(write_euroc(root) / inner)
    assert_same(open_recording("."))


def test_a_topic_chooses_the_camera_of_a_folder(root):
    write_euroc(write_euroc(root, STAMPS[:3]), camera="cam1")
    assert_same(open_recording(root), STAMPS[:3])
    assert_same(open_recording(root, topic="cam1"))
    with pytest.raises(InputError, match="cam0, cam1"):
        open_recording(root, topic="cam2")


def test_tum_vi_has_16_bits_and_a_kalibr_file(root):
    write_euroc(root, convert=lambda image: image.astype(np.uint16) * 257)
    (root / "mav0/cam0/sensor.yaml").unlink()
    write(root / "dso/camchain.yaml", "cam0:\n  " + SENSOR_YAML.replace("\n", "\n  "))
    assert_same(open_recording(root))


@every_spelling
def test_tum_rgbd(root, spell):
    for stamp, image in zip(STAMPS, images(), strict=True):
        write(root / f"rgb/{seconds(stamp)}.png", cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))
    write(root / "rgb.txt", spell("# color images\n" + "".join(f"{seconds(t)} rgb/{seconds(t)}.png\n" for t in STAMPS)))
    assert_same(open_recording(root, write(root.parent / "camera.YAML", spell(SENSOR_YAML))))


def test_tum_rgbd_knows_the_freiburg_cameras(root):
    write(root / "rgb/1.png", np.zeros((480, 640), np.uint8))
    write(root / "rgb.txt", "# file: 'rgbd_dataset_freiburg2_desk.bag'\n1.0 rgb/1.png\n")
    assert open_recording(root).camera.fx == pytest.approx(520.9, abs=0.1)


@every_spelling
def test_kitti_odometry(root, spell):
    for index, image in enumerate(images()):
        write(root / f"image_0/{index:06}.png", image)
    write(root / "times.txt", spell("".join(f"{stamp / 1e9:e}\n" for stamp in FROM_ZERO)))
    write(root / "calib.txt", spell(KITTI_CALIBRATION))
    assert_same(open_recording(root), FROM_ZERO, RECTIFIED)


def test_kitti_raw_with_a_missing_image(root):
    camera = root / "drive_0001_sync/image_02"
    for index, image in enumerate(images()[1:], 1):
        write(camera / f"data/{index:010}.png", image)
    moments = (f"{datetime.fromtimestamp(t // 10**9, timezone.utc):%Y-%m-%d %H:%M:%S}.{t % 10**9:09}" for t in STAMPS)
    write(camera / "timestamps.txt", "\n".join(moments))
    projection = KITTI_CALIBRATION.replace("P0", "P_rect_02").replace("P1", "P_rect_00")
    write(root / "calib_cam_to_cam.txt", f"calib_time: 09-Jan-2012 13:57:47\nS_rect_02: 1.6e+02 1.2e+02\n{projection}")
    assert_same(open_recording(camera.parent), STAMPS[1:], RECTIFIED, images()[1:])


@pytest.mark.parametrize(
    ("name", "mark"), [("rgb/{}.png", "associations.txt"), ("scene_00_{:04}.png", "scene_0.depth")]
)
def test_icl_nuim(root, name, mark):
    for index, image in enumerate(images()):
        write(root / name.format(index), image)
    write(root / mark, "")
    matrix = write(root.parent / "K.txt", "100, 0, 79.25\n0, -101.5, 61\n0, 0, 1\n")
    assert_same(open_recording(root, matrix, fps=FPS), FROM_ZERO, RECTIFIED)


def test_icl_nuim_knows_its_camera_and_mirrors_its_ground_truth(root):
    write(root / "rgb/3.png", np.zeros((480, 640), np.uint8))
    truth = write(root / "livingRoom0.gt.freiburg", "3 1 2 3 0 0 0 1\n")
    recording = open_recording(root)
    stamps, poses = recording.source.ground_truth(read_trajectory(truth))
    assert (recording.camera.fx, recording.camera.fy) == (481.2, 480)
    assert stamps.tolist() == [next(iter(recording)).stamp_ns] == [10**8]
    assert poses[0, :3, 3].tolist() == [1, -2, 3]


@pytest.mark.parametrize("name", ["Frame {}.PNG", "{}.bmp", "é{}.tiff", "{}.pgm"])
def test_plain_images_in_natural_order(root, name):
    for index, image in enumerate(images()):
        write(root / name.format(index), image)
    write(root / "._Frame 0.PNG", "left by macOS")
    write(root / "Camera.yaml", SENSOR_YAML)
    assert_same(open_recording(root, fps=FPS), FROM_ZERO)
    with pytest.raises(InputError, match=r"12 images.*--fps"):
        open_recording(root)


@pytest.mark.parametrize(("name", "codec"), [("walk.MP4", "mp4v"), ("walk.avi", "MJPG"), ("walk.mkv", "FFV1")])
def test_video(root, name, codec):
    calibration = write(root / "camera.yaml", SENSOR_YAML)
    video = write_video(root.parent / name, codec).rename(root / name)
    recording = open_recording(video, calibration)
    stamps, pictures, _ = zip(*recording, strict=True)
    assert (recording.camera, len(recording), list(stamps)) == (CAMERA, len(STAMPS), FROM_ZERO)
    assert np.abs(np.array(pictures, int) - images()).mean() < 4
    assert [frame.stamp_ns for frame in open_recording(video, calibration, fps=10)] == [2 * t for t in FROM_ZERO]


def test_a_cut_video_gives_the_frames_that_it_has(tmp_path):
    video = write_video(tmp_path / "walk.avi", "MJPG")
    write(video, video.read_bytes()[: video.stat().st_size * 3 // 4])
    stamps = [frame.stamp_ns for frame in open_recording(video, write(tmp_path / "camera.yaml", SENSOR_YAML))]
    assert 6 <= len(stamps) < len(STAMPS)
    assert stamps == FROM_ZERO[: len(stamps)]


BAGS = [("ros1", how) for how in (None, "bz2", "lz4")] + [("mcap", "storage")]
BAGS += [(storage, how) for storage in ("mcap", "sqlite3") for how in (None, "file", "message")]


@pytest.mark.parametrize(("storage", "compression"), BAGS)
def test_bag(root, storage, compression):
    made = write_bag(root.parent / "walk.bag", Messages(storage == "ros1").camera_topics(), storage, compression)
    root.mkdir()
    bag = made.rename(root / made.name)
    for path in (bag, data_file(bag)):
        recording = open_recording(path)
        assert_same(recording)
        assert (len(recording), recording.frame_id, recording.source.warnings) == (len(STAMPS), "camera", [])
    if bag.is_dir():
        write(bag / "metadata.yaml", "rosbag2_bagfile_information:\n  vers")
        assert_same(open_recording(bag / "metadata.yaml"))


@pytest.mark.parametrize(("storage", "suffix"), [("mcap", "mcap"), ("sqlite3", "db3"), ("ros1", "bag")])
def test_split_bag_without_metadata(root, storage, suffix):
    root.mkdir()
    for index, item in enumerate(Messages(storage == "ros1").camera_topics()):
        part = write_bag(root.parent / f"{index}.bag", [item], storage)
        shutil.move(data_file(part), root / f"walk_{index}.{suffix}")
    write(root / f"walk_99.{suffix}", "")
    recording = open_recording(root)
    assert_same(recording)
    assert "walk_99" in recording.source.warnings[0]


def test_bag_of_compressed_images(root):
    make = Messages()
    items = [("/cam/image/compressed", make.compressed(*frame)) for frame in zip(STAMPS, images(), strict=True)]
    assert_same(open_recording(write_bag(root, [*items, ("/cam/camera_info", make.info())]), topic="cam/image"))
