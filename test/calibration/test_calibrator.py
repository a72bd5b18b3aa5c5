"""Finding the camera from rendered images: by the calibrator, by `Slam` and by the command."""

import json
import signal
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scenes import CONFIG, LAP, play, shoot

from se_slam_ros import Camera, Slam, cli
from se_slam_ros.calibration.calibrator import Calibrator
from se_slam_ros.demo.sequence import camera_pose, stamp_ns, walk
from se_slam_ros.inputs.calibration.reader import read_calibration
from se_slam_ros.outputs.calibration_file import format_calibration

LENSES = {
    "fisheye": Camera(320, 320, 118.0, 118.0, 161.0, 158.0, (0.003, 0.001, 0.0, 0.0), "equidistant"),
    "long": Camera(376, 240, 420.0, 420.0, 187.5, 119.5),
}


def calibrated(film):
    calibrator = Calibrator(CONFIG)
    for frame, image in enumerate(film.images):
        calibrator.add(image, stamp_ns(frame))
        if calibrator.done:
            break
    calibrator.cut()
    return calibrator


def run_command(film, folder, *flags):
    (folder / "images").mkdir(exist_ok=True)
    for frame, image in enumerate(film.images):
        cv2.imwrite(str(folder / "images" / f"{frame:04}.png"), image)
    (folder / "settings.yaml").write_text(f"edgepoints: {CONFIG.edgepoints}")
    files = ["--out", str(folder / "out"), "--config", str(folder / "settings.yaml")]
    code = cli.main(["run", str(folder / "images"), "--fps", "20", *files, *flags])
    return code, json.loads((folder / "out/report.json").read_text())


@pytest.fixture(scope="module")
def slide(room):
    """Sideways without any turn, which a lens of any length could have filmed."""
    return shoot(room, [camera_pose((0.5, y, 1.4), 0.0) for y in np.linspace(-1.0, 1.0, 70)])


@pytest.mark.parametrize("camera", LENSES.values(), ids=LENSES)
def test_it_finds_the_model_and_the_focal_length(room, camera):
    there = shoot(room, walk(140, LAP), camera)
    calibrator = calibrated(there + there[::-1])
    assert calibrator.sure
    assert calibrator.camera.model == camera.model
    assert abs(np.log(calibrator.camera.fx / camera.fx)) < 2.5 * calibrator.estimate.focal_sigma < 0.05


def test_a_still_camera_is_never_sure(lap):
    calibrator = calibrated(replace(lap, images=lap.images[:1] * 40))
    assert not calibrator.sure
    assert "no depth" in calibrator.advice


def test_slam_gives_poses_once_it_has_found_its_camera(lap):
    with Slam(config=CONFIG) as slam:
        assert slam.camera is None
        poses = play(slam, lap)
        result = slam.finish()
    assert poses[0] is None
    assert poses[-1] is not None
    assert result.camera.fx == pytest.approx(lap.camera.fx, rel=0.02)
    assert result.camera.distortion[0] == pytest.approx(lap.camera.distortion[0], abs=0.03)
    assert lap.error(result.trajectory) < 0.02


def test_the_command_tracks_from_the_first_frame_and_the_next_run_loads_its_calibration(lap, tmp_path, capsys):
    code, report = run_command(lap[:120], tmp_path)
    assert (code, report["tracked"]) == (0, 120)
    assert "calibrating" in capsys.readouterr().err
    found = (tmp_path / "out/calibration.yaml").rename(tmp_path / "found.yaml")
    assert read_calibration(found).fx == pytest.approx(lap.camera.fx, rel=0.02)
    code, report = run_command(lap[:120], tmp_path, "--calibration", str(found))
    assert (code, report["tracked"], report["warnings"]) == (0, 120, [])
    assert "calibrating" not in capsys.readouterr().err


def test_an_interrupt_while_calibrating_leaves_the_earlier_results(lap, tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.json").write_text('{"tracked": 7}')
    add = Calibrator.add
    monkeypatch.setattr(Calibrator, "add", lambda *given: (add(*given), signal.raise_signal(signal.SIGINT)))
    assert run_command(lap[:20], tmp_path) == (cli.INTERRUPTED, {"tracked": 7})


def test_a_guess_is_called_one_and_is_not_written(slide, tmp_path, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/calibration.yaml").write_text(format_calibration(LENSES["long"]))  # of an earlier run
    run_command(slide, tmp_path)
    said = capsys.readouterr().err
    assert "focal length cannot be found" in said
    assert "turning the camera" in said
    assert not (tmp_path / "out/calibration.yaml").exists()
