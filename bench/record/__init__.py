"""Recordings: a rig's events in an MCAP file. See docs/recording-format.md."""

from bench.record.reader import Reader
from bench.record.replaying import Replayed, replay
from bench.record.writer import Recorder

__all__ = ["Reader", "Recorder", "Replayed", "replay"]
