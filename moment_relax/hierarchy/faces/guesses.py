"""Guesses of the rational numbers and subspaces that a solver's floats stand for."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from math import floor, log10

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg

from moment_relax.algebra.polynomial import Floats, rational, to_float
from moment_relax.runtime.clock import checkpoint, checkpoints

GRIDS = (12, 2**10 * 45, 2**24 * 45, 2**52)
"""The denominators that entries are rounded to, in turn: short numbers are easier to read."""

_GUESSES = (5e-2, 1e-2, 1e-3, 1e-4, 1e-5, 1e-7, 1e-9, 1e-11)
"""How far a rational may be from the computed entry of a face, in turn. Simple guesses go first: near a
flat zero, a long fraction that is wrong can fit to many digits."""

_CUTS = 4
"""The number of gaps in the spectrum that are tried as the end of the directions to remove."""

_NEGLIGIBLE, _ROUNDING = 1e-6, 1e-15
"""An eigenvalue below the first share of the largest is never counted as positive. The second is the floor
that the least one is compared with."""


def cuts(spectra: list[Floats]) -> Floats:
    """The eigenvalues that may be the least positive one, the likeliest first."""
    values = np.append(np.sort(np.maximum(np.concatenate(spectra), _ROUNDING))[::-1], _ROUNDING)
    gaps = np.where(values[:-1] > _NEGLIGIBLE * values[0], values[:-1] / values[1:], 0.0)
    return values[np.argsort(-gaps)[:_CUTS]]


def rational_kernels(ranges: list[Floats]) -> Iterator[list[fmpq_mat]]:
    """Ever finer guesses of rational bases for what is orthogonal to each range."""
    bases = []
    for span in checkpoints(ranges):
        size, rank = span.shape
        order = linalg.qr(span.T, mode="r", pivoting=True)[1] if rank else np.arange(size)
        basis = np.zeros((size, size - rank))
        basis[order[rank:]] = np.eye(size - rank)
        basis[order[:rank]] = -np.linalg.solve(span[order[:rank]].T, span[order[rank:]].T)
        bases.append(basis)
    previous = None
    for distance in _GUESSES:
        guess = _short_matrices(bases, distance)
        if guess is not None and guess != previous:
            yield (previous := guess)


def _short_matrices(bases: list[Floats], distance: float) -> list[fmpq_mat] | None:
    """None at the first entry whose fraction is so long that any number would have one."""
    found = []
    for basis in bases:
        entries = []
        for value in basis.ravel().tolist():
            checkpoint()
            entries.append(simplest(value, distance))
            if int(entries[-1].q) ** 2 * distance >= 1:
                return None
        found.append(fmpq_mat(len(basis), basis.shape[1], entries))
    return found


def likeliest(value: float, size: float) -> fmpq:
    """The fraction or decimal that fits best for its length. The value's errors are relative to the size."""
    candidates = []  # each with about how many others are as short
    for distance in (share * size for share in _GUESSES):
        fraction, unit = simplest(value, distance), fmpq(10) ** floor(log10(distance))
        digits = round(value / to_float(unit))
        candidates += [
            (fraction, (abs(int(fraction.p)) + 1) * int(fraction.q)),
            (digits * unit, abs(digits) + 1),
        ]
    return min(candidates, key=lambda c: c[1] * max(abs(to_float(c[0]) - value), _GUESSES[-1] * size))[0]


def simplest(value: float, distance: float) -> fmpq:
    """A fraction with a small denominator within this distance."""
    denominator = 1
    while abs((guess := Fraction(value).limit_denominator(denominator)) - value) > distance:
        denominator *= 2
    return rational(guess)
