"""Reading sigrok's session files (.sr), as in sigrok.org/wiki/File_format:Sigrok/v2."""

import configparser
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import numpy as np

from bench.capture.signals import (
    MAX_CHANNELS,
    Block,
    Capture,
    CaptureError,
    Trace,
    left_out,
    parse_rate,
)

MAX_UNPACKED_BYTES = 8 * 10**9
_MAX_METADATA_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 19


def read_session(
    file: IO[bytes], sample_rate_hz: float | None, on_progress: Callable[[float], None]
) -> Capture:
    try:
        archive = ZipFile(file)
    except (BadZipFile, NotImplementedError, ValueError):
        raise CaptureError(
            "is cut short or damaged: the archive's directory, at its end, cannot be read"
        ) from None
    _refuse_excess(archive.infolist())
    device, *others = _devices(archive)
    rate_hz = parse_rate(device.get("samplerate", "")) or sample_rate_hz
    if not rate_hz:
        raise CaptureError("states no sample rate; give it with --sample-rate")
    names = {
        int(match[1]) - 1: name
        for key, name in device.items()
        if (match := re.fullmatch(r"probe([1-9]\d{0,5})", key))
    }
    bits = sorted(names)
    size = device.get("unitsize", "1")
    width = int(size) if re.fullmatch(r"\d{1,4}", size) else 0
    if not max(bits, default=0) < 8 * width <= MAX_CHANNELS:
        raise CaptureError(f"is damaged: its channels do not fit its unitsize of {size}")
    chunks = _chunks(archive, device.get("capturefile", "logic-1"))
    samples = _samples(archive, chunks, width, on_progress)
    blocks = _blocks(samples, width, bits, rate_hz)
    analogue = [name for key, name in device.items() if re.fullmatch(r"analog\d+", key)]
    foreign = [n for d in others for key, n in d.items() if re.fullmatch(r"(probe|analog)\d+", key)]
    notes = left_out(analogue, "they are analogue") + left_out(foreign, "a second device took them")
    return Capture([names[bit] for bit in bits], rate_hz, blocks, notes)


def _refuse_excess(members: Sequence[ZipInfo]) -> None:
    """zipfile inflates no more than a member declares, so the declared sizes are a true bound."""
    size = sum(member.file_size for member in members)
    if size > MAX_UNPACKED_BYTES:
        raise CaptureError(
            f"unpacks to {size / 1e9:,.1f} GB, and the limit is {MAX_UNPACKED_BYTES / 1e9:g} GB; "
            "save a part of it, or sample more slowly (1 MHz is enough)"
        )
    if any(m.compress_type not in (ZIP_STORED, ZIP_DEFLATED) or m.flag_bits & 1 for m in members):
        raise CaptureError("is encrypted, or packed in a way that sigrok does not use")


@contextmanager
def _opened(archive: ZipFile, member: ZipInfo) -> Iterator[IO[bytes]]:
    try:
        with archive.open(member) as file:
            yield file
    except (BadZipFile, EOFError, NotImplementedError, ValueError, zlib.error) as error:
        why = str(error) or "cut short"
        raise CaptureError(f"is damaged, in {member.filename}: {why}") from None


def _devices(archive: ZipFile) -> list[Mapping[str, str]]:
    """The sections of the metadata that describe instruments. sigrok saves only one."""
    members = archive.namelist()
    if "meta.json" in members:
        raise CaptureError("is Saleae's own .sal file; export the raw data as CSV instead")
    if not {"version", "metadata"} <= set(members):
        raise CaptureError("is a ZIP archive, but not a capture that sigrok saved")
    with _opened(archive, archive.getinfo("version")) as file:
        version = file.read(8).decode(errors="replace").strip()
    if version not in ("1", "2"):
        raise CaptureError(f"has sigrok's format version {version}; only 1 and 2 are known")
    metadata = configparser.ConfigParser(interpolation=None, strict=False, delimiters="=")
    with _opened(archive, archive.getinfo("metadata")) as file:
        text = file.read(_MAX_METADATA_BYTES).decode(errors="replace")
    try:
        metadata.read_string(text.replace("\r", "\n"))
        others = [n for n in metadata.sections() if n.startswith("device ") and n != "device 1"]
        return [metadata[name] for name in ("device 1", *others)]
    except (configparser.Error, KeyError):
        raise CaptureError("is damaged: its metadata describes no device") from None


def _chunks(archive: ZipFile, stem: str) -> list[ZipInfo]:
    """The members that hold the samples: `logic-1` alone, or `logic-1-1`, `logic-1-2` and on."""
    numbered = {
        int(match[1] or 1): member
        for member in archive.infolist()
        if (match := re.fullmatch(re.escape(stem) + r"(?:-(\d{1,9}))?", member.filename))
    }
    try:
        return [numbered[number + 1] for number in range(len(numbered))]
    except KeyError as missing:
        raise CaptureError(f"is damaged: the samples in {stem}-{missing} are missing") from None


def _samples(
    archive: ZipFile, chunks: Sequence[ZipInfo], width: int, on_progress: Callable[[float], None]
) -> Iterator[bytes]:
    """Whole samples. One may lie across two chunks."""
    total, done, data = sum(chunk.file_size for chunk in chunks), 0, b""
    for chunk in chunks:
        with _opened(archive, chunk) as file:
            while more := file.read(_BLOCK_BYTES):
                data, done = data + more, done + len(more)
                on_progress(done / total)
                if whole := len(data) - len(data) % width:
                    yield data[:whole]
                    data = data[whole:]


def _blocks(
    samples: Iterator[bytes], width: int, bits: Sequence[int], rate_hz: float
) -> Iterator[Block]:
    done = 0
    for data in samples:
        rows = np.frombuffer(data, np.uint8).reshape(-1, width)
        traces = []
        for byte in sorted({bit // 8 for bit in bits}):
            column = rows[:, byte]
            changes = np.append(0, np.flatnonzero(column[1:] != column[:-1]) + 1)
            times_s, values = (done + changes) / rate_hz, column[changes]
            traces += [
                Trace(times_s, values & 1 << bit % 8 != 0) for bit in bits if bit // 8 == byte
            ]
        done += len(rows)
        yield Block(traces, done / rate_hz)
