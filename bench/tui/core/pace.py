"""Keeps a clock that we drive, an emulator's or a replay's, in step with the wall."""

import time

SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 50.0)
# A computer that cannot keep up runs the cells slower, rather than owing them time.
_LONGEST_DEBT_S = 0.25
_MEASURE_S = 2.0


class Pace:
    """At speed 0 the clock stands still, and whoever moves it does so at once."""

    def __init__(self, speed: float = 1.0) -> None:
        self.set_speed(speed, 0.0)

    def set_speed(self, speed: float, now_s: float) -> None:
        """Also call it after the clock has jumped or stood still."""
        self.speed = self.actual_speed = speed
        self._wall_s = self._measured_wall_s = time.monotonic()
        self._due_s = self._measured_s = now_s

    def owed_s(self, now_s: float, at_least: float = 0.0) -> float:
        """How far the clock is behind, at the set speed or `at_least`. Negative if it is ahead."""
        wall_s, speed = time.monotonic(), max(self.speed, at_least)
        self._due_s += (wall_s - self._wall_s) * speed
        self._due_s = min(self._due_s, now_s + _LONGEST_DEBT_S * speed)
        self._wall_s = wall_s
        if (elapsed_s := wall_s - self._measured_wall_s) >= _MEASURE_S:
            self.actual_speed = (now_s - self._measured_s) / elapsed_s
            self._measured_wall_s, self._measured_s = wall_s, now_s
        return self._due_s - now_s
