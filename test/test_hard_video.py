"""A camera alone, on what makes it go wrong."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scenes import (
    ACCURATE,
    CONFIG,
    LAP,
    Film,
    black,
    frames_of,
    play,
    run,
    shoot,
    tracked_frames,
    true_depth,
    without_loops,
)
from synthetic import stretch

from se_slam_ros import Slam
from se_slam_ros.backend.closure import WholeGraph
from se_slam_ros.demo.sequence import SMALL_CAMERA, camera_pose, stamp_ns
from se_slam_ros.edges.alignment import PosePrior
from se_slam_ros.frontend.frame import FrameMaker
from se_slam_ros.frontend.frame_to_frame import Aligner, track_frame
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.messages import Placement
from se_slam_ros.outputs.results import write_results
from se_slam_ros.tuning import SCALE


def test_a_blurred_edge_is_found_once_and_in_its_middle():
    sharp = np.full((SMALL_CAMERA.height, SMALL_CAMERA.width), 60.0)
    sharp[:, 188:] = 180
    noisy = cv2.blur(sharp, (19, 1)) + np.random.default_rng(0).normal(0, 3, sharp.shape)
    columns = FrameMaker(SMALL_CAMERA, CONFIG).make(noisy.astype(np.uint8), 0, 0).edgemap.pixels[:, 0]
    assert 80 < len(columns) < 130 and np.abs(columns - 187.5).mean() < 1.5


def test_a_robots_body_is_ignored_and_named(lap):
    def with_body(image):
        image = image.copy()
        image[180:] = 70
        return cv2.putText(image, "ROVER 7 + + +", (20, 225), cv2.FONT_HERSHEY_SIMPLEX, 1.3, 240, 4)

    film = lap[:60].spoiled(range(60), with_body)
    result = run(film)
    assert len(tracked_frames(result)) == 60 and film.error(result.trajectory) < ACCURATE
    assert len(result.warnings) == 1 and "moves with the camera" in result.warnings[0]
    assert all(frame.levels.mask().mean() > 0.9 for frame in frames_of(lap[:60])), "and nothing else is"


def test_a_turn_on_the_spot_into_the_unknown_puts_the_scale_in_doubt(room, closed_lap):
    sideways = [camera_pose((0, 0.03 * n, 1.3), 0, 0.15) for n in range(25)]
    turning = [camera_pose((0, 0.72, 1.3), 0.05 * n, 0.15) for n in range(1, 50)]
    with Slam(SMALL_CAMERA, CONFIG) as slam:
        play(slam, shoot(room, sideways + turning))
        warnings = slam.finish().warnings
    assert len(warnings) == 1 and "scale is in doubt" in warnings[0]
    assert not closed_lap.warnings


def loops_of(backend):
    """Those that features find from each keyframe to the ones before it, wherever the map has them."""
    closer, whole = LoopCloser(replace(CONFIG, revisits=False)), backend.whole_map()
    return [
        loop
        for keyframe in whole.keyframes
        for loop in closer.update(replace(whole, whole=False, keyframes=(keyframe,)))
    ]


def test_two_loops_mend_a_scale_that_has_broken(lap):
    backend = without_loops(lap)
    count = len(backend.map.keyframes)
    frames = range(LAP)  # the last few are not in the map yet
    stretch(backend.map, np.where(np.arange(count) > count // 2, 0.5, 1.0))
    broken_at = backend.map.keyframes[count // 2].id
    for id_, place in backend.map.places.items():
        if min(keyframe.id for keyframe in place.prior.keyframes) <= broken_at < id_:  # as after a turn on the spot
            place.prior.Y = place.prior.Y * 1e-4
            place.scale_sigma = place.scale_step.sigma = SCALE.guess_sigma
    WholeGraph(backend.map, localize_only=False).optimize(10)
    assert lap.evaluate(backend.trajectory(), frames).rmse > 0.1, "without loops, the graph keeps the break"
    assert sum(backend.close_loop(loop) is not None for loop in loops_of(backend))
    assert lap.evaluate(backend.trajectory(), frames).rmse < 2 * ACCURATE


@pytest.fixture(scope="module")
def two_maps(lap):
    """A film whose second part overlaps the first, though nothing joins them."""
    film = lap[:50] + lap[:15].spoiled(range(15), black) + lap[160:]
    return film, lambda: without_loops(film)


def test_maps_that_overlap_are_joined_when_the_run_ends(two_maps, monkeypatch):
    film, _ = two_maps
    monkeypatch.setattr(LoopCloser, "relocalise", lambda *_: None)
    update = LoopCloser.update
    monkeypatch.setattr(LoopCloser, "update", lambda *arguments: update(*arguments)[:0])
    result = run(film)
    assert result.maps == 1 and film.error(result.trajectory) < ACCURATE


def test_a_wrong_join_is_undone_by_loops_that_agree(two_maps):
    film, make = two_maps
    backend = make()
    first, *others = loops_of(backend)
    assert backend.close_loop(first)
    # As if that had been a place which only looks alike, a metre off.
    with backend._mapper.moving_with(backend._mapper.place):
        for keyframe in backend.map.keyframes:
            if keyframe.moment.stamp_ns > stamp_ns(60):
                keyframe.T_map_camera = se3.exp(np.array([0.5, 0, 0, 0, 0.3, 0])) @ keyframe.T_map_camera
    assert film.error(backend.trajectory()) > 0.2
    assert sum(backend.close_loop(loop) is not None for loop in others)
    assert film.error(backend.trajectory()) < 2 * ACCURATE


def test_every_map_is_written_and_those_of_an_earlier_run_are_removed(two_maps, closed_lap, tmp_path):
    result = two_maps[1]().result()
    write_results(tmp_path, result, 1.0)
    lines = [len((tmp_path / name).read_text().splitlines()) for name in ("trajectory.tum", "trajectory_2.tum")]
    assert result.maps == 2 and lines == [80, 50] and (tmp_path / "map_2.ply").exists()
    write_results(tmp_path, closed_lap, 1.0)
    assert not list(tmp_path.glob("*_2.*"))


@pytest.mark.parametrize(("interval_s", "tracked"), [(0.3, True), (0.05, False)])
def test_a_step_that_few_edges_fit_is_believed_with_corners_unless_a_better_image_may_follow(
    room, lap, interval_s, tracked
):
    covered = lap.images[16].copy()
    covered[:, 130:] = lap.images[120][::-1, 130:]
    old, new = frames_of(Film([lap.images[10], covered], lap.poses[[10, 16]]))
    old.depth = true_depth(room, old.edgemap, lap.poses[10])
    new.dejittered_ns = old.dejittered_ns + round(interval_s * 1e9)
    found = track_frame(old, new, np.eye(4))
    assert (found is not None) == tracked
    if found:
        assert np.abs(found.T - se3.relative(lap.poses[16], lap.poses[10])).max() < 0.03


def test_one_straight_edge_gives_no_pose():
    image = np.full((SMALL_CAMERA.height, SMALL_CAMERA.width), 60, np.uint8)
    image[:, 100:140] = image[:, 150:190] = 180
    first, second = frames_of(Film([image, np.roll(image, 2, axis=1)], np.eye(4)))
    segment = SegmentTracker(1, 1, first, Placement(map_id=1, S_map_segment=np.eye(4), S_world_map=np.eye(4)))
    assert len(first.edgemap) > 200 and not segment.track(second)


@pytest.mark.parametrize("person_is_new", [True, False])
def test_old_edges_outvote_more_new_ones(lap, person_is_new):
    image, shift, border = lap.images[10], 3, 150
    moved = image.copy()
    moved[:, border:] = np.roll(image, shift, axis=1)[:, border:]
    old, new = frames_of(Film([image, moved], lap.poses[[10, 10]]))
    old.depth[:] = [[1e-3], [1e-4]]  # so far away that only a turn moves them
    on_person = old.edgemap.pixels[:, 0] > border
    old.age = np.where(on_person == person_is_new, 0, 100).astype(np.uint8)
    halfway = se3.exp(np.array([0, 0, 0, 0, shift / 2 / lap.camera.fx, 0]))
    aligner = Aligner(old, new)
    aligner.prior = PosePrior(np.eye(4), np.diag([1e9, 1e9, 1e9, 0, 0, 0]))  # or a step forward would fit both
    turn = se3.log(aligner.from_guess(halfway).T)[4] * lap.camera.fx
    assert on_person.mean() > 0.5 and turn == pytest.approx(0 if person_is_new else shift, abs=0.7)


def test_a_lap_at_two_frames_a_second_is_one_map(lap):
    every = 10
    with Slam(lap.camera, CONFIG) as slam:
        for frame in range(0, len(lap), every):
            slam.track(lap.images[frame], stamp_ns(frame))
        result = slam.finish()
    assert result.maps == 1 and tracked_frames(result) == set(range(0, len(lap), every))
    extent = np.linalg.norm(np.ptp(lap.poses[:, :3, 3], axis=0))
    assert lap.error(result.trajectory) < 0.05 * extent, "beyond which a map counts as wrong"
    assert "doubt" in result.warnings[0], "since turns of 18° a step leave few depths measured"
