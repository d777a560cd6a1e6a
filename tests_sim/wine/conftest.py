"""Windows Python with the wheel installed, under Wine."""

import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests_sim.serial.ports import until
from tests_sim.serving import served

HERE = Path(__file__).parent
# The kernel lets this capability open a terminal that another program has made its own.
UNPRIVILEGED = ["setpriv", "--bounding-set=-sys_admin"] if os.geteuid() == 0 else []


class Windows:
    def __init__(self, home):
        self.home = home
        self.environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(home),
            "LC_ALL": "C.UTF-8",
            "WINEPREFIX": str(home / "prefix"),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe=",
        }

    def start(self, *arguments, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = ["wine", self.home / "cp313/python.exe", *arguments]
        return subprocess.Popen(command, env=self.environment, encoding="cp1252", **pipes | options)

    def python(self, *arguments, status=0):
        """What it printed, on both streams."""
        with self.start(*arguments, stderr=subprocess.STDOUT) as process:
            try:
                output = process.communicate(timeout=300)[0]
            finally:
                process.kill()
        assert process.returncode == status, output
        assert "Traceback" not in output
        return output

    def cellbench(self, *arguments, status=0):
        return self.python("-m", "bench", *arguments, status=status)

    def plug(self, name, path):
        link = self.home / "prefix/dosdevices" / name.lower()
        link.unlink(missing_ok=True)
        link.symlink_to(path)
        return name

    @contextmanager
    def running(self):
        """One server for all tests. Else each boots its own, which holds on to the test's pipes."""
        options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        options["env"] = self.environment
        command = [*UNPRIVILEGED, "wineserver", "--foreground", "--persistent"]
        with subprocess.Popen(command, **options) as server:
            try:
                until(lambda: f" {server.pid} " in Path("/proc/locks").read_text())
                subprocess.run(["wine", "wineboot"], check=True, **options)
                yield self
            finally:
                server.send_signal(signal.SIGINT)  # It ends its programs too.


@pytest.fixture(scope="session")
def _installed():
    with tempfile.TemporaryDirectory(prefix="cellbench-wine-", ignore_cleanup_errors=True) as home:
        subprocess.run(["bash", HERE / "install.sh", home], check=True)
        with Windows(Path(home)).running() as windows:
            yield windows


@pytest.fixture
def windows(_installed, tmp_path, monkeypatch):
    """Commands run in a folder whose name Windows' usual code page cannot spell."""
    (tmp_path / "Łódź 1").mkdir()
    monkeypatch.chdir(tmp_path / "Łódź 1")
    return _installed


@pytest.fixture
def com_ports(windows):
    """Two emulated cells, side by side and running."""
    with served("grid:2x1", 2) as paths:
        yield [windows.plug(f"COM{33 + number}", path) for number, path in enumerate(paths)]
