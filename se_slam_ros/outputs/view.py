"""A result folder as one web page, in which to turn the cloud and the trajectory."""

from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_write
from se_slam_ros.files.pose_file import read_poses
from se_slam_ros.files.yaml_file import read_yaml
from se_slam_ros.outputs.ply import read_cloud
from se_slam_ros.outputs.scene import PATH_COLOUR, scene_of

# Named one by one, since Plotly's default buttons include one that uploads the figure.
_CONTROLS = {"displaylogo": False, "modeBarButtons": [["tableRotation", "pan3d", "resetCameraDefault3d", "toImage"]]}


def write_view(folder: Path) -> Path:
    """`view.html` holds the data and the plotting library, so it opens with no network."""
    try:
        from plotly import graph_objects
    except ImportError:
        raise InputError("'se-slam view' needs Plotly: pip install plotly") from None
    if not (folder / "map.ply").is_file():
        raise InputError(f"{folder} has no map.ply: give the --out folder of a run")
    poses, report = read_poses(folder / "trajectory.tum").trajectory.poses, folder / "report.json"
    facts = read_yaml(report) if report.is_file() else {}
    is_level = bool(facts.get("level", facts.get("metric")))  # older reports have only the second
    points, path, *_, note = scene_of(read_cloud(folder / "map.ply").points, poses, is_level)
    line = {"color": f"rgb{PATH_COLOUR}", "width": 5}
    dots = {"size": 1.2, "color": points[:, 2], "colorscale": "Viridis"}
    traces = [
        graph_objects.Scatter3d(**_xyz(points), name="cloud", mode="markers", marker=dots, hoverinfo="skip"),
        graph_objects.Scatter3d(**_xyz(path), name="camera", mode="lines", line=line),
    ]
    scene = {
        "aspectmode": "data",
        "camera": {"eye": {"x": -1.5, "y": -0.6, "z": 1.0}},  # from behind the first camera, which looks along x
        **{f"{axis}axis": {"showbackground": False, "showspikes": False} for axis in "xyz"},
    }
    layout = {
        "template": "plotly_dark",
        "title": f"{len(path):,} poses and {len(points):,} points{note}. Drag to turn, scroll to zoom.",
        "scene": scene,
        "legend": {"itemsizing": "constant"},
        "margin": {"l": 0, "r": 0, "b": 0, "t": 50},
    }
    plot = graph_objects.Figure(traces, layout).to_html(full_html=False, config=_CONTROLS)
    with atomic_write(folder / "view.html") as file:
        head = '<!DOCTYPE html><meta charset="utf-8"><title>SE-SLAM map</title><link rel="icon" href="data:,">'
        file.write(f"{head}<style>html, body, body > div {{height: 100%; margin: 0}}</style>{plot}".encode())
    return folder / "view.html"


def _xyz(points: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip("xyz", np.ascontiguousarray(points.T, np.float32), strict=True))
