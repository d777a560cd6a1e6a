"""Pictures of a swarm, as its tiles lie. Only `painter` and `gif` need Pillow."""

from bench.picture.scene import Extent, Face, Scene

__all__ = ["Extent", "Face", "Scene"]
