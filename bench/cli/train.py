"""`cellbench train`: train a shape classifier and export it as a program."""

import importlib.util
import shlex
import time
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import click
from rich.progress import BarColumn, MofNCompleteColumn, TimeRemainingColumn

from bench.cli import output
from bench.cli.cells import seed_option
from bench.cli.progress import progress_bar
from bench.errors import InputError, MachineError
from bench.files import check_outputs, write_atomically
from bench.interrupts import on_stop, uninterrupted
from bench.text import printable
from bench.train.datasets import Dataset, load_dataset
from bench.train.recipe import RECIPES

if TYPE_CHECKING:
    from bench.train.trainer import Trainer

_CHECKPOINT_EVERY_S = 30
_RECENT_ITERATIONS = 50


@click.command()
@click.argument("dataset_name", metavar="DATASET")
@click.option(
    "-o",
    "--output",
    "path",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The program to write. The loss plot and the checkpoint go beside it.",
)
@click.option(
    "--recipe", type=click.Choice(list(RECIPES)), help="Our best (default) or the paper's."
)
@seed_option("all that is random in training", default=None)
@click.option("--iterations", type=int, help="How many batches to train on.")
@click.option("--channels", type=int, help="The size of a cell's state, with the alive channel.")
@click.option("--hidden", type=int, help="The size of the hidden layer.")
@click.option(
    "--kernels", metavar="A,B,…", help="What a cell perceives, as in identity,von-neumann."
)
@click.option("--head-channels", type=int, help="How many channels the head reads; 0 for no head.")
@click.option("--replacement", type=float, help="The share of each batch that changes shape.")
@click.option(
    "--upright", is_flag=True, help="Train for tiles that all lie with their north the same way."
)
@click.option("--resume", is_flag=True, help="Go on from the checkpoint of an interrupted run.")
@output.overwrite_option
@output.json_option
def command(
    dataset_name: str,
    path: Path,
    upright: bool,
    resume: bool,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Train a shape classifier and export it as a program.

    DATASET is digits, digits-upright, digits-symmetric, polyomino-4, polyomino-5, or a folder
    with one layout file for each class. After Ctrl-C, add --resume to go on.
    """
    dataset = load_dataset(dataset_name)
    dataset = replace(dataset, upright=dataset.upright or upright)
    if not path.name:
        raise InputError("-o needs the name of a file, such as shapes.nca")
    checkpoint, plot = (path.with_name(path.stem + end) for end in (".checkpoint", ".loss.png"))
    if path == checkpoint:
        raise InputError(f"{path}: the checkpoint needs this name; end the program's in .nca")
    # What is older than the checkpoint was given up when the interrupted run began.
    given_up = {p: overwrite or (resume and _is_older(p, checkpoint)) for p in (path, plot)}
    for target, may_go in given_up.items():
        check_outputs(target, overwrite=may_go)
    if checkpoint.exists() and not (resume or overwrite):
        raise InputError(
            f"{checkpoint}: an earlier run stopped here; pass --resume, or --overwrite to restart"
        )
    _require_extra()
    trainer = _trainer(dataset, options, checkpoint if resume else None)
    trainer.program()  # What cannot be exported should fail now, not in some minutes.
    for first, second in dataset.twins:
        output.note(
            f"warning: {first} and {second} are the same shape; no cell can tell them apart"
        )

    wall_s, cpu_s = time.monotonic(), time.process_time()
    _train(trainer, checkpoint)
    wall_s, cpu_s = time.monotonic() - wall_s, time.process_time() - cpu_s

    from bench.train.plot import loss_plot

    picture = loss_plot(trainer.losses, trainer.accuracies)
    with uninterrupted():
        write_atomically(path, trainer.program().data, overwrite=given_up[path])
        write_atomically(plot, picture, overwrite=given_up[plot])
        checkpoint.unlink(missing_ok=True)
    if as_json:
        output.print_json(
            {
                "program": str(path),
                "plot": str(plot),
                "iterations": trainer.iteration,
                "loss": fmean(trainer.losses[-_RECENT_ITERATIONS:]),
                "batch_accuracy": fmean(trainer.accuracies[-_RECENT_ITERATIONS:]),
                "wall_s": wall_s,
                "cpu_s": cpu_s,
            }
        )
    else:
        click.echo(f"Trained for {wall_s:.0f} s ({cpu_s:.0f} s of CPU): {_status(trainer)}.")
        click.echo(printable(f"Wrote {path} and {plot}."))
        then = shlex.join(["cellbench", "evaluate", str(path), "--dataset", dataset_name])
        click.echo(printable(f"Next: {then}"))


def _is_older(path: Path, other: Path) -> bool:
    return path.exists() and other.exists() and path.stat().st_mtime <= other.stat().st_mtime


def _require_extra() -> None:
    for package in ("torch", "safetensors", "matplotlib"):
        if importlib.util.find_spec(package) is None:
            raise MachineError(
                f"training needs {package}; install cellbench[train] "
                "(docs/training.md shows how to get PyTorch's small CPU build)"
            )


def _trainer(dataset: Dataset, options: dict[str, Any], resume_from: Path | None) -> "Trainer":
    from bench.train.checkpoint import Checkpoint
    from bench.train.trainer import Trainer

    given = {name: value for name, value in options.items() if value is not None}
    if "kernels" in given:
        given["kernels"] = tuple(name.strip() for name in given["kernels"].split(","))
    saved = Checkpoint.load(resume_from) if resume_from else None
    seed = given.pop("seed", saved.seed if saved else 0)
    base = saved.recipe if saved else RECIPES["default"]
    recipe = replace(RECIPES.get(given.pop("recipe", ""), base), **given)
    trainer = Trainer(dataset, recipe, seed)
    if saved:
        was = {"dataset": saved.dataset, "seed": saved.seed, **asdict(saved.recipe)}
        now = {"dataset": dataset, "seed": seed, **asdict(recipe)}
        if changed := [name for name in was if was[name] != now[name]]:
            raise InputError(
                f"{resume_from}: that run differs in {', '.join(changed)}; "
                "repeat its command, or start anew with --overwrite"
            )
        trainer.restore(saved, str(resume_from))
    return trainer


def _train(trainer: "Trainer", checkpoint: Path) -> None:
    total = trainer.recipe.iterations
    columns = (BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "{task.description}")
    with on_stop() as stop:  # So that no signal tears an iteration or a checkpoint.
        trainer.checkpoint().save(checkpoint)
        saved_at = time.monotonic()
        with progress_bar(*columns) as progress:
            task = progress.add_task("", total=total, completed=trainer.iteration)
            while not (trainer.finished or stop.is_set()):
                trainer.step()
                progress.update(task, completed=trainer.iteration, description=_status(trainer))
                if progress.disable and trainer.iteration % max(1, total // 10) == 0:
                    output.note(f"{trainer.iteration}/{total}: {_status(trainer)}")
                if time.monotonic() - saved_at > _CHECKPOINT_EVERY_S:
                    trainer.checkpoint().save(checkpoint)
                    saved_at = time.monotonic()
        trainer.checkpoint().save(checkpoint)
    if stop.is_set():
        output.note(f"Saved iteration {trainer.iteration} in {checkpoint}; add --resume to go on.")
        raise KeyboardInterrupt


def _status(trainer: "Trainer") -> str:
    loss, accuracy = (fmean(x[-_RECENT_ITERATIONS:]) for x in (trainer.losses, trainer.accuracies))
    return f"loss {loss:.3f}, accuracy {accuracy:.3f}"
