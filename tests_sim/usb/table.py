"""The processors of the virtual cells: emulated cells on one table, on a slowed clock."""

import time

from bench.rigs.emulator.world import World

# Python in the guest is many times slower than outside, so the cells' time is too.
PACE = 0.4
_TICK_S = 0.04


class Table:
    """Tells `set_time` its time, for CELLBENCH_CLOCK."""

    def __init__(self, set_time):
        self.world = World(seed=5)
        self._cells = {}
        self._set_time = set_time
        self._ticked = time.monotonic()

    def add(self, x, y, program=None):
        index = self.world.add(x, y, 0)
        if program:
            self.world.install(index, program.data)
        self._cells[index] = Cell(self.world, index)
        return self._cells[index]

    def tick(self):
        passed_s = time.monotonic() - self._ticked
        if passed_s < _TICK_S:
            return
        self._ticked += passed_s
        # While this thread is held up, the cells' time stands still.
        self.world.advance(int(min(passed_s, 2 * _TICK_S) * PACE * 1e6))
        for index, data, _ in self.world.drain():
            self._cells[index].unread += data
        self._set_time(self.world.now_us)


class Cell:
    def __init__(self, world, index):
        self.id = f"{world.cell_id(index):016X}"
        self.unread = bytearray()
        self._world, self._index = world, index
        self._dtr = False
        self.stop()

    def start(self, version, build_id, firmware):
        """`firmware` is the flash before the program slots."""
        self._world.write_flash(self._index, 0, firmware.ljust(0x1B0000, b"\xff"))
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
