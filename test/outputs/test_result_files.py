import errno
import json
import os
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from io_samples import SPELLINGS, START_NS, write
from scipy.spatial.transform import Rotation

from se_slam_ros.demo.sequence import walk
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_write, prepare_folder
from se_slam_ros.files.pose_file import format_trajectory, read_trajectory
from se_slam_ros.geometry import se3
from se_slam_ros.outputs import results
from se_slam_ros.outputs.chart import Chart
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.outputs.ply import read_cloud
from se_slam_ros.outputs.results import write_results
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.outputs.summary import summary
from se_slam_ros.result import Cloud, Grid, Result, Trajectory
from se_slam_ros.viewer.page import write_page

random = np.random.default_rng(0)
PATH = Trajectory(START_NS + 50_000_001 * np.arange(100), walk(100))
CLOUD = Cloud(random.normal(size=(500, 3)).astype(np.float32), random.integers(0, 256, 500, np.uint8))
GRID = Grid(np.array([[100, 0, -1], [0, 0, 0]], np.int8), 0.05, (-1.0, 2.5))
COUNTS = {"frames": 110, "edgepoints_per_frame": 4000.5, "keyframes": 9, "loops": 1, "maps": 1}
RESULT = Result(trajectory=PATH, live_trajectory=PATH, cloud=CLOUD, grid=GRID, metric=True, **COUNTS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "résultats 1"
    write_results(folder, RESULT, 2.5, evaluate(PATH, PATH), {"losses": 2})
    return folder


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr(results, "draw_overview", lambda *_: b"")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def page_of(folder):
    return write_page(SavedRun(folder), [], {}).read_text("utf-8")


def distorted(trajectory, scale, noise):
    poses = trajectory.poses.copy()
    moved = Rotation.from_rotvec([1, 2, -0.5]).apply(poses[:, :3, 3]) + (3, 4, 5)
    poses[:, :3, 3] = scale * (moved + np.random.default_rng(1).normal(0, noise, moved.shape))
    return trajectory._replace(poses=poses)


@pytest.mark.parametrize("name", ["trajectory.tum", "trajectory_live.tum"])
def test_evo_reads_the_trajectories(folder, name):
    evo = pytest.importorskip("evo.tools.file_interface", reason="evo is not installed")
    trajectory = evo.read_tum_trajectory_file(str(folder / name))
    assert trajectory.check()[0]
    np.testing.assert_allclose(trajectory.poses_se3, PATH.poses, atol=1e-8)
    assert read_trajectory(folder / name).stamps_ns.tolist() == PATH.stamps_ns.tolist()


def test_plyfile_reads_the_cloud(folder):
    plyfile = pytest.importorskip("plyfile", reason="plyfile is not installed")
    vertex = plyfile.PlyData.read(str(folder / "map.ply"))["vertex"]
    np.testing.assert_array_equal(np.c_[vertex["x"], vertex["y"], vertex["z"]], CLOUD.points)
    np.testing.assert_array_equal(vertex["intensity"], CLOUD.intensity)


def test_the_report(folder):
    report = json.loads((folder / "report.json").read_text())
    assert report.items() >= {**COUNTS, "tracked": 100, "processing_s": 2.5, "metric": True, "losses": 2}.items()
    assert report["groundtruth"]["ate_rmse_m"] < 1e-9


def test_the_picture_shows_the_path_in_both_views(folder):
    blue, green, red = cv2.split(cv2.imread(str(folder / "overview.png")))
    assert all(half.sum() > 200 for half in np.hsplit((red > 200) & (green < 80) & (blue < 80), 2))


@pytest.mark.parametrize(("metric", "level"), [(False, False), (True, False), (True, True)])
def test_the_picture_and_the_page_show_a_map_level_and_the_files_keep_its_frame(tmp_path, metric, level):
    tilt, turn = se3.exp(np.array([0, 0, 0, 0.3, 0, 0])), np.linspace(0, 2 * np.pi, 100)
    ring = np.array([se3.exp(np.array([0, 0, 0, 0, 0, angle])) @ se3.T_BODY_OPTICAL for angle in turn])
    ring[:, :2, 3] = np.c_[np.sin(turn), -np.cos(turn)]
    path = PATH._replace(poses=tilt @ ring)
    write_results(tmp_path, replace(RESULT, trajectory=path, metric=metric, level=level), 1.0)
    blue, green, red = cv2.split(cv2.imread(str(tmp_path / "overview.png"))[60:, 770:])
    rows = np.flatnonzero(((red > 200) & (green < 80) & (blue < 80)).any(axis=1))
    assert (np.ptp(rows) > 30) == level  # from the side, a level ring is a line
    assert ("shown level by its path" in page_of(tmp_path)) != level
    np.testing.assert_allclose(read_trajectory(tmp_path / "trajectory.tum").poses, path.poses, atol=1e-8)
    np.testing.assert_array_equal(read_cloud(tmp_path / "map.ply").points, CLOUD.points)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_chart_has_equal_axes_and_its_ticks_stand_at_their_values(mirrored):
    points = np.array([[100.0, -3.0], [104.0, -1.0]])
    chart = Chart((770, 720), points, mirrored)
    chart.dots(points, np.zeros((2, 3), np.uint8), 1)
    (top, bottom), (at_104, at_100) = np.nonzero(chart._plan[..., 0] == 0)
    across, down = ({float(text): at for at, text in chart._ticks(axis)} for axis in (0, 1))
    assert (across[100], across[104], down[-3], down[-1]) == (at_100, at_104, bottom, top)
    assert at_104 - at_100 == pytest.approx((bottom - top) * (-2 if mirrored else 2), abs=2)


def test_the_grid_loads_as_a_map_server_would_load_it(folder):
    meta = yaml.safe_load((folder / "grid.yaml").read_text())
    shades = cv2.imdecode(np.fromfile(folder / meta["image"], np.uint8), cv2.IMREAD_GRAYSCALE)
    occupancy = 1 - shades[::-1] / 255
    cells = np.select([occupancy > meta["occupied_thresh"], occupancy < meta["free_thresh"]], [100, 0], -1)
    np.testing.assert_array_equal(cells, GRID.cells)
    assert (meta["resolution"], meta["origin"], meta["negate"]) == (0.05, [-1, 2.5, 0], 0)


def test_an_empty_run_writes_valid_files_and_leaves_no_stale_ones(tmp_path):
    for name in ("grid.yaml", "grid.pgm", "view.html", "notes.txt"):
        write(tmp_path / name, "earlier")
    nothing = Trajectory(np.empty(0, np.int64), np.empty((0, 4, 4)))
    empty = Result(trajectory=nothing, live_trajectory=nothing, cloud=Cloud(*(a[:0] for a in CLOUD)), **COUNTS)
    assert write_results(tmp_path, empty, 1.0)["tracked"] == 0
    assert not {"grid.yaml", "grid.pgm", "view.html"} & set(contents(tmp_path))
    assert (tmp_path / "notes.txt").exists()
    assert "0 poses and 0 points" in page_of(tmp_path)


@pytest.mark.parametrize("files_that_fit", [0, 2, 4])
def test_a_full_disk_leaves_the_earlier_results_whole(tmp_path, monkeypatch, no_picture, files_that_fit):
    write_results(tmp_path, RESULT, 1.0)
    before, room = contents(tmp_path), iter(range(files_that_fit))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="No space left"):
        write_results(tmp_path, replace(RESULT, trajectory=distorted(PATH, 2, 0), grid=None), 2.0)
    assert contents(tmp_path) == before


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    with atomic_write(tmp_path / "map") as file:
        file.write(b"first")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "map") as file:
        file.write(b"second")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"map": b"first"}


@pytest.mark.parametrize("name", ["file", "file/results"])
def test_a_folder_that_cannot_be_made_is_refused(tmp_path, name):
    write(tmp_path / "file", "")
    with pytest.raises(InputError, match="cannot write"):
        prepare_folder(tmp_path / name)


def test_one_of_a_kind_has_no_plural(folder):
    report = json.loads((folder / "report.json").read_text())
    assert "Map in metres: 500 points, 9 keyframes, 1 loop" in summary(report)
    assert "Map in metres: 1 point, 1 keyframe, 0 loops" in summary(report | {"points": 1, "keyframes": 1, "loops": 0})


def test_a_cloud_that_is_cut_short_gives_no_page(tmp_path, no_picture):
    write_results(tmp_path, RESULT, 1.0)
    write(tmp_path / "map.ply", (tmp_path / "map.ply").read_bytes()[:-1])
    with pytest.raises(InputError, match="not a whole cloud"):
        page_of(tmp_path)


@pytest.mark.parametrize("metric", [False, True])
def test_the_error_is_evos(metric):
    geometry = pytest.importorskip("evo.core.geometry", reason="evo is not installed")
    estimate = distorted(PATH, 0.8, 0.02)
    ours, theirs = estimate.poses[:, :3, 3], PATH.poses[:, :3, 3]
    rotation, shift, scale = geometry.umeyama_alignment(ours.T, theirs.T, with_scale=not metric)
    evaluation = evaluate(estimate, PATH, metric)
    np.testing.assert_allclose(evaluation.errors, np.linalg.norm(scale * ours @ rotation.T + shift - theirs, axis=1))
    assert evaluation.scale == pytest.approx(1.25, rel=0.01)


def test_the_truth_is_interpolated_but_not_across_gaps():
    stamps, poses = (np.delete(array, np.s_[40:60], axis=0) for array in PATH)
    midway = Trajectory(PATH.stamps_ns[:-1] + 25_000_000, (PATH.poses[:-1] + PATH.poses[1:]) / 2)
    estimate = distorted(midway, 3, 0)
    evaluation = evaluate(estimate, Trajectory(stamps, poses))
    assert (len(evaluation.errors), evaluation.rmse) == (78, pytest.approx(0, abs=1e-6))
    np.testing.assert_allclose(evaluation.true_positions[:39], estimate.poses[:39, :3, 3], atol=1e-6)
    with pytest.raises(InputError, match="covers 0 of the 99"):
        evaluate(estimate, Trajectory(stamps - START_NS, poses))


def test_a_mirror_image_is_not_aligned():
    assert evaluate(PATH._replace(poses=np.diag([1, -1, 1, 1]) @ PATH.poses), PATH).rmse > 0.05


@pytest.mark.parametrize(("separator", "point"), [(" ", "."), ("  ", ","), (", ", "."), (";", ","), ("\t", ",")])
def test_a_trajectory_in_every_spelling(tmp_path, separator, point):
    text = ("t x y z qx qy qz qw\n" + format_trajectory(PATH)).replace(".", point).replace(" ", separator)
    for spell in SPELLINGS.values():
        stamps, poses = read_trajectory(write(tmp_path / "truth.txt", spell(text)))
        assert stamps.tolist() == PATH.stamps_ns.tolist()
        np.testing.assert_allclose(poses, PATH.poses, atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        f"{START_NS},1,2,3,1,0,0,0{',0' * 9}",
        f"#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x []\n{START_NS},1,2,3,1,0,0,0",
        "t,x,y,z,qw,qx,qy,qz\n1403636579.763555584,1,2,3,1,0,0,0",
        f"# t x y z qx qy qz qw\n{START_NS}.000000 1 2 3 0 0 0 1",
    ],
)
def test_stamps_in_nanoseconds_and_quaternions_with_w_first(tmp_path, text):
    stamps, poses = read_trajectory(write(tmp_path / "data.csv", text))
    assert stamps.tolist() == [START_NS]
    np.testing.assert_array_equal(poses[0, :3], np.c_[np.eye(3), (1, 2, 3)])


@pytest.mark.parametrize(
    ("line", "message"),
    [("1 2 3", "has 3 values"), ("1 0 0 0 0 0 0 0", "quaternion"), ("1 nan 0 0 0 0 0 1", "'nan' is not a number")],
)
def test_a_bad_pose_is_refused_with_its_line(tmp_path, line, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        read_trajectory(write(tmp_path / "truth.txt", f"0 0 0 0 0 0 0 1\n{line}\n"))
