"""Exports for splatting, read as their consumers read them."""

import io
import json
import shutil
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from io_samples import Messages, write_bag
from paint import redness, tint_of
from plyfile import PlyData
from scipy.spatial.transform import Rotation

from se_slam_ros import Camera, cli
from se_slam_ros.demo.render import render
from se_slam_ros.demo.sequence import RATE, SMALL_CAMERA, stamp_ns, walk
from se_slam_ros.export.undistortion import Undistortion
from se_slam_ros.export.view_choice import MAX_VIEWS, MIN_VIEWS, choose_views
from se_slam_ros.geometry import se3
from se_slam_ros.outputs.results import write_results
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.result import Cloud, Result, Trajectory

FISHEYE = Camera(376, 240, 110.0, 110.0, 190.0, 118.0, (0.01, -0.005, 0.0, 0.0), "equidistant")


def export(results, to, out, *options):
    return cli.main(["export", str(results), "--to", to, "--out", str(out), *map(str, options)])


def read_colmap(folder):
    """The camera, T_scene_camera by file, the points and their colours."""
    cameras, images, points = ((folder / f"sparse/0/{n}.bin").read_bytes() for n in ("cameras", "images", "points3D"))
    count, _, model, width, height, fx, fy, cx, cy = struct.unpack("<QIiQQ4d", cameras)
    assert (count, model) == (1, 1)
    poses, at = {}, 8
    for _ in range(*struct.unpack_from("<Q", images)):
        _, w, x, y, z, *shift, _ = struct.unpack_from("<I7dI", images, at)
        end = images.index(b"\0", at + 64)
        T = np.eye(4)
        T[:3, :3], T[:3, 3] = Rotation.from_quat([x, y, z, w]).as_matrix(), shift
        poses[f"images/{images[at + 64 : end].decode()}"], at = np.linalg.inv(T), end + 9
    assert at == len(images)
    rows = np.array(list(struct.iter_unpack("<Q3d3BdQ", points[8:])))
    return Camera(width, height, fx, fy, cx - 0.5, cy - 0.5), poses, rows[:, 1:4], rows[:, 4:7]


def read_nerfstudio(folder):
    data = json.loads((folder / "transforms.json").read_text())
    camera = Camera(data["w"], data["h"], data["fl_x"], data["fl_y"], data["cx"] - 0.5, data["cy"] - 0.5)
    poses = {frame["file_path"]: frame["transform_matrix"] @ np.diag([1, -1, -1, 1]) for frame in data["frames"]}
    vertex = PlyData.read(str(folder / data["ply_file_path"]))["vertex"]
    return camera, poses, *(np.transpose([vertex[n] for n in names]) for names in ("xyz", ("red", "green", "blue")))


def shift_between(one, other):
    """The median distance in pixels by which corners of one grey image lie elsewhere in the other."""
    corners = cv2.goodFeaturesToTrack(one, 100, 0.05, 10)
    return np.median(np.linalg.norm(cv2.calcOpticalFlowPyrLK(one, other, corners, None)[0] - corners, axis=2))


def rendered(room, camera, T):
    return render(room, camera, T).round().clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize(("to", "read"), [("colmap", read_colmap), ("nerfstudio", read_nerfstudio)])
def test_the_views_are_what_their_camera_sees_from_their_poses_and_all_is_level(filmed, room, tmp_path, to, read):
    assert export(filmed.results, to, tmp_path) == 0
    camera, poses, points, colours = read(tmp_path)
    assert MIN_VIEWS <= len(poses) == len(list((tmp_path / "images").iterdir())) < len(filmed.film)
    assert (camera.cx, camera.cy) == ((camera.width - 1) / 2, (camera.height - 1) / 2)
    S_room_scene = filmed.S_room_map @ np.linalg.inv(SavedRun(filmed.results).framing.T_scene_map)
    assert S_room_scene[2, 2] / se3.scale_of(S_room_scene) > np.cos(np.radians(2))
    for name, T in list(poses.items())[::5]:
        truth = rendered(room, camera, se3.moved(S_room_scene, T))
        assert shift_between(truth, cv2.imread(str(tmp_path / name), cv2.IMREAD_GRAYSCALE)) < 0.4
    assert np.median(np.abs(tint_of(colours) - redness(se3.transform(S_room_scene, points)))) < 0.05


@pytest.mark.parametrize("camera", [SMALL_CAMERA, FISHEYE], ids=["distorted", "fisheye"])
@pytest.mark.parametrize("sweep", [np.zeros(6), np.array([0, 0, 0, 0.02, 0.06, 0.01])], ids=["global", "rolling"])
def test_an_image_becomes_that_of_a_pinhole_with_a_global_shutter(room, camera, sweep):
    T, undistortion = walk(1)[0], Undistortion(camera)
    bands = np.array_split(np.arange(camera.height), 24 if sweep.any() else 1)
    image = np.vstack(
        [rendered(room, camera, T @ se3.exp(sweep * (rows.mean() / camera.height - 0.5)))[rows] for rows in bands]
    )
    truth = rendered(room, undistortion.pinhole, T)
    assert shift_between(truth, undistortion.applied(image, sweep)) < 0.15
    assert not sweep.any() or shift_between(truth, undistortion.applied(image, np.zeros(6))) > 1
    wider = replace(undistortion.pinhole, fx=undistortion.pinhole.fx * 0.98, fy=undistortion.pinhole.fy * 0.98)
    rim = camera.project(wider.unproject(np.array([[0, 120], [375, 120], [188, 0], [188, 239]])))
    assert camera is FISHEYE or (rim < 0).any() or (rim > (375, 239)).any(), "it is as wide as can be"


def test_a_bags_views_lose_their_skew_and_keep_their_poses_when_its_clock_steps_back(room, tmp_path):
    readout_s, turn, make = 0.03, np.array([0, 0, 0, 0.0, 1.5, 0.0]), Messages()
    poses = np.array([walk(1)[0] @ se3.exp(turn * frame / RATE) for frame in range(8)])
    stamps_ns, bands = stamp_ns(np.arange(8) % 4), np.array_split(np.arange(SMALL_CAMERA.height), 16)

    def skewed(T):
        sweeps = (se3.exp(turn * readout_s * (rows.mean() / SMALL_CAMERA.height - 0.5)) for rows in bands)
        return np.vstack([rendered(room, SMALL_CAMERA, T @ S)[rows] for S, rows in zip(sweeps, bands, strict=True)])

    images = [("/camera/image_raw", make.image(int(t), skewed(T))) for t, T in zip(stamps_ns, poses, strict=True)]
    write_bag(tmp_path / "bag", images)
    trajectory, cloud = Trajectory(stamps_ns, poses), Cloud(np.eye(3, dtype=np.float32), np.zeros(3, np.uint8))
    counts = {"frames": 8, "edgepoints_per_frame": 1, "keyframes": 1, "loops": 0, "maps": 1}
    result = Result(trajectory=trajectory, live_trajectory=trajectory, cloud=cloud, readout_s=readout_s, **counts)
    write_results(tmp_path / "results", result, 1.0, camera=SMALL_CAMERA)
    assert export(tmp_path / "results", "colmap", tmp_path / "out", "--input", tmp_path / "bag", "--no-level") == 0
    camera, views, *_ = read_colmap(tmp_path / "out")
    assert len(views) == 8
    for name, T in views.items():
        image = cv2.imread(str(tmp_path / "out" / name), cv2.IMREAD_GRAYSCALE)
        assert shift_between(rendered(room, camera, T), image) < 0.2


def test_views_are_spread_by_place_and_not_by_time():
    poses = np.array(walk(400))
    poses = np.concatenate([poses[:1].repeat(2000, axis=0), poses, poses])  # it stands, and walks twice
    views = choose_views(poses, np.arange(len(poses)) / 20, scene_depth=2.5, count=None)
    rows = np.concatenate(views)
    assert MIN_VIEWS < len(views) < MAX_VIEWS and (np.diff(rows) > 0).all()
    assert sum(view[0] < 2000 for view in views) <= 1
    assert np.diff(np.sort([(view[0] - 2000) % 400 for view in views])).max() <= 12
    assert len(choose_views(poses, np.arange(len(poses)) / 20, 2.5, count=33)) == 33


def test_a_blurred_frame_gives_way_to_its_neighbour(filmed, tmp_path):
    (images := tmp_path / "images").mkdir()
    for frame, image in enumerate(filmed.film.images):
        cv2.imwrite(str(images / f"{frame:03}.png"), cv2.blur(image, (5, 5)) if frame % 3 else image)
    results = shutil.copytree(filmed.results, tmp_path / "results")
    report = json.loads((results / "report.json").read_text())
    (results / "report.json").write_text(json.dumps(report | {"input": {"path": str(images), "fps": 20}}))
    assert export(results, "colmap", tmp_path / "out", "--views", 8) == 0
    frames = [int(path.stem[-6:]) for path in (tmp_path / "out/images").iterdir()]
    assert len(frames) == 8 and sum(frame % 3 == 0 for frame in frames) >= 7


def test_an_input_that_has_moved_is_asked_for(filmed, tmp_path, capsys, monkeypatch):
    results = shutil.copytree(filmed.results, tmp_path / "results")
    report = json.loads((results / "report.json").read_text())
    report["input"]["path"] = "/gone/walk.mkv"
    (results / "report.json").write_text(json.dumps(report))
    assert export(results, "colmap", tmp_path / "a") == 1
    assert "no longer at /gone/walk.mkv: say where they are, with --input" in capsys.readouterr().err
    assert not list((tmp_path / "a").iterdir())
    assert export(results, "colmap", tmp_path / "a", "--views", 3, "--input", filmed.video) == 0
    terminal = io.StringIO(f"{filmed.video}\n")
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)
    assert export(results, "colmap", tmp_path / "b", "--views", 3) == 0
    assert export(results, "colmap", tmp_path / "c", "--input", tmp_path / "a/images") == 1
    assert "have no stamps: give the input of" in capsys.readouterr().err
    (results / "report.json").write_text(json.dumps(report | {"input": {"thumbnail": "00" * 48}}))
    assert export(results, "colmap", tmp_path / "c", "--input", filmed.video) == 1
    assert "it looks unlike" in capsys.readouterr().err
    report["input"]["images"] = 91
    (results / "report.json").write_text(json.dumps(report))
    assert export(results, "colmap", tmp_path / "c", "--input", filmed.video) == 1
    assert "it has 90 images, and the run had 91" in capsys.readouterr().err


def test_nothing_is_overwritten(filmed, tmp_path, capsys):
    (tmp_path / "images").mkdir()
    (tmp_path / "images/mine.jpg").write_text("mine")
    assert export(filmed.results, "nerfstudio", tmp_path) == 1 and "is not overwritten" in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["images", "mine.jpg"]


@pytest.mark.parametrize("report", ["[", "[]", '{"input": 3}', '{"input": {"path": 3}}', '{"readout_s": "x"}'])
def test_a_damaged_report_is_named(filmed, tmp_path, capsys, report):
    results = shutil.copytree(filmed.results, tmp_path / "results")
    (results / "report.json").write_text(report)
    assert export(results, "colmap", tmp_path / "out", "--input", filmed.video) == 1
    assert "report.json is not as 'se-slam run' writes it" in capsys.readouterr().err
