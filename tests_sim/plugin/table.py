"""Emulated cells behind pseudo-terminals, for runs with `--hil`."""

import sys
from contextlib import closing

from bench.check import Checker
from bench.rigs.serial import SerialRig
from tests_sim.lab.labs import CELLBENCH, Process
from tests_sim.serial.ports import until

PYTEST = (sys.executable, "-m", "pytest")


class Table:
    def __init__(self, stack):
        self._stack = stack
        self.ports = []
        self.pids = {}

    def start(self, *command):
        return self._stack.enter_context(closing(Process(command, {})))

    def lay(self, layout, *more):
        """A piece of its own, with firefly in flash."""
        options = (f"--seed={len(self.ports) + 1}", "--program=firefly", *more)
        emulator = self.start(*CELLBENCH, "emulate", layout, *options).wait_for("Serving")
        ports = [line for line in emulator.output.splitlines() if line.startswith("/")]
        self.ports += ports
        self.pids |= dict.fromkeys(ports, emulator.popen.pid)
        return self.options

    @property
    def options(self):
        return ["--hil", *(word for port in self.ports for word in ("--cell-port", port))]

    def overhear(self, condition):
        """Lease all cells and wait for their statuses to fit, sending nothing: no heartbeat."""
        checker = Checker()
        with closing(SerialRig(self.ports, heartbeats=False)) as rig:
            rig.acquire(self.ports)

            def all_fit():
                checker.feed(rig.poll(0.1))
                fitting = [view for view in checker.cells if condition(view.status)]
                return len(fitting) == len(self.ports)

            until(all_fit)
