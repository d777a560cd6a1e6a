"""A board's account of itself: the fourth text of its answer to INFO. See docs/bringup.md."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Description:
    """Empty for an emulated cell, and for firmware that gives none."""

    text: str = ""

    @classmethod
    def parse(cls, answer: bytes) -> "Description":
        texts = answer.decode(errors="replace").split("\0")
        return cls(texts[3] if len(texts) > 4 else "")

    def word(self, key: str) -> str:
        pairs = (pair.partition("=") for pair in self.text.split())
        return next((value for name, _, value in pairs if name == key), "")

    def numbers(self, key: str) -> list[int]:
        return [int(number) for number in self.word(key).split(",") if number.isdecimal()]

    def number(self, key: str, index: int = 0) -> int | None:
        numbers = self.numbers(key)
        return numbers[index] if index < len(numbers) else None

    def pin(self, name: str, key: str, index: int = 0) -> str:
        """A signal's name, with its GPIO number if that is known."""
        number = self.number(key, index)
        return name if number is None else f"{name} (GPIO {number})"
