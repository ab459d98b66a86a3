"""What the user sees while a solve runs."""

from __future__ import annotations

import math
import shutil
import sys
from dataclasses import dataclass, field
from typing import NamedTuple

from moment_relax.model.options import Options
from moment_relax.runtime.clock import Clock

QUIET_SECONDS = 2.0
"""A shorter solve shows no line of progress."""

SCREEN_SECONDS, LOG_SECONDS = 0.25, 10.0
"""The time between two such lines where each replaces the last, and where they pile up."""

TRACE_SPACING = 1.02
"""Every second entry of a trace is at least this many times as late, so a day gives under 2,000."""


class Standing(NamedTuple):
    """The bound and the best value after so many seconds; each is infinite while there is none."""

    time: float
    bound: float
    value: float


def _is_screen() -> bool:
    """Whether a carriage return goes back to the start of the line, as in a terminal or in Jupyter."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


@dataclass
class Display:
    """Passes reports on to the ``progress`` function, and with ``verbose`` to standard error.

    ``sign`` is -1 if the user maximizes. ``bound`` and ``value`` are the latest of the minimization.
    ``trace`` has their changes, in the user's sense.
    """

    options: Options
    clock: Clock
    sign: int = 1
    bound: float = -math.inf
    value: float = math.inf
    trace: list[Standing] = field(default_factory=list)
    _next: float = 0.0
    _width: int = 0

    def update(self, bound: float, value: float) -> None:
        if (bound, value) == (self.bound, self.value):
            return
        self.bound, self.value, now = bound, value, self.clock.elapsed
        if len(self.trace) > 1 and now < TRACE_SPACING * self.trace[-2].time:
            self.trace.pop()
        self.trace.append(Standing(now, self.sign * float(bound), self.sign * float(value)))

    def report(self, text: str, *, passing: bool = False) -> None:
        """A ``passing`` report is followed by the bound and the best value, and is replaced by the next."""
        if self.options.progress is None and not self.options.verbose:
            return
        line = f"{text}{self._standing()}" if passing else text
        if self.options.progress is not None:
            self.options.progress(line)
        if self.options.verbose and not passing:
            self.clear()
            print(line, file=sys.stderr, flush=True)
        elif self.options.verbose and (now := self.clock.elapsed) >= max(self._next, QUIET_SECONDS):
            line, is_screen = f"{now:.0f} s, {line}", _is_screen()
            self._next = now + (SCREEN_SECONDS if is_screen else LOG_SECONDS)
            if sys.stderr.isatty():
                line = line[: shutil.get_terminal_size().columns - 1]
            print(line.ljust(self._width), end="\r" if is_screen else "\n", file=sys.stderr, flush=True)
            self._width = len(line) * is_screen

    def clear(self) -> None:
        """Remove the passing line."""
        if self._width:
            print(" " * self._width, end="\r", file=sys.stderr, flush=True)
            self._width = 0

    def _standing(self) -> str:
        known = {"bound": self.bound, "best": self.value}
        parts = [f"{name} {self.sign * x + 0.0:.8g}" for name, x in known.items() if math.isfinite(x)]
        if len(parts) == len(known):
            parts.append(f"gap {max(self.value - self.bound, 0.0) / max(1.0, abs(self.value)):.1e}")
        return "; " + ", ".join(parts) if parts else ""
