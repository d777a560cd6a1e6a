"""Flashing: images, the plan for a tray of boards, and its verified execution."""

from bench.flash.holdings import load_backup
from bench.flash.image import Image, emulated_image, load_image
from bench.flash.relayed import RelayFlasher
from bench.flash.rows import Order, Row, Stage
from bench.flash.run import Flasher, require_targets
from bench.flash.whole import flash

__all__ = [
    "Flasher",
    "Image",
    "Order",
    "RelayFlasher",
    "Row",
    "Stage",
    "emulated_image",
    "flash",
    "load_backup",
    "load_image",
    "require_targets",
]
