"""How long new firmware takes through one cable, in the virtual time of emulated cells."""

from statistics import median

from bench.boot.contents import CELL_FIRMWARE, Identity
from bench.boot.stand_in import stand_in
from bench.flash import flash
from bench.flash.image import as_image
from bench.layout import Layout
from bench.program import Program
from bench.rigs.emulator import EmulatedRig
from bench.swarm import Swarm
from tests_sim.benchmarks.result import Result

IMAGE_BYTES = 86 << 10  # No smaller than cell.uf2's, as the chip tier checks.


def seconds_for(layout: str, seed: int) -> float:
    """From opening the port until every cell is confirmed and runs again."""
    image = as_image(stand_in(Identity(CELL_FIRMWARE, "2.0", "benchmark"), IMAGE_BYTES))
    rig = EmulatedRig(Layout.parse(layout), seed, Program.load("firefly"), cables=1)
    with Swarm(rig, relay=True, judged=False) as swarm:
        rows = flash(swarm, firmware=image)
        assert [row.stage for row in rows] == ["done"] * len(rig.poses())
        return swarm.now


def run() -> list[Result]:
    few_s, many_s = (
        median(seconds_for(layout, seed) for seed in range(5))
        for layout in ("disc:3", "grid:10x10")
    )
    detail = f"emulated, one cable, {IMAGE_BYTES:,} bytes, the median of five seeds"
    return [
        Result("new firmware on 29 tiles", few_s, "s", detail, at_most=60),
        Result("100 tiles against 29", many_s / few_s, "×", f"{many_s:.1f} s", at_most=1.5),
    ]
