"""Bugs to plant in the C core: each replaces the one place where some text occurs in a file."""

import re
from pathlib import Path
from typing import NamedTuple


class Mutant(NamedTuple):
    name: str
    file: str
    old: str
    new: str

    def planted_in(self, source: str) -> str:
        """The text may be broken over lines in another way; any other change is an error."""
        pattern = r"\s+".join(map(re.escape, self.old.split()))
        source, places = re.subn(pattern, lambda _: self.new, source)
        if places != 1:
            raise LookupError(f"{self.name}: {self.old!r} is in {self.file} {places} times")
        return source

    def apply(self, core: Path) -> None:
        path = core / self.file
        path.write_text(self.planted_in(path.read_text()))


_BY_FILE = {
    "operations.c": {
        "ADD stops one short": (
            "i < o->n; i++) { o->d[i] = o->a[i] + o->b[i];",
            "i + 1 < o->n; i++) { o->d[i] = o->a[i] + o->b[i];",
        ),
        "MAT_MUL sums in reverse": (
            "a[0] * b[j] + a[1] * b[n + j] + a[2] * b[2 * n + j] + a[3] * b[3 * n + j]",
            "a[3] * b[3 * n + j] + a[2] * b[2 * n + j] + a[1] * b[n + j] + a[0] * b[j]",
        ),
        "MAT_MUL keeps a product unrounded": (
            "d[j] = d[j] + a[0] * b[j];",
            "d[j] = (float)(d[j] + (double)a[0] * b[j]);",
        ),
        "MAT_MUL strides by the wrong size": ("o->a + i * o->k", "o->a + i * o->n"),
        "the last largest wins a tie": ("a[i] > a[best]", "a[i] >= a[best]"),
        "STEP leaves out zero": ("o->a[i] >= 0.0f", "o->a[i] > 0.0f"),
        "RELU lets NaN through": (
            "o->a[i] > 0.0f ? o->a[i] : 0.0f",
            "o->a[i] <= 0.0f ? 0.0f : o->a[i]",
        ),
        "SOFTMAX multiplies by a reciprocal": ("o->d[i] / sum", "o->d[i] * (1.0f / sum)"),
        "exp has a mistyped coefficient": ("0x3D2AAAAB", "0x3D2AABAB"),
        "FILL_RAND ignores half of the chip ID": ("(uint32_t)(chip_id >> 32)", "0"),
    },
    "engine.c": {
        "LED bytes are truncated": ("value * 255.0f + 0.5f", "value * 255.0f"),
        "memory is not cleared between updates": (
            "sizeof(float) * (program->arena_size - input_count)",
            "0",
        ),
    },
    "frame.c": {
        "a frame's CRC is not checked": ("? SCAN_GOOD : SCAN_BAD_CRC", "? SCAN_GOOD : SCAN_GOOD"),
        "the longest frame is refused": (
            "length > FRAME_MAX_PAYLOAD",
            "length >= FRAME_MAX_PAYLOAD",
        ),
    },
    "links.c": {
        "E and W are swapped": (
            "return (port + cell->controls.turn) % HAL_PORTS;",
            "return (HAL_PORTS - port + cell->controls.turn) % HAL_PORTS;",
        ),
        "the turn control goes the wrong way": (
            "(port + cell->controls.turn) % HAL_PORTS",
            "(port + HAL_PORTS - cell->controls.turn) % HAL_PORTS",
        ),
        "a stale neighbour is still read": (
            "if (link->present && link->neighbour.program == program->id",
            "if (link->neighbour.program == program->id",
        ),
        "a neighbour times out early": ("HOLD_US = 500000", "HOLD_US = 400000"),
        "a neighbour times out late": ("HOLD_US = 500000", "HOLD_US = 5000000"),
        "another program's state is used": ("link->neighbour.program == program->id &&", ""),
        "keep-alives are rare": ("KEEPALIVE_US = 100000", "KEEPALIVE_US = 200000"),
        "a received state is one float short": (
            "sizeof *words * head.length)",
            "sizeof *words * (head.length ? head.length - 1u : 0))",
        ),
        "a wrapping sequence counts as missed frames": (
            "uint8_t skipped = (uint8_t)(head.sequence",
            "uint16_t skipped = (uint16_t)(head.sequence",
        ),
        "bad frames are not counted": ("link->bad++;", ""),
        "a muted port still hears": ("if (is_muted(cell, port)) { return count; }", ""),
    },
    "runner.c": {
        "a new state waits for the keep-alive": (
            "REPORT_FROM_INITIAL : 0)); links_announce(cell);",
            "REPORT_FROM_INITIAL : 0));",
        ),
        "the period counts from the last update": (
            "(cell->now_us / period_us + 1) * period_us",
            "cell->now_us + period_us",
        ),
        "a new epoch keeps the update number": ("runner->update = 0;", ""),
        "a set state keeps the epoch": ("runner->epoch++;", "runner->epoch += from_initial;"),
        "the seed is ignored": ("run_engine(cell, runner->seed,", "run_engine(cell, 0,"),
        "EVALUATE overwrites the state": (
            "occasion->peers, leds);",
            "occasion->peers, leds);"
            "copy_bytes(cell->runner.state, cell->arena,"
            "program_state_bytes(&cell->runner.program));",
        ),
    },
    "lockstep.c": {
        "COMPUTE reads the ports afresh": (
            "runner_compute(cell, REPORT_LOCKSTEP);",
            "runner_gather(cell); runner_compute(cell, REPORT_LOCKSTEP);",
        ),
        "LATCH ignores the epoch": (
            "link->neighbour.epoch != lockstep->awaited[port].epoch ||",
            "",
        ),
    },
    "program.c": {
        "a program's CRC is not checked": ("return REFUSED_CRC;", ""),
        "a second operand's length is not checked": ("|| b.length > b.tensor.length", ""),
    },
    "loader.c": {
        "a load overwrites the running program": (
            "cell->loader.spare_bank = !cell->loader.spare_bank;",
            "",
        ),
        "every load writes the flash": ("if (store && !store_holds(", "if (!store_holds("),
    },
    "store.c": {
        "the older stored program starts": (
            "(slots[1].generation - slots[0].generation) > 0",
            "(slots[1].generation - slots[0].generation) < 0",
        ),
    },
    "commands.c": {
        "READ ignores its offset": ("program->bytes + offset,", "program->bytes,"),
    },
    "host.c": {
        "a command's CRC is not checked": (
            "|| get_u32(host->in + count - CRC_BYTES) != "
            "crc32_update(0, host->in, count - CRC_BYTES)",
            "",
        ),
    },
    "audit.c": {
        "damage to the program goes unnoticed": ("audit->damaged |=", "audit->damaged &="),
    },
    "tap.c": {
        "the tap calls sent words received": ("port, TAP_SENT,", "port, TAP_RECEIVED,"),
    },
    "cell.c": {
        "a tilt powers the cell off": ("UPSIDE_DOWN_US = 500000", "UPSIDE_DOWN_US = 50000"),
    },
}

MUTANTS = [
    Mutant(name, file, *change) for file, bugs in _BY_FILE.items() for name, change in bugs.items()
]
