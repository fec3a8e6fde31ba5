import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from core.inference.threads import thread_pool

MUCH = 1e12


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_item_is_done_once_and_the_results_keep_their_order(threads):
    done = []
    with thread_pool(threads, None) as pool:
        results = pool.map(lambda it: done.append(it) or -it, range(500), MUCH)
    assert (results, sorted(done)) == ([-it for it in range(500)], list(range(500)))


def test_as_many_threads_work_at_once_as_were_asked_for():
    meeting = threading.Barrier(3, timeout=30)
    with thread_pool(3, None) as pool:
        workers = pool.map(lambda _: (meeting.wait(), threading.get_ident())[1], range(6), MUCH)
    assert len(set(workers)) == 3


@pytest.mark.parametrize("in_the_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller_once_the_others_have_stopped(in_the_caller):
    meeting, caller, running = threading.Barrier(2, timeout=30), threading.get_ident(), set()

    def task(item):
        if item < 2:
            meeting.wait()
        if (threading.get_ident() == caller) == in_the_caller:
            raise MemoryError
        running.add(item)
        threading.Event().wait(0.02)
        running.remove(item)

    with thread_pool(2, None) as pool:
        with pytest.raises(MemoryError):
            pool.map(task, range(10**6), MUCH)
        assert not running


def test_a_task_may_share_out_work_of_its_own():
    with thread_pool(2, None) as pool:
        sums = pool.map(lambda it: sum(pool.map(abs, range(it), MUCH)), [4, 5, 6], MUCH)
    assert sums == [6, 10, 15]


def test_fits_that_overlap_leave_blas_its_threads_once_the_last_has_ended():
    def counts():
        return {it["num_threads"] for it in threadpool_info() if it["user_api"] == "blas"}

    first, second = thread_pool(1, None), thread_pool(1, None)
    with thread_pool(1, None):  # loads every BLAS
        pass
    with threadpool_limits(2, "blas"):
        before = counts()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before
