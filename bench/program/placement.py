"""Gives a `Builder`'s buffers their addresses, so that few operations and little scratch remain.

Steps that nothing needs are dropped. A result that would only be copied into a longer vector or
the LEDs is computed there. Scratch is handed out first-fit and taken back after its last use.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from bench.program import format as fmt
from bench.program.format import Contents, Operation, Output, Overlap, Sense, Tensor
from bench.program.graph import Buffer, Home, Step, View, needed


def place(header: Contents, steps: list[Step], outputs: Mapping[str, View]) -> Contents:
    """`header`, completed with the steps as operations and with the memory that they use."""
    state_size = len(header.initial) // 4
    steps, outputs = _without_copies(needed(steps, outputs.values()), outputs)
    views = [*(view for step in steps for view in step.views), *outputs.values()]
    scratch = _scratch_offsets(steps, outputs.values())
    sense_mask = _senses_read(views)
    reserved = fmt.SENSE_FLOATS if sense_mask else 0
    constants, constant_offsets = _pool([view.buffer for view in views])

    def span(view: View) -> Tensor:
        match view.buffer.home:
            case Home.CONSTANTS:
                return Tensor(False, constant_offsets[view.buffer] + view.start, view.length)
            case Home.INPUTS:
                base = 0
            case Home.LEDS:
                base = 5 * state_size
            case Home.SENSES:
                base = fmt.scratch_offset(state_size)
            case Home.SCRATCH:
                base = fmt.scratch_offset(state_size) + reserved + scratch[view.buffer]
        return Tensor(True, base + view.start, view.length)

    table, ids = _tensor_table(state_size, map(span, views))

    def tensor_id(view: View) -> int:
        return ids[span(view).writable, span(view).offset]

    def operation(step: Step) -> Operation:
        d, a, b, *_ = [*map(tensor_id, step.views), 0, 0, 0]
        return Operation(step.code, d, a, b, step.m, step.k, step.n, step.value_bits)

    used = max((start + buffer.length for buffer, start in scratch.items()), default=0)
    return replace(
        header,
        scratch_size=reserved + used,
        sense_mask=sense_mask,
        table=table,
        operations=tuple(map(operation, steps)),
        outputs={name: Output(tensor_id(view), view.length) for name, view in outputs.items()},
        constants=constants,
    )


def _senses_read(views: list[View]) -> Sense:
    starts = {view.start for view in views if view.buffer.home is Home.SENSES}
    read = (s for s, at in fmt.SENSE_PLACES.items() if starts & set(range(at.start, at.stop)))
    return Sense(sum(read))


def _without_copies(
    steps: list[Step], outputs: Mapping[str, View]
) -> tuple[list[Step], dict[str, View]]:
    moved: dict[Buffer, View] = {}
    kept = []
    for step in steps:
        if step.is_copy:
            target, source, _ = step.views
            movable = source.buffer.home is Home.SCRATCH and source.buffer not in moved
            whole = source.length == source.buffer.length
            # The state cannot be written early: later steps may still read the old one.
            if movable and whole and target.buffer.home is not Home.INPUTS:
                moved[source.buffer] = target
                continue
        kept.append(step)

    def follow(view: View) -> View:
        while view.buffer in moved:
            view = moved[view.buffer].part(view.start, view.length)
        return view

    return (
        [replace(step, views=tuple(map(follow, step.views))) for step in kept],
        {name: follow(view) for name, view in outputs.items()},
    )


def _scratch_offsets(steps: list[Step], outputs: Iterable[View]) -> dict[Buffer, int]:
    last_use = {view.buffer: index for index, step in enumerate(steps) for view in step.views}
    last_use |= {view.buffer: len(steps) for view in outputs}
    offsets: dict[Buffer, int] = {}
    live: dict[Buffer, int] = {}
    for index, step in enumerate(steps):
        if not step.views:
            continue
        result = step.views[0].buffer
        if result.home is Home.SCRATCH and result not in offsets:
            dying = {buffer for buffer in live if last_use[buffer] == index}
            if (source := _overwritable(step, dying)) is not None:
                offsets[result] = live[source.buffer] + source.start
            else:
                offsets[result] = _first_gap(live, result.length)
            live[result] = offsets[result]
        live = {buffer: start for buffer, start in live.items() if last_use[buffer] > index}
    return offsets


def _overwritable(step: Step, dying: set[Buffer]) -> View | None:
    """A source that is not needed again, and whose place the result can take."""
    result, *sources = step.views
    if fmt.SIGNATURES[step.code].overlap is Overlap.APART or result.length < result.buffer.length:
        return None
    for source in sources:
        alone = all(other == source or other.buffer is not source.buffer for other in sources)
        if source.buffer in dying and alone:
            return source
    return None


def _first_gap(live: Mapping[Buffer, int], length: int) -> int:
    gap = 0
    for buffer, start in sorted(live.items(), key=lambda item: item[1]):
        if start - gap >= length:
            break
        gap = start + buffer.length
    return gap


def _pool(buffers: list[Buffer]) -> tuple[bytes, dict[Buffer, int]]:
    """The constants, each stored only if no longer one starts with it, and their offsets."""
    constants = [buffer for buffer in dict.fromkeys(buffers) if buffer.home is Home.CONSTANTS]
    stored: dict[bytes, int] = {}
    offsets, end = {}, 0
    for buffer in sorted(constants, key=lambda buffer: -buffer.length):
        holder = next((data for data in stored if data.startswith(buffer.data)), buffer.data)
        if holder not in stored:
            stored[holder] = end
            end += buffer.length
        offsets[buffer] = stored[holder]
    return b"".join(stored), offsets


def _tensor_table(
    state_size: int, spans: Iterable[Tensor]
) -> tuple[tuple[Tensor, ...], dict[tuple[bool, int], int]]:
    """A tensor for each place at which spans start, and the ID for (writable, offset)."""
    ids = {(True, t.offset): i for i, t in fmt.tensors_by_id(state_size, ()).items()}
    lengths: dict[tuple[bool, int], int] = {}
    for span in spans:
        start = (span.writable, span.offset)
        if start not in ids:
            lengths[start] = max(span.length, lengths.get(start, 0))
    ids |= {start: number for number, start in enumerate(lengths, 1)}
    return tuple(Tensor(*start, length) for start, length in lengths.items()), ids
