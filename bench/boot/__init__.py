"""Boot loaders: the ways to a board's flash."""

from bench.boot.base import (
    FLASH_ADDRESS,
    MAX_FLASH_BYTES,
    MAX_TRANSFER_BYTES,
    SECTOR_BYTES,
    Action,
    Board,
    BootLoader,
    Progress,
    Request,
    Survey,
)
from bench.boot.picotool import UsbBootLoader
from bench.devices.usb import Kind

__all__ = [
    "FLASH_ADDRESS",
    "MAX_FLASH_BYTES",
    "MAX_TRANSFER_BYTES",
    "SECTOR_BYTES",
    "Action",
    "Board",
    "BootLoader",
    "Kind",
    "Progress",
    "Request",
    "Survey",
    "UsbBootLoader",
]
