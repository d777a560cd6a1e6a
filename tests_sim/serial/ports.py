"""Pseudo-terminals that stand in for cells' ports, and ways to wait on a rig."""

import os
import select
import subprocess
import sys
import time
import tty

from bench.events import Received

PATIENCE_S = 20


class FarEnd:
    """The cell's end of a pseudo-terminal."""

    def __init__(self):
        self.descriptor, near = os.openpty()
        tty.setraw(near)
        self.path = os.ttyname(near)
        self._near = near  # Kept open, so that reading our end waits instead of failing.

    def write(self, data):
        os.write(self.descriptor, data)

    def read_until(self, done):
        waiting = select.poll()
        waiting.register(self.descriptor, select.POLLIN)
        data = b""
        while not done(data):
            assert waiting.poll(PATIENCE_S * 1000), f"only got {data[-200:]!r}"
            data += os.read(self.descriptor, 65536)
        return data

    def close(self):
        if self.descriptor is not None:
            os.close(self.descriptor)
            os.close(self._near)
            self.descriptor = None


def until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


def poll_until(rig, done, patience_s=PATIENCE_S):
    events = []
    until(lambda: events.extend(rig.poll(0.02)) or done(events), patience_s)
    return events


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def heard(events, address):
    return b"".join(event.data for event in of(Received, events) if event.address == address)


def python(code, *arguments):
    """Another process, once it has printed its first line. It may wait on its stdin."""
    process = subprocess.Popen(
        [sys.executable, "-c", code, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert process.stdout.readline()
    return process
