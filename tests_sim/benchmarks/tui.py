"""The monitor in a real 200×50 pseudo-terminal: its CPU at 100 cells, and its keys at 1,000.

The 100 are served on pseudo-terminals by another process, in real time, so a monitor that fell
behind would lose reports. The 1,000 are emulated inside the monitor, and would wait for it: there
the rate in the detail, of 20,000, tells whether it keeps up.
"""

import json
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from tests_sim.benchmarks.result import Result
from tests_sim.serving import served
from tests_sim.tui.terminal import in_terminal

WARM_UP_S = 4.0
WATCH_S = 15.0
ROUNDS = 30  # Of four timed keys each.
# Each key, and something that only its answer paints.
KEYS = [("v", "1 marked"), ("6", "Fleet ·"), ("2", "Outputs"), ("1", "Swarm ·"), ("v", "")]


def run():
    served_cells = served("grid:10x10", 100, "--program=digits")
    with served_cells as ports, monitor([f"--port={p}" for p in ports], 100) as (terminal, few):
        terminal.drain(WATCH_S)
    with monitor(["--emulate=grid:40x25", "--program=digits"], 1000) as (terminal, many):
        delays_ms = [delay for _ in range(ROUNDS) for delay in press_keys(terminal)]
    keys = f"worst of {len(delays_ms)}; median {statistics.median(delays_ms):.0f} ms"
    return [
        Result("monitor, 100 cells: CPU", few["cores"], "cores", told(few), at_most=0.5),
        Result("monitor, 100 cells: checked", few["rate"], "updates/s", "of 2,000", at_least=1950),
        Result("monitor, 100 cells: unchecked", few["unchecked"], "updates", "", at_most=0),
        Result("monitor, 1,000 cells: key to paint", max(delays_ms), "ms", keys, at_most=150),
        Result(
            "monitor, 1,000 cells: unchecked", many["unchecked"], "updates", told(many), at_most=0
        ),
    ]


def told(figures):
    return "{rate:,.0f} updates a second checked, on {cores:.2f} cores".format(**figures)


def press_keys(terminal):
    for key, answer in KEYS:
        terminal.drain(0.37)
        start_s = time.perf_counter()
        terminal.send(key)
        terminal.expect(answer)
        if answer:
            yield 1000 * (time.perf_counter() - start_s)


@contextmanager
def monitor(options, count):
    """Gives the terminal, and a dict that has the monitor's figures once the block has ended."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "figures.json")
        with in_terminal([sys.executable, "-m", __name__, path, *options], (200, 50)) as terminal:
            terminal.expect(f"Swarm · {count:,} cells")
            while not path.exists():
                assert terminal.process.poll() is None
                terminal.drain(0.2)
            yield terminal, figures
            terminal.send("q")
            assert terminal.wait() == 0
        figures.update(json.loads(path.read_text()))


def measured_monitor(path, options):
    """Runs `cellbench monitor`, and takes the figures between warming up and quitting."""
    from bench.cli import main, monitor

    readings = []

    class Measured(monitor.Live):
        opened_s = None

        def snapshot(self, *args, **options):
            snapshot = super().snapshot(*args, **options)
            if snapshot.ready and not self.opened_s:
                self.opened_s = time.monotonic()
            if self.opened_s and time.monotonic() > self.opened_s + WARM_UP_S:
                readings.append((time.monotonic(), time.process_time(), snapshot.totals))
                path.touch()
            return snapshot

    monitor.Live = Measured
    assert main.run(["monitor", *options]) == 0
    (start_s, start_cpu_s, before), (end_s, end_cpu_s, after) = readings[0], readings[-1]
    checked, wall_s = after.checked - before.checked, end_s - start_s
    figures = {
        "cores": (end_cpu_s - start_cpu_s) / wall_s,
        "rate": checked / wall_s,
        "unchecked": after.updates - before.updates - checked,
    }
    path.write_text(json.dumps(figures))


if __name__ == "__main__":
    measured_monitor(Path(sys.argv[1]), sys.argv[2:])
