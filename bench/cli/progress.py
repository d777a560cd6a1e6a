"""The progress bar of a long job. It is not in `output`, since its import slows every start."""

from rich.progress import Progress, ProgressColumn

from bench.cli.output import console


def progress_bar(*columns: str | ProgressColumn) -> Progress:
    """On stderr. It shows only in a terminal, and leaves nothing behind."""
    errors = console(stderr=True)
    return Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal)
