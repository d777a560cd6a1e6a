"""Serves the virtual devices to the guest's kernel, from a thread on the host."""

import contextlib
import select
import socket
import threading
import time


class Hub:
    """Socket n is USB location 1-(n+1). `tick` is called between transfers, under `lock`."""

    def __init__(self, guest, tick):
        self.lock = threading.RLock()
        self._guest, self._tick = guest, tick
        self._boards = {}
        self._wires = {}  # socket -> (number, device)
        self._server = socket.create_server(("127.0.0.1", 0))
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def plug(self, number, board):
        with self.lock:
            self._boards[number] = board
            board.pulled = False
            self._guest.plug(number, self._server.getsockname()[1])

    def unplug(self, number):
        with self.lock:
            self._disconnect(number)
            del self._boards[number]

    def close(self):
        self._running = False
        self._thread.join()
        for wire in [self._server, *self._wires]:
            wire.close()

    def _serve(self):
        while self._running:
            with self.lock:
                wires = list(self._wires)
            try:
                ready = select.select([self._server, *wires], [], [], 0.01)[0]
            except (OSError, ValueError):  # Unplugged meanwhile.
                continue
            with self.lock:
                if self._server in ready:
                    self._accept()
                self._tick()
                for wire, (number, device) in list(self._wires.items()):
                    with contextlib.suppress(ConnectionError):
                        self._exchange(wire, device, wire in ready)
                    self._restart_if_due(number)

    def _accept(self):
        wire = self._server.accept()[0]
        wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        number = wire.recv(1)[0]
        self._wires[wire] = (number, self._boards[number].start())

    def _exchange(self, wire, device, readable):
        device.feed(wire.recv(1 << 16) if readable else b"")
        wire.sendall(device.outgoing)
        device.outgoing.clear()

    def _restart_if_due(self, number):
        board = self._boards[number]
        if board.restart_at is not None and time.monotonic() >= board.restart_at:
            board.restart_at = None
            self._disconnect(number)
            if not board.pulled:
                self.plug(number, board)

    def _disconnect(self, number):
        self._boards[number].stop()
        for wire in [wire for wire, (at, _) in self._wires.items() if at == number]:
            del self._wires[wire]
            wire.close()
