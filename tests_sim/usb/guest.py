"""Debian's own kernel under qemu, without KVM, on a read-only view of this computer's files."""

import itertools
import json
import lzma
import os
import queue
import shlex
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cellbench")
_MODULES = ("virtio_pci", "virtio_net", "9pnet_virtio", "9p", "vhci-hcd", "cdc-acm")
_BOOT_TIMEOUT_S = 240

_INIT = """#!/busybox sh
/busybox mkdir /bin /host && /busybox --install -s /bin
for module in /modules/*; do insmod $module; done
ip address add 10.0.2.15/24 dev eth0 && ip link set eth0 up
options=trans=virtio,version=9p2000.L,msize=524288,access=any
mount -t 9p -o $options,ro,cache=loose host /host
mount -t proc proc /host/proc && mount -t sysfs sys /host/sys
mount -t devtmpfs dev /host/dev && mount -t tmpfs run /host/run
mkdir /host/run/shared && mount -t 9p -o $options shared /host/run/shared
# libusb hears of new devices from udev. Debian's own rules are slow here, and are not needed.
mount -t tmpfs rules /host/lib/udev/rules.d
mount -t tmpfs rules /host/etc/udev && mkdir /host/etc/udev/rules.d
echo 'SUBSYSTEM=="usb", MODE="0664"' >/host/lib/udev/rules.d/50-default.rules
export {environment}
exec /busybox switch_root /host /bin/sh -c {start}
"""


class Guest:
    """`shared` appears in the guest as /run/shared. `environment` is that of every command."""

    def __init__(self, scratch, shared, environment):
        kernel = max(CACHE.glob("kernel/boot/vmlinuz-*"), default=None)
        missing = [tool for tool in ("qemu-system-x86_64", "busybox") if not shutil.which(tool)]
        if kernel is None or missing:
            raise RuntimeError(
                f"{' and '.join(missing) or 'the kernel'} missing: run .ci/tiers/usb"
            )
        self.console = scratch / "console.log"
        self._numbers = itertools.count()
        self._answers = {}
        with socket.create_server(("127.0.0.1", 0)) as server:
            initrd = _make_initrd(scratch, kernel, server.getsockname()[1], environment)
            export = "local,security_model=none,multidevs=remap"
            self._qemu = subprocess.Popen(
                [
                    *("qemu-system-x86_64", "-accel", "tcg", "-smp", "1", "-m", "1536"),
                    *("-cpu", "Nehalem"),  # numpy needs SSE4.2; AVX is slow to emulate.
                    *("-nodefaults", "-display", "none", "-no-reboot"),
                    *("-serial", f"file:{self.console}", "-nic", "user,model=virtio-net-pci"),
                    *("-virtfs", f"{export},path=/,mount_tag=host,readonly=on"),
                    *("-virtfs", f"{export},path={shared},mount_tag=shared"),
                    *("-kernel", kernel, "-initrd", initrd),
                    *("-append", "console=ttyS0 panic=-1 mitigations=off cryptomgr.notests"),
                ],
                stdin=subprocess.DEVNULL,
            )
            self._control = self._accept(server)
        self._control.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threading.Thread(target=self._listen, daemon=True).start()

    def plug(self, number, hub_port):
        self._ask("plug", number, hub_port)

    def set_time(self, time_us):
        self._ask("time", time_us, None)

    def run(self, *arguments, timeout_s=240):
        number = next(self._numbers)
        answer = self._answers[number] = queue.Queue()
        self._ask("run", number, [str(argument) for argument in arguments])
        try:
            return subprocess.CompletedProcess(arguments, *answer.get(timeout=timeout_s))
        except queue.Empty:
            raise TimeoutError(f"{arguments} did not end\n{self._console_tail()}") from None

    def close(self):
        self._qemu.kill()
        self._qemu.wait()

    def _accept(self, server):
        server.settimeout(1)
        for _ in range(_BOOT_TIMEOUT_S):
            try:
                return server.accept()[0]
            except TimeoutError:
                if self._qemu.poll() is not None:
                    break
        self.close()
        raise RuntimeError(f"the guest did not start\n{self._console_tail()}")

    def _console_tail(self):
        return self.console.read_text(errors="replace")[-3000:] if self.console.exists() else ""

    def _ask(self, *message):
        self._control.sendall(json.dumps(message).encode() + b"\n")

    def _listen(self):
        """Ends with the guest, whose death may reset the connection."""
        with suppress(ConnectionResetError), self._control, self._control.makefile() as lines:
            for line in lines:
                number, *answer = json.loads(line)
                self._answers.pop(number).put(answer)


def _make_initrd(scratch, kernel, control_port, environment):
    root = scratch / "initrd"
    (root / "modules").mkdir(parents=True)
    shutil.copy(shutil.which("busybox"), root / "busybox")
    listing = subprocess.check_output(
        [
            *("/sbin/modprobe", "--all", "--show-depends", "--dirname", kernel.parent.parent),
            *("--set-version", kernel.name.removeprefix("vmlinuz-"), *_MODULES),
        ],
        text=True,
    )
    paths = [line[7:].strip() for line in listing.splitlines() if line.startswith("insmod ")]
    for order, path in enumerate(dict.fromkeys(paths)):
        data = Path(path).read_bytes()
        (root / f"modules/{order:02}.ko").write_bytes(
            lzma.decompress(data) if path.endswith(".xz") else data
        )
    agent = shlex.join(
        [sys.executable, str(Path(__file__).with_name("agent.py")), str(control_port)]
    )
    (root / "init").write_text(
        _INIT.format(
            environment=shlex.join(f"{name}={value}" for name, value in environment.items()),
            start=shlex.quote(f"/lib/systemd/systemd-udevd --daemon && {agent}"),
        )
    )
    (root / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    archive = subprocess.check_output(
        ["busybox", "cpio", "-o", "-H", "newc"], input=names.encode(), cwd=root
    )
    (scratch / "initrd.cpio").write_bytes(archive)
    return scratch / "initrd.cpio"
