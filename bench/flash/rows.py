"""What is asked of a flashing run, and what it says about each board."""

import enum
from dataclasses import dataclass
from pathlib import Path

from bench.errors import InputError
from bench.flash.image import Image
from bench.program import Program


@dataclass(frozen=True)
class Order:
    """`cells` are names, IDs, ends of IDs or USB locations; with none, every cell is meant.

    `force` writes cells that are up to date. `restore` says that `firmware` is a backup, which is
    no cell firmware. `production` tests every cell, and leaves the verdict on its LEDs.
    `rollback` returns the cells to the firmware that they had before.
    """

    firmware: Image | None = None
    program: Program | None = None
    cells: tuple[str, ...] = ()
    force: bool = False
    restore: bool = False
    production: bool = False
    rollback: bool = False

    def check(self) -> None:
        if self.rollback:
            if self.firmware or self.program or self.production or self.force:
                raise InputError(
                    "--rollback goes with no --firmware, --program, --restore, --watch or --force"
                )
        elif self.firmware is None and self.program is None:
            raise InputError(
                "nothing to flash: give --firmware FILE (firmware/build.sh makes cell.uf2), "
                "--program P, or both"
            )
        if self.restore and (len(self.cells) != 1 or self.program or self.production):
            raise InputError("--restore needs one --cell, and goes with no --program or --watch")


class Stage(enum.StrEnum):
    INSPECTING = "inspecting"
    PLANNED = "planned"
    REBOOTING = "rebooting"
    WAITING = "waiting"
    SAVING = "saving"
    SENDING = "sending"
    WRITING = "writing"
    TRYING = "trying"
    STARTING = "starting"
    TESTING = "testing"
    CONFIRMING = "confirming"
    LOADING = "loading"
    DONE = "done"
    CURRENT = "current"
    SKIPPED = "skipped"
    FAILED = "failed"

    @property
    def final(self) -> bool:
        return self in (Stage.DONE, Stage.CURRENT, Stage.SKIPPED, Stage.FAILED)


@dataclass(frozen=True)
class Row:
    """One board, now. `id` is its chip ID, or its location while no ID is known.

    `fraction` is of the present stage. `number` tells the rows of one run apart.
    """

    number: int
    id: str
    location: str
    stage: Stage = Stage.INSPECTING
    fraction: float = 0.0
    detail: str = ""
    backup: Path | None = None
    writes: bool = False
    """Whether the plan is to write firmware."""
    build_id: str | None = None
    """Of the firmware that it runs, if it has said so since it was last written."""

    @property
    def ok(self) -> bool:
        """Whether it has ended, and not in failure."""
        return self.stage.final and self.stage is not Stage.FAILED
