"""The screen's right of way over the worker and the garbage collector."""

import gc
import threading

import pytest

from bench.tui.core.way import Way


@pytest.fixture
def way():
    way = Way()
    yield way
    way.release()


def test_the_worker_and_the_collector_wait_until_the_screen_lets_go(way, monkeypatch):
    monkeypatch.setattr("bench.tui.core.way._LONGEST_S", 60.0)
    assert way.claim()
    worker = threading.Thread(target=way.wait)
    worker.start()
    worker.join(0.05)
    assert worker.is_alive()
    assert not gc.isenabled()
    way.release()
    worker.join(30)
    assert not worker.is_alive()
    assert gc.isenabled()


def test_a_claim_that_is_never_let_go_of_ends_by_itself(way):
    way.claim()
    way.wait()
    assert gc.isenabled()


def test_a_key_that_is_held_down_leaves_the_worker_two_thirds_of_the_time(way, monkeypatch):
    def at(time_s, act):
        with monkeypatch.context() as patch:
            patch.setattr("time.monotonic", lambda: time_s)
            return act()

    assert at(1.0, way.claim)
    assert not at(1.01, way.claim)
    at(1.05, way.release)
    assert not at(1.14, way.claim)
    assert at(1.16, way.claim)
