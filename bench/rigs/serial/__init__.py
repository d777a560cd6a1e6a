"""The rig for cells on serial ports: USB, pseudo-terminals, and pyserial's URLs."""

from bench.rigs.serial.rig import SerialRig

__all__ = ["SerialRig"]
