import gc
import threading
import weakref
from contextlib import closing

import pytest

from se_slam_ros import Slam
from se_slam_ros.crew import AHEAD, Crew
from se_slam_ros.errors import InputError

THREADS = pytest.mark.parametrize("threads", [0, 1, 4])


@THREADS
def test_prefetching_keeps_the_order_and_stays_a_few_items_ahead(threads):
    made, taken = [], []

    def items():
        for number in range(50):
            made.append(number)
            yield number
        raise InputError("the end")

    with Crew(threads) as crew, pytest.raises(InputError, match="the end"):
        for number in crew.stage(is_serial=True).prefetched(items()):
            taken.append(number)
            assert len(made) <= len(taken) + AHEAD
    assert taken == list(range(50))


@THREADS
def test_a_job_may_wait_for_a_stage_that_feeds_its_own(threads):
    with Crew(threads) as crew:
        last, first = crew.stage(is_serial=True), crew.stage(is_serial=False)
        squares = first.map(lambda number: number**2, range(200))
        assert list(last.prefetched(square + 1 for square in squares)) == [number**2 + 1 for number in range(200)]


def test_a_serial_stage_runs_one_job_at_a_time_and_another_runs_them_side_by_side():
    def meet(barrier):
        try:
            barrier.wait()
        except threading.BrokenBarrierError:
            return False
        return True

    with Crew(2) as crew:
        assert all(crew.stage(is_serial=False).map(meet, [threading.Barrier(2, timeout=30)] * 2))
        assert not any(crew.stage(is_serial=True).map(meet, [threading.Barrier(2, timeout=0.2)] * 2))


def test_one_who_waits_does_the_jobs_that_feed_the_pipeline_but_none_that_is_not_shared():
    fed = threading.Event()

    def hold():
        began.set()
        assert fed.wait(30)
        return threading.get_ident()

    with Crew(1) as crew:
        began, own, feeding = (
            threading.Event(),
            crew.stage(is_serial=False, is_shared=False),
            crew.stage(is_serial=True),
        )
        held = own.submit(hold)
        began.wait()
        queued, helped = own.submit(threading.get_ident), feeding.submit(lambda: fed.set() or threading.get_ident())
        assert queued.result() == held.result() != threading.get_ident() == helped.result()


def test_closing_a_prefetch_drops_the_items_that_are_not_begun():
    made, may_go_on = [], threading.Event()

    def items():
        for number in range(50):
            made.append(number)
            yield number
            may_go_on.wait()

    with Crew(1) as crew, closing(crew.stage(is_serial=True).prefetched(items())) as ahead:
        assert next(ahead) == 0
        threading.Timer(0.3, may_go_on.set).start()
    assert len(made) <= 2


def test_ctrl_c_in_a_job_that_the_caller_helps_with_arrives_at_once():
    def interrupted():
        raise KeyboardInterrupt

    with Crew(0) as crew:
        stage = crew.stage(is_serial=True)
        stage.submit(interrupted)
        with pytest.raises(KeyboardInterrupt):
            stage.submit(int).result()


def test_its_threads_end_with_it():
    before = set(threading.enumerate())
    with Crew(3):
        assert len(set(threading.enumerate()) - before) == 3
    assert set(threading.enumerate()) <= before


def test_once_it_is_dismissed_whoever_waits_does_the_work():
    with Crew(1) as crew:
        stage = crew.stage(is_serial=True, is_shared=False)
    assert stage.submit(threading.get_ident).result() == threading.get_ident()


def test_a_slam_that_is_dropped_takes_its_thread_along(lap):
    before = set(threading.enumerate())
    slam = Slam(lap.camera)
    slam.track(lap.images[0], 0)
    slam.finish()
    del slam
    gc.collect()
    assert set(threading.enumerate()) <= before


def test_a_slam_that_an_error_has_ended_is_freed(lap):
    with pytest.raises(InputError), Slam(lap.camera) as slam:
        slam.crew.dismiss()  # so that the back end's job is still waiting
        slam.track(lap.images[0], 0)
        slam.track(lap.images[1], 0)
    ended = weakref.ref(slam)
    del slam
    gc.collect()
    assert ended() is None
