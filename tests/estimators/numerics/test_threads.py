import threading

import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from feederproof.estimators.numerics import threads
from feederproof.estimators.numerics.threads import limited_threads, map_in_threads


def library_thread_limits():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_a_worker_with_one_core_starts_no_thread():
    with threadpool_limits(1):
        assert map_in_threads(lambda _: threading.current_thread(), range(3)) == [threading.current_thread()] * 3


def test_results_keep_their_order_and_the_limit_is_put_back_after_an_error():
    with threadpool_limits(2):
        before = library_thread_limits()
        assert map_in_threads(lambda k: k * k, range(50)) == [k * k for k in range(50)]
        with pytest.raises(ZeroDivisionError):
            map_in_threads(lambda k: 1 / k, [1, 0, 2])
        assert library_thread_limits() == before


@pytest.fixture
def two_cores_with_accelerate(monkeypatch):
    """As on macOS, where threadpoolctl cannot see numpy's linear algebra."""
    monkeypatch.setattr(threads, "_linear_algebra", lambda: ThreadpoolController().select(user_api=[]))
    monkeypatch.setattr(threads, "_limits", [2])


def test_the_cores_are_used_where_the_linear_algebra_cannot_be_seen(two_cores_with_accelerate):
    both_running = threading.Barrier(2, timeout=30)
    assert sorted(map_in_threads(lambda _: both_running.wait(), range(2))) == [0, 1]


def test_limits_apply_where_the_linear_algebra_cannot_be_seen(two_cores_with_accelerate):
    def stays_on_its_thread(_):
        return set(map_in_threads(lambda _: threading.current_thread(), range(3))) == {threading.current_thread()}

    with limited_threads(1):
        assert stays_on_its_thread(0)
    assert not stays_on_its_thread(0)
    assert all(map_in_threads(stays_on_its_thread, range(2)))
