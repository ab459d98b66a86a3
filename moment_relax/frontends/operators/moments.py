"""The expectations of operators under the moments of a relaxation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from moment_relax.algebra.interface import Word
from moment_relax.algebra.polynomial import to_float
from moment_relax.checker import format
from moment_relax.checker.operators import framed, rewriter_of
from moment_relax.checker.words import IMAGINARY, Expectations
from moment_relax.frontends.operators.symmetry import Symmetries
from moment_relax.relaxation.assembly import Assembly


def words_of(assembly: Assembly) -> list[Word]:
    """That of each unknown."""
    return [tuple(x for x in row if x >= 0) for row in assembly.exponents.tolist()]


@dataclass(frozen=True, eq=False)
class WordMoments:
    """``values`` has L of the words that the ``setting`` leaves. L is 0 on any that one of the ``flips``
    negates."""

    setting: format.Operators
    flips: tuple[int, ...]
    values: Mapping[Word, float]

    @cached_property
    def _tools(self) -> tuple[Expectations, Symmetries]:
        rewriter = rewriter_of(framed(self.setting.program, self.setting.frame), self.setting.rules)
        return Expectations(rewriter, self.setting.symmetries), Symmetries(self.flips)

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "_tools"}

    def in_frame(self, polynomial: format.Polynomial) -> format.Polynomial:
        return framed(
            format.OperatorProblem("min", self.setting.program.letters, polynomial), self.setting.frame
        ).objective

    def form(self, polynomial: format.Polynomial) -> format.Polynomial:
        """L of a polynomial in the frame's letters, in terms of the unknowns."""
        expectations, signs = self._tools
        return expectations.of(
            {word: value for word, value in polynomial.items() if not signs.class_of(word)}
        )

    def mean(self, polynomial: format.Polynomial) -> complex:
        """Likewise its expectation, or NaN if the relaxation lacks one of its moments."""
        parts = (self.form(polynomial), self.form({IMAGINARY + word: -c for word, c in polynomial.items()}))
        return complex(
            *(sum(to_float(c) * self.values.get(w, np.nan) for w, c in own.items()) for own in parts)
        )
