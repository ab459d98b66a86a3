"""What a solver of semidefinite programs offers: an estimate of its cost, and a solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Protocol, runtime_checkable

from moment_relax.runtime.work import Work
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.shape import Shape
from moment_relax.sdp.solution import Solution


@dataclass(frozen=True)
class Cost:
    """The estimated ``seconds`` of a solve on a small desktop, and its ``memory`` in bytes."""

    seconds: float = 0.0
    memory: float = 0.0

    @property
    def work(self) -> Work:
        return Work(self.seconds)


def silent(text: str) -> None:
    """A report that goes nowhere."""


@runtime_checkable
class Backend(Protocol):
    """A solver. Any object with these three members will do; its answers are checked, never trusted."""

    @property
    def name(self) -> str:
        """What the back end is called."""

    def cost(self, shape: Shape) -> Cost:
        """What a program of this shape would take. It must not depend on a clock."""

    def solve(
        self,
        sdp: Sdp,
        deadline: float = inf,
        report: Callable[[str], None] = silent,
        *,
        accurate: bool = False,
    ) -> Solution:
        """Solve the program and its dual.

        Args:
            sdp: The program.
            deadline: A value of `time.monotonic`, after which the best iterate so far is returned.
            report: Receives lines of progress.
            accurate: Whether more digits are worth a slower method.

        Raises:
            OutOfTime: If an enforced clock runs out before there is an iterate to return.
        """
