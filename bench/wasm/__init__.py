"""Builds the project's WebAssembly modules from C, and makes them ready to run."""
