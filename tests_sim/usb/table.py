"""The processors of the virtual cells: emulated cells on one table, on a slowed clock."""

import os
import time

from bench.rigs.emulator.world import World

# Python in the guest is many times slower than outside, so the cells' time is too.
PACE = 0.25


class Table:
    """Keeps its time in `clock_path`, for CELLBENCH_CLOCK."""

    def __init__(self, clock_path):
        self.world = World(seed=5)
        self._cells = {}
        self._clock = os.open(clock_path, os.O_WRONLY | os.O_CREAT, 0o644)
        self._ticked = time.monotonic()
        self.tick()

    def add(self, x, y, program=None):
        index = self.world.add(x, y, 0)
        if program:
            self.world.install(index, program.data)
        self._cells[index] = Cell(self.world, index)
        return self._cells[index]

    def tick(self):
        before, self._ticked = self._ticked, time.monotonic()
        # While this thread is held up, the cells' time stands still.
        self.world.advance(int(min(self._ticked - before, 0.05) * PACE * 1e6))
        for index, data, _ in self.world.drain():
            self._cells[index].unread += data
        os.pwrite(self._clock, self.world.now_us.to_bytes(8, "little"), 0)


class Cell:
    def __init__(self, world, index):
        self.id = f"{world.cell_id(index):016X}"
        self.unread = bytearray()
        self._world, self._index = world, index
        self._dtr = False
        self.stop()

    def start(self, _name, version, build_id):
        self._world.set_firmware(self._index, version, build_id)
        self._world.set_power(self._index, True)

    def stop(self):
        self.set_dtr(False)
        self._world.set_power(self._index, False)

    def set_dtr(self, raised):
        self._dtr = raised
        self._world.set_host(self._index, raised)
        self.unread.clear()

    def read(self, length):
        data = bytes(self.unread[:length])
        del self.unread[:length]
        return data

    def write(self, data):
        if self._dtr:
            self._world.write(self._index, data)
