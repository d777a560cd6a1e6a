"""256 emulated cells on eight agents, checked through a NATS server. Needs the `lab` extra."""

import statistics
import time
from pathlib import Path

from bench import Swarm
from bench.protocol import commands
from tests_sim.benchmarks.checking import paper_sized
from tests_sim.benchmarks.result import Result
from tests_sim.lab.labs import Lab

CELLS, RATE, SECONDS = 256, 20, 30


def cpu_s(pid):
    """Of all of a process's threads. Linux only, like the next."""
    return (
        sum(int(f.read_text().split()[0]) for f in Path(f"/proc/{pid}").glob("task/*/schedstat"))
        / 1e9
    )


def figure(pid, file, name):
    return int(Path(f"/proc/{pid}/{file}").read_text().split(f"{name}:")[1].split()[0])


def run():
    with Lab() as lab:
        hosts = {name: ("--emulate=grid:8x4", f"--seed={n}") for n, name in enumerate("abcdefgh")}
        agents = [agent.popen.pid for agent in lab.agents(**hosts)]
        server = lab.server_pid
        with Swarm(lab.rig()).start() as swarm:
            swarm.pause()
            swarm.load(paper_sized())
            swarm.run(1)

            def meters():
                spent = (time.process_time(), cpu_s(server), sum(map(cpu_s, agents)))
                return swarm.totals.checked, figure(server, "io", "rchar"), *spent

            before = meters()
            swarm.wait(SECONDS)
            checked, size, *cores = (
                (b - a) / SECONDS for a, b in zip(before, meters(), strict=True)
            )
            server_mb = figure(server, "status", "VmHWM") / 1024
            times = []
            for cell in swarm.cells:
                started = time.perf_counter()
                swarm.session.ask(cell.view, commands.INFO)
                times.append(time.perf_counter() - started)
                if sum(times) > 5:  # On a machine that cannot keep up, each waits behind a backlog.
                    break
    totals = swarm.totals
    rate_detail = (
        "{:,.0f} updates and {:.1f} MB a second; cores used: client {:.2f}, server {:.3f} "
        "({:.0f} MB), agents with their emulators {:.2f}; round trip {:.1f} ms"
    ).format(checked, size / 1e6, *cores[:2], server_mb, cores[2], statistics.median(times) * 1000)
    missed = totals.updates - totals.checked + len(swarm.findings)
    return [
        Result(
            "256 cells against 20 updates a second",
            checked / (CELLS * RATE),
            "×",
            rate_detail,
            at_least=0.99,
        ),
        Result(
            "unchecked updates and findings",
            missed,
            "",
            f"of {totals.updates:,}, {totals.lost} lost",
            at_most=0,
        ),
    ]
