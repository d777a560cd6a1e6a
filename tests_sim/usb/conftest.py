"""One guest for the whole tier, since booting it is slow."""

import compileall
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests_sim.usb.board import PICOTOOL, Board
from tests_sim.usb.guest import Guest
from tests_sim.usb.hub import Hub

ROOT = Path(__file__).parents[2]


class Bench:
    """A Linux computer with a USB hub. Its /run/shared is `shared` here."""

    def __init__(self, scratch):
        from tests_sim.usb.table import Table

        self.scratch, self.shared = scratch, scratch / "shared"
        self.shared.mkdir()
        compileall.compile_dir(ROOT / "bench", quiet=1)  # The guest cannot keep what it compiles.
        folders = (Path(sys.executable).parent, PICOTOOL.parent, "/usr/bin", "/usr/sbin")
        environment = {
            "PATH": ":".join(map(str, folders)),
            "PYTHONPATH": ROOT,
            "TMPDIR": "/run",
            "CELLBENCH_CLOCK": "/run/clock",
            "CELLBENCH_DATA_DIR": "/run/data",
            "CELLBENCH_LEASE_DIR": "/run/leases",
            "OPENBLAS_NUM_THREADS": 1,
        }
        self.guest = Guest(scratch, self.shared, environment)
        self.table = Table(self.guest.set_time)
        self.hub = Hub(self.guest, self.table.tick)
        self._plugged = set()

    def cell(self, x, y, image=b"", program=None, **options):
        with self.hub.lock:
            cell = self.table.add(x, y, program)
        return Board(cell.id, self.scratch, image, cell, **options)

    def plug(self, boards):
        """Plug boards in by socket, and wait until the kernel and udev have taken them in."""
        for number, board in boards.items():
            self.hub.plug(number, board)
        self._plugged |= boards.keys()
        self._wait_for(" -a ".join(f"-e {_node(number)}:1.0" for number in boards))

    def unplug_all(self):
        if self._plugged:
            for number in self._plugged:
                self.hub.unplug(number)
            self._wait_for(" -a ".join(f"! -e {_node(number)}" for number in self._plugged))
            self._plugged.clear()

    def cellbench(self, *arguments, status=0, prefix=()):
        """The JSON report of the unmodified command."""
        began = time.monotonic()
        done = self.guest.run(*prefix, "cellbench", *arguments, "--json")
        print(
            f"$ cellbench {arguments} took {time.monotonic() - began:.0f} s",
            done.stderr,
            done.stdout,
            sep="\n",
        )
        assert done.returncode == status
        return json.loads(done.stdout)

    def _wait_for(self, test):
        script = f"until [ {test} ]; do sleep 0.2; done; udevadm settle"
        self.guest.run("sh", "-c", script, timeout_s=60).check_returncode()


def _node(number):
    return f"/sys/bus/usb/devices/1-{number + 1}"


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The folder with the real cell.uf2 and cell.elf, and their bytes as cell.bin."""
    assert PICOTOOL.exists(), "picotool is missing: run .ci/tiers/usb"
    folder = tmp_path_factory.mktemp("firmware")
    subprocess.run([ROOT / "firmware/build.sh", folder], check=True)
    blocks = (folder / "cell.uf2").read_bytes()
    payloads = [
        blocks[at + 32 : at + 288]
        for at in range(0, len(blocks), 512)
        if blocks[at + 28 : at + 32] == (0xE48BFF59).to_bytes(4, "little")
    ]
    (folder / "cell.bin").write_bytes(b"".join(payloads))
    return folder


@pytest.fixture(scope="session")
def _bench(built, tmp_path_factory):
    made = Bench(tmp_path_factory.mktemp("usb"))
    (made.shared / "cell.uf2").write_bytes((built / "cell.uf2").read_bytes())
    yield made
    made.hub.close()
    made.guest.close()


@pytest.fixture
def bench(_bench):
    yield _bench
    _bench.unplug_all()
