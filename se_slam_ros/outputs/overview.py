"""The picture of a run: the trajectory over the cloud, from above and from the side."""

import cv2
import numpy as np

from se_slam_ros.outputs.chart import BLACK, Chart, write
from se_slam_ros.outputs.evaluation import Evaluation
from se_slam_ros.outputs.scene import PATH_COLOUR, scene_of
from se_slam_ros.outputs.wording import counted
from se_slam_ros.result import Result

VIEW_SIZE, HEADER = (770, 720), 50  # pixels
_RED = PATH_COLOUR[::-1]
_COLOURS = cv2.applyColorMap(np.arange(218, dtype=np.uint8)[:, None], cv2.COLORMAP_VIRIDIS)[:, 0]  # no pale yellow


def draw_overview(result: Result, evaluation: Evaluation | None = None) -> bytes:
    """A PNG file."""
    is_level = result.level or bool(result.levelled_by)
    points, path, R_scene_map, origin, note = scene_of(result.cloud.points, result.trajectory.poses, is_level)
    truth = (evaluation.true_positions - origin) @ R_scene_map.T if evaluation else np.empty((0, 3))
    unit = "m" if result.metric else "map units"
    # From the side, look across the longer extent, which hides less.
    along = int(np.ptp(points[:, :2], axis=0).argmax()) if len(points) else 0
    colours = _COLOURS[np.arange(len(points)) * len(_COLOURS) // max(len(points), 1)]
    views = []
    for title, (x, y, hidden) in {"From above": (0, 1, 2), "From the side": (along, 2, 1 - along)}.items():
        # y points to the left of a camera that looks along x.
        chart = Chart(VIEW_SIZE, np.concatenate([points, path, truth])[:, (x, y)], mirrored=x == 1)
        chart.dots(points[np.argsort(points[:, hidden])][:, (x, y)], colours, 1 if len(points) > 20_000 else 2)
        chart.line(truth[:, (x, y)], BLACK, 1)
        chart.line(path[:, (x, y)], _RED, 2)
        chart.rings(path[:1, (x, y)], _RED)
        views.append(chart.picture(title, f"{'xyz'[x]} ({unit})", f"{'xyz'[y]} ({unit})"))
    header = np.full((HEADER, 2 * VIEW_SIZE[0], 3), 255, np.uint8)
    write(header, _caption(result, evaluation) + note, (VIEW_SIZE[0], 28), scale=0.6)
    write(header, "camera's path (o: start)", (header.shape[1] - 22, 20), anchor=1, colour=_RED)
    write(header, "ground truth" if evaluation else "", (header.shape[1] - 22, 40), anchor=1)
    return cv2.imencode(".png", np.vstack([header, np.hstack(views)]))[1].tobytes()


def _caption(result: Result, evaluation: Evaluation | None) -> str:
    caption = (
        f"{len(result.trajectory.poses):,} of {counted(result.frames, 'frame')} tracked, "
        f"{counted(len(result.cloud.points), 'point')}, {counted(result.loops, 'loop')}"
    )
    return f"{caption}, error {100 * evaluation.rmse:.1f} cm RMS" if evaluation else caption
