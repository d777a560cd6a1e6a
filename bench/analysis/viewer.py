"""A run as an MCAP file that Foxglove and Lichtblick plot and draw without a plug-in."""

import base64
import heapq
import json
import math
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from bench.analysis import schemas
from bench.analysis.film import Film
from bench.analysis.link_log import LinkLog
from bench.analysis.run import Run
from bench.analysis.table import table_of
from bench.errors import InputError
from bench.picture.painter import Painter
from bench.record.container import Container, nanoseconds

_IMAGE_S = 0.1
_MAX_IMAGES = 1_000_000
# Updates are put in order of time this many seconds at once.
_WINDOW_S = 0.5
_FIELDS = ("update", "x", "y", "turn", "label")
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class _Message(NamedTuple):
    time_s: float
    topic: str
    schema: str
    fields: dict[str, Any]


class ViewerFile:
    """Making one says whether it can be written, before any file is touched."""

    def __init__(self, run: Run, span: tuple[float, float], links: LinkLog) -> None:
        self._run, self._span, self._links = run, span, links
        self._film = Film(run, span, _IMAGE_S)
        self._painter = Painter(self._film.extent())
        if self._film.count > _MAX_IMAGES:
            raise InputError(
                f"the viewer file is too large to make: {self._film.count:,} images, where the "
                f"limit is {_MAX_IMAGES:,}; choose a part with --from and --to"
            )

    def write(self, file: IO[bytes]) -> None:
        container = Container(profile="")
        schema_ids = {
            name: container.add_schema(name, "jsonschema", _encode(schema).encode())
            for name, schema in schemas.SCHEMAS.items()
        }
        # A run without findings has the topic too, so that one saved view fits every run.
        channels = {
            "/findings": container.add_channel("/findings", "json", schema_ids[schemas.LOG])
        }
        sources = self._states(), self._link_counts(), self._findings(), self._images()
        for time_s, topic, schema, fields in heapq.merge(*sources, key=lambda m: m.time_s):
            if topic not in channels:
                channels[topic] = container.add_channel(topic, "json", schema_ids[schema])
            time_ns = nanoseconds(min(time_s, self._run.end_s))
            container.add_message(channels[topic], _encode(fields).encode(), time_ns, time_ns)
            if container.has_output:
                file.write(container.take())
        container.finish()
        file.write(container.take())

    def _states(self) -> Iterator[_Message]:
        inner = np.arange(self._film.start_s + _WINDOW_S, self._film.end_s, _WINDOW_S)
        after_s = self._span[0]
        for until_s in (*inner, self._span[1]):
            yield from sorted(self._states_between(after_s, until_s), key=lambda m: m.time_s)
            after_s = until_s

    def _states_between(self, after_s: float, until_s: float) -> Iterator[_Message]:
        for rows in self._run.updates.between(after_s, until_s):
            table = table_of(self._run, rows)
            names = ("time_s", "cell", *_FIELDS)
            columns = [table[name].tolist() for name in names]
            for state, time_s, cell, *values in zip(
                rows.reports["state"].tolist(), *columns, strict=True
            ):
                fields = dict(zip(_FIELDS, values, strict=True))
                if math.isfinite(sum(state)):  # JSON has no NaN, and a finding tells of it.
                    fields["state"] = state
                yield _Message(time_s, f"/cell_{cell}/state", schemas.STATE, fields)

    def _link_counts(self) -> Iterator[_Message]:
        for time_s, cell, ports in self._links.samples():
            if self._within(time_s):
                yield _Message(time_s, f"/cell_{cell}/links", schemas.LINKS, ports)

    def _findings(self) -> Iterator[_Message]:
        for finding in self._run.findings:
            if self._within(finding.time_s):
                fields = {
                    "timestamp": _timestamp(finding.time_s),
                    "level": schemas.LOG_LEVEL_ERROR,
                    "message": str(finding),
                    "name": finding.cell or "swarm",
                    "file": "",
                    "line": 0,
                }
                yield _Message(finding.time_s, "/findings", schemas.LOG, fields)

    def _images(self) -> Iterator[_Message]:
        for scene in self._film.scenes():
            fields = {
                "timestamp": _timestamp(scene.time_s),
                "frame_id": "table",
                "data": base64.b64encode(self._painter.draw(scene).png()).decode(),
                "format": "png",
            }
            yield _Message(scene.time_s, "/swarm/image", schemas.IMAGE, fields)

    def _within(self, time_s: float) -> bool:
        return self._span[0] < time_s <= self._span[1]


def _timestamp(time_s: float) -> dict[str, int]:
    sec, nsec = divmod(nanoseconds(time_s), 10**9)
    return {"sec": sec, "nsec": nsec}
