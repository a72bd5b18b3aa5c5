import shutil
import sqlite3
import struct
import tracemalloc
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from io_samples import (
    CAMERA,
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
)

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.bags.salvage_sqlite import scan_sqlite
from se_slam_ros.inputs.recording import open_recording

make = Messages()
DEPTH = np.full((120, 160), 1500, np.uint16)


def one_image(topic, encoding="mono8", frame="camera"):
    return topic, make.image(START_NS, DEPTH if "16" in encoding else images()[0], encoding, frame=frame)


def info_first(ros1=False):
    return sorted(Messages(ros1).camera_topics(), key=lambda item: "info" not in item[0])


def write_mcap(path, compression):
    """By the format's own library, in several chunks."""
    mcap = pytest.importorskip("mcap.writer", reason="the mcap package is not installed")
    with open(path, "wb") as file:
        writer = mcap.Writer(file, chunk_size=30_000, compression=mcap.CompressionType[compression])
        writer.start("ros2")
        channels = {}
        for arrival, (topic, message) in enumerate(info_first()):
            if topic not in channels:
                schema = writer.register_schema(message.__msgtype__, "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(channels[topic], arrival, make.store.serialize_cdr(message, message.__msgtype__), 0)
        writer.finish()
    return path


def test_several_cameras_are_listed_and_depth_is_refused_by_name(tmp_path):
    others = [one_image("/rear/image"), one_image("/camera/range", "16UC1"), one_image("/Depth_0/image", "mono16")]
    bag = write_bag(tmp_path / "all", make.camera_topics() + others)
    with pytest.raises(InputError, match=r"one of /camera/image_raw \(12\), /rear/image \(1\)$"):
        open_recording(bag)
    for topic, cause in [("/camera/range", "is a depth"), ("/Depth_0/image", "is a depth"), ("/front", "no images")]:
        with pytest.raises(InputError, match=cause) as refusal:
            open_recording(bag, topic=topic)
        assert topic in str(refusal.value)
    assert_same(open_recording(bag, topic="camera/image_raw"))
    assert_same(open_recording(write_bag(tmp_path / "rgbd", make.camera_topics() + others[1:])))
    with pytest.raises(InputError, match="only depth images, on /camera/range"):
        open_recording(write_bag(tmp_path / "depth", others[1:2]))
    with pytest.raises(InputError, match=r"no images.*/camera_info"):
        open_recording(write_bag(tmp_path / "none", [("/camera_info", make.info())]))


def test_camera_info_is_matched_by_namespace_then_by_frame(tmp_path):
    items = [one_image("/left/image"), one_image("/elsewhere/image", frame="/right"), one_image("/third/image")]
    items += [
        ("/left/camera_info", make.info(frame="left")),
        ("/right/camera_info", make.info(RECTIFIED, frame="right")),
    ]
    bag = write_bag(tmp_path / "bag", items)
    assert open_recording(bag, topic="/left/image").camera == CAMERA
    assert open_recording(bag, topic="/elsewhere/image").camera == RECTIFIED
    with pytest.raises(InputError, match=r"clearly belongs to /third/image.*--calibration"):
        open_recording(bag, topic="/third/image")
    assert open_recording(bag, write(tmp_path / "c.yaml", SENSOR_YAML), "/third/image").camera == CAMERA


def test_a_rectified_topic_uses_the_projection_matrix(tmp_path):
    rectified = replace(RECTIFIED, fx=90.0)
    items = [one_image("/camera/image_rect_color"), ("/camera/camera_info", make.info(rectified=rectified))]
    assert open_recording(write_bag(tmp_path / "bag", items)).camera == rectified


def test_camera_info_of_zeros_or_of_another_size(tmp_path):
    zeros = ("/camera/camera_info", replace(make.info(), k=np.zeros(9)))
    larger = ("/camera/camera_info", make.info(CAMERA.resized(320, 200)))
    assert_same(open_recording(write_bag(tmp_path / "late", [zeros, *make.camera_topics()])))
    assert open_recording(write_bag(tmp_path / "zeros", [zeros, one_image("/camera/image_raw")])).given_camera is None
    with pytest.raises(InputError, match="320x200 but the images are 160x120"):
        open_recording(write_bag(tmp_path / "larger", [larger, one_image("/camera/image_raw")]))


def test_images_without_stamps_need_a_rate(tmp_path):
    bag = write_bag(
        tmp_path / "bag", [("/camera_info", make.info()), *(("/image", make.image(0, i)) for i in images())]
    )
    with pytest.raises(InputError, match=r"stamps on /image are zero.*--fps"):
        open_recording(bag)
    assert_same(open_recording(bag, fps=FPS), [stamp - START_NS for stamp in STAMPS])


def test_a_malformed_message_is_skipped(tmp_path):
    fifth = images()[4].tobytes()
    bag = write_bag(
        tmp_path / "bag", info_first(), alter=lambda data: bytes(data)[: 99 if fifth in bytes(data) else None]
    )
    recording = open_recording(bag)
    assert_same(recording, STAMPS[:4] + STAMPS[5:], pictures=images()[:4] + images()[5:])
    assert recording.skipped == {"unreadable": 1}


def test_a_realsense_image_has_a_float_more(tmp_path):
    def with_depth_units(data):
        return bytes(data) + b"\0\0\0\0" * (len(data) > 1000)

    assert_same(open_recording(write_bag(tmp_path / "a.bag", info_first(True), "ros1", alter=with_depth_units)))


def test_a_folder_of_unrelated_bags_is_refused(tmp_path):
    for name in ("kitchen.bag", "garden.bag"):
        write_bag(tmp_path / name, info_first(True), "ros1")
    with pytest.raises(InputError, match=r"garden\.bag, kitchen\.bag"):
        open_recording(tmp_path)


def assert_salvaged(path, at_least):
    recording = open_recording(path)
    count = len(list(recording))
    assert at_least <= count < len(STAMPS)
    assert_same(recording, STAMPS[:count])
    assert "cut off or damaged" in recording.source.warnings[0]


@pytest.mark.parametrize(
    ("storage", "compression", "at_least"),
    [
        ("mcap", None, 8),
        ("mcap", "storage", 6),
        ("mcap", "file", 6),
        ("mcap", "message", 7),
        ("sqlite3", None, 6),
        ("ros1", None, 8),
        ("ros1", "lz4", 6),
        ("ros1", "bz2", 6),
    ],
)
def test_a_cut_bag_gives_the_frames_that_it_has(tmp_path, storage, compression, at_least):
    file = data_file(write_bag(tmp_path / "a.bag", info_first(storage == "ros1"), storage, compression))
    write(file, file.read_bytes()[: file.stat().st_size * 3 // 4])
    assert_salvaged(tmp_path / "a.bag", at_least)


@pytest.mark.parametrize("compression", ["NONE", "LZ4", "ZSTD"])
def test_mcap_chunks_whole_damaged_and_cut(tmp_path, compression):
    file = write_mcap(tmp_path / "a.mcap", compression)
    assert_same(open_recording(file))
    data = file.read_bytes()
    middle = len(data) * 2 // 5
    recording = open_recording(write(file, data[:middle] + b"?" * 50 + data[middle + 50 :]))
    assert_same(recording, STAMPS[:4] + STAMPS[6:], pictures=images()[:4] + images()[6:])
    assert len(recording.source.warnings) == 1
    assert_salvaged(write(file, data[: len(data) * 3 // 4]), 8)


def test_a_ros1_bag_whose_recorder_was_killed(tmp_path):
    """It has no index, and its last chunk has no size yet."""
    data = bytearray(write_bag(tmp_path / "a.bag", info_first(True)[:3], "ros1").read_bytes())
    chunk = 13 + 4096
    struct.pack_into("<Q", data, data.index(b"index_pos=") + 10, 0)
    struct.pack_into("<I", data, chunk + 4 + struct.unpack_from("<I", data, chunk)[0], 0)
    end = data.index(images()[1].tobytes()) + images()[1].size
    assert_salvaged(write(tmp_path / "b.bag.active", bytes(data[:end])), 2)


def test_sqlite_messages_that_are_only_in_the_write_ahead_log(tmp_path):
    file = data_file(write_bag(tmp_path / "bag", info_first(), "sqlite3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 3").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 3; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        shutil.copytree(file.parent, tmp_path / "killed")
    assert_same(open_recording(tmp_path / "killed"))


@pytest.mark.parametrize("page_size", [512, 4096, 65536])
def test_reading_sqlite_by_pages_agrees_with_sqlite(tmp_path, page_size):
    file = data_file(write_bag(tmp_path / "bag", info_first(), "sqlite3"))
    random = np.random.default_rng(page_size)
    sizes = [*random.integers(0, 3 * page_size, 60), *range(page_size - 50, page_size - 30)]
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.executescript(f"PRAGMA synchronous = OFF; PRAGMA page_size = {page_size}; VACUUM")
        database.executemany("INSERT INTO messages VALUES (NULL, 2, 7, ?)", [(random.bytes(int(n)),) for n in sizes])
        expected = database.execute("SELECT name, data FROM messages m JOIN topics t ON topic_id = t.id ORDER BY m.id")
        assert [(record.topic.name, record.data) for record in scan_sqlite(file)] == expected.fetchall()


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
@pytest.mark.parametrize("cut", [0, 5000])
def test_a_bag_streams(tmp_path, storage, cut):
    maker, picture = Messages(storage == "ros1"), np.zeros((480, 640), np.uint8)
    items = [("/camera_info", maker.info(CAMERA.resized(640, 480)))]
    items += [("/image", maker.image(stamp, picture)) for stamp in range(1, 121)]
    file = data_file(write_bag(tmp_path / "a.bag", items, storage))
    with open(file, "r+b") as handle:
        size = handle.truncate(file.stat().st_size - cut)
    recording = open_recording(file)
    tracemalloc.start()
    frames = sum(1 for _ in recording)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert frames >= 115
    assert peak < size / 3
