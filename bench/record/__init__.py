"""Recordings: a rig's events in an MCAP file. See docs/recording-format.md."""

from bench.record.reader import Recording
from bench.record.replaying import Replayed, replay
from bench.record.writer import Recorder

__all__ = ["Recorder", "Recording", "Replayed", "replay"]
