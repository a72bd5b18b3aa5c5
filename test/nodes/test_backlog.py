from types import SimpleNamespace

from se_slam_ros.nodes.backend.backlog import MAX_WAIT_S, MAX_WAITING, Backlog


def backlog_of(arrivals, not_live=(), still=()):
    backlog = Backlog()
    for number, now in enumerate(arrivals):
        backlog.add(SimpleNamespace(number=number, live=number not in not_live, still=number in still), now)
    return backlog


def batches(backlog, now):
    return [[frame.number for frame in frames] for frames in iter(lambda: backlog.take(now), [])]


def test_a_burst_is_taken_frame_by_frame():
    assert batches(backlog_of([5.0] * 3), 5.0 + MAX_WAIT_S / 2) == [[0], [1], [2]]


def test_overdue_frames_go_with_the_first_that_is_not():
    assert batches(backlog_of([0.0, 0.0, 5.0, 5.0]), 5.0) == [[0, 1, 2], [3]]


def test_a_fast_camera_cannot_put_the_back_end_many_frames_behind():
    assert batches(backlog_of([0.0] * (MAX_WAITING + 2)), 0.0)[:2] == [[0, 1, 2], [3]]


def test_the_earlier_frames_of_a_start_go_with_its_live_one():
    assert batches(backlog_of([0.0] * 4, not_live=(0, 1, 3)), 0.0) == [[0, 1, 2], [3]]


def test_still_frames_go_together_and_make_no_other_frame_late():
    still = range(2, 2 + 2 * MAX_WAITING)
    assert batches(backlog_of([0.0] * still.stop, still=still), 0.0) == [[0], [1], list(still)]
