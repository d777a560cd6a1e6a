"""The commands that move through a recording."""

import re

from bench.errors import InputError
from bench.tui.controls import Controls
from bench.tui.core.playback import Playback
from bench.tui.dialogs.ask import Ask
from bench.tui.window import Window

_SKIP_S = 10.0
_TIME = re.compile(r"(?:(\d{1,6}):)?(\d{1,9}(?:\.\d*)?)")


class ReplayControls(Controls):
    def __init__(self, app: Window, playback: Playback) -> None:
        super().__init__(app, playback)
        self._playback = playback

    async def play(self) -> None:
        self.selection.finding = None
        await self.job("seeking", self._playback.play_or_pause)

    async def step_on(self) -> None:
        self.selection.finding = None
        await self.job("seeking", self._playback.step, 1)

    async def step_back(self) -> None:
        self.selection.finding = None
        await self.job("seeking", self._playback.step, -1)

    async def skip_on(self) -> None:
        await self.job("seeking", self._playback.skip, _SKIP_S)

    async def skip_back(self) -> None:
        await self.job("seeking", self._playback.skip, -_SKIP_S)

    async def go_to(self) -> None:
        if text := await self.app.push_screen_wait(Ask("Go to", "A time, such as 12.5 or 1:30.")):
            if not (time := _TIME.fullmatch(text)):
                raise InputError(f"{text!r} is not a time; write it as 12.5 or 1:30")
            await self.seek(60 * int(time[1] or 0) + float(time[2]))

    async def seek(self, time_s: float) -> None:
        await self.job("seeking", self._playback.seek, time_s)
