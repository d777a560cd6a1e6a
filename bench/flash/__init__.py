"""Flashing: images, the plan for a tray of boards, and its verified execution."""

from bench.flash.image import Image, emulated_image, load_image

__all__ = ["Image", "emulated_image", "load_image"]
