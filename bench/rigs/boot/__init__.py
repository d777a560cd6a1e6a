"""Boot loaders: the ways to a board's flash."""

from bench.rigs.boot.base import (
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
from bench.rigs.boot.picotool import UsbBootLoader
from bench.rigs.usb import Kind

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
