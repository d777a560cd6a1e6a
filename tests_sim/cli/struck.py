"""`cellbench`, which stops at a chosen moment of its work until a test has done something to it.

So a signal lands at the same place however busy the machine is. The arguments are a socket's
descriptor, the function, a condition on its arguments, and then the command line. It sends a byte
at the moment, and goes on when one comes back. If that is "!", it crashes there.
"""

import fcntl
import os
import pkgutil
import sys
import termios

from bench.cli import stdio
from bench.cli.main import main


def wait_in(owner, name, condition, line):
    original = getattr(owner, name)

    def waiting(*a, **options):
        if line and eval(condition, {"a": a}):
            descriptor = line.pop()
            os.write(descriptor, b".")
            if os.read(descriptor, 1) == b"!":
                raise ZeroDivisionError("planted")
        return original(*a, **options)

    setattr(owner, name, waiting)


if __name__ == "__main__":
    descriptor, function, condition = sys.argv[1:4]
    del sys.argv[1:4]
    os.setsid()
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)  # So that the kernel sends SIGHUP when it is closed.
    line, prepare = [int(descriptor)], stdio.prepare

    def prepare_and_wait():
        prepare()
        if function:
            module, _, path = function.partition(":")
            owner, _, name = path.rpartition(".")
            wait_in(pkgutil.resolve_name(f"{module}:{owner}"), name, condition, line)
        else:
            for stream in (sys.stdout, sys.stderr):
                wait_in(stream.buffer, "write", f"a[0] and {condition}", line)

    stdio.prepare = prepare_and_wait
    main()
