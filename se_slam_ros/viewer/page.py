"""`view.html`: one file with the data, the library and our scripts, so that it opens with no network."""

import base64
import json
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from string import Template

import numpy as np

from se_slam_ros.files.atomic import atomic_write
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.viewer.contents import contents_of
from se_slam_ros.viewer.three_js import three_js

SCRIPTS = "data", "orbit", "stage", "layers", "cameras", "picking", "measure", "timeline", "follow", "main"


def write_page(run: SavedRun, lines: Sequence[np.ndarray], pictures: Mapping[int, bytes]) -> Path:
    """`lines` are in the frame of the results, and `pictures` are JPEG files by their rows of the trajectory."""
    facts, arrays = contents_of(run, lines, pictures)
    # All words of users are among the facts. With no "<" they cannot end their element, and scripts set them as text.
    data = {"facts": json.dumps(facts).replace("<", "\\u003c")}
    data |= {name: base64.b64encode(array.tobytes()).decode() for name, array in arrays.items()}
    scripts = three_js(), *(_source(f"{name}.js") for name in SCRIPTS)
    page = Template(_source("page.html")).substitute(
        style=_source("style.css"),
        data="\n".join(f'<script type="text/plain" id="data-{name}">{text}</script>' for name, text in data.items()),
        scripts="\n".join(f"<script>\n{script}\n</script>" for script in scripts),
    )
    with atomic_write(path := run.folder / "view.html") as file:
        file.write(page.encode())
    return path


def _source(name: str) -> str:
    return (resources.files("se_slam_ros.viewer") / "web" / name).read_text("utf-8")
