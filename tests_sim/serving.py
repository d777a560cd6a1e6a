"""Emulated cells behind pseudo-terminals, served by a process of their own."""

import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def served(layout, count, *options):
    command = [sys.executable, "-m", "bench", "emulate", layout, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield [server.stdout.readline().strip() for _ in range(count)]
        finally:
            server.kill()
