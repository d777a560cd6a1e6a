"""The time from a bad update to its finding, live, among 64 cells on pseudo-terminals."""

import statistics
import time

from bench import Swarm
from tests_sim.benchmarks.checking import paper_sized
from tests_sim.benchmarks.result import Result
from tests_sim.serving import served

TRIALS = 20


def run():
    with served("grid:8x8", 64) as ports, Swarm.connect(ports) as swarm:
        swarm.load(paper_sized(canary=True))
        swarm.resume()
        delays_ms = [trial(swarm, cell) for cell in swarm.cells[:TRIALS]]
    detail = (
        f"worst of {TRIALS}; median {statistics.median(delays_ms):.0f} ms. From sending the state "
        "that makes the next update overflow, so it includes up to one period of 50 ms"
    )
    return [Result("from a bad update to its finding", max(delays_ms), "ms", detail, at_most=250)]


def trial(swarm, cell):
    def found():
        return any(f.kind == "program" and f.cell == cell.id for f in swarm.findings)

    swarm.wait(0.31)
    assert not found()
    start = time.perf_counter()
    cell.set_state([*cell.state[:-1], 3e38])
    swarm.wait_for(found)
    return (time.perf_counter() - start) * 1000
