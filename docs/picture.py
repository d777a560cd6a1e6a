"""A plain SVG drawing, whose text is the same on every run."""

from html import escape

INK = "#222"


class Picture:
    def __init__(self, width: int, height: int, title: str) -> None:
        self._lines = [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" '
            f'font-family="Helvetica,Arial,sans-serif" font-size="14"><title>{title}</title>'
        ]
        self.box(0, 0, width, height, "#fff", "none")

    def __str__(self) -> str:
        return "\n".join([*self._lines, "</svg>", ""])

    def box(self, x: float, y: float, width: float, height: float, fill: str, edge: str) -> None:
        """About its top left corner, or its top right if the width is negative."""
        self._lines.append(
            f'<rect x="{min(x, x + width):g}" y="{y:g}" width="{abs(width):g}" '
            f'height="{height:g}" rx="4" fill="{fill}" stroke="{edge}"/>'
        )

    def text(self, x: float, y: float, text: str, way: int = 0, colour: str = INK) -> None:
        """It runs from x to the right if `way` is 1, to the left if -1, and both ways if 0."""
        anchor = ("middle", "start", "end")[way]
        self._lines.append(
            f'<text x="{x:g}" y="{y + 5:g}" text-anchor="{anchor}" fill="{colour}">'
            f"{escape(text)}</text>"
        )

    def line(self, colour: str, *points: tuple[float, float]) -> None:
        path = " ".join(f"{x:g},{y:g}" for x, y in points)
        self._lines.append(
            f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
        )

    def dot(self, x: float, y: float, colour: str, radius: float = 4) -> None:
        self._lines.append(f'<circle cx="{x:g}" cy="{y:g}" r="{radius:g}" fill="{colour}"/>')
