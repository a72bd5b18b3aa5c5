"""The picture of a run: the trajectory over the cloud, from above and from the side."""

import io

import numpy as np

from se_slam_ros.outputs.evaluation import Evaluation
from se_slam_ros.result import Result

MAX_POINTS = 300_000
PATH_COLOUR, TRUTH_COLOUR = "#e8281e", "#111111"


def draw_overview(result: Result, evaluation: Evaluation | None = None) -> bytes:
    """A PNG file."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    path = result.trajectory.poses[:, :3, 3]
    points = inliers(result.cloud.points, path)
    unit = "m" if result.metric else "map units"
    # From the side, look across the longer extent, which hides less.
    along = int(np.ptp(points[:, :2], axis=0).argmax()) if len(points) else 0
    figure = Figure(figsize=(14, 7), dpi=110)
    figure.subplots_adjust(left=0.055, right=0.985, bottom=0.08, top=0.89, wspace=0.13)
    figure.suptitle(_caption(result, evaluation))
    views = {"From above": (0, 1, 2), "From the side": (along, 2, 1 - along)}
    for axes, (title, (x, y, hidden)) in zip(np.ravel(figure.subplots(1, 2)), views.items(), strict=True):
        size = float(np.clip(30_000 / (len(points) + 1), 0.25, 3.0))
        # One artist for each of a few colours draws many times faster than a scatter with a colour a point.
        layers = np.array_split(points[np.argsort(points[:, hidden])], 24)
        for layer, colour in zip(layers, colormaps["viridis"](np.linspace(0, 0.85, len(layers))), strict=True):
            axes.plot(layer[:, x], layer[:, y], ".", color=colour, markersize=2 * size**0.5, markeredgewidth=0)
        if evaluation:
            axes.plot(*evaluation.true_positions[:, (x, y)].T, "--", color=TRUTH_COLOUR, lw=1, label="ground truth")
        axes.plot(path[:, x], path[:, y], color=PATH_COLOUR, lw=1.4, label="camera")
        axes.plot(path[:1, x], path[:1, y], "o", color=PATH_COLOUR, markerfacecolor="white", label="start")
        axes.set(title=title, xlabel=f"{'xyz'[x]} ({unit})", ylabel=f"{'xyz'[y]} ({unit})")
        axes.set_aspect("equal", adjustable="datalim")
    if along == 1:  # y points to the left of a camera that looks along x
        figure.axes[1].invert_xaxis()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="upper right", frameon=False, ncol=3)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", pil_kwargs={"compress_level": 3})
    return picture.getvalue()


def inliers(points: np.ndarray, path: np.ndarray) -> np.ndarray:
    """At most `MAX_POINTS` of the cloud, without the few far ones that would shrink the rest of a picture."""
    points = points[:: len(points) // MAX_POINTS + 1]
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return points
    held = np.concatenate([path, np.percentile(points, (2, 98), axis=0)])
    margin = 0.1 * np.ptp(held, axis=0).max()
    return points[((points >= held.min(axis=0) - margin) & (points <= held.max(axis=0) + margin)).all(axis=1)]


def _caption(result: Result, evaluation: Evaluation | None) -> str:
    caption = (
        f"{len(result.trajectory.poses)} of {result.frames} frames tracked, "
        f"{len(result.cloud.points):,} points, {result.loops} loops"
    )
    return f"{caption}, error {100 * evaluation.rmse:.1f} cm RMS" if evaluation else caption
