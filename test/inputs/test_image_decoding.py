import array
import struct
import zlib
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest
from io_samples import Messages, images

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.images import colours_of, decode_compressed, decode_image, is_depth, raw_picture
from se_slam_ros.inputs.pixels.levels import Levels
from se_slam_ros.outputs.drawing import draw_edges

make = Messages()
RED, GREEN, BLUE, GREY = 200, 100, 20, 121  # 0.299 R + 0.587 G + 0.114 B


def flat(*channels):
    return np.full((6, 8, len(channels)), channels, np.uint8)


def mosaic(pattern):
    cell = np.reshape([{"r": RED, "g": GREEN, "b": BLUE}[letter] for letter in pattern], (2, 2))
    return np.tile(cell, (3, 4)).astype(np.uint8)


COLOURS = {
    "mono8": flat(GREY),
    "8UC1": flat(GREY),
    "rgb8": flat(RED, GREEN, BLUE),
    "bgr8": flat(BLUE, GREEN, RED),
    "8UC3": flat(BLUE, GREEN, RED),
    "rgba8": flat(RED, GREEN, BLUE, 9),
    "bgra8": flat(BLUE, GREEN, RED, 9),
    "rgb16": (flat(RED, GREEN, BLUE).astype(np.uint16) * 257).astype(">u2"),
    "16UC3": flat(BLUE, GREEN, RED).astype(np.uint16) * 257,
    "yuv422": flat(30, GREY),
    "uyvy": flat(30, GREY),
    "yuv422_yuy2": flat(GREY, 30),
    "yuyv": flat(GREY, 30),
    "bayer_rggb16": mosaic("rggb").astype(np.uint16) * 257,
    **{f"bayer_{pattern}8": mosaic(pattern) for pattern in ("rggb", "bggr", "gbrg", "grbg")},
}


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("encoding", COLOURS)
def test_every_encoding_gives_the_same_grey(encoding, padding):
    grey = decode_image(make.image(0, COLOURS[encoding], encoding, padding))
    assert (grey.shape, grey.dtype) == ((6, 8), np.uint8)
    assert (grey == GREY).all()


@pytest.mark.parametrize("encoding", COLOURS)
def test_every_encoding_gives_its_colours(encoding):
    colours = colours_of(partial(raw_picture, make.image(0, COLOURS[encoding], encoding, 3)), 1)
    if COLOURS[encoding].shape[2:] == (1,):
        assert colours is None
    elif "y" in encoding[:3] and "bayer" not in encoding:  # both of its chroma are low, which is green
        assert (colours[..., 1] > 200).all() and (colours[..., ::2] < 10).all()
    else:
        assert colours.dtype == np.uint8 and (colours == (BLUE, GREEN, RED)).all()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [10, 12, 14, 16])
def test_mono16_in_either_order_and_with_few_bits(order, bits):
    wide = (images()[0].astype(np.uint16) << (bits - 8)).astype(f"{order}u2")
    np.testing.assert_array_equal(decode_image(make.image(0, wide, "mono16", padding=1)), images()[0])


def test_a_dark_frame_of_a_stream_stays_dark():
    depth = Levels()
    frames = [make.image(0, np.full((4, 4), value, np.uint16), "mono16") for value in (4095, 512)]
    assert [decode_image(frame, depth)[0, 0] for frame in frames] == [255, 32]


@pytest.mark.parametrize("container", [bytes, list, lambda data: array.array("B", bytes(data))])
def test_the_data_may_be_of_any_client_library(container):
    message = make.image(0, images()[0])
    grey = decode_image(replace(message, data=container(message.data)))
    np.testing.assert_array_equal(grey, images()[0])
    assert grey.flags.writeable
    assert grey.flags.c_contiguous


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"encoding": "8UC2"}, "'8UC2' is not supported"),
        ({"encoding": "nv21", "data": bytes(40)}, "no 8x6 nv21 image"),
        ({"height": 7}, "no 8x7 mono8 image"),
        ({"width": 0}, "empty"),
        ({"width": 60_000, "height": 60_000}, "megapixels"),
    ],
)
def test_a_bad_image_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        decode_image(replace(make.image(0, flat(GREY)), **change))


def test_compressed_images():
    jpeg = make.compressed(0, images()[0], ".jpg", "mono8; jpeg compressed ")
    assert np.abs(decode_compressed(jpeg).astype(int) - images()[0]).mean() < 3
    assert (
        decode_compressed(make.compressed(0, flat(BLUE, GREEN, RED), name="rgb8; png compressed bgr8")) == GREY
    ).all()
    assert (decode_compressed(make.compressed(0, mosaic("gbrg"), name="bayer_gbrg8; png compressed ")) == GREY).all()
    with pytest.raises(InputError, match="cut off"):
        decode_compressed(replace(jpeg, data=jpeg.data[:-200]))
    assert is_depth(replace(jpeg, format="16UC1; compressedDepth png"), "/ir/image")


def test_a_mosaic_that_was_made_grey_is_left_as_it_is():
    message = make.compressed(0, images()[0], name="bayer_rggb8; png compressed mono8")
    np.testing.assert_array_equal(decode_compressed(message), images()[0])


@pytest.mark.parametrize(("encoding", "rows"), [("nv21", 180), ("nv12", 180), ("YUV420", 180), ("nv24", 360)])
@pytest.mark.parametrize("counted", ["luma only", "in the step", "in the height", "padded"])
def test_planar_yuv_however_its_driver_counts_the_colour(encoding, rows, counted):
    planes = np.pad(images()[0], ((0, rows - 120), (0, 0)), constant_values=128)
    message = make.image(0, planes, encoding, padding=32 * (counted == "padded"))
    if counted != "in the height":
        message = replace(message, height=120, step=message.step * (rows if counted == "in the step" else 120) // 120)
    np.testing.assert_array_equal(decode_image(message), images()[0])


@pytest.mark.parametrize(
    ("encoding", "kind", "gain", "offset"),
    [("mono16", "u2", 2, 22000), ("mono16", "u2", 1, 0), ("16SC1", "i2", 9, -900), ("32FC1", "f4", 0.01, 293)],
)
def test_a_range_of_any_width_keeps_its_contrast(encoding, kind, gain, offset):
    counts = (images()[0].astype(float) * gain + offset).astype(kind)
    counts[5, 5] = 30000  # a hot pixel
    grey = decode_image(make.image(0, counts, encoding))
    assert grey.std() > 0.7 * images()[0].std()
    assert np.corrcoef(grey.ravel(), images()[0].ravel())[0, 1] > 0.99


def test_a_stretched_range_is_steady_and_follows_a_drift():
    levels, counts = Levels(), images()[0].astype(np.uint16) * 2 + 22000
    first, again, drifted = (levels.to_8_bits(counts + drift) for drift in (0, 0, 3000))
    np.testing.assert_array_equal(first, again)
    assert drifted.std() == pytest.approx(first.std(), rel=0.05)


@pytest.mark.parametrize("side", [9000, 30_000])
def test_a_huge_picture_is_refused_from_its_header(side):
    data = bytearray(cv2.imencode(".png", flat(GREY))[1])
    struct.pack_into(">II", data, 16, side, side)
    struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    with pytest.raises(InputError, match="megapixels"):
        decode_compressed(replace(make.compressed(0, flat(GREY)), data=bytes(data)))


def test_edges_are_red_near_blue_far_and_grey_when_unknown():
    pixels = np.array([[10, 10], [20, 10], [30, 10], [40, 10], [np.nan, 5], [500, 5], [63.4, 47.4]])
    inverse_depth = np.array([9, 1, 0.01, np.nan, 1, 1, 1])
    picture = draw_edges(np.zeros((48, 64), np.uint8), pixels, inverse_depth)
    near, _, far, unknown = picture[10, 10:50:10].tolist()
    assert (np.argmax(near), np.argmax(far), unknown) == (2, 0, [170] * 3)
    np.testing.assert_array_equal(draw_edges(np.zeros((48, 64), np.uint8), pixels, 8 * inverse_depth), picture)
    assert not draw_edges(np.zeros((48, 64), np.uint8), np.empty((0, 2)), np.empty(0)).any()


@pytest.mark.parametrize(
    ("topic", "depth"),
    [
        ("/depth_camera/ir/image", False),
        ("/camera/aligned_depth_to_infra1/image_raw", True),
        ("/oak/stereo/image_raw", True),
        ("/first/image", None),
    ],
)
def test_a_topics_name_tells_depth_from_infrared(topic, depth):
    assert is_depth(make.image(0, flat(GREY), "16UC1"), topic) is depth
