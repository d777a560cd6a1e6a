"""The largest swarm that the emulator takes: how soon it starts, and how fast it then runs."""

from tests_sim.benchmarks.result import Result
from tests_sim.benchmarks.spine import check

SECONDS = 20


def run():
    command = ("--emulate", "grid:64x64", "--program", "digits", "--seconds")
    # A check of next to no time is all start and end.
    start_s = min(check(*command, 0.1)[0] for _ in range(2))
    whole_s, peak_mb, report = check(*command, 0.1 + SECONDS)
    running_s = whole_s - start_s
    detail = f"{report['checked']:,} updates in {running_s:.1f} s more, in {peak_mb:.0f} MB"
    return [
        Result("4,096 cells of digits, to start and end", start_s, "s", "for 0.1 s", at_most=5),
        Result(
            "the same, running, against real time", SECONDS / running_s, "×", detail, at_least=1
        ),
    ]
