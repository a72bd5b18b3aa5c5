from types import SimpleNamespace

import av
import numpy as np
import pytest
from paint import painted

from se_slam_ros import cli
from se_slam_ros.demo.sequence import RATE
from se_slam_ros.geometry import se3
from se_slam_ros.outputs.calibration_file import format_calibration
from se_slam_ros.outputs.saved_run import SavedRun


@pytest.fixture(scope="session")
def filmed(room, lap, tmp_path_factory):
    """A colour video of the lap's first part, the results of its run, and S_room_map."""
    folder, film = tmp_path_factory.mktemp("filmed"), lap[:90]
    video, results = folder / "walk.mkv", folder / "<b>a & b"
    with av.open(str(video), "w") as container:
        stream = container.add_stream("ffv1", RATE)
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = film.camera.width, film.camera.height, "yuv444p"
        for image, pose in zip(film.images, film.poses, strict=True):
            frame = av.VideoFrame.from_ndarray(painted(room, film.camera, pose, image), "bgr24")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    (folder / "camera.yaml").write_text(format_calibration(film.camera))
    assert cli.main(["run", str(video), "--calibration", str(folder / "camera.yaml"), "--out", str(results)]) == 0
    poses = SavedRun(results).trajectory.poses
    assert len(poses) == len(film)
    scale = np.sqrt(film.poses[:, :3, 3].var(axis=0).sum() / poses[:, :3, 3].var(axis=0).sum())
    S_room_map = se3.similarity(film.poses[45], poses[45], scale)
    return SimpleNamespace(film=film, video=video, results=results, S_room_map=S_room_map)
