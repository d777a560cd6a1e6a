"""What the page and the XML share: elements whose text stays text, and the words for a finding."""

import re
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from bench.text import printable

Facts = Mapping[str, Any]


def add(parent: Element, tag: str, text: object = None, **attributes: object) -> Element:
    """In an attribute's name, an underscore stands for a hyphen, and is dropped at the end."""
    named = {
        name.rstrip("_").replace("_", "-"): _harmless(str(value))
        for name, value in attributes.items()
    }
    element = SubElement(parent, tag, named)
    element.text = None if text is None else "\n".join(map(_harmless, str(text).split("\n")))
    return element


class Tiles:
    """Says who a tile is, and where it lies."""

    def __init__(self, facts: Facts) -> None:
        self._names = facts["names"]
        self._spots = {spot["cell"]: spot for spot in facts["map"]}
        self._neighbours = {(k["cell"], k["port"]): k["neighbour"] for k in facts["links"]}

    def title(self, cell_id: str) -> str:
        name = f" ({self._names[cell_id]})" if cell_id in self._names else ""
        spot = self._spots.get(cell_id)
        return cell_id + name + (f" at {spot['x']},{spot['y']}" if spot else "")

    def place_of(self, finding: Facts) -> str:
        cell_id, port = finding["cell"], finding["port"]
        if cell_id is None:
            return "the swarm"
        other = self._neighbours.get((cell_id, port))
        facing = f", facing {self.title(other)}" if other else ""
        return self.title(cell_id) + (f", port {port}{facing}" if port else "")


def message_of(finding: Facts) -> str:
    repeats = f" ({finding['count']:,} times)" if finding["count"] > 1 else ""
    return f"{finding['message']}{repeats}"


def _harmless(text: str) -> str:
    """XML 1.0 has no way to hold control characters, or the last two of the first plane."""
    return re.sub("[\ufffe\uffff]", "\ufffd", printable(text))
