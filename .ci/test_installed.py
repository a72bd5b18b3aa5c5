"""The installed `se-slam` command maps a rendered walk. `test-wheel` runs this, outside the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import av
import cv2
import numpy as np
import pytest
from io_samples import Messages, write_bag
from scenes import ACCURATE

import se_slam_ros
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import RATE, SMALL_CAMERA, stamp_ns, walk, write_sequence
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Trajectory

POSES = walk(80)  # 1.8 m
STAMPS = stamp_ns(np.arange(len(POSES)))


def se_slam(*arguments):
    """What it prints. It is as strict about warnings as pytest was told to be."""
    strict = [sys.argv[index + 1] for index, argument in enumerate(sys.argv) if argument == "-W"]
    command = [Path(sys.executable).with_name("se-slam"), *arguments]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONWARNINGS": ",".join(strict)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "a compiling process failed" not in done.stderr
    return done.stdout


def assert_maps(source, out, *options, stamps=STAMPS):
    se_slam("run", source, "--out", out, *options)
    trajectory, report = read_trajectory(out / "trajectory.tum"), json.loads((out / "report.json").read_text())
    assert trajectory.stamps_ns.tolist() == stamps.tolist()
    assert evaluate(trajectory, Trajectory(stamps, POSES)).rmse < ACCURATE
    assert not report["warnings"]  # a bag that `rosbags` fails on is salvaged, with only a warning
    assert report["points"] > 1000
    assert cv2.imread(str(out / "overview.png")).std() > 10


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    write_sequence(folder, make_room(), SMALL_CAMERA, POSES)
    return folder


@pytest.fixture(scope="module")
def images(folder):
    return [cv2.imread(str(folder / f"mav0/cam0/data/{stamp}.png"), cv2.IMREAD_GRAYSCALE) for stamp in STAMPS]


def test_the_package_is_the_installed_one_and_tells_its_version():
    assert Path(se_slam_ros.__file__).is_relative_to(sys.prefix)
    version = ElementTree.parse(Path(__file__).parents[1] / "package.xml").findtext("version")
    assert se_slam("--version") == f"se-slam {version}\n"


def test_a_folder_is_mapped_filmed_and_shown(folder, tmp_path):
    assert_maps(folder, tmp_path, "--debug-video")
    with av.open(str(tmp_path / "debug.mp4")) as film:
        assert sum(1 for _ in film.decode(video=0)) == len(POSES)
    se_slam("view", tmp_path)
    (page,) = tmp_path.glob("*.html")
    assert all(part in page.read_text("utf-8") for part in ("Three.js Authors", "class Orbit", '"row": 0'))


@pytest.mark.parametrize(("name", "storage", "compression"), [("walk", "mcap", "storage"), ("walk.bag", "ros1", "lz4")])
def test_a_bag_is_mapped(images, tmp_path, name, storage, compression):
    messages = Messages(ros1=storage == "ros1")
    items = [("/camera/image_raw", messages.image(*each)) for each in zip(STAMPS.tolist(), images, strict=True)]
    items.append(("/camera/camera_info", messages.info(SMALL_CAMERA)))
    assert_maps(write_bag(tmp_path / name, items, storage, compression), tmp_path / "out")


def test_a_video_is_mapped(folder, images, tmp_path):
    with av.open(str(tmp_path / "walk.mp4"), "w") as video:
        stream = video.add_stream("libx264", RATE, {"crf": "18"}, width=SMALL_CAMERA.width, height=SMALL_CAMERA.height)
        for image in images:
            video.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray")))
        video.mux(stream.encode())
    calibration = ("--calibration", folder / "mav0/cam0/sensor.yaml")
    assert_maps(tmp_path / "walk.mp4", tmp_path / "out", *calibration, stamps=STAMPS - STAMPS[0])
