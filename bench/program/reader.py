"""Bytes to `Contents`, with every check of docs/program-format.md in the order given there."""

import re
import zlib
from collections.abc import Mapping
from typing import NamedTuple

from bench.program import format as fmt
from bench.program.format import Code, Contents, Operation, Output, Overlap, Sense, Tensor
from bench.program.refusals import ProgramError, Reason

_TEXT_FIELD = re.compile(rb"([^\x00-\x1f\x7f]+)\x00+")


class _Header(NamedTuple):
    magic: bytes
    version: int
    state_size: int
    size: int
    period_ms: int
    scratch_size: int
    tensor_count: int
    operation_count: int
    output_count: int
    label_count: int
    constant_count: int
    sense_mask: int
    name: bytes

    def section_sizes(self) -> list[int]:
        return [
            4 * self.state_size,
            fmt.TENSOR.size * self.tensor_count,
            fmt.OPERATION.size * self.operation_count,
            fmt.OUTPUT.size * self.output_count,
            fmt.LABEL.size * self.label_count,
            4 * self.constant_count,
        ]


def read(data: bytes, source: str) -> Contents:
    """What a valid file says. For any other bytes, a `ProgramError` that names `source`."""
    return _Reader(source).read(data)


def check_limits(source: str, *, scratch_size: int, counts: tuple[int, ...]) -> None:
    """Refuse too much scratch, or too many tensors, operations, outputs, labels or constants."""
    limits = {
        "floats of scratch": fmt.MAX_SCRATCH,
        "tensors": fmt.MAX_TENSORS,
        "operations": fmt.MAX_OPERATIONS,
        "outputs": fmt.MAX_OUTPUTS,
        "labels": fmt.MAX_LABELS,
        "constants": fmt.MAX_CONSTANTS,
    }
    for (what, limit), count in zip(limits.items(), (scratch_size, *counts), strict=True):
        if count > limit:
            raise ProgramError(source, Reason.HEADER, f"{count:,} {what}; the limit is {limit:,}")


class _Reader:
    def __init__(self, source: str) -> None:
        self._source = source

    def read(self, data: bytes) -> Contents:
        header = self._envelope(data)
        initial, entries, descriptors, named, labels, constants = self._sections(data, header)
        name = self._text(header.name, "the program's name")
        output_names = [self._text(row[0], "an output") for row in fmt.OUTPUT.iter_unpack(named)]
        label_texts = tuple(self._text(row[0], "a label") for row in fmt.LABEL.iter_unpack(labels))
        table = self._table(entries, header)
        tensors = fmt.tensors_by_id(header.state_size, table)
        return Contents(
            name=name,
            period_ms=header.period_ms,
            initial=initial,
            scratch_size=header.scratch_size,
            table=table,
            operations=self._operations(descriptors, tensors, header.version),
            outputs=self._outputs(named, output_names, tensors),
            labels=label_texts,
            constants=constants,
            sense_mask=Sense(header.sense_mask),
            version=header.version,
        )

    def _require(self, holds: object, reason: Reason, detail: str = "") -> None:
        if not holds:
            raise ProgramError(self._source, reason, detail)

    def _envelope(self, data: bytes) -> _Header:
        length = f"{len(data):,} bytes"
        self._require(len(data) <= fmt.MAX_BYTES, Reason.TOO_LARGE)
        self._require(len(data) >= fmt.HEADER.size + fmt.CRC.size, Reason.TOO_SHORT, length)
        header = _Header(*fmt.HEADER.unpack_from(data))
        self._require(header.magic == fmt.MAGIC, Reason.MAGIC)
        advice = "upgrade cellbench" if header.version > fmt.VERSION else "build it again"
        self._require(
            1 <= header.version <= fmt.VERSION,
            Reason.VERSION,
            f"it is version {header.version} and this cellbench reads 1 to {fmt.VERSION}; {advice}",
        )
        again = "copy or build it again"
        self._require(
            header.size == len(data), Reason.SIZE, f"{length} instead of {header.size:,}; {again}"
        )
        self._require(data[-4:] == fmt.CRC.pack(zlib.crc32(data[:-4])), Reason.CRC, again)
        return header

    def _sections(self, data: bytes, header: _Header) -> list[bytes]:
        channels, period_ms = header.state_size, header.period_ms
        self._require(1 <= channels <= fmt.MAX_STATE_SIZE, Reason.STATE_SIZE, f"not {channels}")
        self._require(1 <= period_ms <= fmt.MAX_PERIOD_MS, Reason.PERIOD, f"not {period_ms}")
        counts = (
            header.tensor_count,
            header.operation_count,
            header.output_count,
            header.label_count,
            header.constant_count,
        )
        check_limits(self._source, scratch_size=header.scratch_size, counts=counts)
        known = sum(Sense) if header.version > 1 else 0
        self._require(not header.sense_mask & ~known, Reason.HEADER, "a reserved bit is not 0")
        room = not header.sense_mask or header.scratch_size >= fmt.SENSE_FLOATS
        self._require(room, Reason.HEADER, "the scratch has no room for the senses")
        sections, start = [], fmt.HEADER.size
        for size in header.section_sizes():
            sections.append(data[start : start + size])
            start += size
        needed = start + fmt.CRC.size
        self._require(needed == len(data), Reason.HEADER, f"they need {needed:,} bytes")
        return sections

    def _text(self, raw: bytes, what: str) -> str:
        if match := _TEXT_FIELD.fullmatch(raw):
            try:
                return match[1].decode()
            except UnicodeDecodeError:
                pass
        shown = raw.rstrip(b"\0").decode(errors="replace")
        raise ProgramError(self._source, Reason.TEXT, f"{what}: {shown!r}")

    def _table(self, entries: bytes, header: _Header) -> tuple[Tensor, ...]:
        arena_size = fmt.scratch_offset(header.state_size) + header.scratch_size
        table = []
        for number, entry in enumerate(fmt.TENSOR.iter_unpack(entries), 1):
            kind, reserved, length, offset = entry
            room = arena_size if kind else header.constant_count
            valid = kind <= 1 and not reserved and length and offset + length <= room
            self._require(valid, Reason.TENSOR, f"tensor {number}")
            table.append(Tensor(bool(kind), offset, length))
        return tuple(table)

    def _operations(
        self, raw: bytes, tensors: Mapping[int, Tensor], version: int
    ) -> tuple[Operation, ...]:
        operations, work = [], 0
        for index, descriptor in enumerate(fmt.OPERATION.iter_unpack(raw)):
            code, d, a, b, m, k, n, reserved, value_bits = descriptor
            where = f"operation {index}"
            known = code in fmt.SIGNATURES and fmt.SIGNATURES[code].version <= version
            self._require(known, Reason.OPERATION, f"{where}, code {code:#04x}")
            operation = Operation(Code(code), d, a, b, m, k, n, value_bits)
            where += f", {operation.code.name}"
            self._require(not reserved and _fields_fit(operation), Reason.FIELD, where)
            self._operands(operation, tensors, where)
            work += operation.work
            self._require(work <= fmt.MAX_WORK, Reason.WORK, f"{work:,} by {where}")
            operations.append(operation)
        return tuple(operations)

    def _operands(self, operation: Operation, tensors: Mapping[int, Tensor], where: str) -> None:
        operands = operation.operands()
        if not operands:
            return
        self._require(all(i in tensors for i, _ in operands), Reason.NO_TENSOR, where)
        self._require(tensors[operation.d].writable, Reason.READ_ONLY, where)
        self._require(all(n <= tensors[i].length for i, n in operands), Reason.LENGTH, where)
        rule = fmt.SIGNATURES[operation.code].overlap
        result, *sources = operation.spans(tensors)
        for span in sources:
            allowed = rule is Overlap.FREE or (rule is Overlap.SAME_OR_APART and span == result)
            self._require(allowed or not span.overlaps(result), Reason.OVERLAP, where)

    def _outputs(
        self, raw: bytes, names: list[str], tensors: Mapping[int, Tensor]
    ) -> dict[str, Output]:
        outputs: dict[str, Output] = {}
        for name, entry in zip(names, fmt.OUTPUT.iter_unpack(raw), strict=True):
            _, tensor, reserved, length = entry
            fits = tensor in tensors and 1 <= length <= tensors[tensor].length
            self._require(fits and not reserved and name not in outputs, Reason.OUTPUT, repr(name))
            outputs[name] = Output(tensor, length)
        return outputs


def _fields_fit(operation: Operation) -> bool:
    signature = fmt.SIGNATURES[operation.code]
    return (
        all(role in signature.spans or not getattr(operation, role) for role in "dab")
        and all((size in signature.sizes) == bool(getattr(operation, size)) for size in "mkn")
        and (signature.takes_value or not operation.value_bits)
    )
