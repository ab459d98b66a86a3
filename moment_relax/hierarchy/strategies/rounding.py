"""Turns a relaxation's value that no box supports into a bound, by an identity with no residual at all."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import short_below
from moment_relax.algebra.polynomial import Polynomial, rational, to_float
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.faces.face import ExactIdentity
from moment_relax.hierarchy.identity import best_identity, identity_at
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.view import View
from moment_relax.presolve.bounds import enclose
from moment_relax.presolve.presolved import Presolved, Setting
from moment_relax.proofs.bounds import Bound, by_emptiness, by_verification, certificate_of
from moment_relax.sdp import Outcome

_ORDERS = 2
"""Exact identities are sought up to this far past the first order that holds every constraint."""

_FAR = 4.0
"""A centre within this many scales of 0 is taken as 0, which keeps the symmetry and the Newton polytope."""

_SLACKS = (0.1, 1e3)
"""An empty box is sought this many tolerances below the value; at a pole the value has few digits."""


def dyadic(setting: Setting) -> Setting:
    """In a frame whose numbers are short, so that the faces of an identity have short numbers too."""
    frame = setting.frame
    scale = np.exp2(np.round(np.log2(frame.scale)))
    return replace(setting, frame=replace(frame, centre=np.round(frame.centre / scale) * scale, scale=scale))


def steady(search: Minimization) -> Setting:
    """The present box in a `dyadic` frame of the first size, since a zoom hides what happens far away."""
    setting, scale = search.view.setting, search.region[list(search.view.frame.kept)]
    centre = np.where(np.abs(setting.frame.centre) > _FAR * scale, setting.frame.centre, 0.0)
    return dyadic(replace(setting, frame=replace(setting.frame, centre=centre, scale=scale)))


def _proved(presolved: Presolved, identity: ExactIdentity | None, *, ray: bool = False) -> Bound | None:
    if identity is None:
        return None
    lower_bound = None if ray else presolved.offset + presolved.unit * identity.lower_bound
    factor = 1 / (identity.lower_bound if ray else presolved.objective_weight)
    terms = [(block.source, gram) for block, gram in identity.grams]
    multipliers = [(vanishing.source, multiplier) for vanishing, multiplier in identity.multipliers]
    return by_verification(certificate_of(presolved, lower_bound, factor, terms, multipliers))


def exact_bound_at(setting: Setting, effort: Effort, order: int, lower_bound: fmpq) -> Bound | None:
    """A proof of exactly this lower bound, even if a point has that value."""
    view = View(dyadic(setting), effort)
    presolved, plan = view.presolved, view.plan(order)
    if plan is None or effort.refusal(plan):
        return None
    return _proved(
        presolved, identity_at(plan.layout(), (lower_bound - presolved.offset) / presolved.unit, effort)
    )


class NothingBelow(Strategy[Minimization]):
    """Tries whether the rules of presolve leave any point at all below the relaxation's value."""

    def after_relaxation(self, search: Minimization) -> Iterator[Minimization]:
        view, inner = search.relaxed, search.attempt and search.attempt.estimate
        if view is None or not isinstance(inner, float) or view.is_compact:
            return
        estimate = view.presolved.value(inner)
        for slack in _SLACKS if np.isfinite(estimate) else ():
            lower_bound = short_below(
                rational(estimate), rational(slack * search.known.gap.allowed(estimate))
            )
            if _is_open(search, to_float(lower_bound)):
                nowhere = enclose(view.setting.program, lower_bound, view.setting.enclosure)
                yield (search := search.knowing(search.known.with_bound(by_emptiness(view.setting, nowhere))))


class Rounding(Strategy[Minimization]):
    """Looks for an exact identity for the last relaxation of an order."""

    def after_order(self, search: Minimization) -> Iterator[Minimization]:
        yield rounded(search)


def rounded(search: Minimization) -> Minimization:
    """With the bound, or the infeasibility, that an exact identity gives for the latest relaxation."""
    attempt, relaxed, best = search.attempt, search.relaxed, search.known.best
    if (
        attempt is None
        or relaxed is None
        or search.view.is_compact
        or not relaxed.is_small
        or search.gap_closed
    ):
        return search
    view = View(steady(search), search.effort, **relaxed.variant)
    presolved, plan, outcome = view.presolved, view.plan(search.order), attempt.solution.outcome
    if plan is None or search.order > search.view.full_order + _ORDERS:
        return search
    bound = None
    guess = search.estimate if attempt.estimate is not None or best is None else best.value
    if outcome is Outcome.INFEASIBLE and best is None and not presolved.program.denominator.degree:
        bound = _proved(
            presolved,
            identity_at(replace(plan.layout(), objective=Polynomial()), fmpq(1), search.effort),
            ray=True,
        )
    elif (
        outcome is not Outcome.UNBOUNDED
        and not presolved.feasibility
        and guess is not None
        and _is_open(search, guess)
    ):
        bound = _proved(
            presolved, best_identity(plan.layout(), presolved.inner(rational(guess)), search.effort)
        )
    return search.knowing(search.known.with_bound(bound))


def _is_open(search: Minimization, value: float) -> bool:
    return search.known.lower_bound < value - search.known.gap.allowed(value) / 2
