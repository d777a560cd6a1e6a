"""The start of a `--hil` run: flash the cells if asked, and discover their wiring, once."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from bench.check import CellView, Checker, Settings
from bench.errors import BenchError, CellError, LeaseError, NoCellsError
from bench.events import Finished
from bench.fleet.meter import is_emulated
from bench.lab import public_url
from bench.layout import Port
from bench.layout.wiring import End, cornered, embed
from bench.plugin.arrangement import Arrangement, Seat
from bench.plugin.options import Options
from bench.protocol import Controls, commands
from bench.protocol.link import KEEPALIVE_MS
from bench.rigs.base import Rig
from bench.route import Route
from bench.swarm import Swarm
from bench.swarm.connect import greet, missing_hosts, open_rig, why_no_cells
from bench.swarm.relay import Relay
from bench.swarm.session import Session

Say = Callable[[str], None]

_HEARING_US = 2000 * KEEPALIVE_MS
_ASK_AGAIN_S = 0.3
_PATIENCE_S = 5.0


def survey(options: Options, say: Say) -> Arrangement:
    flashed = _flash(options.firmware, options, say) if options.firmware else 0
    settings = Settings(expect=options.expect, relay=options.relay)
    checker = Checker(options.table.demand(settings) if options.table else settings)
    hosts = options.required_hosts
    with closing(
        open_rig(options.ports, options.lab, allow_empty=True, required_hosts=hosts)
    ) as rig:
        session = Session(rig, checker)
        if not session.pump_until(lambda: len(rig.addresses()) >= flashed, _PATIENCE_S):
            raise CellError(f"only {len(rig.addresses())} of the {flashed} flashed cells are there")
        for words in missing_hosts(rig).values():
            say(f"the lab is not whole: {words}")
        addresses = rig.addresses()
        if not addresses:
            raise NoCellsError(f"{why_no_cells(rig)}; to test on emulated cells, leave --hil out")
        _lease(rig, addresses, options.wait_s, say)
        views = greet(session, addresses)
        if options.relay:
            with closing(Relay(session, addresses, 1 + secrets.randbelow(2**32 - 1))) as relay:
                relay.discover()
                views += relay.relayed
                _listen(session, views, options.route)
        else:
            _listen(session, views, options.route)
    relayed = sum(view.hops > 0 for view in views)
    description = _describe(views, options) + (f" ({relayed:,} relayed)" if relayed else "")
    checker.feed([Finished(checker.time_s)])
    lacking = {None, *checker.settings.tiles} - {view.id for view in views}
    flaws = tuple(
        (f.kind.value, f.cell, None, f.message) for f in checker.findings if f.cell in lacking
    )
    return Arrangement(
        description, _seats(views, options.route), all(map(is_emulated, views)), flaws
    )


def _lease(rig: Rig, addresses: Sequence[str], wait_s: float, say: Say) -> None:
    try:
        rig.acquire(addresses)
    except LeaseError:
        holder = next(filter(None, map(rig.holder, addresses)), "another process")
        say(f"waiting up to {wait_s:g} s for cells that {holder} holds")
        rig.acquire(addresses, wait_s)


def _flash(firmware: Path, options: Options, say: Say) -> int:
    """Returns how many cells run the image."""
    from bench.flash import Stage, flash, load_image

    image = load_image(firmware)
    rig = open_rig(options.ports, options.lab, allow_empty=True)
    with Swarm(rig, judged=False) as swarm:
        _lease(rig, rig.addresses(), options.wait_s, say)
        rows = flash(swarm, firmware=image)
    for row in rows:
        say(f"flashing {row.id}: {row.stage}: {row.detail}")
    if failed := [row.id for row in rows if row.stage is Stage.FAILED]:
        raise BenchError(f"{firmware} did not get onto {', '.join(failed)}, so no test ran")
    return sum(row.stage is not Stage.SKIPPED for row in rows)


def _listen(session: Session, views: Sequence[CellView], route: Route) -> None:
    """Undo what a killed test may have left, and give every neighbour the time to be heard."""
    session.tell(views, commands.control(Controls()), commands.pause(False))
    session.tell(views, commands.INFO)
    heard_us = {view: view.status.time_us + _HEARING_US for view in views}

    def late() -> list[CellView]:
        return [view for view in views if view.status.time_us < heard_us[view]]

    deadline_s = session.rig.now() + _PATIENCE_S
    while not session.pump_until(lambda: not late(), _ASK_AGAIN_S):
        if session.rig.now() >= deadline_s:
            raise CellError(
                f"cell {late()[0].id} answered, then fell silent; run `{route.command('check')}`"
            )
        session.tell(late(), commands.INFO)  # Unasked, a relayed cell's statuses are far apart.


def _seats(views: Sequence[CellView], route: Route) -> tuple[Seat, ...]:
    by_id: dict[str, CellView] = {}
    links: dict[End, End] = {}
    for view in views:
        if (twin := by_id.setdefault(view.id, view)) is not view:
            raise CellError(f"{twin.address} and {view.address} have the same ID; unplug one")
        for port, peer in zip(Port, view.status.ports, strict=True):
            # One end is enough: a link that goes one way only must fail tests, not skip them.
            if peer.cell_id:
                links[view.id, port] = (peer.cell_id, peer.port)
                links.setdefault((peer.cell_id, peer.port), (view.id, port))
    wiring = embed(by_id, links)
    if wiring.misfits:
        cell_id, port = wiring.misfits[0]
        raise CellError(
            f"the links fit no flat grid at port {port.name} of cell {cell_id}; "
            f"`{route.command('list')}` shows the wiring"
        )
    seats: list[Seat] = []
    for piece, island in enumerate(sorted(wiring.islands, key=len, reverse=True)):
        reached = {cell_id: pose for cell_id, pose in island.items() if cell_id in by_id}
        left = max((seat.pose.x + 2 for seat in seats), default=0)
        for cell_id, pose in cornered(reached, left).items():
            view = by_id[cell_id]
            seats.append(Seat(view.address, cell_id, _firmware(view), pose, view.hops, piece))
    return tuple(sorted(seats, key=lambda seat: (seat.pose.y, seat.pose.x)))


def _firmware(view: CellView) -> str:
    firmware = view.firmware
    return f"{firmware.name} {firmware.version} ({firmware.build_id})" if firmware else "unknown"


def _describe(views: Sequence[CellView], options: Options) -> str:
    """Calls the cells real only where something shows that they are."""
    cells = "cell" if len(views) == 1 else "cells"
    where = f" in the lab at {public_url(options.lab)}" if options.lab else ""
    emulated = sum(map(is_emulated, views))
    if emulated == len(views):
        return f"{len(views):,} emulated {cells}{where or ' on ports'}"
    if emulated:
        return f"{len(views):,} {cells}{where or ' on ports'}, {emulated:,} of them emulated"
    if options.lab or any("://" in view.cable for view in views):
        return f"{len(views):,} {cells} with board firmware{where or ' on remote ports'}"
    return f"{len(views):,} real {cells}"
