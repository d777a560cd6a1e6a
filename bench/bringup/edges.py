"""The four ports, each through a jumper or a neighbour, and whether TX and RX are the right way.

A jumper from an edge's TX to its RX works just as well when the two are swapped. So `directions`
then joins each edge to the next, which works only if both are right.
"""

from collections.abc import Collection
from dataclasses import dataclass

from bench.bringup.results import Result, failed, noted, passed, skipped
from bench.bringup.subject import Subject
from bench.layout import Port
from bench.program import Program

_LISTEN_S = 0.3  # Even an idle neighbour sends every 100 ms.
_PINS = "WIRING_TX_PINS and WIRING_RX_PINS"


@dataclass(frozen=True)
class _Heard:
    cell_id: str | None
    port: Port
    good: int
    spoiled: int

    @property
    def nothing(self) -> bool:
        return not self.good and not self.spoiled


def _listen(subject: Subject) -> dict[Port, _Heard]:
    selftest = Program.load("selftest")  # It sends 50 frames a second.
    if subject.cell.status.program_id != selftest.id:
        subject.run(selftest)
    before = subject.look().ports
    subject.swarm.wait(_LISTEN_S)
    return {
        port: _Heard(
            now.cell_id,
            now.port,
            (now.good - then.good) % 2**16,
            (now.bad - then.bad + now.missed - then.missed) % 2**16,
        )
        for port, then, now in zip(Port, before, subject.look().ports, strict=True)
    }


def _tx(subject: Subject, port: Port) -> str:
    return subject.board.pin(f"{port.name}'s TX", "tx", port)


def _rx(subject: Subject, port: Port) -> str:
    return subject.board.pin(f"{port.name}'s RX", "rx", port)


def edge(port: Port, subject: Subject, required: bool) -> Result:
    heard, jumpered = _listen(subject)[port], False
    if heard.nothing:
        jumpered = subject.do(f"Put a jumper from {_tx(subject, port)} to {_rx(subject, port)}.")
        if not jumpered and not required:
            return skipped("nothing is joined to it")
        heard = _listen(subject)[port] if jumpered else heard
    if heard.spoiled:  # Plugging in cuts a frame.
        heard = _listen(subject)[port]

    entries = f"entry {port + 1} of {_PINS}"
    counted = f"{_rx(subject, port)} got {heard.good} good frames and {heard.spoiled} bad or missed"
    if heard.nothing and jumpered:
        return failed(counted, "the jumper is loose, or these are not the edge's pins", entries)
    if heard.nothing:
        return failed(
            counted,
            "TX and RX are swapped: each TX must meet the neighbour's RX. Or a wire is missing",
            _swap_advice(subject, [port]),
        )
    if not heard.good:
        return failed(
            counted,
            "the line is garbled: the neighbour has a wrong crystal or no common ground, or it is "
            "blank and RX floats for want of a 4.7 kΩ pull-up",
        )
    if heard.spoiled:
        return failed(counted, "a loose contact, a long wire, or no common ground")
    if heard.cell_id != subject.cell.id:
        return passed(f"hears cell {heard.cell_id} ({heard.good} frames); sending is not shown")
    if heard.port is port:
        subject.looped.add(port)
        return passed(f"hears itself through the jumper ({heard.good} frames, none bad)")
    return (failed if jumpered else noted)(
        f"{_rx(subject, port)} hears {_tx(subject, heard.port)}",
        "a wire joins the two edges, or their pins are mixed up",
        entries,
    )


def directions(subject: Subject) -> Result:
    ring = sorted(subject.looped)
    if not subject.person:
        return skipped(subject.why_unasked)
    if len(ring) < 2:
        return skipped("it needs two edges that passed with a jumper")
    right: set[Port] = set()
    swapped: set[Port] = set()
    unlike: list[set[Port]] = []
    for sender, receiver in zip(ring, ring[1:] + ring[:1], strict=True):
        if not subject.do(
            f"Take all jumpers off. Going by the board's labels, join {_tx(subject, sender)} to "
            f"{_rx(subject, receiver)}, through 470 Ω or more in case both are outputs."
        ):
            return skipped(subject.why_unasked)
        heard = _listen(subject)
        if heard[receiver].good and heard[receiver].port is sender:
            right |= {sender, receiver}
        elif heard[sender].good and heard[sender].port is receiver:
            swapped |= {sender, receiver}
        else:
            unlike.append({sender, receiver})
    if not swapped and not unlike:
        return passed(f"each of {_names(ring)} is heard by the next")

    silent = "; ".join(f"nothing crosses between {_names(pair)}" for pair in unlike)
    measured = silent or "frames cross from RX to TX"
    for pair in unlike:
        if len(pair & right) == 1:
            swapped |= pair - right
    if swapped:
        cause = f"TX and RX are swapped on {_names(swapped)}"
        return failed(measured, cause, _swap_advice(subject, swapped))
    cause = "TX and RX are swapped on one edge of each such pair, or the jumper was loose"
    return failed(measured, cause, f"swap that edge's entries in {_PINS}")


def _names(ports: Collection[Port]) -> str:
    *others, last = (port.name for port in sorted(ports))
    return f"{', '.join(others)} and {last}" if others else last


def _swap_advice(subject: Subject, ports: Collection[Port]) -> str:
    tx, rx = subject.board.numbers("tx"), subject.board.numbers("rx")
    if not len(tx) == len(rx) == len(Port):
        return f"swap the wires, or the entries of {_names(ports)} in {_PINS}"
    for port in ports:
        tx[port], rx[port] = rx[port], tx[port]
    new_tx, new_rx = (", ".join(map(str, pins)) for pins in (tx, rx))
    return f"swap the wires, or set WIRING_TX_PINS {new_tx} and WIRING_RX_PINS {new_rx}"
