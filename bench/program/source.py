"""A program as Python source, for a test file that must need no other file."""

import base64
import textwrap

from bench.program.program import Program


def literal(program: Program) -> str:
    """An expression for the program. It needs `base64` and `Program`."""
    lines = textwrap.wrap(base64.b64encode(program.data).decode(), 88)
    quoted = "".join(f'    "{line}"\n' for line in lines)
    return f"Program.from_bytes(base64.b64decode(  # {program.name!r}\n{quoted}))"
