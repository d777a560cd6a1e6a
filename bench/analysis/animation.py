"""A span of a run as a GIF."""

from typing import IO

from bench.analysis.film import Film
from bench.analysis.run import Run
from bench.errors import InputError
from bench.picture.gif import FRAME_S, write_gif
from bench.picture.painter import Painter

MAX_FRAMES = 20_000
MAX_PIXELS = 8 * 10**9


class Animation:
    """Making one says whether it can be written, before any file is touched."""

    def __init__(self, run: Run, span: tuple[float, float], speed: float) -> None:
        self._film = Film(run, span, FRAME_S * speed)
        self._painter = painter = Painter(self._film.extent())
        most = min(MAX_FRAMES, MAX_PIXELS // (painter.width * painter.height))
        if self._film.count > most:
            raise InputError(
                f"the GIF is too large to make: {self._film.count:,} frames, where the limit at "
                f"{painter.width:,} × {painter.height:,} pixels is {most:,}; raise --speed, or "
                "choose a part with --from and --to"
            )

    def write(self, file: IO[bytes]) -> None:
        write_gif(file, map(self._painter.draw, self._film.scenes()))
