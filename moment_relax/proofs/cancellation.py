"""Corrects the weights of a sum of rows until some columns cancel exactly.

No rounding error is small on a column without bounds.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse

from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.relaxation.linear.combinations import weighted_sum
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.subspace import independent_rows
from moment_relax.sdp.tiles import lu

_MOST_COLUMNS = 1200
"""The exact solve, which cannot be interrupted, then takes some seconds."""


def cancelling(
    forms: Sequence[Polynomial], weights: Sequence[fmpq], is_free: Sequence[bool], columns: Sequence[int]
) -> list[fmpq] | None:
    """Weights next to the given ones, with the same signs unless ``is_free``; None if none are found.

    Floats choose a square system, so the caller must still check what the sum proves.
    """
    if len(columns) > _MOST_COLUMNS:
        return None
    places = {(column,): place for place, column in enumerate(columns)}
    entries = [
        (places[m], k, c) for k, form in enumerate(forms) for m, c in form.terms.items() if m in places
    ]
    i, k, exact = zip(*entries, strict=True)
    matrix = sparse.csr_array((list(map(to_float, exact)), (i, k)), (len(columns), len(forms)))
    sizes = np.array([float(form.largest) for form in forms])
    room = np.abs([to_float(weight) for weight in weights]) * sizes
    equations = independent_rows(sparse.csr_array(matrix / sizes)).tolist()
    room = np.where(is_free, room.max(), room) / sizes
    unknowns = lu((matrix[equations] * room).toarray(order="C").T)[: len(equations)].tolist()
    rows, own = ({old: new for new, old in enumerate(chosen)} for chosen in (equations, unknowns))
    system, left = fmpq_mat(len(rows), len(own)), weighted_sum(forms, weights)
    for place, form, value in entries:
        if place in rows and form in own:
            system[rows[place], own[form]] = value
    sides = fmpq_mat([[left.coefficient((columns[place],))] for place in equations])
    checkpoint()
    try:
        changes = system.solve(sides, algorithm="dixon")  # type: ignore[call-arg]
    except (ZeroDivisionError, ValueError):
        return None
    found = [weight - changes[own[k], 0] if k in own else weight for k, weight in enumerate(weights)]
    return (
        found
        if all(free or old * new >= 0 for free, old, new in zip(is_free, weights, found, strict=True))
        else None
    )
