"""The loss plot."""

import io
from collections.abc import Sequence

from matplotlib.figure import Figure


def loss_plot(losses: Sequence[float], accuracies: Sequence[float]) -> bytes:
    """A PNG file."""
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    iterations = range(1, len(losses) + 1)
    top.plot(iterations, losses, linewidth=0.5)
    top.set(ylabel="loss", yscale="log")
    bottom.plot(iterations, accuracies, linewidth=0.5, color="tab:green")
    bottom.set(ylabel="accuracy on the batch", xlabel="iteration", ylim=(0, 1.02))
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()
