"""The grid and the obstacles, against the true floor plan."""

from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import rover
import yaml
from rover import LAP, LENS, cell_centres, clearance
from scipy import ndimage
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from se_slam_ros.config import Config
from se_slam_ros.demo.render import distances, render
from se_slam_ros.demo.room import HALF_LENGTH, HALF_WIDTH
from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.frontend.frame import FrameMaker
from se_slam_ros.geometry import se3
from se_slam_ros.navigation.changes import MIN_CHANGE, changed_points, standing_obstacles
from se_slam_ros.navigation.grid import BLOCK, FREE, MAX_CELLS, OCCUPIED, UNKNOWN, build_grid, unknown_grid
from se_slam_ros.navigation.scan import NO_VERDICT, SEEN_AGAIN, SEEN_THROUGH, PosedScan, scan_of
from se_slam_ros.outputs.results import write_results

ROBOT_RADIUS = 0.2


def shows_change(view, witness, earlier):
    return changed_points(view, witness, earlier) >= MIN_CHANGE


def in_room(points):
    return se3.transform(np.linalg.inv(rover.T_MAP_ROOM), np.c_[points, np.zeros(len(points))])[:, :2]


def cells_on_the_box(grid, value):
    xy = in_room(cell_centres(grid, value))
    return np.count_nonzero(((xy > rover.BOX[0, :2] - 0.1) & (xy < rover.BOX[1, :2] + 0.1)).all(axis=1))


def exact_scans(scene, frames):
    """Detected edges with their true depths: the grid on its own, whatever the tracker makes of the scene."""
    maker, scans = FrameMaker(LENS, Config()), []
    for frame in frames:
        T_room_camera = rover.base_pose(frame) @ rover.T_BASE_CAMERA
        edgemap = maker.make(render(scene, LENS, T_room_camera), frame, 0).edgemap
        normals = np.c_[edgemap.points["nu"], edgemap.points["nv"]]
        sides = [distances(scene, LENS, T_room_camera, edgemap.pixels + side * normals) for side in (-0.7, 0.7)]
        rho = 1 / np.minimum(*sides)  # an outline belongs to what is in front
        place = SimpleNamespace(keyframe=edgemap, depth=np.array([rho, 0.01 * rho], np.float32), ranges=None)
        T_map_camera, centre = rover.camera_pose(frame), (rover.T_MAP_ROOM @ rover.base_pose(frame))[None, :2, 3]
        scans.append(PosedScan(scan_of(place, T_map_camera, 1.0, robot_height=1.0), T_map_camera, centre))
    return scans


def test_occupied_cells_are_obstacles_and_not_the_floors_markings_or_the_ceiling(two_laps):
    grid = two_laps.result.grid
    assert set(np.unique(grid.cells)) == {UNKNOWN, FREE, OCCUPIED}
    occupied = cell_centres(grid, OCCUPIED)
    assert len(occupied) > 150
    assert np.mean(clearance(occupied) < 0.15) > 0.9


def test_free_cells_are_floor(two_laps):
    free = cell_centres(two_laps.result.grid, FREE)
    assert len(free) * 0.05**2 > 12
    assert np.mean(clearance(free, height=0.5) == 0) < 0.01


def test_a_box_that_is_removed_between_laps_clears(two_laps):
    assert cells_on_the_box(two_laps.first_lap.grid, OCCUPIED) >= 5
    assert cells_on_the_box(two_laps.result.grid, OCCUPIED) == 0
    assert cells_on_the_box(two_laps.result.grid, FREE) > cells_on_the_box(two_laps.first_lap.grid, FREE)


def test_a_box_that_is_put_down_is_news_and_appears():
    frames = range(LAP // 2 - 10, LAP // 2 + 25, 7)
    without, with_box = (exact_scans(rover.room(box), frames) for box in (False, True))
    assert cells_on_the_box(build_grid(without + with_box, ROBOT_RADIUS), OCCUPIED) >= 5
    assert shows_change(with_box[2], with_box[1], without) and shows_change(without[2], without[1], with_box)
    assert not shows_change(without[2], without[1], without)
    assert not shows_change(with_box[2], without[1], without) and not shows_change(without[2], with_box[1], with_box)


def test_the_foot_of_a_box_that_is_put_on_known_floor_appears_with_its_edges():
    frames = range(LAP // 2 - 10, LAP // 2 + 25, 7)
    without, with_box = (exact_scans(rover.room(box), frames) for box in (False, True))
    scans = without + with_box[2:4]  # too few to vote for a foot
    grid = build_grid(scans, ROBOT_RADIUS)
    no_feet = [view._replace(scan=replace(view.scan, feet=np.empty((0, 3)))) for view in scans]
    footless = build_grid(no_feet, ROBOT_RADIUS)
    assert cells_on_the_box(grid, OCCUPIED) > cells_on_the_box(footless, OCCUPIED) > 0


@pytest.mark.parametrize(("seen_through", "stays"), [(0.3, True), (0.7, False)])
def test_a_crate_stays_whole_until_half_of_it_is_seen_through(seen_through, stays):
    front = np.array([(1.0, y, z) for y in np.arange(0.005, 0.6, 0.01) for z in (0.2, 0.4)])
    cleared = front[:, 1] < 0.6 * seen_through

    def view(obstacles, verdicts):
        return SimpleNamespace(obstacles=obstacles, T_world_camera=np.eye(4), verdicts=lambda _: verdicts.astype("i1"))

    seen = view(front, np.full(2 * len(front), SEEN_AGAIN))
    glance = view(front[:0], np.tile(np.where(cleared, SEEN_THROUGH, NO_VERDICT), 2))
    standing = standing_obstacles([seen, seen, glance]).standing
    assert (standing[:, 1] < 0.6 * seen_through).any() == stays


def test_a_bare_wall_is_no_doorway():
    grid = build_grid(exact_scans(rover.room(style="bare"), range(0, LAP, 6)), ROBOT_RADIUS)
    free = in_room(cell_centres(grid, FREE))
    assert len(free) * 0.05**2 > 12
    assert (np.abs(free) < (HALF_LENGTH + 0.05, HALF_WIDTH + 0.05)).all()
    assert not (np.abs(free) < rover.ISLAND[1, :2] - 0.05).all(axis=1).any()


def test_paths_between_visited_places_are_found_on_the_written_grid_and_touch_nothing(two_laps, tmp_path):
    write_results(tmp_path, two_laps.result, 1.0)
    meta = yaml.safe_load((tmp_path / "grid.yaml").read_text())
    occupancy = 1 - cv2.imread(str(tmp_path / meta["image"]), cv2.IMREAD_GRAYSCALE)[::-1] / 255
    room_to_spare = ndimage.distance_transform_edt(occupancy < meta["free_thresh"]) * meta["resolution"]
    centres = (np.argwhere(room_to_spare > ROBOT_RADIUS)[:, ::-1] + 0.5) * meta["resolution"] + meta["origin"][:2]
    tree = KDTree(centres)
    a, b = tree.query_pairs(1.5 * meta["resolution"], output_type="ndarray").T
    steps = coo_matrix((np.linalg.norm(centres[a] - centres[b], axis=1), (a, b)), (len(centres),) * 2)

    visited = (two_laps.result.trajectory.poses[:LAP:21] @ se3.inverse(rover.T_BASE_CAMERA))[:, :2, 3]
    offsets, places = tree.query(visited)
    lengths, previous = dijkstra(steps, directed=False, indices=places, return_predecessors=True)
    pairs = list(combinations(range(len(places)), 2))
    found = [(i, j) for i, j in pairs if np.isfinite(lengths[i, places[j]]) and offsets[[i, j]].max() < 0.05]
    assert len(pairs) >= 20 and len(found) >= 0.95 * len(pairs)
    for start, goal in found:
        path = [places[goal]]
        while path[-1] != places[start]:
            path.append(previous[start, path[-1]])
        assert clearance(centres[path]).min() > ROBOT_RADIUS


def test_the_grid_grows_in_blocks_and_stays_bounded():
    near, far = unknown_grid(np.array([[5.0, -3.0]])), unknown_grid(np.array([[0.0, 0.0], [3000.0, 2000.0]]))
    assert (near.cells == UNKNOWN).all() and not any(side % BLOCK for side in near.cells.shape)
    assert near.origin == unknown_grid(np.array([[5.1, -3.1]])).origin
    assert far.cells.size <= MAX_CELLS
    assert (np.array(far.cells.shape[::-1]) * far.resolution + far.origin > (3000, 2000)).all()


def test_the_places_that_saw_a_box_stay_while_it_does_and_are_let_go_when_it_has_gone():
    """Its laps are without the box, with it twice, and without it three times."""
    counts, on_the_box = [], []
    with rover.new_slam() as slam:
        for lap, has_box in enumerate((False, True, True, False, False, False)):
            for frame in range(lap * LAP, (lap + 1) * LAP):
                slam.add_odometry(stamp_ns(frame), rover.T_MAP_ROOM @ rover.base_pose(frame))
                slam.track(rover.image(frame % LAP + LAP * (not has_box)), stamp_ns(frame))
            result = slam.finish()
            counts.append(result.keyframes)
            on_the_box.append(cells_on_the_box(result.grid, OCCUPIED))
    assert min(on_the_box[1:3]) >= 5 and not any(on_the_box[3:])
    assert counts[-1] < counts[2], counts
