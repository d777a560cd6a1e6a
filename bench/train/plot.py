"""The loss plot."""

import io
from collections.abc import Sequence

from matplotlib.figure import Figure

from bench.files import PathLike, write_atomically


def save_loss_plot(path: PathLike, losses: Sequence[float], accuracies: Sequence[float]) -> None:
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
    write_atomically(path, image.getvalue())
