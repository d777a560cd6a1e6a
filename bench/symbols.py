"""From an address in the firmware to its function and line, by the ELF's debugging data."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from bench.errors import InputError

_FUNCTIONS = ("DW_TAG_subprogram", "DW_TAG_inlined_subroutine")
_ORIGIN = "DW_AT_abstract_origin"


@dataclass(frozen=True)
class Place:
    function: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.function} ({self.file}:{self.line})" if self.file else self.function


class Symbols:
    """The contents of a `cell.elf`. pyelftools raises errors of every kind on a damaged one."""

    def __init__(self, data: bytes, source: str) -> None:
        from elftools.elf.elffile import ELFFile  # Slow to import, and seldom needed.

        try:
            elf: Any = ELFFile(io.BytesIO(data))
            self._functions = [
                (symbol["st_value"] & ~1, symbol["st_size"], symbol.name)
                for table in elf.iter_sections("SHT_SYMTAB")
                for symbol in table.iter_symbols()
                if symbol["st_info"]["type"] == "STT_FUNC"
            ]
        except Exception:
            raise InputError(
                f"{source}: not a whole ELF file; give the cell.elf that lies beside cell.uf2"
            ) from None
        found = re.search(rb"build-id=([0-9a-f]{12})\0", data)
        if not found:
            raise InputError(f"{source}: not cell firmware, since it has no build ID")
        if not self._functions:
            raise InputError(f"{source}: its symbols have been stripped, so it names nothing")
        self._elf = elf
        self.build_id = found[1].decode()

    def place(self, address: int) -> Place | None:
        """The innermost function, even if it was inlined. None outside the firmware's code."""
        names = [name for start, size, name in self._functions if start <= address < start + size]
        if not names:
            return None
        try:
            dwarf = self._elf.get_dwarf_info()
            unit = dwarf.get_CU_at(dwarf.get_aranges().cu_offset_at_addr(address))
            inlined = [
                _name(entry)
                for entry in unit.iter_DIEs()
                if entry.tag in _FUNCTIONS and any(address in span for span in _spans(entry))
            ]
            return Place([names[0], *inlined][-1], *_line(dwarf.line_program_for_CU(unit), address))
        except Exception:  # Without debugging data there is still the symbol.
            return Place(names[0])


def _name(entry: Any) -> str:
    while "DW_AT_name" not in entry.attributes:
        entry = entry.get_DIE_from_attribute(_ORIGIN)
    return str(entry.attributes["DW_AT_name"].value.decode())


def _spans(entry: Any) -> Iterator[range]:
    attributes = entry.attributes
    if high := attributes.get("DW_AT_high_pc"):
        low = attributes["DW_AT_low_pc"].value
        yield range(low, high.value if high.form == "DW_FORM_addr" else low + high.value)
    elif ranges := attributes.get("DW_AT_ranges"):
        start = entry.cu.get_top_DIE().attributes.get("DW_AT_low_pc")
        base = start.value if start else 0
        for part in entry.dwarfinfo.range_lists().get_range_list_at_offset(ranges.value, entry.cu):
            if hasattr(part, "base_address"):
                base = part.base_address
            else:
                shift = 0 if part.is_absolute else base
                yield range(shift + part.begin_offset, shift + part.end_offset)


def _line(program: Any, address: int) -> tuple[str, int]:
    rows = (entry.state for entry in program.get_entries() if entry.state)
    row = next(
        row
        for row, following in pairwise(rows)
        if not row.end_sequence and row.address <= address < following.address
    )
    # Files count from 1 before DWARF 5.
    path = program["file_entry"][row.file - (program["version"] < 5)].name.decode()
    return re.split(r"[/\\]", path)[-1], row.line
