"""The screen's priority over the worker and the garbage collector."""

import gc
import threading

import pytest

from bench.tui.core.priority import ScreenPriority


@pytest.fixture
def priority():
    priority = ScreenPriority()
    yield priority
    priority.release()


def test_the_worker_and_the_collector_wait_until_the_screen_lets_go(priority, monkeypatch):
    monkeypatch.setattr("bench.tui.core.priority._LONGEST_S", 60.0)
    assert priority.claim()
    worker = threading.Thread(target=priority.wait)
    worker.start()
    worker.join(0.05)
    assert worker.is_alive()
    assert not gc.isenabled()
    priority.release()
    worker.join(30)
    assert not worker.is_alive()
    assert gc.isenabled()


def test_a_claim_that_is_never_let_go_of_ends_by_itself(priority):
    priority.claim()
    priority.wait()
    assert gc.isenabled()


def test_a_key_that_is_held_down_leaves_the_worker_two_thirds_of_the_time(priority, monkeypatch):
    def at(time_s, act):
        with monkeypatch.context() as patch:
            patch.setattr("time.monotonic", lambda: time_s)
            return act()

    assert at(1.0, priority.claim)
    assert not at(1.01, priority.claim)
    at(1.05, priority.release)
    assert not at(1.14, priority.claim)
    assert at(1.16, priority.claim)
