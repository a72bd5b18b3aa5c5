"""What `se-slam view` puts into the page from a real run, and what it does without a part of that."""

import base64
import json
import re
import shutil

import cv2
import numpy as np
import pytest

from se_slam_ros import cli
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns, walk, write_sequence
from se_slam_ros.outputs.debug_video import debug_video
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.viewer import pictures, three_js


@pytest.fixture(scope="module")
def mapped(room, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mapped")
    write_sequence(folder / "walk", room, SMALL_CAMERA, walk(60, 200))
    assert cli.main(["run", str(folder / "walk"), "--out", str(folder / "results")]) == 0
    return folder


@pytest.fixture
def results(mapped, tmp_path):
    return shutil.copytree(mapped / "results", tmp_path / "results")


def view(folder, *options):
    return cli.main(["view", str(folder), *map(str, options)])


def data_in(folder):
    parts = dict(re.findall(r'id="data-(\w+)">([^<]*)<', (folder / "view.html").read_text("utf-8")))
    return json.loads(parts.pop("facts")), {name: base64.b64decode(text) for name, text in parts.items()}


def change_report(folder, change):
    report = json.loads((folder / "report.json").read_text())
    change(report)
    (folder / "report.json").write_text(json.dumps(report))


def test_the_lines_and_the_poses_are_turned_with_the_cloud(results):
    from scipy.spatial import KDTree

    assert view(results) == 0
    run, arrays = SavedRun(results), data_in(results)[1]
    assert not np.allclose(run.framing.R_scene_map, np.eye(3), atol=0.05)
    points, ends = (np.frombuffer(arrays[name], "<f4").reshape(-1, 3) for name in ("points", "segments"))
    T_scene_camera = np.frombuffer(arrays["poses"], "<f4").reshape(-1, 4, 4).transpose(0, 2, 1)
    np.testing.assert_allclose(T_scene_camera, run.framing.T_scene_map @ run.trajectory.poses, atol=1e-5)
    depth = np.median(np.linalg.norm(points - T_scene_camera[30, :3, 3], axis=1))
    assert len(ends) > 200
    assert np.median(KDTree(points).query(ends)[0]) < 0.01 * depth  # the cloud's points are about that far apart


def test_each_picture_is_that_of_its_pose(mapped, results, monkeypatch):
    monkeypatch.setattr(pictures, "MAX_PICTURES", 5)
    assert view(results) == 0
    (facts, arrays), stamps = data_in(results), SavedRun(results).trajectory.stamps_ns
    assert [picture["row"] for picture in facts["pictures"]][::4] == [0, len(stamps) - 1]
    images = {at: cv2.imread(str(mapped / f"walk/mav0/cam0/data/{at}.png"), 0) for at in stamp_ns(np.arange(60))}
    jpegs = np.split(np.frombuffer(arrays["pictures"], np.uint8), np.cumsum([p["bytes"] for p in facts["pictures"]]))
    for picture, jpeg in zip(facts["pictures"], jpegs[:-1], strict=True):
        shown = cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE)
        assert min(images, key=lambda at, shown=shown: cv2.norm(images[at], shown)) == stamps[picture["row"]]


def test_without_its_images_the_page_is_written_and_the_cure_is_named(mapped, results, capsys):
    change_report(results, lambda report: report["input"].update(path=str(results / "gone")))
    assert view(results) == 0
    assert re.search("no pictures.*no longer at.*--input", capsys.readouterr().err)
    assert not data_in(results)[0]["pictures"]
    assert view(results, "--input", results / "nowhere") == 1
    assert view(results, "--input", mapped / "walk") == 0
    assert data_in(results)[0]["pictures"]


def test_the_pictures_can_be_left_out(results, capsys):
    assert view(results, "--no-pictures") == 0
    assert not data_in(results)[1]["pictures"]
    assert not capsys.readouterr().err


def test_the_results_of_an_older_release_are_shown(results, capsys):
    cloud = SavedRun(results).cloud
    vertices = np.empty(len(cloud.points), [("position", "<f4", 3), ("intensity", "u1")])
    vertices["position"], vertices["intensity"] = cloud
    fields = "".join(f"property {name}\n" for name in ("float x", "float y", "float z", "uchar intensity"))
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(vertices)}\n{fields}end_header\n"
    (results / "map.ply").write_bytes(header.encode() + vertices.tobytes())
    change_report(results, lambda report: [report.pop(key) for key in ("input", "level")])
    for name in ("map.seslam", "calibration.yaml"):
        (results / name).unlink()
    assert view(results) == 0
    assert re.search("no pictures.*\n.*no lines", capsys.readouterr().err)
    assert len(data_in(results)[1]["colours"]) == 3 * len(vertices)


def test_a_missing_library_is_named(results, monkeypatch, capsys):
    monkeypatch.setattr(three_js, "find_spec", lambda _: None)
    assert view(results) == 1
    assert "pip install 'trimesh" in capsys.readouterr().err


def test_the_debug_video_plays_in_a_browser(browser, tmp_path):
    with debug_video(tmp_path / "debug.mp4", (161, 121), 20, pytest.fail) as add:
        for _ in range(10):
            add(np.zeros((121, 161, 3), np.uint8), "")
    (tmp_path / "play.html").write_text('<video src="debug.mp4" muted></video>')
    browser.get((tmp_path / "play.html").as_uri())
    script = "const v = document.querySelector('video'); return v.play().then(() => [v.videoWidth, v.duration])"
    assert browser.execute_script(script) == [160, 0.5]
