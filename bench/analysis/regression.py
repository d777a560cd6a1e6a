"""Writes the first wrong update of a run as a pytest file that needs nothing else."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

import numpy as np

from bench.analysis.run import Run
from bench.check import Finding, FindingKind
from bench.check.reports.compare import differing, differing_leds, expected_of
from bench.errors import InputError
from bench.program import Program
from bench.program.source import literal
from bench.protocol.messages import Floats, Reports, sensed
from bench.protocol.senses import Senses
from bench.reference import Outcome

_FILE = '''\
"""Cell {cell} got update {update} wrong. This test gives that update to any cell.

{finding}

`pytest` runs it on an emulated cell, and `pytest --hil` on a real one.
"""

import base64

import numpy as np
import pytest

from bench import Program{imports}

# The cell's own state, then those from N, E, S and W.
INPUTS = {inputs}
# What the reference makes of them.
STATE = {state}
LEDS = {leds}
PROGRAM = {program}


@pytest.mark.cells("^", program=PROGRAM, tolerance={tolerance!r}, allow="program")
def test_update_{update}_of_cell_{cell}(swarm, cell):
    for _ in range(2):  # The second time, it finds in memory what an update leaves behind.
        result = cell.evaluate(
            INPUTS,
            seed={seed},
            update={update},
            cell="{cell}",{senses}
        )
{comparison}

    # A real update takes a slightly different way through the firmware. The checker judges it.
    swarm.set_seed({seed})
    cell.set_state(INPUTS[: len(STATE)])
    swarm.step()
'''
_EXACT = """\
        np.testing.assert_array_equal(result.state, STATE)
        zeros = STATE == 0
        np.testing.assert_array_equal(np.signbit(result.state[zeros]), np.signbit(STATE[zeros]))
        np.testing.assert_array_equal(result.leds, LEDS)"""
_TOLERANT = """\
        np.testing.assert_allclose(result.state, STATE, rtol=0, atol={state!r})
        np.testing.assert_allclose(result.leds.astype(int), LEDS, rtol=0, atol={leds})"""


@dataclass(frozen=True)
class WrongUpdate:
    finding: Finding
    program: Program
    report: Reports
    expected: Outcome
    tolerance: float
    damaged: bool
    """Whether the cell's copy of the program was damaged, which would explain it."""

    @classmethod
    def first_of(cls, run: Run) -> "WrongUpdate":
        """That of a cell whose program was sound, if there is one."""
        path, tolerance = run.replayed.recording.path, run.checker.settings.tolerance
        damaged = {view.id for view in run.checker.cells if view.status.program_damaged}
        wrong = [f for f in run.findings if f.kind in (FindingKind.COMPUTE, FindingKind.DISPLAY)]
        if not wrong:
            kinds = ", ".join(sorted({finding.kind for finding in run.findings}))
            has = f"its findings are of other kinds ({kinds})" if kinds else "it has no findings"
            raise InputError(
                f"{path}: --test needs an update that a cell got wrong, which is a `compute` or "
                f"`display` finding, but {has}"
            )
        for finding in sorted(wrong, key=lambda finding: finding.cell in damaged):
            # Update numbers start again with each load, so several reports may have this one.
            for report in _reports_of(run, finding):
                if not (program := run.checker.programs.get(int(report["program_id"][0]))):
                    continue
                expected = expected_of(program, report, int(finding.cell or "", 16))
                if (
                    differing(expected.state, report["state"], tolerance).any()
                    or differing_leds(expected.leds, report["leds"], tolerance).any()
                ):
                    is_damaged = finding.cell in damaged
                    return cls(finding, program, report, expected, tolerance, is_damaged)
        raise InputError(
            f"{path}: a relayed cell got an update wrong, but its report never reached the host, "
            "so --test has no inputs to write; record the run again with a cable on that cell"
        )

    def write(self, file: IO[bytes]) -> None:
        senses = Senses.from_floats(sensed(self.report)[0].tolist())
        tolerant = _TOLERANT.format(state=self.tolerance, leds=math.ceil(255 * self.tolerance))
        text = _FILE.format(
            cell=self.finding.cell,
            update=self.finding.update,
            finding=f"There, {self.finding.message}.",
            imports=", Senses" if self.program.senses else "",
            inputs=_array(self.report["inputs"][0]),
            state=_array(self.expected.state),
            leds=f"[\n{_lines(map(str, self.expected.leds[0]))}\n]",
            program=literal(self.program),
            seed=self.report["seed"][0],
            senses=f"\n            senses={senses!r}," if self.program.senses else "",
            tolerance=self.tolerance,
            comparison=tolerant if self.tolerance else _EXACT,
        )
        file.write(text.encode())


def _reports_of(run: Run, finding: Finding) -> list[Reports]:
    if finding.cell not in run.updates.ids:
        return []
    cells = np.array([run.updates.ids.index(finding.cell)])
    return [
        rows.reports[at : at + 1]
        for rows in run.updates.between(-math.inf, math.inf, cells)
        for at in np.flatnonzero(rows.reports["update"] == finding.update)
    ]


def _array(rows: Floats) -> str:
    """Source text with exactly these bits, in one axis: in hex if decimals would lose any."""
    if np.isfinite(rows).all() and (rows.astype(str).astype(float).astype("f4") == rows).all():
        words, form = [map(str, row) for row in rows], "np.float32([\n{}\n])"
    else:
        words = [map("0x{:08X}".format, row) for row in rows.view(np.uint32)]
        form = "np.uint32([\n{}\n]).view(np.float32)"
    return form.format("\n".join(map(_lines, words)))


def _lines(words: Iterable[str]) -> str:
    text = " ".join(f"{word}," for word in words)
    return textwrap.indent(textwrap.fill(text, 96, break_on_hyphens=False), "    ")
