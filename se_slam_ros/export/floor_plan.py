"""The lines of a level map from above, as SVG."""

import math
from collections.abc import Iterable, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from se_slam_ros.outputs.scene import PATH_COLOUR, are_near

SIDE, MARGIN = 1000, 60  # pixels of the plan's longer side, and around it
SKIN = 0.06  # of the height of the scene: what is this near its bottom is floor, and this near its top ceiling
SQUARE = math.radians(4)  # within which a line counts as running along the walls
_STYLES = {"floor": ("#c4c4c4", 0.7), "walls": ("#111111", 1.1), "path": (f"rgb{PATH_COLOUR}", 1.6)}


def format_plan(lines: Sequence[np.ndarray], path: np.ndarray, is_metric: bool, title: str) -> bytes:
    """`lines` and the camera's `path` have z up. The plan is turned so that most lines run along the page."""
    corners = np.concatenate([*lines, np.empty((0, 3))])
    near = np.split(are_near(corners, path), np.cumsum(list(map(len, lines)))[:-1]) if lines else []
    lines = [line for line, is_near in zip(lines, near, strict=True) if is_near.all()]
    layers = _layers(lines, path) | {"path": [path]}
    to_page = _squaring(layers["walls"]) * (1, -1)  # y runs down a page
    held = np.concatenate([line[:, :2] @ to_page for layer in layers.values() for line in layer])
    low, extent = held.min(axis=0), np.ptp(held, axis=0)
    zoom = SIDE / (extent.max() or 1.0)
    width, height = np.ceil(np.maximum(extent * zoom, (SIDE / 2, 0)) + 2 * MARGIN).astype(int).tolist()
    page = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width} {height}")
    page.attrib |= {"font-family": "sans-serif", "font-size": "16", "stroke-linecap": "round"}
    title = "".join(letter if letter.isprintable() else "?" for letter in title)  # XML cannot hold the others
    SubElement(page, "title").text = title
    SubElement(page, "rect", width="100%", height="100%", fill="white")
    for name, layer in layers.items():
        _draw(page, name, ((line[:, :2] @ to_page - low) * zoom + MARGIN for line in layer), *_STYLES[name])
    SubElement(page, "text", x=str(MARGIN), y=str(MARGIN // 2)).text = title
    _add_scale(page, zoom if is_metric else None, height - MARGIN / 2)
    ElementTree.indent(page)
    return bytes(ElementTree.tostring(page, "utf-8", xml_declaration=True))


def _layers(lines: Sequence[np.ndarray], path: np.ndarray) -> dict[str, list[np.ndarray]]:
    """The ceiling is left out, since it would hide the room."""
    layers: dict[str, list[np.ndarray]] = {"floor": [], "walls": []}
    if lines:
        bottom, top = np.percentile(np.concatenate(lines)[:, 2], (1, 99))
        skin = SKIN * (top - bottom)
        for line in lines:
            if line[:, 2].min() < max(top - skin, path[:, 2].max()):
                layers["floor" if line[:, 2].max() < bottom + skin else "walls"].append(line)
    return layers


def _squaring(lines: Sequence[np.ndarray]) -> np.ndarray:
    """(2, 2) for row vectors. Angles are taken four times, so that walls at right angles agree."""
    steps = np.concatenate([np.diff(line[:, :2], axis=0) @ (1, 1j) for line in lines] or [np.zeros(1, complex)])
    votes = np.abs(steps) ** 2 * np.exp(4j * np.angle(steps))
    agreeing = np.abs(np.angle(votes * votes.sum().conjugate())) < 4 * SQUARE
    angle = float(np.angle(votes[agreeing].sum())) / 4
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def _draw(page: Element, name: str, lines: Iterable[np.ndarray], colour: str, width: float) -> None:
    group = SubElement(page, "g", {"id": name, "fill": "none", "stroke": colour, "stroke-width": str(width)})
    for line in lines:
        SubElement(group, "polyline", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in line.tolist()))


def _add_scale(page: Element, pixels_a_metre: float | None, y: float) -> None:
    label, x = "Not to a known scale: the map is not in metres", float(MARGIN)
    if pixels_a_metre:
        most = SIDE / 4 / pixels_a_metre
        power = 10.0 ** math.floor(math.log10(most))
        metres = max(step * power for step in (1, 2, 5) if step * power <= most * (1 + 1e-9))
        end = x + metres * pixels_a_metre
        _draw(page, "scale", [np.array([(x, y - 6), (x, y), (end, y), (end, y - 6)])], "#111111", 1.5)
        label, x = f"{metres:g} m", end + 10
    SubElement(page, "text", x=f"{x:.1f}", y=f"{y:.1f}").text = label
