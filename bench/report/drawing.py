"""The table's map as an SVG element."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from bench.report.markup import Facts, Tiles, add

_PITCH, _SIDE, _MARGIN = 64, 56, 22
_HALF = _SIDE // 2
_NAME_CHARS = 8


def draw_map(parent: Element, facts: Facts) -> None:
    spots: Sequence[Facts] = facts["map"]
    tiles = Tiles(facts)
    xs, ys = ([spot[axis] for spot in spots] for axis in "xy")
    left, top = min(xs), min(ys)
    width, height = (_MARGIN + _PITCH * (max(each) - min(each) + 1) for each in (xs, ys))
    svg = add(parent, "svg", width=width, role="img", aria_label="The map of the table")
    svg.set("viewBox", f"0 0 {width} {height}")

    def centre(index: int) -> int:
        return _MARGIN + _PITCH * index + _PITCH // 2

    for x in sorted(set(xs)):
        add(svg, "text", x, x=centre(x - left), y=14, class_="axis")
    for y in sorted(set(ys)):
        add(svg, "text", y, x=9, y=centre(y - top) + 4, class_="axis")
    flawed = {(link["cell"], link["port"]) for link in facts["links"] if link["share"]}
    for spot in spots:
        at = f"translate({centre(spot['x'] - left)} {centre(spot['y'] - top)})"
        state = next((key for key in ("missing", "faulty", "ghost") if spot[key]), "sound")
        group = add(svg, "g", transform=at, class_=state)
        add(group, "title", tiles.title(spot["cell"]) if spot["cell"] else "an empty place")
        add(group, "rect", x=-_HALF, y=-_HALF, width=_SIDE, height=_SIDE, rx=5)
        _label(group, spot, facts["names"])
        for number, port in enumerate("NESW"):
            turned = f"rotate({90 * (number + spot['turn'])})"
            if port in spot["bad_ports"] or (spot["cell"], port) in flawed:
                kind = "bad" if port in spot["bad_ports"] else "flawed"
                add(group, "path", d=f"M-22 {-_HALF}h44", transform=turned, class_=kind)
            if port == "N" and not spot["missing"]:
                add(group, "path", d=f"M-3 {8 - _HALF}l3 -4l3 4z", transform=turned, class_="north")


def _label(group: Element, spot: Facts, names: Mapping[str, str]) -> None:
    name = names.get(spot["cell"], "")
    short = name if len(name) <= _NAME_CHARS else name[: _NAME_CHARS - 1] + "…"
    role = "missing" if spot["missing"] else "cable" if spot["cabled"] else ""
    lines = [spot["cell"][-4:] if spot["cell"] else "?", *filter(None, (short, role))]
    for number, line in enumerate(lines):
        y = 4 + 12 * number - 6 * (len(lines) - 1)
        add(group, "text", line, y=y, class_="small" if number else "id")
