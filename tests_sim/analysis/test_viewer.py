"""Recordings and viewer files, opened by readers that are not ours."""

import base64
import io
import json
import subprocess
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from mcap.reader import NonSeekingReader, SeekingReader
from PIL import Image

from bench import Builder, Swarm
from bench.analysis.schemas import SCHEMAS
from bench.cli.main import run
from bench.record.container import Container

READ = Path(__file__).with_name("viewers") / "read.js"
SAMPLE = Path(__file__).parents[2] / "fixtures/recordings/version-1.mcap"


def viewer_file(path, folder, *options):
    assert run(["replay", str(path), "--viewer", str(folder / "view.mcap"), *options]) in (0, 1)
    return folder / "view.mcap"


def messages(path):
    """By topic, the time in seconds and the fields of each."""
    topics = defaultdict(list)
    with path.open("rb") as file:
        for _, channel, message in SeekingReader(file, validate_crcs=True).iter_messages():
            topics[channel.topic].append((message.log_time / 1e9, json.loads(message.data)))
    return topics


def by_javascript(path, from_ns=0):
    return subprocess.run(["node", READ, path, str(from_ns)], capture_output=True, text=True)


def counts_without_indexes(path, from_ns=0):
    with path.open("rb") as file:
        found = NonSeekingReader(file).iter_messages()
        return Counter(
            channel.topic for _, channel, message in found if message.log_time >= from_ns
        )


@pytest.fixture
def overflowing(tmp_path):
    b = Builder("overflow", initial=[1e36], period_ms=20)
    b.next_state(b.own * 2.0)
    with Swarm.emulate("grid:1x1", record=tmp_path / "run.mcap") as swarm:
        swarm.load(b.build())
        swarm.step(10)
    return tmp_path / "run.mcap"


def test_it_holds_states_links_findings_and_images(eventful, tmp_path):
    path, swarm = eventful
    topics = messages(viewer_file(path, tmp_path))
    for cell in swarm.cells:
        states = topics[f"/cell_{cell.id}/state"]
        assert [fields["update"] for _, fields in states][-80:] == [*range(cell.update + 1)][-80:]
        assert len(states) == cell.totals.updates
        assert (states[-1][1]["state"], states[-1][1]["label"]) == (cell.state.tolist(), cell.label)
    [fault], [(time_s, log), *_] = swarm.injected, topics["/findings"]
    assert (time_s, log["message"]) == (
        pytest.approx(swarm.findings[0].time_s),
        str(swarm.findings[0]),
    )
    link = {t: ports.get(fault.port.name) for t, ports in topics[f"/cell_{fault.cell}/links"]}
    assert {port["bad"] for t, port in link.items() if port and t < fault.at_s} == {0}
    assert max(port["failing"] for port in link.values() if port) > 0.1
    assert link[max(link)]["bad"] == swarm.cell(fault.cell).status.ports[fault.port].bad
    images = topics["/swarm/image"]
    assert len(images) == pytest.approx(10 * swarm.now, abs=2)
    assert Image.open(io.BytesIO(base64.b64decode(images[-1][1]["data"]))).format == "PNG"


def test_a_span_holds_only_its_messages(eventful, tmp_path):
    topics = messages(viewer_file(eventful[0], tmp_path, "--from", "3", "--to", "4"))
    times_s = [time_s for each in topics.values() for time_s, _ in each]
    assert (min(times_s), max(times_s)) == (3, 4)
    assert {len(each) for topic, each in topics.items() if topic.endswith("state")} == {20}


def test_a_state_that_json_cannot_hold_is_left_out(overflowing, tmp_path):
    topics = messages(viewer_file(overflowing, tmp_path))
    [states] = [each for topic, each in topics.items() if topic.endswith("/state")]
    assert ["state" in fields for _, fields in states] == [True] * 8 + [False] * 2


@pytest.mark.viewers
@pytest.mark.parametrize("from_ns", [0, 3_000_000_000])
def test_mcap_core_reads_a_recording_of_many_chunks(tmp_path, from_ns):
    with Swarm.emulate("disc:3", program="firefly", record=tmp_path / "run.mcap") as swarm:
        swarm.run(8)
    done = by_javascript(tmp_path / "run.mcap", from_ns)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["counts"] == counts_without_indexes(
        tmp_path / "run.mcap", from_ns
    )


@pytest.mark.viewers
@pytest.mark.parametrize("source", ["eventful", "overflowing", "released"])
def test_mcap_core_reads_a_viewer_file_whose_messages_are_valid(
    eventful, overflowing, tmp_path, source
):
    recording = {"eventful": eventful[0], "overflowing": overflowing, "released": SAMPLE}[source]
    path = viewer_file(recording, tmp_path)
    done = by_javascript(path)
    assert done.returncode == 0, done.stderr
    read, counts = json.loads(done.stdout), counts_without_indexes(path)
    assert read == {"counts": counts, "validated": counts.total(), "stated": counts.total()}
    assert counts["/findings"] >= 1


@pytest.mark.viewers
def test_that_reader_refuses_a_file_without_indexes_and_a_message_that_is_not_valid(tmp_path):
    assert "without message indexes" in by_javascript(SAMPLE).stderr
    container = Container("")
    schema = container.add_schema("foxglove.Log", "jsonschema", b'{"type": "object"}')
    container.add_message(container.add_channel("/log", "json", schema), b"{}", 0, 0)
    container.finish()
    (tmp_path / "bad.mcap").write_bytes(container.take())
    assert "must have required property" in by_javascript(tmp_path / "bad.mcap").stderr


@pytest.mark.parametrize("name", SCHEMAS)
def test_schemas_keep_to_the_types_that_lichtblick_parses(name):
    def check(schema):
        if schema["type"] == "object":
            for field in schema["properties"].values():
                check(field)
        else:
            assert schema.get("items", schema)["type"] in ("string", "number", "integer", "boolean")

    check(SCHEMAS[name])
