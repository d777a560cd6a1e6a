"""How much longer a tray takes than one cell, in the virtual time of the emulated boot loaders."""

from bench.flash import emulated_image, flash
from bench.layout import Layout
from bench.program import Program
from bench.rigs.emulator import EmulatedRig
from bench.swarm import Swarm
from tests_sim.benchmarks.result import Result


def seconds_for(layout: str) -> float:
    with Swarm(EmulatedRig(Layout.parse(layout))) as swarm:
        rows = flash(swarm, firmware=emulated_image(), program=Program.load("firefly"))
        assert {row.stage for row in rows} == {"done"}
        return swarm.now


def run() -> list[Result]:
    one_s, tray_s = seconds_for("grid:1x1"), seconds_for("grid:4x4")
    detail = f"emulated boot loaders, canary included: {tray_s:.2f} s against {one_s:.2f} s"
    return [Result("flashing 16 cells against one", tray_s / one_s, "×", detail, at_most=2.5)]
