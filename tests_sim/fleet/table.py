"""An emulated table behind pseudo-terminals, whose tiles a test can spoil, move and look at."""

import json
import queue
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bench.layout import Layout, Port
from bench.program import Program
from bench.protocol.messages import format_id
from bench.rigs.emulator.terminals import Terminals


class Hands:
    """Tiles are numbered in the reading order in which they first lay."""

    def __init__(self, server):
        self._server = server
        self.ports, self.ids, self.poses = json.loads(server.stdout.readline())

    def do(self, method, *arguments):
        """Call a method of the emulated world."""
        print(json.dumps([method, *arguments]), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def port_facing(self, tile, direction):
        return Port((Port[direction] - self.poses[tile][2]) % 4)

    def lit(self, tile):
        """Its LEDs as seen from above the table."""
        leds = np.array(self.do("leds", tile)).reshape(5, 5, 3).any(axis=2)
        rows = np.rot90(leds, -self.poses[tile][2])
        return " ".join("".join(".#"[int(on)] for on in row) for row in rows)


@contextmanager
def table(layout, cables=1):
    command = [sys.executable, "-m", __name__, layout, str(cables)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as server:
        try:
            yield Hands(server)
        finally:
            server.kill()


def serve(layout, cables):
    terminals = Terminals(layout, 0, Program.load("firefly"), cables)
    world, calls = terminals.world, queue.SimpleQueue()
    ids = [format_id(world.cell_id(index)) for index in range(len(layout))]
    poses = [(pose.x, pose.y, pose.turn) for pose in layout.poses(0)]
    print(json.dumps([[cell.port for cell in terminals.cells], ids, poses]), flush=True)
    reader = threading.Thread(target=lambda: [calls.put(json.loads(line)) for line in sys.stdin])
    reader.start()

    def between_turns():
        while not calls.empty():
            method, *arguments = calls.get()
            print(json.dumps(getattr(world, method)(*arguments), default=list), flush=True)
        return not reader.is_alive()

    terminals.serve(between_turns)


if __name__ == "__main__":
    serve(Layout.parse(sys.argv[1]), int(sys.argv[2]))
