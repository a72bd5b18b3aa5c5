"""Folders of photos, as cameras and phones name and tag them."""

import numpy as np
import pytest
from io_samples import FPS, difference, images, write
from PIL import Image, ImageOps

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.recording import open_recording

COUNT = len(images())
NOON_NS = 1_798_113_600 * 10**9  # on 24 December 2026, in UTC


def photograph(path, picture, orientation=1, taken=None, fraction=None, zone=None):
    exif = Image.Exif()
    exif[0x0112] = orientation
    exif[0x8769] = {tag: text for tag, text in {0x9003: taken, 0x9291: fraction, 0x9011: zone}.items() if text}
    Image.fromarray(np.ascontiguousarray(picture)).save(path, quality=98, exif=exif.tobytes())
    return path


@pytest.mark.parametrize(
    "names",
    [
        [f"IMG_20261224_1700{k // 3:02}{['', ' (1)', ' (2)'][k % 3]}.png" for k in range(COUNT)],
        [f"20261224_1700{k // 2:02}{'-1' * (k % 2)}.png" for k in range(COUNT)],
        [f"DSC_{(9994 + k) % 9999 + 1:04}.png" for k in range(COUNT)],
    ],
    ids=["numbered within a second", "with a dash", "a counter that overflows"],
)
def test_names_that_do_not_sort_by_time(tmp_path, names):
    for name, image in zip(names, images(), strict=True):
        write(tmp_path / name, image)
    assert difference(open_recording(tmp_path, fps=FPS), images()) == 0


@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_exif_gives_the_order_and_the_stamps_also_across_time_zones(tmp_path, suffix):
    for k, image in enumerate(images()):
        hour = 13 if k < 6 else 12
        taken = f"2026:12:24 {hour}:00:{k // 4:02}", f"{k % 4 * 25:02}", f"+0{hour - 12}:00"
        photograph(tmp_path / f"{7 * k % COUNT}.{suffix}", image, 1, *taken)
    recording = open_recording(tmp_path)
    assert [frame.stamp_ns for frame in recording] == [NOON_NS + k * 250_000_000 for k in range(COUNT)]
    assert difference(recording, images()) < 1 and "order of their EXIF times" in recording.source.warnings[0]
    assert difference(open_recording(tmp_path, fps=FPS), images()) < 1


def test_photos_of_one_second_are_spread_over_it(tmp_path):
    for k, image in enumerate(images()):
        photograph(tmp_path / f"{k}.jpg", image, taken=f"2026:12:24 12:00:{k // 2:02}")
    recording = open_recording(tmp_path)
    assert [frame.stamp_ns for frame in recording] == [NOON_NS + k * 500_000_000 for k in range(COUNT)]
    assert "--fps" in recording.source.warnings[0]


@pytest.mark.parametrize("tag", range(2, 9))
def test_a_tag_that_all_have_is_followed(tmp_path, tag):
    upright = np.array(ImageOps.exif_transpose(Image.open(photograph(tmp_path / "0.jpg", images()[0], tag))))
    assert difference(open_recording(tmp_path, fps=FPS), upright) < 1


@pytest.mark.parametrize(("tag", "turns"), [(6, 0), (3, 0), (6, 1), (3, 2)])
def test_a_tag_that_changes_does_not_turn_the_view(tmp_path, tag, turns):
    """With `turns`, an editor has turned the pixels, and the tag undoes that."""
    for k, image in enumerate(images()):
        photograph(tmp_path / f"{k}.jpg", *((np.rot90(image, turns), tag) if k in (0, 5, 6) else (image,)))
    recording = open_recording(tmp_path, fps=FPS)
    assert difference(recording, images()) < 1 and len(recording.source.warnings) == (not turns)


@pytest.mark.parametrize(("odd", "size"), [("0.png", 60), ("cover.png", 120)])
def test_an_odd_image_does_not_cost_the_rest(tmp_path, odd, size):
    write(tmp_path / odd, 255 - images()[0][:size])
    for k, image in enumerate(images(), 1):
        write(tmp_path / f"frame{k}.png", image)
    assert difference(open_recording(tmp_path, fps=FPS), images()) == 0


def test_heic_is_named_unless_each_has_a_jpeg(tmp_path):
    for k in range(3):
        write(tmp_path / f"IMG_{k}.HEIC", b"\0\0\0\x18ftypheic")
    with pytest.raises(InputError, match=r"3 photos .* are HEIC.*convert them to JPEG"):
        open_recording(tmp_path, fps=FPS)
    for k in range(2):
        write(tmp_path / f"IMG_{k}.jpg", images()[k])
    assert "1 photos" in open_recording(tmp_path, fps=FPS).source.warnings[0]
    write(tmp_path / "IMG_2.jpg", images()[2])
    assert not open_recording(tmp_path, fps=FPS).source.warnings
