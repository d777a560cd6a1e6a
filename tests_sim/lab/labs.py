"""A lab of real processes on loopback: the server, agents, and emulated cells on ports."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import urlsplit

from tests_sim.serial.ports import until

PATIENCE_S = 60
CELLBENCH = (sys.executable, "-m", "bench")


class Process:
    """A process whose output, both kinds, can be read while it runs."""

    def __init__(self, command, environment):
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self.popen = subprocess.Popen(
            command, stdout=self._log, stderr=self._log, env={**os.environ, **environment}
        )

    @property
    def output(self):
        return os.pread(self._log.fileno(), 1 << 20, 0).decode()

    def wait_for(self, text, count=1):
        until(lambda: self.output.count(text) >= count or self.popen.poll() is not None, PATIENCE_S)
        assert self.output.count(text) >= count, self.output
        return self

    def wait(self):
        return self.popen.wait(PATIENCE_S)

    def kill(self):
        self.popen.kill()
        self.wait()

    def close(self):
        self.kill()
        self._log.close()


class Lab(ExitStack):
    """`environment` goes to every process, on top of ours."""

    def __init__(self, *server_options, **environment):
        super().__init__()
        from bench.lab import require_extra

        require_extra()
        # A killed server cannot remove its own folder.
        self._environment = {"TMPDIR": self.enter_context(tempfile.TemporaryDirectory())}
        self._environment |= environment
        self._server_options = server_options
        self.url = "nats://127.0.0.1:0"
        self.start_server()

    def start(self, *command, **environment):
        return self.enter_context(closing(Process(command, self._environment | environment)))

    def cellbench(self, *arguments, **environment):
        return self.start(*CELLBENCH, *arguments, **environment)

    def start_server(self):
        """On a free port at first, and on the same one ever after."""
        listen = ("--listen", urlsplit(self.url).netloc)
        self.server = self.cellbench("server", *listen, *self._server_options).wait_for("://")
        self.url = next(word for word in self.server.output.split() if "://" in word)

    def agent(self, name, *options):
        return self.cellbench("agent", "--lab", self.url, "--name", name, *options)

    def agents(self, **options_by_name):
        agents = [self.agent(name, *options) for name, options in options_by_name.items()]
        return [agent.wait_for(" offers ") for agent in agents]

    def ports(self, layout):
        """The ports of one physical layout, in reading order."""
        emulator = self.cellbench("emulate", layout).wait_for("Serving")
        return [line for line in emulator.output.splitlines() if line.startswith("/")]

    @property
    def server_pid(self):
        """Of nats-server itself, which `cellbench server` has started. Linux only."""
        pid = self.server.popen.pid
        return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())

    def rig(self):
        from bench.lab import LabRig

        return self.enter_context(closing(LabRig(self.url)))


def port_options(ports):
    return [f"--port={port}" for port in ports]


def run(*arguments, **environment):
    return subprocess.run(
        [*CELLBENCH, *arguments],
        capture_output=True,
        text=True,
        env={**os.environ, **environment},
        timeout=PATIENCE_S,
    )
