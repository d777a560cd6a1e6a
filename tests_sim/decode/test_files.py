"""The formats that `cellbench decode` reads, whole and damaged."""

import gzip
import os
import re
import threading
import tracemalloc
import zipfile

import numpy as np
import pytest

from bench.capture import decode as open_decoding
from bench.capture import formats, session
from tests_sim.decode.captures import (
    BAUD,
    IDLE,
    link,
    saleae_csv,
    sigrok_csv,
    some_frames,
    vcd,
    write_session,
)

FRAMES = some_frames(3)
LINES = {"Süd TX": link(FRAMES), "D1": IDLE}
VCD, SALEAE, SIGROK = vcd(LINES), saleae_csv(LINES), sigrok_csv(LINES, 5e5)
BARE = SIGROK.split("logic,logic\n")[1]


def iso_date(time_s):
    seconds, fraction = f"{59.995 + time_s:.9f}".split(".")
    return f"2025-03-01T10:{'00:59' if seconds == '59' else '01:00'}.{fraction}+00:00"


TEXTS = {
    "vcd": VCD,
    "vcd on few lines": VCD.replace("\n", " "),
    "vcd from PowerShell": VCD.replace("\n", "\r\n").encode("utf-16"),
    "vcd of a simulator": VCD.replace("$upscope", "$var reg 4 # bus [3:0] $end $upscope").replace(
        '#0\n1!\n1"', '#0 $dumpvars bx ! z" b1010 # $end $comment 0! #9 $end'
    ),
    "Logic 2": SALEAE,
    "Logic 2 with dates": saleae_csv(LINES, stamp=iso_date),
    "Logic 2 before its trigger": saleae_csv(LINES, stamp=lambda s: f"{s - 0.005:.9f}"),
    "Logic 2 with a channel off": SALEAE.replace(",1\n", ",X\n"),
    "Logic 1": saleae_csv(LINES, "Time[s]", ", ", "{:.15f}".format),
    "a spreadsheet's": "\ufeff" + SALEAE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "a separator at the end of each line": SALEAE.replace("\n", ",\n"),
    "sigrok": SIGROK,
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats_give_the_same_frames(decode, monkeypatch, name):
    if "few lines" not in name:
        monkeypatch.setattr(formats, "_PIECE_CHARS", 1000)
    result = decode(TEXTS[name])
    assert (result.status, result.words("Süd TX")) == (0, FRAMES)
    assert [channel["name"] for channel in result.report["channels"]] == list(LINES)
    assert result.channel["baud"] == pytest.approx(BAUD, rel=0.001)


def test_a_session_is_read_across_its_chunks_and_from_the_right_bits(decode, tmp_path):
    result = decode(write_session(tmp_path / "a.sr", dict(reversed(LINES.items())), probes=[3, 11]))
    assert (result.status, result.words("Süd TX"), result.words("D1")) == (0, FRAMES, [])


@pytest.mark.parametrize(
    "text",
    [BARE, "a,b\n" + BARE, saleae_csv(LINES, "Sample", stamp=lambda s: round(s * 5e5))],
    ids=["bare", "named", "numbered"],
)
def test_a_table_without_times_needs_to_be_told_its_rate(decode, text):
    result = decode(text)
    assert (result.status, "--sample-rate" in result.err) == (2, True)
    assert decode(text, "--sample-rate", "500 kHz").words() == FRAMES


@pytest.mark.parametrize(
    ("names", "commented"), [("012", True), ("01", True), ("012", False), ("47", False)]
)
def test_a_heading_of_numbers_names_the_channels(decode, names, commented):
    lines = dict.fromkeys(names, IDLE) | {names[-1]: link(FRAMES)}
    comments, _, rows = sigrok_csv(lines, 5e5).partition(",".join(["logic"] * len(names)))
    result = decode(comments * commented + ",".join(names) + rows, "--sample-rate", "500k")
    assert [channel["name"] for channel in result.report["channels"]] == list(names)
    assert (result.status, result.words(names[-1])) == (0, FRAMES)


def test_every_signal_that_is_not_decoded_is_named(decode, tmp_path):
    with (
        zipfile.ZipFile(write_session(tmp_path / "a.sr", LINES)) as plain,
        zipfile.ZipFile(tmp_path / "b.sr", "w") as mixed,
    ):
        for name in plain.namelist():
            more = b"analog3=supply\n[device 2]\nprobe1=far\n" * (name == "metadata")
            mixed.writestr(name, plain.read(name) + more)
    for capture, names in (
        (tmp_path / "b.sr", ["supply", "far"]),
        (TEXTS["vcd of a simulator"], ["bus [3:0]"]),
        (SALEAE.replace(",1\n", ",3.3\n"), ["D1"]),
    ):
        assert [note.partition(": ")[2] for note in decode(capture).report["notes"]] == names


def test_every_format_can_come_from_a_pipe(decode, tmp_path):
    packed = write_session(tmp_path / "a.sr", LINES).read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe")
    for data in (packed, VCD.encode(), SIGROK.encode()):
        threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
        assert decode(pipe).words() == FRAMES


@pytest.mark.parametrize("text", [VCD[: VCD.rindex("#") + 3], SALEAE[:-3], SIGROK[:-2]], ids=len)
def test_text_that_is_cut_short_is_read_up_to_there(decode, text):
    result = decode(text)
    assert result.words()[:2] == FRAMES[:2]
    assert "the file is cut short" in result.err


def with_line(text, number, line):
    lines = text.split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


REFUSED = {
    "is empty": ["", " \n", VCD[: VCD.index("#0")], "Time [s],Channel 0\n"],
    "is not a capture": [b"\x89PNG\0\0", "Dear reader,\nhello.\n", "name,age\nAda,36\n"],
    "no $enddefinitions": [VCD[:60]],
    "no valid $timescale": [VCD.replace("1 ns", "1 parsec"), VCD.replace("1 ns", "0 ns")],
    "no logic channel": ["Time [s],Channel 0\n0.0,3.29\n0.1,0.02\n"],
    "binary export": [b"<SALEAE>\0\0\0\0"],
    "line 41: '#5' is a time out of order": [with_line(VCD, 41, "#5")],
    "line 41: '1?' is no time": [with_line(VCD, 41, "1?")],
    "line 41: '0.002,1' is not a row of 3": [with_line(SALEAE, 41, "0.002,1")],
    "line 2: 'n/a,1,1' is not a row": [with_line(SALEAE, 2, "n/a,1,1")],
    "compressed with gzip": [gzip.compress(VCD.encode())],
    "row 40: D1 is neither 0 nor 1": [with_line(SALEAE, 41, SALEAE.split("\n")[40][:-1] + "2")],
    "row 40: its time is out of order": [with_line(SALEAE, 41, "0,1,1")],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_unreadable_text_gets_one_line_with_the_cause(decode, cause):
    for contents in REFUSED[cause]:
        result = decode(contents)
        assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
        assert cause in result.err


def test_damaged_sessions_get_one_line_with_the_cause(decode, tmp_path, monkeypatch):
    path = write_session(tmp_path / "a.sr", LINES)
    whole = path.read_bytes()
    assert "is cut short" in decode(whole[: len(whole) // 2]).err
    at = whole.index(b"logic-1-2") + 30
    assert "damaged, in logic-1-2" in decode(whole[:at] + b"oops" + whole[at + 4 :]).err
    assert "logic-1-2 are missing" in decode(whole.replace(b"logic-1-2", b"other-1-2")).err
    assert "not a capture that sigrok" in decode(whole.replace(b"metadata", b"readme.t")).err

    monkeypatch.setattr(session, "MAX_UNPACKED_BYTES", 10_000)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)  # Nothing is unpacked first.
    result = decode(path)
    assert (result.status, "and the limit is" in result.err) == (2, True)


def test_a_session_whose_samples_end_too_soon_gets_a_cause(decode, tmp_path):
    path = write_session(tmp_path / "a.sr", LINES, chunk_bytes=1 << 30)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("logic-1-2", bytes(10))
        member = archive.getinfo("logic-1-2")
        member.file_size = member.compress_size = 100_000
    # A newer zipfile refuses the member in words of its own, before it reads it.
    assert re.search("damaged, in logic-1-2: (cut short|Overlapped entries)", decode(path).err)


def test_no_damage_to_a_file_ends_in_a_traceback(decode, tmp_path):
    dice = np.random.default_rng(5)
    packed = write_session(tmp_path / "a.sr", LINES, chunk_bytes=20_000).read_bytes()
    for data in (VCD.encode(), SALEAE.encode(), packed):
        for _ in range(25):
            at = dice.integers(min(len(data), dice.choice([200, len(data)])))
            damaged = data[:at] + dice.bytes(1) + data[at + 1 :]
            assert decode(damaged).status in (0, 1, 2)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_capture_and_progress_reaches_its_end(tmp_path):
    def peak_bytes(chunks):
        path = write_session(tmp_path / "long.sr", {"a": link(some_frames(100))}, 4e5, 1 << 20)
        with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
            data = archive.read("logic-1-1")
            for number in range(2, chunks + 1):
                archive.writestr(f"logic-1-{number}", data)
        shares = []
        tracemalloc.start()
        with open_decoding(path, None, shares.append) as decoding:
            assert sum(stretch.good for stretch in decoding.stretches()) == 100 * chunks
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert shares == pytest.approx((np.arange(chunks) + 1) / chunks)
        return peak

    assert peak_bytes(60) < peak_bytes(15) + 150_000  # The frames alone are 265 kB more.
