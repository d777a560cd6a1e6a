"""The finding that each fault raises, and a host that is late."""

from dataclasses import replace

from bench.events import Received
from bench.rigs.emulator import EmulatedRig

RAISES = {
    "upset": "program",
    "noise": "link",
    "drop": "link",
    "delay": "link",
    "oneway": "link",
    "drift": "timing",
    "freeze": "silent",
    "reboot": "silent",
    "flip": "silent",
    "unplug": "silent",
}


class LaggingRig(EmulatedRig):
    """A host that reads `lag_s(t)` late."""

    def poll(self, timeout_s):
        return [
            replace(event, stamp_s=event.stamp_s + self.lag_s(event.stamp_s))
            if isinstance(event, Received)
            else event
            for event in super().poll(timeout_s)
        ]
