"""The commands that give results their unit and their frame, and those that describe them."""

import json
import re
import shutil

import cv2
import numpy as np
import pytest
from parts import read_atlas
from tags import Tag, facing

from se_slam_ros import cli
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns, walk, write_sequence
from se_slam_ros.export.lines import lines_of
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.frontend.detection.markers import MarkerFinder
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.outputs import marker_sheet
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.outputs.saved_map import cloud_of
from se_slam_ros.outputs.saved_run import SavedRun

pytestmark = pytest.mark.skipif(not hasattr(cv2, "aruco"), reason="PyPI's OpenCV 4.6 lacks it")
POSES = walk(60, 200)
TAG = Tag(facing(POSES[20], 1.0), 0.25)


def se_slam(*arguments):
    return cli.main(list(map(str, arguments)))


def printed(capsys, *arguments, code=0):
    capsys.readouterr()
    assert se_slam(*arguments) == code
    return "".join(capsys.readouterr())


@pytest.fixture(scope="module")
def sequence(room, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sequence")
    write_sequence(folder, room, SMALL_CAMERA, POSES, partner="depth")
    for path, pose in zip(sorted((folder / "mav0/cam0/data").iterdir()), POSES, strict=True):
        cv2.imwrite(str(path), TAG.drawn(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), SMALL_CAMERA, pose))
    return folder


@pytest.fixture(scope="module")
def levelled(sequence, tmp_path_factory):
    folder = tmp_path_factory.mktemp("levelled")
    assert se_slam("run", sequence, "--out", folder, "--level") == 0
    return SavedRun(folder)


def true_scale(run, sequence):
    return evaluate(run.trajectory, read_trajectory(sequence / "groundtruth.tum")).scale


def assert_level_and_in_one_frame(run):
    np.testing.assert_allclose(run.trajectory.poses[:, 2, :3], POSES[:, 2, :3], atol=0.03)
    assert (run.report["level"], run.report["levelled_by"]) == (False, "edges")
    atlas = read_atlas(run.map_path)
    (map_,) = atlas.parts
    np.testing.assert_allclose(cloud_of(map_).points, run.cloud.points, atol=1e-4)
    np.testing.assert_allclose(map_.in_world(map_.poses(), atlas.runs).poses, run.trajectory.poses, atol=1e-4)
    live = read_trajectory(run.folder / "trajectory_live.tum")
    np.testing.assert_allclose(map_.in_world(map_.live.poses(), atlas.runs).poses, live.poses, atol=1e-4)


def test_levelled_results_agree_on_their_frame_and_a_later_run_keeps_it(levelled, sequence, tmp_path):
    assert abs(POSES[0, 2, 2]) > 0.1, "the first camera is not level"
    assert_level_and_in_one_frame(levelled)
    assert se_slam("run", sequence, "--out", tmp_path, "--map", levelled.map_path, "--localize-only") == 0
    later = SavedRun(tmp_path)
    assert later.report["levelled_by"] == "edges"
    np.testing.assert_allclose(later.trajectory.poses, levelled.trajectory.poses, atol=0.02)


def test_a_marker_and_levelling_go_together(sequence, tmp_path):
    assert se_slam("run", sequence, "--out", tmp_path, "--level", "--marker", TAG.side) == 0
    run = SavedRun(tmp_path)
    assert_level_and_in_one_frame(run)
    assert run.is_metric and abs(true_scale(run, sequence) - 1) < run.report["scale_sigma"] < 0.02


def test_a_known_distance_scales_every_file(levelled, sequence, tmp_path):
    measured, metres = (np.linalg.norm((poses[-1] - poses[0])[:3, 3]) for poses in (levelled.trajectory.poses, POSES))
    assert se_slam("scale", levelled.folder, "--measured", measured, "--metres", metres, "--out", tmp_path) == 0
    run = SavedRun(tmp_path)
    assert_level_and_in_one_frame(run)
    assert run.is_metric and abs(true_scale(run, sequence) - 1) < run.report["scale_sigma"] < 0.02
    assert (run.report["input"], run.camera) == (levelled.report["input"], levelled.camera)
    np.testing.assert_allclose(lines_of(run)[0], lines_of(levelled)[0] * metres / measured, atol=1e-5)
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in levelled.folder.iterdir()}


def test_scaling_refuses_what_would_be_wrong_or_lose_something(levelled, sequence, tmp_path, capsys):
    def refusal(folder, measured=1, out=tmp_path / "out"):
        return printed(capsys, "scale", folder, "--measured", measured, "--metres", 2, "--out", out, code=1)

    assert "not overwritten" in refusal(levelled.folder, out=levelled.folder)
    assert "measure a longer one" in refusal(levelled.folder, 0.01)
    assert "above 0" in refusal(levelled.folder, 0)
    assert se_slam("run", sequence, "--depth", "depth0", "--out", tmp_path / "metric") == 0
    assert "from another sensor" in refusal(tmp_path / "metric")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("paper", "side", "width"), [("a4", 0.16, 0.21), ("letter", 0.1234, 0.2159), ("a3", 0.23, 0.297)]
)
def test_the_sheet_has_its_tag_at_true_size(paper, side, width, tmp_path, monkeypatch):
    pages, from_array = [], marker_sheet.Image.fromarray
    monkeypatch.setattr(marker_sheet.Image, "fromarray", lambda page: pages.append(page) or from_array(page))
    assert se_slam("marker", "--side", side, "--id", 5, "--paper", paper, "--out", tmp_path / "sheet.pdf") == 0
    points = float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", (tmp_path / "sheet.pdf").read_bytes())[1])
    assert points / 72 * 0.0254 == pytest.approx(width, abs=1e-4)
    page = cv2.resize(pages[0].astype(np.uint8) * 255, (800, 1130), interpolation=cv2.INTER_AREA)
    finder, camera = MarkerFinder(), Camera(800, 1130, 900, 900, 400, 565)
    (sighting,) = [finder.find(page, camera, np.ones_like(page)) for _ in range(3)][-1]
    assert sighting.tag == 5
    assert np.ptp(sighting.corners[:, 0]) / 800 * width == pytest.approx(side, abs=1e-4)


@pytest.mark.parametrize(("options", "cure"), [(("--side", 16), "0.168 m"), (("--id", 587), "586")])
def test_a_sheet_that_cannot_be_is_refused(options, cure, tmp_path, capsys):
    assert cure in printed(capsys, "marker", *options, "--out", tmp_path / "sheet.pdf", code=1)


def test_a_second_map_and_a_side_in_millimetres_are_refused(levelled, sequence, tmp_path, capsys):
    run = "run", sequence, "--out", tmp_path
    assert "map merge" in printed(capsys, *run, "--map", levelled.map_path, "--map", levelled.map_path, code=1)
    assert "in metres" in printed(capsys, *run, "--marker", 160, code=1)


def test_info_describes_a_map_under_any_name_and_a_folder_of_results(levelled, tmp_path, capsys):
    for path in (levelled.map_path, shutil.copy(levelled.map_path, tmp_path / "kitchen"), levelled.folder):
        lines = dict(line.split(None, 1) for line in printed(capsys, "info", path).splitlines())
        assert (lines["keyframes"], lines["points"]) == (
            str(levelled.report["keyframes"]),
            f"{levelled.report['points']:,}",
        )
        assert (lines["unit"], lines["up"]) == ("arbitrary", "z, as estimated by its edges")
    (tmp_path / "cut.seslam").write_bytes(levelled.map_path.read_bytes()[:999])
    assert "damaged" in printed(capsys, "info", tmp_path / "cut.seslam", code=1)
    shutil.copy(levelled.folder / "map.ply", tmp_path)
    (tmp_path / "report.json").write_text(json.dumps({"frames": 1}))
    assert "is not as 'se-slam run' writes it" in printed(capsys, "info", tmp_path, code=1)


def test_info_says_whether_the_sensors_can_be_read(sequence, tmp_path, capsys):
    def imu(start_ns):
        rows = (f"{start_ns + n * 5_000_000},0.01,0,0,0,0.1,9.81\n" for n in range(700))
        (tmp_path / "imu.csv").write_text("#timestamp [ns],w_x,w_y,w_z,a_x,a_y,a_z\n" + "".join(rows))
        return "--imu", tmp_path / "imu.csv"

    sensors = "--odometry", sequence / "groundtruth.tum", "--depth", "depth0"
    text = printed(capsys, "info", sequence, *imu(stamp_ns(-2)), *sensors)
    assert text.count("can be read") == 3 and "20 of the first 20 images have a partner" in text
    assert "700 samples, from -0.1 to 3.4 s" in text and "60 samples, from 0.0 to 3.0 s" in text
    assert "give an IMU on the images' clock" in printed(capsys, "info", sequence, *imu(10**18), code=1)
    assert "cam1 does not exist" in printed(capsys, "info", sequence, "--stereo", "cam1", code=1)
