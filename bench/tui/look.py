"""The two themes, and the same colours as styles for the widgets that paint themselves."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from rich.style import Style
from textual.theme import Theme

from bench.tui.core.snapshot import Health

# The unlit face of a tile, and of one LED. A tile is dark in either theme, as the real one is.
TILE = 0x262B36
UNLIT = 0x12151B


@dataclass(frozen=True, eq=False)
class Palette:
    """Colours are 0xRRGGBB."""

    name: str
    dark: bool
    background: int
    panel: int
    rule: int
    text: int
    muted: int
    primary: int
    accent: int
    good: int
    warning: int
    bad: int

    @cached_property
    def theme(self) -> Theme:
        return Theme(
            self.name,
            dark=self.dark,
            primary=_hex(self.primary),
            accent=_hex(self.accent),
            success=_hex(self.good),
            warning=_hex(self.warning),
            error=_hex(self.bad),
            foreground=_hex(self.text),
            background=_hex(self.background),
            surface=_hex(self.background),
            panel=_hex(self.panel),
            variables={
                "border-blurred": _hex(self.rule),
                "foreground-muted": _hex(self.muted),
                "block-cursor-foreground": _hex(self.background),
            },
        )

    def of(self, health: Health) -> int:
        return {
            Health.FAULTY: self.bad,
            Health.SILENT: self.bad,
            Health.UNUSABLE: self.bad,
            Health.BOOTSEL: self.warning,
            Health.LEASED: self.primary,
            Health.PAUSED: self.warning,
            Health.OK: self.good,
        }.get(health, self.muted)


DARK = Palette(
    "cellbench-dark",
    dark=True,
    background=0x0E1117,
    panel=0x1B212C,
    rule=0x343C4B,
    text=0xD9DFE9,
    muted=0x8A94A6,
    primary=0x6CB6FF,
    accent=0xFFC857,
    good=0x5FD39A,
    warning=0xF0A35E,
    bad=0xFF6B7A,
)
LIGHT = Palette(
    "cellbench-light",
    dark=False,
    background=0xFBFAF7,
    panel=0xE9E7E0,
    rule=0xC6C4BC,
    text=0x22272F,
    muted=0x5C6471,
    primary=0x1660B8,
    accent=0x9C5000,
    good=0x0F7043,
    warning=0x8F5400,
    bad=0xC4213A,
)


@lru_cache(maxsize=8192)
def ink(colour: int | None, on: int | None = None, *, bold: bool = False) -> Style:
    """Cached, since Rich keeps a style's escape codes on it."""
    return Style(
        color=None if colour is None else _hex(colour),
        bgcolor=None if on is None else _hex(on),
        bold=bold or None,
    )


def blend(start: int, end: int, share: float) -> int:
    parts = ((start >> shift & 255, end >> shift & 255, shift) for shift in (16, 8, 0))
    return sum(round(a + (b - a) * share) << shift for a, b, shift in parts)


def _hex(colour: int) -> str:
    return f"#{colour:06x}"
