"""Writes a table as a pytest file on the public API."""

import json
import re
import textwrap
from collections.abc import Iterator

from bench.explore.oracle import Objection, Wrong
from bench.explore.play import Run
from bench.explore.table import COMMANDS, MOVES, WATCH_S, Action, Hands, Step, Table
from bench.text import printable

_PUBLIC = ("BenchError", "Builder", "Emulation", "Port", "Program", "Recording", "Swarm")
_IMPORTS = {
    "base64": "import base64",
    "suppress": "from contextlib import suppress",
    "np": "import numpy as np",
}


def as_test(run: Run, objection: Objection, origin: str) -> str:
    """`origin` is the command that finds the failure again."""
    definitions = dict.fromkeys(filter(None, (r.definition() for r in run.table.recipes)))
    name = f"against_{objection.wrong.replace(' ', '_')}"
    body = textwrap.indent("\n".join(story(run, objection)), "    ")
    code = "\n\n".join(
        [*definitions, f"def test_{name}({'tmp_path' * ('tmp_path' in body)}):\n{body}\n"]
    )
    used = set(re.findall(r"\b\w+(?=[.(),:])", code))
    public = [name for name in (*_PUBLIC, "UndecidedError") if name in used]
    imports = [line for name, line in _IMPORTS.items() if name in used]
    comment = [*textwrap.wrap(printable(str(objection)), 98), "", f"Found by: {printable(origin)}"]
    head = "\n".join(f"# {line}".rstrip() for line in comment)
    return "\n".join(
        [head, "", *imports, "", f"from bench import {', '.join(public)}", "", "", code]
    )


def story(run: Run, objection: Objection | None = None) -> Iterator[str]:
    """The lines of a test that does what the run did, and asserts what the objection demands."""
    table = run.table
    replays = objection is not None and objection.wrong in (Wrong.REPLAY_DIFFERS, Wrong.CRASH)
    if replays:
        yield 'recording = tmp_path / "run.mcap"'
    yield "swarm = Swarm.emulate("
    yield from (f"    {argument}," for argument in _arguments(table, replays))
    yield ")"
    yield "emulation = Emulation(swarm)"
    yield "tile = {(pose.x, pose.y): cell_id for cell_id, pose in swarm.tiles.poses().items()}"
    yield "with suppress(UndecidedError), swarm:"
    must_work = objection.step if objection and objection.wrong is Wrong.FAILED_COMMAND else None
    failed = {at for at, moment in enumerate(run.moments[1:]) if moment.error} - {must_work}
    for at, step in enumerate(table.steps):
        lines = _lines(step, table.hands)
        if at in failed:
            lines = ["with suppress(BenchError):", *(f"    {line}" for line in lines)]
        if objection and objection.step == at and objection.demand:
            lines += _assertion(objection.demand)
        yield from (f"    {line}" for line in lines)
    if not table.steps:
        yield "    pass"
    if objection and objection.step is None and objection.demand:
        yield from _assertion(objection.demand)
    elif replays:
        yield "Recording(recording).close()"


def _assertion(demand: str) -> list[str]:
    lines = textwrap.wrap(demand, 85, break_long_words=False, break_on_hyphens=False)
    if len(lines) == 1:
        return [f"assert {demand}"]
    return ["assert (", *(f"    {line}" for line in lines), ")"]


def _arguments(table: Table, records: bool) -> Iterator[str]:
    rows = table.drawing.split("\n")
    yield "\n    ".join([*(f'"{row}\\n"' for row in rows[:-1]), f'"{rows[-1]}"'])
    yield f"seed={table.seed}"
    yield f"program={table.recipe}"
    if table.cables:
        yield f"cables={table.cables}"
    yield f"roughness={table.roughness:g}"
    if table.hands is Hands.MOVING:
        yield "moving=True"
    if table.before:
        yield f"faults={json.dumps(table.faults_before)}"
    if records:
        yield "record=recording"


def _lines(step: Step, hands: Hands) -> list[str]:
    tile = [f"tile[{step.tile.x}, {step.tile.y}]"] if step.tile else []
    values = [f'"{v}"' if isinstance(v, str) else str(v) for v in (*(step.to or ()), *step.values)]
    if step.action is Action.WATCH:
        loop = f"for _ in range({values[0]}):"
        return [loop, f"    swarm.wait({WATCH_S})", "    _ = swarm.findings"]
    if step.recipe:
        return [f"swarm.load({step.recipe}{', store=True' * (step.action is Action.STORE)})"]
    if step.action in COMMANDS or step.action is Action.WAIT:
        subject = f"swarm.cell({tile[0]})" if tile else "swarm"
        return [f"{subject}.{step.action}({', '.join(values)})"]
    subject = "swarm.tiles" if step.action in MOVES and hands is Hands.DECLARED else "emulation"
    return [f"{subject}.{step.action}({', '.join(tile + values)})"]
