"""A pytest plugin that runs the tests on the core as it is, and then on each mutant in a fork.

A mutant gets only the tests that reach it, the likeliest first, and ends at the first failure.
"""

import ctypes
import gc
import itertools
import os
import signal
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest
from _pytest.runner import runtestprotocol

from bench.rigs.emulator.world import World

# A test that takes this many times its usual processor time, and some seconds more, has hung.
_PATIENCE = 10
_GRACE_S = 3


class Quarry(NamedTuple):
    """A mutant in the woven module, by its number, or else in a `module` of its own."""

    name: str
    number: int = 0
    module: Path | None = None


CONTROL = Quarry("the core as it is")


class Hunt:
    """`caught` gives, for each quarry's name, the test that failed on it or None."""

    def __init__(self, woven, mutants, quarries, jobs, tell):
        self.caught = {}
        self._woven, self._mutants, self._quarries = woven, mutants, quarries
        self._jobs, self._tell = jobs, tell
        self._alive = 0
        self._worlds = []
        self._reached, self._cost_s = {}, {}
        self._successes = Counter()

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session):
        if session.testsfailed or not session.items:
            raise session.Failed("the tests could not be collected")
        start = World.__init__

        def start_mutated(world, *arguments, **keywords):
            start(world, *arguments, **keywords)
            if os.environ["CELLBENCH_WASM"] == str(self._woven):
                world._call("mutate", self._alive)
                self._worlds.append(world)

        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("CELLBENCH_WASM", str(self._woven))
            patch.setattr(World, "__init__", start_mutated)
            World()
            self._survey(session)
            self._guess()
            gc.freeze()
            self._pursue(session.items)
        if failure := self.caught.pop(CONTROL.name):
            raise session.Failed(f"{failure} fails in a fork, without any mutant")
        return True

    def _survey(self, session):
        """Learn what each test reaches and costs. All must pass."""
        for item in session.items:
            began_s = time.process_time()
            if failure := _failure(item):
                raise session.Failed(f"{item.nodeid} fails without any mutant:\n{failure}")
            self._cost_s[item] = time.process_time() - began_s
            self._reached[item] = set()
            while self._worlds:
                world = self._worlds.pop()
                marks = ctypes.string_at(
                    world._base() + world._call("reached"), self._mutants[-1].number + 1
                )
                self._reached[item].update(number for number, mark in enumerate(marks) if mark)

    def _guess(self):
        """A test that reaches what few others reach is likely to be about that place."""
        for mutant in self._mutants:
            tests = [item for item, reached in self._reached.items() if mutant.number in reached]
            for item, place in itertools.product(tests, _places(mutant)):
                self._successes[place, item] += 1 / len(tests)

    def _pursue(self, items):
        waiting, running = [*reversed(self._quarries), CONTROL], {}
        while waiting or running:
            while waiting and len(running) < self._jobs:
                quarry = waiting.pop()
                tests = self._choose(quarry, items)
                reader, writer = os.pipe()
                if not (child := os.fork()):
                    self._chase(quarry, tests, writer)
                os.close(writer)
                running[child] = quarry, tests, reader
            child, status = os.wait()
            quarry, tests, reader = running.pop(child)
            with os.fdopen(reader, "rb") as pipe:
                begun = len(pipe.read())
            if status and not begun:
                raise RuntimeError(f"{quarry.name}: its process ended before the first test")
            self.caught[quarry.name] = tests[begun - 1].nodeid if status else None
            if status:
                self._successes.update((place, tests[begun - 1]) for place in _places(quarry))
            if quarry is not CONTROL:
                self._tell(quarry.name, self.caught[quarry.name])

    def _choose(self, quarry, items):
        """A test is likely if it is cheap, or has caught a mutant of that function or file."""
        file, function = _places(quarry)

        def promise(item):
            odds = 1 + 3 * self._successes[file, item] + 30 * self._successes[function, item]
            return odds / (self._cost_s[item] + 0.01)

        reaching = (i for i in items if not quarry.number or quarry.number in self._reached[i])
        return sorted(reaching, key=promise, reverse=True)

    def _chase(self, quarry, tests, progress):
        """In the fork: a byte to `progress` as each test begins. Status 0 means that all passed."""
        try:
            self._alive = quarry.number
            if quarry.module:
                os.environ["CELLBENCH_WASM"] = str(quarry.module)
                World()
            for item in tests:
                os.write(progress, b".")
                signal.setitimer(signal.ITIMER_PROF, _PATIENCE * self._cost_s[item] + _GRACE_S)
                if _failure(item):
                    os._exit(1)
                self._worlds.clear()
            os._exit(0)
        finally:
            os._exit(2)


def _places(quarry):
    return quarry.name.partition(" ")[0], quarry.name.partition(":")[0]


def _failure(item):
    reports = runtestprotocol(item, log=False, nextitem=None)
    return next((report.longreprtext or "failed" for report in reports if report.failed), None)
