"""A witness outside the cell: link frames from a logic analyser's capture. See docs/decoding.md."""

from bench.capture.channel import Channel
from bench.capture.decoding import Decoding, decode
from bench.capture.frames import Stretch
from bench.capture.states import CellCheck, check_states

__all__ = ["CellCheck", "Channel", "Decoding", "Stretch", "check_states", "decode"]
