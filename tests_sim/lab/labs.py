"""A lab of real processes on loopback: the server, agents, and emulated cells on ports."""

import asyncio
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from tests_sim.serial.ports import FarEnd, until

PATIENCE_S = 60
CELLBENCH = (sys.executable, "-m", "bench")
CLIENT = """
import sys, time
from bench.lab.rig import LabRig
rig = LabRig(sys.argv[1])
rig.acquire(sys.argv[2:], 600)
print("held")
while True:
    for event in rig.poll(1):
        print(getattr(event, "message", type(event).__name__))
"""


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
        if status := self.popen.poll():  # A failed test then shows which process died, and why.
            print(f"{self.popen.args} had ended with status {status}:\n{self.output[-2000:]}")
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

    def far_ends(self, **counts_by_agent):
        """Start agents on ports that the test speaks through. Gives those by their addresses."""
        ends = {
            name: [self.enter_context(closing(FarEnd())) for _ in range(count)]
            for name, count in counts_by_agent.items()
        }
        self.agents(**{name: port_options(end.path for end in ends[name]) for name in ends})
        return {f"{name}/{end.path}": end for name in ends for end in ends[name]}

    def client(self, *addresses):
        """A process that waits for these cells, holds them, and prints what happens."""
        return self.start(sys.executable, "-uc", CLIENT, self.url, *addresses)

    async def connect(self):
        import nats

        from bench.lab.access import Access

        return await nats.connect(**Access.parse(self.url).arguments())

    def jetstream(self, work):
        """Run `work(stream)` on a connection of nats-py's own, as the server's keeper might."""

        async def run():
            async with await self.connect() as connection:
                return await work(connection.jetstream(timeout=PATIENCE_S))

        return asyncio.run(run())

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
        from bench.lab.rig import LabRig

        return self.enter_context(closing(LabRig(self.url)))


@contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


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
