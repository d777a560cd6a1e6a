"""The largest swarm that the emulator takes: how soon it starts, and how fast it then runs."""

from tests_sim.benchmarks.checking import timed_check
from tests_sim.benchmarks.result import Result

SECONDS = 10


def run():
    command = ("--emulate", "grid:64x64", "--program", "digits", "--seconds")
    # A check of next to no time is all start and end.
    start_s, start_cpu_s, _ = timed_check(*command, 0.1)
    whole_s, whole_cpu_s, report = timed_check(*command, 0.1 + SECONDS)
    running_s = whole_s - start_s
    starting = f"a check of 0.1 s, which took {start_cpu_s:.1f} s of CPU time"
    running = (
        f"{report['checked']:,} updates in {running_s:.1f} s more, "
        f"with {whole_cpu_s - start_cpu_s:.1f} s more of CPU time"
    )
    return [
        Result("4,096 cells of digits, to start and end", start_s, "s", starting, at_most=5),
        Result(
            "the same, running, against real time", SECONDS / running_s, "×", running, at_least=1
        ),
    ]
