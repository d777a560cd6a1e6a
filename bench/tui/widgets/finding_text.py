"""The whole text of the finding under the cursor, since the table cuts it short."""

from bench.tui.drawing import Line, clock, wrapped
from bench.tui.scene import Scene
from bench.tui.widgets.findings_log import FindingsLog
from bench.tui.widgets.painted import Painted


class FindingText(Painted):
    def __init__(self, scene: Scene, findings: FindingsLog) -> None:
        super().__init__(scene)
        self._findings = findings

    def paint(self, width: int, height: int) -> list[Line]:
        finding = self._findings.current
        self.caption(f"At {clock(finding.time_s)}" if finding else "")
        return wrapped(str(finding), width) if finding else []
