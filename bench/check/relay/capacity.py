"""Whether one link can carry the journals of so many cells. docs/relay.md explains the sums."""

from bench.program import Program
from bench.protocol.link import WORD_MS

MOST_CELLS = 450
"""Behind one cable. More would answer a command too late, whatever they run."""

_STATE_FRAME_WORDS = 9  # Besides the state, and with the idle gap after it.
_RELAY_FRAME_WORDS, _LONGEST_FRAME_WORDS = 8, 73
# With a gap shorter than this, a cell sends a relay frame only now and then, and delays a state.
_USEFUL_GAP_WORDS = 20
# A page with its share of the statuses, and the longest time between two.
_PAGE_BYTES, _LONGEST_INTERVAL_S = 35, 2.0
_USABLE = 0.8
# A cell starts its journal with its own state, and on average those of two neighbours.
_SNAPSHOT_STATES, _QUOTE_BYTES = 3, 24
_ARCHIVE_BYTES, _ARCHIVE_ENTRIES, _ENTRY_BYTES = 88 * 1024, 512, 230


def most_cells(program: Program) -> int:
    """How many relayed cells that run this program can be checked through one cable."""
    period_s, state_bytes = program.period_ms / 1000, 4 * program.state_size
    gap_words = program.period_ms / WORD_MS - program.state_size - _STATE_FRAME_WORDS
    if gap_words < _USEFUL_GAP_WORDS:
        return 0
    frames = -(-gap_words // _LONGEST_FRAME_WORDS)
    room = 4 * (gap_words - frames * _RELAY_FRAME_WORDS) / period_s
    steady = _PAGE_BYTES / _LONGEST_INTERVAL_S / _USABLE
    # All snapshots must have left before the last cell's archive has come round.
    archive_s = period_s * min(_ARCHIVE_ENTRIES, _ARCHIVE_BYTES // (6 * state_bytes + _ENTRY_BYTES))
    snapshot_bytes = _SNAPSHOT_STATES * (state_bytes + _QUOTE_BYTES)
    return int(min(MOST_CELLS, room / steady, room * archive_s / snapshot_bytes))


def shortfall(program: Program, cells: int) -> str | None:
    """In words, why so many cells behind one cable may be too many."""
    if cells <= (most := most_cells(program)):
        return None
    what = f"{program.name} ({program.state_size} channels every {program.period_ms} ms)"
    if not most:
        return f"the states of {what} fill the links, and leave the relay no room"
    return f"one cable has room for about {most:,} cells of {what}, and this one has {cells:,}"
