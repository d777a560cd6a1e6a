"""Whether cells would send more than their USB hub can carry.

Cells are full-speed devices. A hub with a single transaction translator (TT) gives all of them one
12 Mbit/s channel, and a multi-TT hub one each. Only Linux tells which kind a hub is.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from bench.check import CellView
from bench.layout import Port
from bench.protocol.link import frame_ms

# What is left of 1,500 kB/s after USB's own overhead, with some room. An estimate.
SHARED_BYTES_PER_S = 800_000
_SYSFS = Path("/sys/bus/usb/devices")
_FULL_SPEED, _SINGLE_TT = "00", "01"  # A hub's bDeviceProtocol.
_STATUSES_PER_S = 4


def bytes_per_s(view: CellView, tap: bool) -> float:
    """What a running cell sends its host, from the layouts in docs/debug-protocol.md."""
    if view.program is None:
        return 0.0
    size, updates_per_s = view.program.state_size, 1000 / view.program.period_ms
    total = (234 + 24 * size) * updates_per_s + (210 + 4 * size) * _STATUSES_PER_S
    if tap:
        frames_per_s = max(10, min(updates_per_s, 1000 / frame_ms(size + 2)))
        total += (len(Port) + len(view.neighbours)) * (42 + 4 * size) * frames_per_s
    return total


def crowded_hubs(
    cells: Iterable[CellView],
    tap: bool,
    locations: Mapping[str, str] | None = None,
    sysfs: Path = _SYSFS,
) -> list[str]:
    """A warning for each hub that is too slow. `locations` are USB paths, by chip ID."""
    loads = {view.id: bytes_per_s(view, tap) for view in cells}
    if sum(loads.values()) <= SHARED_BYTES_PER_S:
        return []
    if locations is None:
        from bench.devices.usb import cell_ports

        locations = {port.address: port.location for port in cell_ports()}
    on_hub = defaultdict(list)
    for cell_id, load in loads.items():
        if hub := _shared_hub(locations.get(cell_id, ""), sysfs):
            on_hub[hub].append(load)
    return [
        f"the {len(shares)} cells on USB hub {hub} share one 12 Mbit/s channel, and will send "
        f"{sum(shares) / 1000:,.0f} kB/s of the {SHARED_BYTES_PER_S // 1000} that it carries, so "
        f"reports may be lost; use a multi-TT hub, spread the cells over more hubs"
        + (", or leave the tap off" if tap else "")
        for hub, shares in sorted(on_hub.items())
        if sum(shares) > SHARED_BYTES_PER_S
    ]


def _shared_hub(location: str, sysfs: Path) -> str | None:
    """The highest hub above `1-2.3.4` whose devices all share its full-speed channel."""
    shared = None
    while location := location.rpartition(".")[0]:
        try:
            protocol = (sysfs / location / "bDeviceProtocol").read_text().strip()
        except OSError:
            break
        if protocol in (_FULL_SPEED, _SINGLE_TT):
            shared = location
        if protocol != _FULL_SPEED:
            break
    return shared
