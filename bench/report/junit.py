"""The verdict as JUnit XML: a test for each tile, and one for the table as a whole."""

from collections import defaultdict
from xml.etree.ElementTree import Element, indent, tostring

from bench.report.markup import Facts, Tiles, add, message_of


def to_junit(facts: Facts) -> bytes:
    root, tiles = Element("testsuites"), Tiles(facts)
    suite = add(root, "testsuite", name="cellbench check", time=facts["seconds"])
    if facts["date"]:
        suite.set("timestamp", facts["date"].removesuffix("Z"))
    properties = add(suite, "properties")
    for name in ("verdict", "rig", "builds", "programs", "repeat", "cellbench"):
        value = facts[name]
        add(
            properties,
            "property",
            name=name,
            value=", ".join(value) if isinstance(value, list) else value,
        )

    findings = defaultdict(list)
    for finding in facts["findings"]:
        findings[finding["cell"]].append(finding)
    cells = {cell["id"]: cell for cell in facts["cells"]}
    for cell_id in (None, *sorted({*cells, *findings} - {None})):
        # Named by ID alone, so that a test keeps its history when its tile is moved or renamed.
        names = {"classname": "tiles", "name": cell_id} if cell_id else _TABLE
        case = add(suite, "testcase", None, **names, time=0 if cell_id else facts["seconds"])
        if found := findings[cell_id]:
            lines = [f"{f['kind']}: {tiles.place_of(f)}: {message_of(f)}" for f in found]
            add(case, "failure", "\n".join(lines), message=lines[0], type=found[0]["kind"])
        elif cell_id is None:
            _judge_table(case, facts)
        elif facts["verdict"] == "undecided" or not cells[cell_id]["checked"]:
            add(case, "skipped", message="the run does not vouch for this tile")
        if cell := cells.get(cell_id):
            counts = f"{cell['checked']:,} of {cell['updates']:,} updates checked"
            add(case, "system-out", f"{tiles.title(cell['id'])}: {counts}")
    counted = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    for name, tag in counted.items():
        suite.set(name, str(len(list(suite.iter(tag)))))
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True)) + b"\n"


_TABLE = {"classname": "table", "name": "the table as a whole"}


def _judge_table(case: Element, facts: Facts) -> None:
    if facts["verdict"] == "undecided":
        lines = [f"{each['message']}. {each['remedy']}" for each in facts["undecided"]]
        add(case, "error", "\n".join(lines), message=f"UNDECIDED: {lines[0]}", type="undecided")
    elif facts["verdict"] == "fail" and not facts["findings"]:
        add(case, "failure", message="no findings, although a fault was injected", type="injected")
