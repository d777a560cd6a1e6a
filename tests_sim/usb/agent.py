"""Runs in the guest: plugs devices in, runs commands and sets the cells' clock for the host."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

HOST = "10.0.2.2"  # The host's loopback, as qemu's user network shows it.
ATTACH = Path("/sys/devices/platform/vhci_hcd.0/attach")
FULL_SPEED = 2


def plug(number, hub_port):
    with socket.create_connection((HOST, hub_port)) as wire:
        wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        wire.sendall(bytes([number]))
        for _ in range(200):
            try:
                ATTACH.write_text(f"{number} {wire.fileno()} {number + 1} {FULL_SPEED}")
                return
            except OSError:  # The kernel has not yet seen the last device leave this socket.
                time.sleep(0.05)
        print(f"socket {number} stayed busy", flush=True)


def run(number, arguments, answers):
    done = subprocess.run(arguments, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    answers.sendall(
        json.dumps([number, done.returncode, done.stdout, done.stderr]).encode() + b"\n"
    )


def main():
    control = socket.create_connection((HOST, int(sys.argv[1])))
    clock = os.open(os.environ["CELLBENCH_CLOCK"], os.O_WRONLY | os.O_CREAT, 0o644)
    for line in control.makefile():
        verb, number, detail = json.loads(line)
        if verb == "time":
            os.pwrite(clock, number.to_bytes(8, "little"), 0)
        elif verb == "plug":
            threading.Thread(target=plug, args=(number, detail), daemon=True).start()
        else:
            threading.Thread(target=run, args=(number, detail, control), daemon=True).start()


if __name__ == "__main__":
    main()
