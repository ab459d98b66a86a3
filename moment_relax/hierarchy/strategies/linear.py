"""Constraints that contradict each other by less than any solver's tolerance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Note, Strategy


@dataclass(frozen=True)
class _Summed(Note):
    """The sum has been looked for."""


class LinearConflict(Strategy[Minimization]):
    """Looks for a negative sum of the constraints, exactly, when the first relaxation has given no point."""

    def at_start(self, search: Minimization) -> Iterator[Minimization]:
        return self.after_order(search) if search.skips_presolve else iter(())

    def after_order(self, search: Minimization) -> Iterator[Minimization]:
        if search.known.best is None and _Summed() not in search.notes:
            yield search.noting(_Summed()).with_linear_conflict()
