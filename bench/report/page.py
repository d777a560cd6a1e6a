"""The verdict as one HTML file, which has no script and fetches nothing."""

from collections.abc import Iterable, Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from bench.check.links.tally import percent
from bench.report.drawing import draw_map
from bench.report.markup import Facts, Tiles, add, message_of
from bench.text import counted

_FINDINGS_SHOWN = 500
_RIGS = {"emulated": "emulated", "serial": "on serial ports", "lab": "in a lab"}
_LEGEND = (
    "A red edge is an end of a bad link, and an amber one has had failed frames. A red tile has a "
    "finding, a dashed one is missing, and a dotted one is not reached. The small arrow is at each "
    "tile's N port."
)


def to_html(facts: Facts) -> bytes:
    root, tiles = Element("html", lang="en"), Tiles(facts)
    head, body = add(root, "head"), add(root, "body")
    add(head, "meta", charset="utf-8")
    add(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    add(head, "meta", http_equiv="Content-Security-Policy", content=policy)
    add(head, "title", f"cellbench: {_headline(facts)}")
    add(head, "style", files(__package__).joinpath("page.css").read_text("utf-8"))

    add(body, "h1", _headline(facts), class_=facts["verdict"])
    for each in facts["undecided"] if facts["verdict"] == "undecided" else ():
        where = f"{tiles.place_of(each)}: " if each["cell"] else ""
        add(body, "p", f"{where}{each['message']}. {each['remedy']}")
    listing = add(body, "dl")
    for term, value in _summary(facts, tiles).items():
        if value:
            add(listing, "dt", term)
            add(listing, "dd", value)
    _findings(body, facts, tiles)
    if facts["map"]:
        add(body, "h2", "The table")
        draw_map(body, facts)
        add(body, "p", _LEGEND, class_="muted")
    _links(body, facts, tiles)
    _cells(body, facts, tiles)
    _caveats(body, facts, tiles)
    add(body, "h2", "To repeat the run")
    add(body, "pre", facts["repeat"])
    add(body, "footer", f"Written by cellbench {facts['cellbench']}.", class_="muted")
    return f"<!doctype html>\n{tostring(root, 'unicode', 'html')}\n".encode()


def _headline(facts: Facts) -> str:
    count = len(facts["findings"])
    if facts["verdict"] == "undecided":
        return "UNDECIDED: the bench could not tell"
    if facts["verdict"] == "fail" and not count:
        return "FAIL: no findings, although a fault was injected"
    return f"FAIL: {counted(count, 'finding')}" if count else "PASS: no findings"


def _summary(facts: Facts, tiles: Tiles) -> dict[str, str]:
    cells, date = facts["cells"], facts["date"]
    relayed = sum(cell["hops"] > 0 for cell in cells)
    where = _RIGS.get(facts["rig"], facts["rig"])
    if facts["emulated"] and facts["rig"] != "emulated":
        where = f"emulated, {where}"
    tolerance = facts["tolerance"]
    return {
        "Date": date.replace("T", " ").replace("Z", " UTC") if date else "not recorded",
        "Tiles": f"{len(cells):,}, {where}" + f"; {relayed:,} without a cable" * bool(relayed),
        "Builds": ", ".join(facts["builds"]) or "not known",
        "Program": ", ".join(facts["programs"]) or "none",
        "Updates": (
            f"{facts['checked']:,} of {facts['updates']:,} checked in {facts['seconds']:.1f} s, "
            + (f"within {tolerance:g}" if tolerance else "bit for bit")
        ),
        "Injected": "; ".join(f"{f['kind']}, into {tiles.place_of(f)}" for f in facts["injected"]),
        "Retired": "; ".join(map(tiles.title, facts["retired"])),
    }


def _findings(body: Element, facts: Facts, tiles: Tiles) -> None:
    if not (findings := facts["findings"]):
        return
    add(body, "h2", "Findings")
    for finding in findings[:_FINDINGS_SHOWN]:
        item = add(body, "div", class_="finding")
        add(item, "strong", f"{finding['kind']}: {tiles.place_of(finding)}")
        update = "" if finding["update"] is None else f", update {finding['update']}"
        add(item, "span", f" after {finding['time_s']:.2f} s{update}", class_="muted")
        add(item, "div", message_of(finding))
    if len(findings) > _FINDINGS_SHOWN:
        add(body, "p", f"There are {len(findings) - _FINDINGS_SHOWN:,} more; --json lists them.")


def _links(body: Element, facts: Facts, tiles: Tiles) -> None:
    links = sorted(facts["links"], key=lambda link: (-link["share"], -link["bad"] - link["missed"]))
    if not links:
        return

    def row(link: Facts) -> tuple[str, ...]:
        sender = tiles.title(link["neighbour"]) if link["neighbour"] else "nobody"
        counts = link["good"], link["bad"], max(0, link["missed"] - link["bad"])
        figures = (*(f"{count:,}" for count in counts), percent(link["share"]))
        return tiles.title(link["cell"]), link["port"], sender, *figures

    flawed = [link for link in links if link["bad"] or link["missed"]]
    good, limit = sum(link["good"] for link in links), 100 * facts["max_link_errors"]
    add(body, "h2", "Link quality")
    failed = f"Frames failed on {len(flawed):,} of them" if flawed else "None was damaged or lost"
    heard = f"{counted(good, 'good frame')} arrived on {counted(len(links), 'port')}"
    add(body, "p", f"{heard}. {failed}. The limit is {limit:g}%.")
    headings = ("Tile", "Port", "Hears", "Good", "Damaged", "Lost", "Failed")
    if flawed:
        _table(body, headings, map(row, flawed), texts=3)
    _table(_folded(body, "All ports"), headings, map(row, links), texts=3)


def _cells(body: Element, facts: Facts, tiles: Tiles) -> None:
    add(body, "h2", "Tiles")
    rows = (
        (
            tiles.title(cell["id"]),
            cell["build_id"] or "",
            cell["program"] or "",
            *(f"{cell[key]:,}" for key in ("hops", "updates", "checked")),
        )
        for cell in facts["cells"]
    )
    headings = ("Tile", "Build", "Program", "Hops", "Updates", "Checked")
    _table(_folded(body, "All tiles"), headings, rows, texts=3)


def _caveats(body: Element, facts: Facts, tiles: Tiles) -> None:
    excused = [f"{tiles.place_of(each)}: {each['message']}" for each in facts["excuses"]]
    unseen = [each["message"] for each in facts["not_seen"]]
    for heading, lines in (("What was let go", excused), ("What the run did not see", unseen)):
        if lines:
            add(body, "h2", heading)
            listing = add(body, "ul")
            for line in lines:
                add(listing, "li", line)


def _folded(parent: Element, title: str) -> Element:
    details = add(parent, "details")
    add(details, "summary", title)
    return details


def _table(
    parent: Element, headings: Sequence[str], rows: Iterable[Sequence[str]], texts: int
) -> None:
    """The columns after the first `texts` hold numbers."""
    table = add(add(parent, "div", class_="wide"), "table")
    for tag, values in (("th", headings), *(("td", row) for row in rows)):
        line = add(table, "tr")
        for column, value in enumerate(values):
            add(line, tag, value, **({"class_": "number"} if column >= texts else {}))
