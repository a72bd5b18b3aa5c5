"""Each way to give a second camera or depth images leads to the same images, and the same pose between the two."""

from functools import cache

import av
import cv2
import numpy as np
import pytest
import yaml
from io_samples import CAMERA, FPS, RECTIFIED, STAMPS, Messages, images, seconds, write, write_bag, write_euroc

from se_slam_ros import Config, InputError, cli
from se_slam_ros.demo.sequence import T_CAMERA_SECOND
from se_slam_ros.geometry import se3
from se_slam_ros.inputs.pairing import DEPTH, STEREO, Pairing
from se_slam_ros.inputs.partner import open_partner, stereo_views
from se_slam_ros.inputs.pixels.compressed_depth import decode_compressed_depth
from se_slam_ros.inputs.recording import open_recording

SIDEWAYS = se3.exp(np.array([0.1, 0, 0, 0, 0, 0]))
MS = 10**6


@cache
def others():
    return [np.roll(image, -3, axis=1) for image in images()]


@cache
def depths():
    return [1000 + 7 * image.astype(np.uint16) for image in images()]


def opened(path, stereo=None, depth=None, topic=None, calibration=None, second_calibration=None):
    """The feed, and what it gives each frame."""
    topic, stereo = stereo_views(path, topic, stereo)
    recording = open_recording(path, calibration, topic, None, bool(stereo))
    feed = open_partner(recording, stereo, depth, second_calibration, None)
    feed.begin(0.0)
    return feed, [feed.at(frame.stamp_ns) for frame in recording]


def kalibr(path, T_camera_second=T_CAMERA_SECOND):
    lens = {"camera_model": "pinhole", "intrinsics": [100, 101.5, 79.25, 61], "resolution": [160, 120]}
    lens |= {"distortion_model": "radtan", "distortion_coeffs": list(CAMERA.distortion)}
    second = lens | {"T_cn_cnm1": se3.inverse(T_camera_second).tolist()}
    return write(path, yaml.safe_dump({"cam0": lens, "cam1": second}, default_flow_style=None))


def stereo_bag(path, left_tx=0.0, right_tx=-10.0, delay_ns=0, tf=None):
    ros, items = Messages(), []
    for side, tx in (("left", left_tx), ("right", right_tx)):
        info = ros.info(RECTIFIED, frame=side)
        info.p[3] = tx
        items.append((f"/rig/{side}/camera_info", info))
    items += [] if tf is None else [("/tf_static", ros.tf(0, "left", "right", tf))]
    for stamp, left, right in zip(STAMPS, images(), others(), strict=True):
        items.append(("/rig/right/image_rect", ros.image(stamp + delay_ns, right, frame="right")))
        items.append(("/rig/left/image_rect", ros.image(stamp, left, frame="left")))
    return write_bag(path, items)


def write_videos(path, *streams):
    with av.open(str(path), "w") as container:
        outputs = [container.add_stream("ffv1", rate=FPS) for _ in streams]
        for output, pictures in zip(outputs, streams, strict=True):
            codec = output.codec_context
            (codec.height, codec.width), codec.pix_fmt = pictures[0].shape, "gray"
        for pictures in (*zip(*streams, strict=True), [None] * len(streams)):
            for output, picture in zip(outputs, pictures, strict=True):
                container.mux(output.encode(None if picture is None else av.VideoFrame.from_ndarray(picture, "gray")))
    return path


def test_euroc_gives_the_pose_by_the_two_mountings(tmp_path):
    T_body_first = se3.exp(np.array([0.1, -0.2, 0.05, 0.3, 0.1, 1.5]))
    for name, T in (("cam0", T_body_first), ("cam1", T_body_first @ T_CAMERA_SECOND)):
        write_euroc(tmp_path, camera=name, convert=lambda image, name=name: np.roll(image, -3 * (name == "cam1"), 1))
        with (tmp_path / "mav0" / name / "sensor.yaml").open("a") as file:
            file.write(f"T_BS: {{cols: 4, rows: 4, data: {T.ravel().tolist()}}}\n")
    for name in ("cam1", str(tmp_path / "mav0" / "cam1")):
        feed, given = opened(tmp_path, stereo=name)
        assert feed.second.camera == CAMERA and feed.second.T_camera_second == pytest.approx(T_CAMERA_SECOND)
        np.testing.assert_array_equal(given, others())


def test_kitti_gives_it_by_p1(tmp_path):
    for folder, pictures in (("image_0", images()), ("image_1", others())):
        for index, picture in enumerate(pictures):
            write(tmp_path / folder / f"{index:06d}.png", picture)
    write(tmp_path / "times.txt", "".join(f"{index / FPS:e}\n" for index in range(len(STAMPS))))
    write(tmp_path / "calib.txt", "".join(f"P{n}: 100 0 79.25 {-10 * n} 0 101.5 61 0 0 0 1 0\n" for n in range(2)))
    feed, given = opened(tmp_path, stereo="image_1")
    assert feed.second.camera == RECTIFIED and feed.second.T_camera_second == pytest.approx(SIDEWAYS)
    np.testing.assert_array_equal(given, others())


def test_tum_has_depths_in_fifths_of_a_millimetre_on_their_own_stamps(tmp_path, capsys):
    for name, pictures, delay_ns in (("rgb", images(), 0), ("depth", depths(), 11 * MS)):
        lines = [f"{seconds(stamp + delay_ns)} {name}/{index}.png\n" for index, stamp in enumerate(STAMPS)]
        write(tmp_path / f"{name}.txt", "".join(lines[name == "depth" :]))
        for index, picture in enumerate(pictures):
            write(tmp_path / name / f"{index}.png", picture)
    write(tmp_path / "camera.txt", "100 101.5 79.25 61\n")
    feed, given = opened(tmp_path, depth="depth.txt")
    assert feed.second is None and feed.settings(Config()).depth_unit == 0.0002 and given[0] is None
    np.testing.assert_array_equal(given[1:], depths()[1:])
    assert feed.settings(Config(depth_unit=0.001)).depth_unit == 0.001
    plain = open_recording(tmp_path / "rgb", tmp_path / "camera.txt", fps=30)
    apart = open_partner(plain, None, str(tmp_path / "depth.txt"), None, None)
    stated = write(tmp_path / "orb.yaml", "{fx: 100, fy: 101.5, cx: 79.25, cy: 61, RGBD.DepthMapFactor: 500}")
    assert (apart.depth_unit, opened(tmp_path, depth="depth.txt", calibration=stated)[0].depth_unit) == (0.0002, 0.002)
    assert cli.main(["info", str(tmp_path)]) == 0 and "--depth depth.txt" in capsys.readouterr().out


def test_opencvs_whole_stereo_result_is_read_in_any_order(tmp_path):
    T = se3.inverse(T_CAMERA_SECOND)
    first, second = ([[fx, 0, 79.25], [0, 101.5, 61], [0, 0, 1]] for fx in (100, 102))
    document = {
        "K2": second,
        "D2": [0] * 5,
        "K1": first,
        "D1": [0] * 5,
        "R": T[:3, :3].tolist(),
        "T": T[:3, 3].tolist(),
    }
    path = write(tmp_path / "pair.yaml", yaml.safe_dump(document | {"F": np.eye(3).tolist()}, sort_keys=False))
    recording = open_recording(write_videos(tmp_path / "two.mkv", images(), others()), path, "cam0", None, True)
    camera, T_camera_second = open_partner(recording, "cam1", None, None, None).second
    assert (recording.camera.fx, camera.fx, recording.source.warnings) == (100, 102, [])
    assert T_camera_second == pytest.approx(T_CAMERA_SECOND)


@pytest.mark.parametrize("form", ["two files", "two streams", "side by side", "one above the other"])
def test_videos_go_with_one_calibration_of_the_pair(tmp_path, form):
    first, stereo = tmp_path / "first.mkv", str(tmp_path / "first.mkv")
    if form == "two files":
        write_videos(first, images())
        stereo = str(write_videos(tmp_path / "second.mkv", others()))
    elif form == "two streams":
        write_videos(first, images(), others())
    else:
        write_videos(first, list(np.concatenate([images(), others()], axis=2 if form == "side by side" else 1)))
    feed, given = opened(first, stereo, calibration=kalibr(tmp_path / "camchain.yaml"))
    assert feed.second.T_camera_second == pytest.approx(T_CAMERA_SECOND)
    np.testing.assert_array_equal(given, others())


@pytest.mark.parametrize(
    "rig",
    [{}, {"left_tx": -10.0, "right_tx": 0.0}, {"right_tx": 0.0, "tf": SIDEWAYS}],
    ids=["by the right P", "by the left P, as an OAK has it", "by TF"],
)
def test_a_bag_gives_the_baseline(tmp_path, rig):
    feed, given = opened(stereo_bag(tmp_path / "bag", **rig), "/rig/right/image_rect", topic="/rig/left/image_rect")
    assert feed.second.camera == RECTIFIED and feed.second.T_camera_second == pytest.approx(SIDEWAYS)
    np.testing.assert_array_equal(given, others())


@pytest.mark.parametrize(("right_tx", "words"), [(0.0, "baseline is zero"), (-10_000.0, "millimetres")])
def test_an_absurd_baseline_is_refused(tmp_path, right_tx, words):
    with pytest.raises(InputError, match=words):
        opened(stereo_bag(tmp_path / "bag", right_tx=right_tx), "/rig/right/image_rect", topic="/rig/left/image_rect")


def test_stamps_that_are_too_far_apart_give_no_pairs_and_a_warning(tmp_path):
    feed, given = opened(
        stereo_bag(tmp_path / "bag", delay_ns=12 * MS), "/rig/right/image_rect", topic="/rig/left/image_rect"
    )
    assert not any(image is not None for image in given) and "12 ms" in feed.warnings()[0]


@pytest.mark.parametrize("frame", ["camera", "range"])
@pytest.mark.parametrize("encoding", ["16UC1", "32FC1"])
def test_a_bag_gives_depths_whole_and_says_whether_they_are_registered(tmp_path, encoding, frame):
    ros, sent = Messages(), depths() if encoding == "16UC1" else [np.float32(z / 1000) for z in depths()]
    items = [("/depth/image", ros.image(t, z, encoding, frame=frame)) for t, z in zip(STAMPS, sent, strict=True)]
    if frame == "range":
        items += [("/depth/camera_info", ros.info(RECTIFIED, frame=frame))]
        items += [("/tf_static", ros.tf(0, "camera", frame, T_CAMERA_SECOND))]
    feed, given = opened(write_bag(tmp_path / "bag", ros.camera_topics() + items), depth="/depth/image")
    np.testing.assert_array_equal(given, sent)
    assert feed.second.T_camera_second == pytest.approx(T_CAMERA_SECOND) if frame == "range" else not feed.second


def test_compressed_depth_is_read_as_its_publisher_quantises_it():
    metres, gain = np.float32(depths()[0] / 1000), 100.0 * 101
    offset = 1 - gain / 10
    for name, pixels, expected in (("16UC1", depths()[0], depths()[0]), ("32FC1", gain / metres + offset, metres)):
        data = np.float32([0, gain, offset]).tobytes() + cv2.imencode(".png", pixels.astype(np.uint16))[1].tobytes()
        assert decode_compressed_depth(data, f"{name}; compressedDepth png") == pytest.approx(expected, abs=1e-3)
    with pytest.raises(InputError, match="no PNG"):
        decode_compressed_depth(data[:14], "16UC1; compressedDepth")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("kind", "tolerance_ns"), [(STEREO, 5 * MS), (DEPTH, 20 * MS)])
def test_each_image_gets_the_nearest_within_the_tolerance(kind, tolerance_ns, seed):
    ours, theirs = np.cumsum(np.random.default_rng(seed).integers(8 * MS, 60 * MS, (2, 60)), axis=1).tolist()
    pairing, coming = Pairing(kind), iter(theirs)
    for stamp in ours:
        while not pairing.has_passed(stamp) and (other := next(coming, None)):
            pairing.add(other, other)
        nearest = min(theirs, key=lambda other, stamp=stamp: abs(other - stamp))
        assert pairing.take(stamp) == (nearest if abs(nearest - stamp) <= tolerance_ns else None)
