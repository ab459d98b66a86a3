"""Moments about the mean, by which atoms are judged wherever the origin is.

About the origin, one atom at 100 has the moments of a measure with mean 100 and variance 1 to four digits.
About the mean it misses the second moment altogether.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from moment_relax.algebra.monomials import Table, evaluate, keys
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, exponent_array, rational, to_float

_ROUNDING = 4 * np.finfo(float).eps
"""The relative error of a moment that is given as a float."""


class CentralMoments:
    """The moments of ``x - mean``, from ``values`` of the ``listed`` monomials.

    Values that are `fmpq` are exact. Floats have been rounded, and far from the origin that can be all
    that is left of a central moment; ``noise`` bounds it, and is infinite if a lower moment is missing.
    ``hidden_variance`` is that of each variable's variance, where its square is listed.
    """

    def __init__(self, listed: Sequence[Monomial], values: Sequence[float | fmpq], size: int) -> None:
        self.exponents = exponent_array(listed)
        self._table = Table(own_keys := keys(self.exponents))
        floats = np.array([to_float(value) if isinstance(value, fmpq) else value for value in values])
        known = dict(zip(listed, floats.tolist(), strict=True))
        self.mass = known[()]
        self.mean = np.array([known.get((i,), 0.0) for i in range(size)]) / self.mass
        is_exact = np.array([isinstance(value, fmpq) for value in values])
        moved = np.array(list(map(rational, values)), dtype=object) if is_exact.any() else floats.copy()
        noise = np.where(is_exact, 0.0, _ROUNDING * np.abs(floats))
        for variable in np.flatnonzero(self.mean).tolist():
            centre = self.mean[variable]
            powers = (self.exponents == variable).sum(axis=1)
            for power in range(1, powers.max() + 1):  # turn one more factor x into x - centre
                rows = np.flatnonzero(powers >= power)
                lower = self._table.locate(own_keys[rows] - keys(np.array([[variable]])))
                moved[rows] -= moved[lower] * (rational(centre) if is_exact.any() else centre)
                noise[rows] += np.where(lower >= 0, abs(centre) * noise[lower], np.inf)
        self.values = np.array(list(map(to_float, moved))) if is_exact.any() else moved
        self.noise = noise
        squares = np.arange(size).repeat(2).reshape(size, 2)
        self.deviation = np.sqrt(np.fmax(self.of(squares) / self.mass, 0.0))
        self.hidden_variance = self.noise[self._table.locate(keys(squares))] / self.mass

    def of(self, exponents: Indices) -> Floats:
        """NaN for one that is not known."""
        place = self._table.locate(keys(exponents))
        return np.where((place >= 0) & np.isfinite(self.noise[place]), self.values[place], np.nan)

    def misfit(self, offsets: Floats, weights: Floats, lengths: Floats) -> float:
        """The largest error of atoms at ``mean + offsets`` beyond the noise, with lengths as the units."""
        errors = np.abs(weights @ evaluate(self.exponents, offsets) - self.values) - self.noise
        sizes = weights @ evaluate(self.exponents, np.maximum(np.abs(offsets), lengths))
        return float(np.nan_to_num(np.where(errors <= 0, 0.0, errors / sizes), nan=np.inf).max())

    def lengths(self, tolerance: float, unit: Floats | float) -> Floats:
        """Units for `misfit`: the standard deviations, raised to the widest of them or to ``unit`` if less.

        A variable that is constant within the tolerance has no spread to be judged by, and gets the unit.
        """
        widest = np.minimum(self.deviation.max(initial=0.0), unit)
        return np.where(self.deviation > np.sqrt(tolerance) * unit, np.maximum(self.deviation, widest), unit)
