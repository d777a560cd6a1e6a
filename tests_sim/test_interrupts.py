"""Ctrl-C is neither lost nor allowed to cut a step in half, wherever it lands."""

import contextlib
import enum
import signal

import pytest
import wasmtime

from bench import Swarm
from bench.interrupts import ctrl_c_held, on_stop, received, stopping, uninterrupted
from bench.record import replay
from bench.rigs.emulator.world import World


def test_ctrl_c_in_a_finalizer_of_wasmtime_is_not_lost(monkeypatch):
    world, finalize = World(), wasmtime.FuncType.__del__

    def interrupted(self):
        monkeypatch.undo()
        finalize(self)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(wasmtime.FuncType, "__del__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        world.advance(1000)


@pytest.mark.parametrize("swallowed", [(), (KeyboardInterrupt,)], ids=["plain", "as in numpy"])
def test_ctrl_c_in_the_checker_ends_the_run_after_that_step(swallowed, monkeypatch, tmp_path):
    path = tmp_path / "run.mcap"
    with Swarm.emulate("grid:2x2", program="selftest", record=path) as swarm:
        feed, finished = swarm.checker.feed, []

        def interrupted(events):
            monkeypatch.undo()
            with contextlib.suppress(*swallowed):
                signal.raise_signal(signal.SIGINT)
            news = feed(events)
            finished.append(True)
            return news

        monkeypatch.setattr(swarm.checker, "feed", interrupted)
        with pytest.raises(KeyboardInterrupt):
            swarm.wait(1)
        assert finished == [True]
    assert replay(path).checker.totals.checked == swarm.totals.checked > 0


def test_a_programs_own_handler_is_left_alone():
    arrived = []
    before = signal.signal(signal.SIGINT, lambda *_: arrived.append(True))
    try:
        with ctrl_c_held():
            signal.raise_signal(signal.SIGINT)
            assert arrived == [True]
    finally:
        signal.signal(signal.SIGINT, before)
    assert arrived == [True]


@pytest.mark.parametrize("cables", [None, 1])
def test_a_replay_hands_numpy_no_enum(cables, tmp_path):
    """numpy asks an operand's class for `__array_ufunc__`, and drops whatever that raises. For an
    enum the question runs Python code, in which Ctrl-C can land."""
    path = tmp_path / "run.mcap"
    with Swarm.emulate("grid:2x2", program="selftest", cables=cables, record=path) as swarm:
        swarm.tap()
        swarm.run(2)
    asked = []

    def ask(cls, name):
        asked.append((cls, name))
        return look_up(cls, name)

    look_up = getattr(enum.EnumType, "__getattr__", type.__getattribute__)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(enum.EnumType, "__getattr__", ask, raising=False)
        assert replay(path).checker.totals.checked > 0
    assert [pair for pair in asked if pair[1].startswith("__array")] == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_in_a_command_each_signal_waits_for_the_step_and_its_echo_spares_the_clean_up(number):
    done = []
    with stopping():
        try:
            with ctrl_c_held():
                signal.raise_signal(number)
                done.append("step")
            done.append("too much")
        except KeyboardInterrupt:
            signal.raise_signal(signal.SIGTERM)
            done.append("clean-up")
        assert (done, received()) == (["step", "clean-up"], number)


def test_a_later_signal_gives_up_on_the_clean_up(monkeypatch):
    monkeypatch.setattr("bench.interrupts._REPEAT_S", 0.0)
    with stopping():
        for _ in range(2):
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs SIGHUP")
def test_under_nohup_a_hang_up_stops_nothing():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with stopping(), on_stop() as stop, uninterrupted():
            signal.raise_signal(signal.SIGHUP)
    finally:
        signal.signal(signal.SIGHUP, before)
    assert not stop.is_set()
