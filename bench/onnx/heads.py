"""A model's outputs besides its next state: what it shows on the LEDs, and tells the host."""

import numpy as np

from bench.onnx.forms import Array, Form
from bench.onnx.loading import LEDS, ModelError

# The shapes that a cell's picture may have, each with the place of every LED's red, green and blue.
_IN_ORDER = np.arange(75)
_PICTURES: dict[tuple[int, ...], Array] = {
    **dict.fromkeys([(75,), (25, 3), (5, 5, 3)], _IN_ORDER),
    (3, 5, 5): _IN_ORDER.reshape(3, 25).T.ravel(),
    **dict.fromkeys([(25,), (5, 5)], _IN_ORDER // 3),
    (3,): _IN_ORDER % 3,
    **dict.fromkeys([(1,), ()], _IN_ORDER * 0),
}


def rows(form: Form, name: str, output: Array) -> Array:
    """A row for each cell. It has its numbers where the state has its channels."""
    if form.channel_axis is None:
        each = output.shape[1:] if output.shape[:1] == (1,) else output.shape
        found = output.reshape(1, -1)
    else:
        first = form.channel_axis == 1
        batch, each = output.shape[:1], output.shape[1:-2] if first else output.shape[3:]
        if batch != (1,) or (output.shape[-2:] if first else output.shape[1:3]) != form.grid:
            wanted = [1, "n", *form.grid] if first else [1, *form.grid, "n"]
            raise ModelError(
                f"its output {name} has shape {list(output.shape)}; each cell must have numbers "
                f"of its own, as in [{', '.join(map(str, wanted))}]"
            )
        found = output.reshape(-1, form.cells).T if first else output.reshape(form.cells, -1)
    if name != LEDS:
        return found
    if each not in _PICTURES:
        raise ModelError(
            f"its output {name} has shape {list(each)} for each cell; give 75 numbers, which are "
            "25 LEDs row by row in red, green and blue, or 25 greys, or one colour"
        )
    return found[:, _PICTURES[each]]
