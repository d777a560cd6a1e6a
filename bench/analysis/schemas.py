"""The JSON schemas of a viewer file.

Viewers know the two `foxglove` schemas by their names, and draw them. The others they only plot.
Lichtblick's parser gives each field one type and refuses null, so what is unknown is left out.
"""

from collections.abc import Collection
from typing import Any

Schema = dict[str, Any]


def _object(optional: Collection[str] = (), **fields: Schema) -> Schema:
    required = [name for name in fields if name not in optional]
    return {"type": "object", "properties": fields, "required": required}


_TEXT, _WHOLE, _NUMBER = {"type": "string"}, {"type": "integer"}, {"type": "number"}
_TIME = _object(sec=_WHOLE, nsec=_WHOLE)
_PORT = _object(neighbour=_TEXT, good=_WHOLE, bad=_WHOLE, missed=_WHOLE, failing=_NUMBER)

STATE, LINKS = "cellbench.State", "cellbench.Links"
LOG, IMAGE = "foxglove.Log", "foxglove.CompressedImage"
LOG_LEVEL_ERROR = 4

SCHEMAS: dict[str, Schema] = {
    STATE: _object(
        ["state"],
        update=_WHOLE,
        x=_WHOLE,
        y=_WHOLE,
        turn=_WHOLE,
        label=_TEXT,
        state={"type": "array", "items": _NUMBER},
    ),
    LINKS: _object("NESW", N=_PORT, E=_PORT, S=_PORT, W=_PORT),
    LOG: _object(timestamp=_TIME, level=_WHOLE, message=_TEXT, name=_TEXT, file=_TEXT, line=_WHOLE),
    IMAGE: _object(
        timestamp=_TIME,
        frame_id=_TEXT,
        data={"type": "string", "contentEncoding": "base64"},
        format=_TEXT,
    ),
}
