"""What `fleet health` says of the edges and tiles that need care. Hidden without a history."""

from rich.cells import cell_len, set_cell_size

from bench.fleet import wording
from bench.fleet.health import Health
from bench.text import counted, printable
from bench.tui.drawing import Line, fit, say, wrapped
from bench.tui.widgets.painted import Painted

_NAME_WIDTH = 16


class FleetHealth(Painted):
    def repaint(self) -> None:
        health = self.scene.snapshot.fleet
        self.display = bool(health and health.runs)
        if health and self.display:
            lines = len(self._rows(health)) + len(self._remarks(health, self.size.width or 76))
            self.styles.height = lines + 2
        super().repaint()

    def paint(self, width: int, height: int) -> list[Line]:
        if (health := self.scene.snapshot.fleet) is None:
            return []
        rows, remarks = self._rows(health), self._remarks(health, width)
        shown = rows[: max(1, height - len(remarks))]
        more = len(shown) < len(rows) or len(shown) + len(remarks) > height
        title = f"Health · {counted(health.runs, 'earlier run')}"
        self.caption(title, "`cellbench fleet health` has more" * more)
        widths = [max(cell_len(row[at]) for row, _ in shown) for at in range(3)] if shown else []
        lines = []
        for row, is_failing in shown:
            text = "  ".join([*map(set_cell_size, row, widths), row[-1]])
            colour = self.scene.palette.bad if is_failing else self.scene.palette.warning
            lines.append([say(fit(text, width), colour)])
        return lines + remarks

    def _rows(self, health: Health) -> list[tuple[tuple[str, ...], bool]]:
        def title(cell_id: str) -> str:
            return printable(wording.title(health, cell_id))[:_NAME_WIDTH]

        rows: list[tuple[tuple[str, ...], bool]] = []
        for edge in (edge for edge in health.edges if edge.needs_care):
            where, plot = f"{title(edge.cell)} {edge.port.name}", wording.edge_plot(edge)
            state = "; ".join(
                filter(None, (wording.edge_state(edge), wording.edge_blame(health, edge)))
            )
            rows.append(((where, wording.edge_share(edge), plot, state), edge.failing))
        for tile in (tile for tile in health.tiles if tile.needs_care):
            figures = title(tile.cell), "", wording.tile_plot(tile), wording.tile_state(tile)
            rows.append((figures, False))
        return rows

    def _remarks(self, health: Health, width: int) -> list[Line]:
        swaps = wording.swaps(health, [edge for edge in health.edges if edge.needs_care])
        texts = [*swaps[:1], wording.summary(health)]
        return [line for text in texts for line in wrapped(text, width)]
