"""The camera's pictures for the page: small, and spread evenly along the trajectory."""

import cv2
import numpy as np
from tqdm import tqdm

from se_slam_ros.crew import Crew
from se_slam_ros.errors import InputError
from se_slam_ros.inputs.pixels.levels import Levels
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.source import Shot
from se_slam_ros.outputs.drawing import shrunk
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.threads import usable_cores

MAX_PICTURES, MAX_SIDE, JPEG_QUALITY = 400, 400, 60  # about 6 MB of the page


def pictures_of(run: SavedRun, recording: Recording) -> dict[int, bytes]:
    """JPEG files, by their rows of the trajectory. Images that cannot be read are left out."""
    count = len(run.trajectory.poses)
    rows = set(np.linspace(0, count - 1, min(count, MAX_PICTURES)).round().astype(int).tolist())
    reduction = next(by for by in (8, 4, 2, 1) if by == 1 or max(recording.size) >= by * MAX_SIDE)

    def encoded(found: tuple[int, Shot]) -> tuple[int, bytes]:
        row, shot = found
        try:
            image = shrunk(Levels().to_8_bits(shot.decode(reduction, colour=True)), MAX_SIDE)
        except InputError:
            return row, b""
        return row, cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY))[1].tobytes()

    with Crew(usable_cores() - 1) as crew:
        made = crew.stage(is_serial=False).map(encoded, run.shots(recording, rows))
        pictures = {
            row: jpeg for row, jpeg in tqdm(made, total=len(rows), unit=" pictures", disable=None, leave=False) if jpeg
        }
    if 2 * len(pictures) < len(rows):
        raise InputError(f"the input has no images at the stamps of {run.folder}: give that run's input with --input")
    return pictures
