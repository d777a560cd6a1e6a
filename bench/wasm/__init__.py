"""Builds the emulator as WebAssembly, and makes it ready to run."""
