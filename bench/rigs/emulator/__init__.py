"""Emulated cells: the firmware core as WebAssembly, in a world with a virtual clock."""

from bench.rigs.emulator.rig import EmulatedRig

__all__ = ["EmulatedRig"]
