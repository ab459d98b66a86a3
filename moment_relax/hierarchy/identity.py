"""Sum-of-squares identities that hold exactly, for small relaxations; `faces` has the method.

Nothing here is trusted: the checker multiplies the identity out.
"""

from __future__ import annotations

import math
from dataclasses import replace

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.faces.face import ExactIdentity, Face
from moment_relax.hierarchy.faces.guesses import simplest
from moment_relax.hierarchy.faces.reduction import interior_squares
from moment_relax.hierarchy.faces.solves import optimum
from moment_relax.relaxation.assembly import assemble
from moment_relax.relaxation.faces import reduce_faces
from moment_relax.relaxation.layout import Layout, Vanishing

_MOST_WORK = 5e9
"""Entries times moments squared, which bounds the operations in one factorization."""

_MOST_ENTRIES = 200_000
"""A larger relaxation is not even assembled."""

_NEAR = 3e-6
"""A bound that cannot move is guessed as the simplest fraction this close to the estimate."""


def identity_at(layout: Layout, lower_bound: fmpq, effort: Effort) -> ExactIdentity | None:
    """An identity for exactly this bound."""
    if (face := _first_face(layout)) is None:
        return None
    fixed = face.headed(layout.normalizer * lower_bound - layout.objective, Polynomial())
    identity = next(interior_squares(fixed, effort).identities(), None)
    return identity and replace(identity, lower_bound=lower_bound)


def best_identity(layout: Layout, estimate: float, effort: Effort) -> ExactIdentity | None:
    """An identity for nearly the highest bound, which is about the estimate."""
    if not math.isfinite(estimate) or (face := _first_face(layout)) is None:
        return None
    interior = interior_squares(face, effort)
    if interior.point is None:  # as when no constraint of a moment problem lets the bound move
        return identity_at(layout, simplest(estimate, _NEAR), effort)
    return next(interior.identities(optimum(interior.face, effort)), None)


def _first_face(layout: Layout) -> Face | None:
    """Everything but the monomials that no identity can use. The rules become plain equations."""
    if sum(item.size**2 for item in layout.blocks) > _MOST_ENTRIES:
        return None
    assembly = reduce_faces(assemble(layout))
    if assembly is None or len(assembly.whole.slots) * len(assembly.exponents) ** 2 > _MOST_WORK:
        return None
    ruled = (
        Vanishing(rule.equation, tuple(shifts), rule.source) for rule, _, shifts in assembly.rewriting.uses()
    )
    return Face.of(replace(assembly.layout, vanishing=(*assembly.layout.vanishing, *ruled), rules=()))
