"""`--rerun`, read back from its file."""

import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from se_slam_ros import cli
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns, walk, write_sequence
from se_slam_ros.inputs.source import Frame
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.result import Cloud
from se_slam_ros.viewer import live
from se_slam_ros.viewer.rerun_stream import live_view

chunk = pytest.importorskip("rerun.chunk", reason="rerun-sdk is not installed")
FRAMES = 80


@pytest.fixture(scope="module")
def sequence(room, tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    write_sequence(folder, room, SMALL_CAMERA, walk(FRAMES, 200))
    return folder


def run(sequence, out, *options):
    return cli.main(["run", str(sequence), "--out", str(out), *map(str, options)])


def logged(file, entity, component):
    """The last value at each frame."""
    batches = (part.to_record_batch() for part in chunk.RrdReader(file).stream() if part.entity_path == f"/{entity}")
    rows = [row for batch in batches for row in batch.to_pylist() if row.get(component) is not None]
    return {row["frame"]: np.array(row[component]) for row in sorted(rows, key=lambda row: row["rerun.controls.RowId"])}


def test_a_run_is_shown_as_it_grows_and_ends_as_it_would_unwatched(sequence, tmp_path):
    file = tmp_path / "new/run.rrd"
    assert run(sequence, tmp_path / "watched", "--rerun", file) == run(sequence, tmp_path / "plain") == 0
    for name in ("trajectory.tum", "trajectory_live.tum", "map.ply"):
        assert (tmp_path / "watched" / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()
    assert list(logged(file, live.IMAGE, "EncodedImage:blob")) == list(range(FRAMES))
    assert min(map(len, logged(file, live.EDGES, "Points2D:positions").values())) > 500
    first, _, *_, last = logged(file, live.CLOUD, "Points3D:positions").values()
    saved = SavedRun(tmp_path / "watched")
    assert len(first) < len(last) / 2
    np.testing.assert_allclose(last, saved.framing.applied(saved.cloud.points), atol=1e-4)
    path, positions = (
        logged(file, live.PATH, "LineStrips3D:strips"),
        logged(file, live.CAMERA, "Transform3D:translation"),
    )
    np.testing.assert_allclose(path[FRAMES - 1][0], saved.framing.applied(saved.trajectory.poses[:, :3, 3]), atol=1e-4)
    assert len(positions) > 0.8 * FRAMES


def test_nothing_of_an_earlier_unit_is_shown_with_poses_in_a_new_one(tmp_path):
    asked, change = [], live.MIN_INTERVAL + 2

    def inspect(_):
        asked.append(SimpleNamespace(is_done=False))
        return asked[-1]

    def snapshot(unit):
        return live.Snapshot(Cloud(np.full((1, 3), unit), np.zeros(1, np.uint8)), np.eye(4)[None], True, 1)

    slam = SimpleNamespace(camera=SMALL_CAMERA, inspect=inspect, edgepoints=lambda: (np.empty((0, 2)), np.empty(0)))
    with live_view(tmp_path / "run.rrd") as view:
        for number in range(change + 3):
            slam.resets, pose = int(number >= change), np.eye(4)
            pose[0, 3] = 100.0 if slam.resets else 1.0
            if number in (change, change + 1):  # the first answer comes too late
                asked[-1].is_done, asked[-1].result = True, partial(snapshot, 1.0 if number == change else 100.0)
            view.add(number, Frame(stamp_ns(number), np.zeros((240, 376), np.uint8)), pose, "tracking", slam)
    assert list(logged(tmp_path / "run.rrd", live.CLOUD, "Clear:is_recursive")) == [change]
    assert [points[0, 0] for points in logged(tmp_path / "run.rrd", live.CLOUD, "Points3D:positions").values()] == [100]
    assert logged(tmp_path / "run.rrd", live.NEWEST, "LineStrips3D:strips")[change + 2][0, :, 0].tolist() == [100] * 3


@pytest.mark.parametrize(("name", "cure"), [("walk.mp4", "a name that ends so"), (None, "give --rerun FILE.rrd")])
def test_a_file_of_another_kind_and_a_window_with_no_screen_are_refused(
    sequence, tmp_path, monkeypatch, capsys, name, cure
):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(variable, raising=False)
    assert run(sequence, tmp_path, "--rerun", *([tmp_path / name] if name else [])) == 1
    assert cure in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_without_rerun_only_its_option_fails(sequence, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rerun", None)
    assert run(sequence, tmp_path, "--rerun", tmp_path / "run.rrd") == 1
    assert "pip install 'rerun-sdk" in capsys.readouterr().err
    assert run(sequence, tmp_path) == 0
