"""A sound recording is read however it was packed or delivered, or the true reason is named."""

import os
import threading
from pathlib import Path

import pytest
from mcap.reader import NonSeekingReader
from mcap.writer import CompressionType, Writer

from bench import InputError
from bench.record import Reader, chunks

SAMPLE = Path(__file__).parents[2] / "fixtures/recordings/version-1.mcap"


def repacked(path, keep=lambda topic: True, **options):
    """By the `mcap` package's own reader and writer."""
    with SAMPLE.open("rb") as source, path.open("wb") as target:
        writer, ids = Writer(target, **options), {}
        writer.start(profile="cellbench")
        for _, channel, m in NonSeekingReader(source).iter_messages(log_time_order=False):
            if channel.id not in ids:
                ids[channel.id] = writer.register_channel(channel.topic, "bytes", 0)
            if keep(channel.topic):
                writer.add_message(ids[channel.id], m.log_time, m.data, m.publish_time, m.sequence)
        writer.finish()
    return path


@pytest.mark.parametrize(
    "options",
    [*({"compression": kind} for kind in CompressionType), {"use_chunking": False}],
    ids=str,
)
def test_a_repacked_recording_holds_the_same(tmp_path, options):
    path = repacked(tmp_path / "r.mcap", **options)
    assert list(Reader(path).entries()) == list(Reader(SAMPLE).entries())


def test_damage_to_an_lz4_chunk_is_still_damage(tmp_path):
    path = repacked(tmp_path / "r.mcap", compression=CompressionType.LZ4)
    data = path.read_bytes()
    for at in (data.index(b"lz4") + 12, 5000):
        path.write_bytes(data[:at] + b"oops" + data[at + 4 :])
        with pytest.raises(InputError, match="is damaged"):
            Reader(path)


def test_a_recording_from_a_pipe_can_be_read_twice_at_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[SAMPLE.read_bytes()], daemon=True).start()
    reader, whole = Reader(pipe), list(Reader(SAMPLE).entries())
    assert list(zip(reader.entries(), reader.entries(), strict=True)) == [(e, e) for e in whole]


def test_what_cannot_be_replayed_is_not_called_damaged(tmp_path, monkeypatch):
    def refusal(path):
        with pytest.raises(InputError) as refused:
            list(Reader(path).entries())
        return str(refused.value).removeprefix(f"{path}: the recording is ")

    filtered = repacked(tmp_path / "a.mcap", lambda topic: topic != "/ticks")
    assert refusal(filtered).startswith("not whole")
    other = repacked(tmp_path / "b.mcap", compression=CompressionType.LZ4)
    other.write_bytes(other.read_bytes().replace(b"lz4", b"bz2"))
    assert refusal(other).startswith("compressed with 'bz2'")
    monkeypatch.setattr(chunks, "MAX_CHUNK_BYTES", 1000)
    assert refusal(repacked(tmp_path / "c.mcap")).endswith("where the limit is 1,000")
