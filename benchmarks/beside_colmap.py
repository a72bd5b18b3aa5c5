"""From a video with no calibration to a COLMAP model, by us and by pycolmap: `beside_colmap.py SEQUENCE`.

The sequence, which has a groundtruth.tum, is first made an H.264 video. pycolmap gets the frames of our 100 views.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av
import cv2
import numpy as np
import pycolmap

from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.result import Trajectory

RATE, VIEWS = 30, 100


def write_video(sequence: Path, video: Path) -> np.ndarray:
    """Returns each frame's own stamp."""
    recording, stamps = open_recording(sequence), []
    with av.open(str(video), "w") as container:
        stream = container.add_stream("libx264", RATE)
        stream.codec_context.width, stream.codec_context.height = recording.size
        for shot in recording.shots():
            picture = shot.decode(1, colour=True)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "bgr24" if picture.ndim == 3 else "gray")))
            stamps.append(shot.stamp_ns)
        container.mux(stream.encode())
    return np.array(stamps)


def match(images: Path, database: Path, **reader: str) -> None:
    options = pycolmap.ImageReaderOptions(**reader)
    pycolmap.Database.open(database).close()
    # First, so that the images are numbered by name, as in our model. Extraction numbers them as its threads finish.
    pycolmap.import_images(database, images, pycolmap.CameraMode.SINGLE, options=options)
    pycolmap.extract_features(database, images, camera_mode=pycolmap.CameraMode.SINGLE, reader_options=options)
    pycolmap.match_sequential(database)


def error_cm(model: pycolmap.Reconstruction, stamps: dict[str, int], truth: Trajectory) -> str:
    images = sorted((image for image in model.images.values() if image.has_pose), key=lambda image: image.name)
    poses = np.array([np.r_[image.cam_from_world().inverse().matrix(), np.eye(4)[3:]] for image in images])
    error = evaluate(Trajectory(np.array([stamps[image.name] for image in images]), poses), truth).rmse
    return f"{len(images)} views, {100 * error:.2f} cm off"


def reprojection_px(export: Path) -> float:
    """The median over all observations, when SIFT matches are triangulated with our poses and camera held."""
    ours, database = pycolmap.Reconstruction(export / "sparse/0"), export / "database.db"
    match(export / "images", database, camera_model="PINHOLE", camera_params=ours.cameras[1].params_to_string())
    model = pycolmap.triangulate_points(ours, database, export / "images", export / "triangulated")
    errors = [
        np.linalg.norm(image.project_point(model.points3D[point.point3D_id].xyz) - point.xy)
        for image in model.images.values()
        for point in image.points2D
        if point.has_point3D()
    ]
    return float(np.median(errors))


def compare(sequence: Path, work: Path) -> None:
    own_stamps, truth = write_video(sequence, work / "video.mp4"), read_trajectory(sequence / "groundtruth.tum")
    se_slam, began = (sys.executable, "-m", "se_slam_ros"), time.perf_counter()
    subprocess.run([*se_slam, "run", work / "video.mp4", "--out", work / "results"], check=True)
    options = "--to", "colmap", "--views", str(VIEWS), "--out", work / "ours"
    subprocess.run([*se_slam, "export", work / "results", *options], check=True)
    our_s = time.perf_counter() - began

    run, stamps = SavedRun(work / "results"), {}
    names = {int(path.stem[-6:]): path.name for path in (work / "ours/images").iterdir()}
    (work / "frames").mkdir()
    for row, shot in run.shots(run.recording(), names):
        cv2.imwrite(str(work / "frames" / names[row]), shot.decode(1, colour=True))
        stamps[names[row]] = own_stamps[round(shot.stamp_ns * RATE / 1e9)]
    began = time.perf_counter()
    match(work / "frames", work / "theirs.db")
    models = pycolmap.incremental_mapping(work / "theirs.db", work / "frames", work / "theirs")
    their_s = time.perf_counter() - began

    theirs = max(models.values(), key=lambda model: model.num_reg_images())
    print(f"se-slam:  {our_s:.1f} s, {error_cm(pycolmap.Reconstruction(work / 'ours/sparse/0'), stamps, truth)}")
    print(f"pycolmap: {their_s:.1f} s, {error_cm(theirs, stamps, truth)}; {their_s / our_s:.1f} times as long")
    print(f"triangulated on our poses: {reprojection_px(work / 'ours'):.2f} px")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequence", type=Path)
    pycolmap.logging.minloglevel = 2
    with tempfile.TemporaryDirectory() as work:
        compare(parser.parse_args().sequence, Path(work))


if __name__ == "__main__":
    main()
