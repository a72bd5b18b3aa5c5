"""The edges as lines, and the floor plan."""

from xml.etree import ElementTree

import numpy as np
import pytest
from parts import read_atlas
from scenes import run
from scipy.spatial import KDTree

from se_slam_ros import cli
from se_slam_ros.export.curves import curves_of
from se_slam_ros.export.floor_plan import format_plan
from se_slam_ros.export.lines import lines_of, polylines
from se_slam_ros.geometry import se3
from se_slam_ros.outputs.results import write_results
from se_slam_ros.outputs.saved_run import SavedRun

SVG = "{http://www.w3.org/2000/svg}"


def length(lines):
    return sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines)


def drawn(page, layer):
    group = page.find(f"{SVG}g[@id='{layer}']")
    return [np.array([pair.split(",") for pair in line.get("points").split()], float) for line in group]


def test_the_lines_follow_the_cloud_in_the_frame_of_the_results(filmed, tmp_path):
    assert cli.main(["export", str(filmed.results), "--to", "lines", "--out", str(tmp_path / "edges.obj")]) == 0
    rows = [line.split() for line in (tmp_path / "edges.obj").read_text().splitlines()]
    corners = np.array([row[1:] for row in rows if row[0] == "v"], float)
    lines = [corners[np.array(row[1:], int) - 1] for row in rows if row[0] == "l"]
    cloud, metres = SavedRun(filmed.results).cloud.points, se3.scale_of(filmed.S_room_map)
    middles = np.concatenate([(line[1:] + line[:-1]) / 2 for line in lines])
    assert np.percentile(KDTree(cloud).query(middles)[0], 90) * metres < 0.03
    assert length(lines) * metres > 50 and len(corners) < len(cloud) / 5


def test_an_edge_that_several_keyframes_see_appears_once(saved_map):
    map_ = read_atlas(saved_map[0]).largest()
    once = length(polylines(map_))
    assert once < 0.7 * length(curve.points for place in map_.places.values() for curve in curves_of(place.prior))
    shift = se3.exp(np.array([0.002 * map_.scene_depth, 0, 0, 0, 0, 0]))
    again = read_atlas(saved_map[0]).largest()
    again.move(shift)
    map_.places |= {-1 - id_: place for id_, place in again.places.items()}
    assert length(polylines(map_)) == pytest.approx(once, rel=0.1)


def test_the_lines_are_of_the_part_in_which_a_run_has_localised(lap, other_room, saved_map, tmp_path):
    run(other_room, load=saved_map[0], save=tmp_path / "both.seslam")
    result = run(lap[10:30], load=tmp_path / "both.seslam", save=tmp_path / "map.seslam", localize_only=True)
    write_results(tmp_path, result, 1.0)
    assert len(read_atlas(tmp_path / "map.seslam").maps) == 2
    assert length(lines_of(SavedRun(tmp_path))) == pytest.approx(
        length(polylines(read_atlas(saved_map[0]).largest())), 0.05
    )


def test_a_plan_is_square_to_its_walls_without_its_ceiling_and_its_scale_bar_is_true():
    outline = np.array([[0, 0], [4, 0], [4, 3], [0, 3], [0, 0]]) @ [[0.94, 0.342], [-0.342, 0.94]]
    floor, rail, ceiling = (np.c_[outline, np.full(5, z)] for z in (0.0, 1.0, 2.5))
    page = ElementTree.fromstring(format_plan([floor, rail, ceiling], rail[:2] / 2 + (0.5, 1, 0), True, "room"))
    (walls,), (bar,) = drawn(page, "walls"), drawn(page, "scale")
    metres = float(page.findall(f"{SVG}text")[-1].text.removesuffix(" m"))
    steps = np.diff(walls, axis=0) * metres / np.ptp(bar[:, 0])
    assert steps == pytest.approx(np.array([[4, 0], [0, -3], [-4, 0], [0, 3]]), abs=0.01), "and not mirrored"
    assert len(drawn(page, "floor")) == 1


def test_a_plan_with_no_metres_has_no_scale_bar_and_its_name_stays_text(filmed, tmp_path, capsys):
    assert cli.main(["export", str(filmed.results), "--to", "plan", "--out", str(tmp_path / "plan.svg")]) == 0
    page = ElementTree.parse(tmp_path / "plan.svg").getroot()
    assert page.find(f"{SVG}title").text == "<b>a & b" and page.find(f"{SVG}g[@id='scale']") is None
    assert len(drawn(page, "walls")) > 50
    assert cli.main(["export", str(filmed.results), "--to", "plan", "--out", str(filmed.results / "map.ply")]) == 1
    assert "writes a .svg file" in capsys.readouterr().err
