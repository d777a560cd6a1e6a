"""Prints the figures of docs/firmware.md: python -m tests_sim.chip.figures"""

import os
import tempfile
from pathlib import Path

from bench import Program, Swarm
from bench.program import shipped_names
from tests_sim.chip import sample_programs
from tests_sim.chip.chips import Chips, build_image, symbols


def main(folder: Path) -> None:
    image = build_image(folder)
    addresses = symbols(image)
    print(f"flash: {addresses['__flash_binary_end'] - 0x10000000:,} bytes")
    print(f"static RAM: {addresses['__bss_end__'] - 0x20000000:,} bytes")
    print(f"RAM left: {0x20080000 - addresses['__bss_end__']:,} bytes")
    programs = [*map(Program.load, shipped_names())]
    programs += [sample_programs.paper_sized(), sample_programs.largest()]
    with Chips(image, 1, folder) as chips:
        os.environ["CELLBENCH_CLOCK"] = str(chips.clock_file)
        chips.wait_for_usb()
        with Swarm.connect(chips.ports) as swarm:
            for program in programs:
                swarm.load(program, store=True)
                swarm.step(1)
                compute_us = swarm.cells[0].report.compute_us
                print(f"{program.name}: work {program.work:,}, update {compute_us:,} µs (emulated)")
        print(f"deepest stack: {chips.look(0)['stack_bytes']:,} bytes")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
