"""The boards of a rig: who is plugged in where, and following one of them through its reboots."""

import math
from collections.abc import Callable

from bench.boot import (
    MAX_FLASH_BYTES,
    MAX_TRANSFER_BYTES,
    SECTOR_BYTES,
    Action,
    Board,
    BootLoader,
    Kind,
    Request,
    Survey,
)
from bench.check import CellView
from bench.errors import BenchError, CellError
from bench.flash.slots import Placement
from bench.flash.steps import Ask, FinalError, Steps, blameless, until
from bench.protocol import Firmware, commands
from bench.swarm import Swarm

LEAVE_S = 3.0  # For a running board to obey the reset.
APPEAR_S = 15.0  # For a board to enumerate; Windows may be installing its driver.
STALL_S = 30.0  # For a request to make any progress.

OnFraction = Callable[[float], None]
_SURVEY_FRESH_S = 0.1
_ERASED_SECTOR = b"\xff" * SECTOR_BYTES


class Tray:
    def __init__(self, swarm: Swarm, loader: BootLoader) -> None:
        self.swarm = swarm
        self.loader = loader
        self._survey = Survey(())
        self._surveyed_s = -math.inf

    def now(self) -> float:
        return self.swarm.now

    def survey(self) -> Survey:
        if self.now() - self._surveyed_s >= _SURVEY_FRESH_S:
            self._survey = self.loader.survey()
            self._surveyed_s = self.now()
        return self._survey


class BoardHandle:
    """One board: its leases, its boot loader and its debug port.

    A board is known by its ID, and by its location whenever its serial number is no ID.
    """

    def __init__(self, tray: Tray, board: Board) -> None:
        self.board = board
        self.chip_id = board.chip_id
        self.booted = False
        self._tray = tray
        self._leases: set[str] = set()

    def look(self) -> Board | None:
        """The board as it is now, if it is plugged in."""
        boards = self._tray.survey().boards
        found = next((b for b in boards if b.location == self.board.location and self._is(b)), None)
        if found is None and self.board.chip_id:  # It may have been put back in another socket.
            found = next((b for b in boards if b.address == self.board.address), None)
        if found:
            self.board = found
            if found.kind is Kind.BOOTSEL:  # Firmware may say anything; the ROM knows.
                self.chip_id = self.chip_id or found.chip_id
        return found

    def hold(self) -> None:
        """Lease the board under its present address. A port's name may pass to another board."""
        swarm, address = self._tray.swarm, self.board.address
        if address is None or address in self._leases or address in swarm.leased:
            return
        with blameless():
            swarm.lease([address])
        self._leases.add(address)
        self._release({a for a in self._leases - {address} if not a.endswith(self.chip_id or "\0")})

    def let_go(self) -> None:
        self._release(set(self._leases))

    def enter_bootsel(self) -> Steps[None]:
        now = self._tray.now
        board = self.look() or self.board
        if board.kind is not Kind.BOOTSEL:
            yield from self._request(Action.ENTER)
            if not (yield from until(lambda: not self._is_running(), now, LEAVE_S)):
                raise BenchError("it ignores the reset request; plug it in again holding BOOTSEL")
        if not (yield from until(self._is_ready, now, APPEAR_S)):
            raise BenchError(
                self.board.problem or "it did not come back in BOOTSEL; check its cable"
            )
        if self.chip_id is None:
            raise BenchError("its serial number is no chip ID, or is another board's too")
        self.hold()

    def boot(self) -> Steps[None]:
        yield from self._request(Action.BOOT)
        self.booted = True

    def send_back(self) -> Steps[None]:
        """Boot what it holds, and see it return, or a production line would take it for new."""
        yield from self.boot()
        yield from until(self._is_running, self._tray.now, APPEAR_S)

    def view(self) -> CellView | None:
        return self._tray.swarm.view_at(self.board.address or "")

    def greet(self, wait_s: float, old_boot: int | None = None) -> Steps[tuple[CellView, Firmware]]:
        """Wait until the cell is heard, in a boot other than `old_boot`, and ask what it runs."""

        def heard() -> CellView | None:
            if self.look() and self.board.kind is Kind.CELL:
                self.hold()
            if refusal := self._tray.swarm.refusal_at(self.board.address or ""):
                raise CellError(f"it {refusal}")
            view = self.view()
            return view if view and view.status.boot != old_boot else None

        view = yield from until(heard, self._tray.now, wait_s)
        if view is None:
            if self.look() and self.board.kind is Kind.BOOTSEL:
                raise CellError("it is back in BOOTSEL: the image does not boot")
            if self.look() or not self.booted:
                raise CellError("it does not answer on its debug port")
            raise CellError(
                "it did not come back on USB; plug it in holding BOOTSEL, or use --probe"
            )
        if self.chip_id not in (None, view.id):
            raise CellError(f"it answers as {view.id}")
        (answer,) = yield Ask(view, [commands.INFO])
        return view, Firmware.parse(answer)

    def read(self, offset: int, size: int, show: OnFraction | None = None) -> Steps[bytes]:
        data = b""
        while len(data) < size:
            count = min(size - len(data), MAX_TRANSFER_BYTES)
            part = _part(show, len(data), count, size)
            data += yield from self._request(Action.READ, offset + len(data), count, show=part)
        return data

    def write(self, placement: Placement, show: OnFraction) -> Steps[None]:
        """The first sector is erased first and written last, so half an image never boots."""
        offset, image, erased = placement
        body = _ERASED_SECTOR + image[SECTOR_BYTES:]
        pieces = [
            *(
                (offset + at, body[at:][:MAX_TRANSFER_BYTES])
                for at in range(0, len(body), MAX_TRANSFER_BYTES)
            ),
            *((at, _ERASED_SECTOR) for at in erased),
            (offset, image[:SECTOR_BYTES]),
        ]
        done, total = 0, sum(len(data) for _, data in pieces)
        for at, data in pieces:
            part = _part(show, done, len(data), total)
            yield from self._request(Action.WRITE, at, data=data, show=part)
            done += len(data)

    def capacity(self, head: bytes) -> Steps[int]:
        """The size of the flash, which begins with `head`: where its addresses wrap round."""
        sectors = range(0, len(head), SECTOR_BYTES)
        mark = next((at for at in sectors if head[at : at + SECTOR_BYTES] != _ERASED_SECTOR), None)
        size = MAX_FLASH_BYTES
        while mark is not None and size // 2 > mark:
            echo = yield from self.read(size // 2 + mark, SECTOR_BYTES)
            if echo != head[mark : mark + SECTOR_BYTES]:
                break
            size //= 2
        return size

    def has_room_for(self, written: bytes) -> Steps[bool]:
        """Whether a whole flash did not wrap round. An erased one gives `capacity` no mark."""
        middle = len(written) // 2
        if middle < SECTOR_BYTES:
            return True
        return (yield from self.read(middle, SECTOR_BYTES)) == written[middle:][:SECTOR_BYTES]

    def _is(self, board: Board) -> bool:
        if board.kind in (Kind.PROBE, Kind.RP2040):
            return False
        return None in (board.chip_id, self.chip_id) or board.chip_id == self.chip_id

    def _is_running(self) -> bool:
        return self.look() is not None and self.board.kind is not Kind.BOOTSEL

    def _is_ready(self) -> bool:
        """A new device has a problem until udev has given it its permissions."""
        return bool(self.look()) and self.board.kind is Kind.BOOTSEL and not self.board.problem

    def _release(self, addresses: set[str]) -> None:
        if addresses:
            self._leases -= addresses
            self._tray.swarm.end_leases(sorted(addresses))

    def _request(
        self,
        action: Action,
        offset: int = 0,
        size: int = 0,
        *,
        data: bytes = b"",
        show: OnFraction | None = None,
    ) -> Steps[bytes]:
        loader, now = self._tray.loader, self._tray.now
        board = self.look() or self.board
        ticket = loader.start(Request(action, board.location, board.chip_id, offset, size, data))
        try:
            fraction, moved_s = 0.0, now()
            while not (progress := loader.progress(ticket)).done:
                if progress.fraction != fraction:
                    fraction, moved_s = progress.fraction, now()
                    if show:
                        show(fraction)
                elif now() - moved_s > STALL_S:
                    raise BenchError(f"its boot loader stalled for {STALL_S:g} s; check its cable")
                yield None
        except BaseException:
            loader.cancel(ticket)
            raise
        if progress.error and progress.lasting:
            raise FinalError(progress.error, blame=False)
        if progress.error or len(progress.data) != size:
            raise BenchError(progress.error or "its boot loader cut a read short")
        return progress.data


def _part(show: OnFraction | None, start: int, count: int, total: int) -> OnFraction | None:
    return show and (lambda fraction: show((start + fraction * count) / total))
