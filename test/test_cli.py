import json
import os
import resource
import signal
import subprocess
import sys
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

from se_slam_ros import cli, interrupts, replay
from se_slam_ros.backend.lens.check import ZOOMED
from se_slam_ros.crew import Crew
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns, walk, write_sequence
from se_slam_ros.frontend.step import State
from se_slam_ros.inputs.calibration.reader import read_calibration
from se_slam_ros.outputs import results
from se_slam_ros.outputs.calibration_file import format_calibration
from se_slam_ros.result import Cloud, Result, Trajectory

FRAMES = 40
POSES = walk(FRAMES)
RESULT_FILES = {"trajectory.tum", "trajectory_live.tum", "map.ply", "report.json", "overview.png", "map.seslam"}
RESULT_FILES |= {"calibration.yaml"}


@pytest.fixture(scope="module")
def sequence(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sequence")
    write_sequence(folder, make_room(), SMALL_CAMERA, POSES)
    return folder


class ScriptedSlam:
    """Answers with the true poses, and loses track or is interrupted where a test says so."""

    def __init__(self):
        self.lost, self.signals, self.calls, self.tracked, self.frames = (), {}, [], [], 0

    def start(self, camera, config, map_path, **options):
        self.camera, self.config, self.options = camera, config, {"map_path": map_path, **options}
        self.crew = Crew()
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.crew.dismiss()

    def add_odometry(self, stamp, T_odom_base):
        self.calls.append(("odometry", stamp))

    def detect(self, image, stamp, reduction, second, depth, in_colour):
        return stamp

    def locate(self, stamp):
        self.calls.append(("image", stamp))
        self.state = State.LOST if self.frames in self.lost else State.TRACKING
        self.tracked += [self.frames] * (self.state == State.TRACKING)
        for number in self.signals.get(self.frames, ()):
            signal.raise_signal(number)
        self.frames += 1

    def edgepoints(self):
        return np.full((1, 2), 50.0), np.ones(1)

    def finish(self):
        path = Trajectory(np.array([stamp_ns(frame) for frame in self.tracked]), POSES[self.tracked])
        cloud = Cloud(np.zeros((1, 3), np.float32), np.zeros(1, np.uint8))
        counts = {"frames": self.frames, "edgepoints_per_frame": 999, "keyframes": 1, "loops": 0, "maps": 1}
        return Result(trajectory=path, live_trajectory=path, cloud=cloud, camera=self.camera, **counts)

    def save_map(self, path):
        path.write_bytes(b"map")


@pytest.fixture
def slam(monkeypatch):
    slam = ScriptedSlam()
    monkeypatch.setattr(replay, "Slam", slam.start)
    monkeypatch.setattr(results, "draw_overview", lambda *_: b"")
    return slam


def se_slam(*arguments):
    return cli.main([str(argument) for argument in arguments])


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def test_a_run_from_images_to_a_page(sequence, tmp_path, capsys):
    options = ["--groundtruth", sequence / "groundtruth.tum", "--debug-video", "--timing"]
    assert se_slam("run", sequence, "--out", tmp_path, *options) == 0
    report, said = report_in(tmp_path), capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == RESULT_FILES | {"debug.mp4"}
    assert report["frames"] == FRAMES
    assert report["tracked"] >= FRAMES * 0.8
    assert report["groundtruth"]["ate_rmse_m"] < 0.05
    assert all(word in said for word in ("Tracked", "cm RMS", "decoding", "tracking"))
    assert cv2.VideoCapture(str(tmp_path / "debug.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == FRAMES
    assert se_slam("view", tmp_path) == 0
    assert (tmp_path / "view.html").as_uri() in capsys.readouterr().out


def test_localising_needs_no_settings_file(slam, sequence, tmp_path):
    assert se_slam("run", sequence, "--out", tmp_path, "--localize-only") == 0
    assert slam.config.localize_only


def test_a_loss_is_reported_and_the_rest_is_kept(slam, sequence, tmp_path, capsys):
    slam.lost = range(30, FRAMES)
    assert se_slam("run", sequence, "--out", tmp_path) == 0
    assert capsys.readouterr().err.count("tracking is lost at frame 30") == 1
    assert report_in(tmp_path).items() >= {"tracked": 30, "losses": 1, "interrupted": False}.items()


def test_a_run_with_few_poses_says_what_the_other_frames_showed(slam, sequence, tmp_path):
    slam.lost = range(10, FRAMES)
    assert se_slam("run", sequence, "--out", tmp_path, "--localize-only", "--map", sequence / "groundtruth.tum") == 0
    (warning,) = report_in(tmp_path)["warnings"]
    assert warning.startswith("only 10 of 40 frames have a pose: their views are not recognised in the loaded map")


def test_frames_of_a_second_map_have_a_pose_and_need_no_cause(slam, sequence, tmp_path, monkeypatch):
    def with_second_map(finish=slam.finish):
        path = Trajectory(np.array([stamp_ns(frame) for frame in slam.lost]), POSES[slam.lost])
        return replace(finish(), maps=2, other_maps=((path, finish().cloud),))

    slam.lost = range(10, FRAMES)
    monkeypatch.setattr(slam, "finish", with_second_map)
    assert se_slam("run", sequence, "--out", tmp_path, "--localize-only", "--map", sequence / "groundtruth.tum") == 0
    assert not report_in(tmp_path)["warnings"]


def test_no_calibration_is_written_after_a_zoom_and_the_given_one_stays(slam, sequence, tmp_path, monkeypatch):
    finish = slam.finish
    monkeypatch.setattr(slam, "finish", lambda: replace(finish(), warnings=(ZOOMED,)))
    assert se_slam("run", sequence, "--out", tmp_path) == 0
    assert not (tmp_path / "calibration.yaml").exists() and "no calibration" in report_in(tmp_path)["warnings"][-1]
    (given := tmp_path / "calibration.yaml").write_text(format_calibration(SMALL_CAMERA))
    slam.frames, slam.tracked = 0, []
    assert se_slam("run", sequence, "--out", tmp_path, "--calibration", given) == 0
    assert given.exists()
    slam.frames, slam.tracked = 0, []
    assert se_slam("run", sequence, "--out", tmp_path) == 0
    assert not given.exists()


def test_a_run_writes_its_camera_and_spares_the_users_own_file(slam, sequence, tmp_path):
    written, own = tmp_path / "calibration.yaml", (sequence / "mav0/cam0/sensor.yaml").read_text()
    assert se_slam("run", sequence, "--out", tmp_path) == 0
    assert read_calibration(written) == replace(SMALL_CAMERA, distortion=(*SMALL_CAMERA.distortion, 0))
    written.write_text(own)
    slam.frames, slam.tracked = 0, []
    assert se_slam("run", sequence, "--out", tmp_path, "--calibration", written) == 0
    assert written.read_text() == own
    assert read_calibration(tmp_path / "calibration_found.yaml").fx == SMALL_CAMERA.fx


def test_running_out_of_memory_gets_one_line(slam, sequence, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(replay, "Slam", lambda *_, **__: np.empty(2**60, np.uint8))
    assert se_slam("run", sequence, "--out", tmp_path) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "out of memory" in line


def test_a_run_that_tracks_nothing_fails_and_says_why(slam, sequence, tmp_path, capsys):
    slam.lost = range(FRAMES)
    assert se_slam("run", sequence, "--out", tmp_path, "--groundtruth", sequence / "groundtruth.tum") == 1
    assert "tracking never started" in capsys.readouterr().err
    assert report_in(tmp_path)["frames"] == FRAMES


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_writes_the_results_so_far(slam, sequence, tmp_path, number):
    slam.signals, handler = {9: [number]}, signal.getsignal(number)
    assert se_slam("run", sequence, "--out", tmp_path) == 130
    assert {path.name for path in tmp_path.iterdir()} == RESULT_FILES
    assert report_in(tmp_path).items() >= {"tracked": 10, "interrupted": True}.items()
    assert signal.getsignal(number) == handler


def test_a_second_interrupt_writes_nothing(slam, sequence, tmp_path, monkeypatch):
    monkeypatch.setattr(interrupts, "SAME_SIGNAL_S", -1)
    slam.signals = {9: [signal.SIGINT] * 2}
    assert se_slam("run", sequence, "--out", tmp_path, "--debug-video") == 130
    assert not list(tmp_path.iterdir())


def test_skipped_frames_are_reported(slam, sequence, tmp_path, capsys):
    (tmp_path / "data").symlink_to(sequence / "mav0/cam0/data")
    lines = (sequence / "mav0/cam0/data.csv").read_text().splitlines()
    (tmp_path / "data.csv").write_text("\n".join([*lines[:5], lines[4], f"{stamp_ns(4)},gone.png", *lines[6:]]))
    assert se_slam("run", tmp_path, "--out", tmp_path / "out", "--calibration", sequence / "mav0/cam0/sensor.yaml") == 0
    assert report_in(tmp_path / "out")["skipped"] == {"unreadable": 1, "repeated_stamp": 1}
    assert "gone.png" in capsys.readouterr().err


def test_settings_map_odometry_and_mounting_reach_the_slam(slam, sequence, tmp_path):
    sensor, config, out = tmp_path / "sensor.yaml", tmp_path / "config.yaml", tmp_path / "out"
    sensor.write_text((sequence / "mav0/cam0/sensor.yaml").read_text() + f"T_BS: {POSES[0].tolist()}\n")
    config.write_text("window: 7\n")
    common = ["run", sequence, "--out", out, "--calibration", sensor]
    assert se_slam(*common, "--odometry", sequence / "groundtruth.tum", "--config", config) == 0
    assert slam.config.window == 7
    np.testing.assert_allclose(slam.options["T_base_camera"], POSES[0])
    assert slam.calls[:4] == [
        (kind, stamp_ns(n)) for kind, n in zip(["odometry"] * 2 + ["image", "odometry"], (0, 1, 0, 2), strict=True)
    ]
    slam.frames = 0
    assert se_slam(*common, "--map", out / "map.seslam") == 0
    assert slam.options == {"map_path": out / "map.seslam"}


@pytest.mark.parametrize("option", ["--calibration", "--config", "--odometry", "--groundtruth", "--map", "--out"])
def test_a_bad_path_gets_one_line_before_the_run(slam, sequence, tmp_path, capsys, option):
    bad = sequence / "groundtruth.tum" / "not\nthere"
    assert se_slam("run", sequence, "--out", tmp_path / "out", option, bad) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("se-slam: ")
    assert r"not\nthere" in line
    assert not slam.calls
    assert not (tmp_path / "out").exists()


def test_info_says_what_it_found_and_that_a_run_will_calibrate(sequence, capsys):
    assert se_slam("info", sequence) == 0
    found = capsys.readouterr().out
    assert all(fact in found for fact in ("EuRoC", "40 of 376x240", "20.0 Hz", "sensor.yaml", "fx=230"))
    assert se_slam("info", sequence / "mav0/cam0/data", "--fps", 10) == 0
    found = capsys.readouterr().out
    assert "10.0 Hz" in found
    assert "finds" in found


def test_huge_inputs_are_refused_within_2_gb_and_without_the_heavy_libraries(sequence, tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(8 << 30)
    script = f"""import sys
from se_slam_ros.cli import main
for option in ("--calibration", "--config", "--odometry", "--groundtruth"):
    assert main(["run", {str(sequence)!r}, "--out", "unused", option, {str(tmp_path / "huge")!r}]) == 1
assert not {{"rerun", "rosbags", "scipy.spatial"}} & set(sys.modules)
"""
    finished = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each of its threads reserves address space
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stderr
    assert ["over the limit" in line for line in finished.stderr.splitlines()] == [True] * 4


def test_the_version_is_that_of_the_manifest(capsys):
    version = ElementTree.parse(Path(__file__).parents[1] / "package.xml").findtext("version")
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert capsys.readouterr().out == f"se-slam {version}\n"


def test_a_checkout_that_is_not_installed_says_so_for_its_version(capsys, monkeypatch):
    monkeypatch.setattr(metadata, "version", mock.Mock(side_effect=metadata.PackageNotFoundError))
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert "not installed" in capsys.readouterr().out
