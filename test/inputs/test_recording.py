import cv2
import numpy as np
import pytest
from io_samples import SENSOR_YAML, STAMPS, assert_same, images, write, write_euroc

from se_slam_ros.crew import Crew
from se_slam_ros.errors import InputError
from se_slam_ros.inputs.recording import open_recording


def test_unreadable_frames_are_skipped_and_counted(tmp_path):
    data = write_euroc(tmp_path) / "mav0/cam0/data"
    (data / "0.png").unlink()
    write(data / "1.png", "")
    write(data / "2.png", (data / "2.png").read_bytes()[:500])
    write(data / "7.png", np.zeros((50, 50), np.uint8))
    recording = open_recording(tmp_path)
    kept = [3, 4, 5, 6, 8, 9, 10, 11]
    for _ in range(2):
        assert_same(recording, [STAMPS[i] for i in kept], pictures=[images()[i] for i in kept])
        assert recording.skipped == {"unreadable": 4}
    assert "0.png" in recording.first_fault


@pytest.mark.parametrize(
    ("stamps", "kept", "skipped"),
    [
        ([1, 2, 2, 3], [1, 2, 3], {"repeated_stamp": 1}),
        ([1, 3, 2, 4], [1, 3, 4], {"backward_stamp": 1}),
        ([1, 2, 3, 1, 2, 4], [1, 2, 3, 4], {"backward_stamp": 2}),
        ([1, 2, 999, 3, 4, 5], [1, 2, 3, 4, 5], {"stray_stamp": 1}),
        ([1, 2, 3, 2, 3, 4], [1, 2, 3, 4], {"backward_stamp": 1, "repeated_stamp": 1}),
        ([999, 1, 2], [1, 2], {"stray_stamp": 1}),
        ([1, 2, 999, 1000], [1, 2, 999, 1000], {}),
    ],
)
def test_stamps_rise(tmp_path, stamps, kept, skipped):
    recording = open_recording(write_euroc(tmp_path, [stamp * 10**7 for stamp in stamps]))
    assert [frame.stamp_ns / 10**7 for frame in recording] == kept
    assert recording.skipped == skipped


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("sensor.yaml", SENSOR_YAML.replace("160, 120", "176, 144"), "176x144 but the images are 160x120"),
        ("data.csv", "#timestamp\n", "lists no images"),
        ("data.csv", "1.40364E+18,0.png\n", r"line 1.*spreadsheet"),
        ("data.csv", "1,0.png\nabc,1.png\n", "line 2"),
        ("data.csv", "stamp,name\nN/A,0.png\n2,1.png\n", "line 2"),
        ("data.csv", "1\n", "names no image"),
        ("data.csv", "1,gone.png\n", r"no image can be read.*gone\.png"),
    ],
)
def test_a_broken_data_set_is_refused(tmp_path, name, content, message):
    write(write_euroc(tmp_path) / "mav0/cam0" / name, content)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.zip", "unpack"),
        ("a.png", "give the folder"),
        ("a.mp4", "damaged"),
        ("a.mcap", "no bag"),
        ("a.db3", "no bag"),
    ],
)
def test_a_file_that_is_no_recording_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        open_recording(write(tmp_path / name, "something else"))


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        open_recording(tmp_path / "nowhere")
    with pytest.raises(InputError, match="it holds nothing"):
        open_recording(tmp_path)
    (write_euroc(tmp_path) / "mav0/cam0/sensor.yaml").unlink()
    with pytest.raises(InputError, match="no calibration"):
        _ = open_recording(tmp_path).camera


def test_a_rate_is_checked_and_does_not_replace_stamps(tmp_path):
    recording = open_recording(write_euroc(tmp_path), fps=5)
    assert_same(recording)
    assert "--fps is ignored" in recording.source.warnings[0]
    for fps in (0, -1, float("nan")):
        with pytest.raises(InputError, match="--fps"):
            open_recording(tmp_path, fps=fps)


@pytest.mark.parametrize("workers", [1, 4])
def test_any_number_of_decoders_give_the_same_frames(tmp_path, workers):
    deep = [image.astype(np.uint16) * (number + 1) for number, image in enumerate(images())]  # their levels adapt
    for number, image in enumerate(deep):
        write(tmp_path / f"{number}.png", image if number != 2 else b"damaged")
    recording = open_recording(tmp_path, fps=20)
    expected = list(recording)
    with Crew(workers) as crew:
        found = list(recording.frames(decoding=crew.stage(is_serial=False)))
    assert [frame.stamp_ns for frame in found] == [frame.stamp_ns for frame in expected]
    np.testing.assert_array_equal([frame.image for frame in found], [frame.image for frame in expected])
    assert recording.skipped == {"unreadable": 1}


def test_a_jpeg_is_decoded_at_the_size_that_is_asked_for_and_other_files_whole(tmp_path):
    large = cv2.resize(images()[0], None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC)
    write(tmp_path / "0.jpg", np.dstack([large] * 3))
    write(tmp_path / "1.png", large)
    write(tmp_path / "2.jpg", large[:-40])
    recording = open_recording(tmp_path, fps=20)
    small, whole = recording.frames(reduction=4)
    expected = cv2.resize(large, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    assert np.abs(small.image.astype(int) - expected).mean() < 1.5
    np.testing.assert_array_equal(whole.image, large)
    assert "an image is 640x440, but the others are 640x480" in recording.first_fault
