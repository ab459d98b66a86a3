"""Douglas-Rachford splitting on the moment form, which is the alternating direction method of multipliers.

The state is one symmetric matrix z for each block. With the penalty r, a step is

    S = positive part of z,    y = argmin cost @ y + r/2 |A y - (2 S - z)|^2,    z <- z + A y - S.

At every step ``X = r (2 S - z - A y)`` solves the dual equations exactly, and it is semidefinite up to
``r |A y - S|``. So the program is solved for a cost that asks for ``X >= margin * I``. Once the residual is
below that margin, X has a Cholesky factor: a certificate with no residual but rounding.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.clock import OutOfTime
from moment_relax.sdp.anderson import Anderson
from moment_relax.sdp.solution import ACCEPTABLE, Outcome, Solution
from moment_relax.sdp.splitting.affine import AffineSet, Packing
from moment_relax.sdp.splitting.cones import Cones, definite_factors, nearest_factors

NAME = "splitting"

MEMORY = 16
"""Steps that Anderson acceleration remembers. With 8, a solve takes half as many steps again."""

_FIRST_PENALTY = 0.3
"""As a share of the cost's size over that of the first blocks."""

_DUAL_SHARE, _UNBALANCED, _SETTLED = 2.5, 3.0, 130
"""The negative part of z should be about the first times the positive. The penalty is changed when the
ratio is off by the second. Before the third number of steps it takes more: a short solve gains nothing."""

_DRIFT, AGAINST_DRIFT, _MOST_LEANING = 0.6, 10.0, 100.0
"""The iterates drift if the residual keeps this share of itself from one review to the next. One side then
moves at a constant speed, and the balance is shifted in its favour by the second factor; at most by the third
in all."""

_DAMPING, _LARGEST_CHANGE = 0.7, 30.0
"""Far from a solution the ratio overstates the change that is due, so only this power of it is made."""

_FIRST_REVIEW, _REVIEW_GROWTH = 25, 1.5
"""The penalty and the margin are reviewed after this many steps, and then each time that the count has grown
by this factor."""

_MARGIN_SHARE = 0.3
"""The share of the tolerance that the margin may take from the bound."""

_DOUBT = 5.0
"""The value is taken to differ from the goal only by what exceeds this many times its error."""

_RANK_ONE = 1.001
"""The trace of a matrix of rank 1 is its norm."""

_INEXACTNESS = 0.05
"""A projection may miss by this share of the last residual."""

_DEFINITE_WITHIN = 30.0
"""A Cholesky factorization is tried once the residual is within this many margins. It spreads over many
eigenvalues, so the least of them is far smaller than its norm."""

_HOPELESS = 3.0
"""Past half its steps, a solve ends if at its latest rate it would need this many times all of them."""

_RAY = 1e-7
"""A drift that leaves the cone by less than this share of its gain is taken for a ray."""

_ROUNDING = 1e-14
"""No residual falls below this share of the blocks."""


@dataclass(frozen=True, eq=False)
class _Step:
    """``primal`` is S, and ``residual`` is ``A y - S``, of about this ``size``; all blocks are packed."""

    state: Floats
    primal: Floats
    residual: Floats
    size: float
    moments: Floats
    multipliers: Floats
    penalty: float
    margin: float

    @property
    def distance(self) -> float:
        """The residual in the norm in which plain steps never raise it."""
        return self.size * self.penalty**0.5

    def dual(self, packing: Packing) -> Floats:
        """The blocks that solve the dual equations for the true cost."""
        dual = self.penalty * (self.primal - self.state - self.residual)
        dual[packing.diagonal] += self.margin
        return dual


class _Iteration:
    """The map of a step, with its penalty and margin."""

    def __init__(self, packing: Packing, affine: AffineSet) -> None:
        self.packing, self.affine, self.sdp, self._cones = packing, affine, packing.sdp, Cones(packing.sdp)
        identity = np.zeros(len(packing.slots))
        identity[packing.diagonal] = 1.0
        self._traces = affine.adjoint(identity)
        self.first_moments = affine.origin if self.sdp.guess is None else self.sdp.guess
        self.first_state = affine.blocks(self.first_moments)
        slopes = np.where(self.sdp.equations[-1:].toarray()[0] == 0, self.sdp.cost, 0.0)
        self.tolerance, self._leaning = self.sdp.tolerance, 1.0
        size = float(np.linalg.norm(slopes * np.sqrt(np.minimum(affine.inverse_diagonal, 1.0))))
        self._tune(
            _FIRST_PENALTY * (size or 1.0) / max(packing.norm(self.first_state), 1.0), self.first_state
        )

    def _tune(self, penalty: float, primal: Floats) -> None:
        self._penalty, self._trace = penalty, max(float(primal[self.packing.diagonal].sum()), 1.0)
        self._margin = _MARGIN_SHARE * self.tolerance / self._trace
        self._cost = (self.sdp.cost - self._margin * self._traces) / penalty

    def step(self, state: Floats, last: Floats, error: float) -> _Step:
        packing = self.packing
        primal = packing.pack(self._cones.project(packing.unpack(state), error))
        moments, multipliers = self.affine.nearest(2 * primal - state, self._cost, last)
        residual = self.affine.blocks(moments) - primal
        multipliers *= self._penalty
        size = packing.norm(residual) + self.affine.pull(moments - last)
        return _Step(state, primal, residual, size, moments, multipliers, self._penalty, self._margin)

    def _leaned(self, old: _Step, new: _Step) -> float:
        """The factor by which a drift changes the balance. A lower penalty speeds up the moments."""
        inner = self.packing.inner
        if old.penalty != new.penalty or not inner(old.residual, new.residual) > _DRIFT * old.size**2:
            return 1.0
        primal, whole = (
            inner(new.residual, new.primal - old.primal),
            inner(new.residual, new.state - old.state),
        )
        leaning = self._leaning * AGAINST_DRIFT ** (1 if 2 * primal > whole else -1)
        before, self._leaning = self._leaning, min(max(leaning, 1 / _MOST_LEANING), _MOST_LEANING)
        return self._leaning / before

    def retuned(self, reviewed: _Step, step: _Step, count: int) -> Floats | None:
        """If the penalty or the margin is far off: the state that stands for this step after a change."""
        packing, negative = self.packing, step.primal - step.state
        ratio = packing.norm(negative) / (self._leaning * _DUAL_SHARE * max(packing.norm(step.primal), 1.0))
        band = _UNBALANCED * max(1.0, _SETTLED / count)
        ratio = (
            1.0
            if 1 / band < ratio < band
            else float(np.clip(ratio**_DAMPING, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE))
        )
        ratio = 1 / self._leaned(reviewed, step) if ratio == 1 else ratio
        distance = abs(self.sdp.goal - float(self.sdp.cost @ step.moments)) - _DOUBT * self.error(step)
        is_short = distance < np.inf and not self.shows_a_point(step)
        due = max(self.sdp.tolerance, self.sdp.roughness * distance if is_short else 0.0)
        is_apt = 1 / _UNBALANCED < due / self.tolerance < _UNBALANCED
        if ratio == 1 and is_apt and step.primal[packing.diagonal].sum() < 2 * self._trace:
            return None
        self.tolerance = due
        self._tune(self._penalty * ratio, step.primal)
        return step.primal - negative / ratio

    def shows_a_point(self, step: _Step) -> bool:
        """Whether the largest block has about rank 1. Its value is then attained, whatever the goal was."""
        block = self.sdp.block(self.packing.unpack(step.primal), len(self.sdp.sizes) - 1)
        return bool(np.trace(block) < _RANK_ONE * np.linalg.norm(block))

    def error(self, step: _Step) -> float:
        """How far the objectives of both sides can be from the optimum, to first order."""
        packing = self.packing
        along = abs(packing.inner(step.residual, step.primal)) + abs(packing.inner(step.residual, step.state))
        return max(step.penalty * along, step.penalty * step.size, step.size / self._trace)

    def ray(self, old: _Step, new: _Step) -> Solution | None:
        """Where there is no solution, the iterates of one side drift along a proof of that."""
        packing, sdp = self.packing, self.sdp

        def factors(drift: Floats, gain: float) -> Floats | None:
            if not gain > ACCEPTABLE * max(packing.norm(drift), 1.0):
                return None
            inside = drift / gain
            inside[packing.diagonal] += _RAY
            return definite_factors(sdp, packing.unpack(inside))

        gain = float(new.multipliers[-1] - old.multipliers[-1])
        if (found := factors(new.dual(packing) - old.dual(packing), gain)) is not None:
            multipliers = (new.multipliers - old.multipliers) / gain
            return Solution(Outcome.INFEASIBLE, NAME, None, packing.unweighted(found), multipliers, _RAY)
        drift = new.moments - old.moments
        if factors(self.affine.blocks(drift), -float(sdp.cost @ drift)) is not None:
            return Solution(Outcome.UNBOUNDED, NAME, accuracy=_RAY)
        return None


def run_splitting(
    packing: Packing, affine: AffineSet, most_steps: int, deadline: float, report: Callable[[str], None]
) -> Solution:
    """Iterate until the dual solution is definite and meets the primal one, or there is no hope of that."""
    sdp, iteration = packing.sdp, _Iteration(packing, affine)
    anderson = Anderson(len(packing.slots), MEMORY)
    step = iteration.step(iteration.first_state, iteration.first_moments, np.inf)
    best = reviewed = step
    outcome, factors, review, next_try, count = Outcome.STALLED, None, _FIRST_REVIEW, 0, 0
    for count in range(1, most_steps + 1):
        try:
            state = iteration.retuned(reviewed, step, count) if count == review else None
            if state is not None:
                anderson.forget()
            state = anderson.step(step.state, step.residual) if state is None else state
            step = iteration.step(state, step.moments, _INEXACTNESS * step.size)
        except (OutOfTime, np.linalg.LinAlgError) as end:
            outcome = Outcome.OUT_OF_TIME if isinstance(end, OutOfTime) else outcome
            break
        report(f"iteration {count}, error {(error := iteration.error(step)):.0e}")
        best = step if step.distance < best.distance else best
        is_close = step.penalty * step.size <= _DEFINITE_WITHIN * step.margin
        is_due = error <= iteration.tolerance and is_close and count >= next_try
        if is_due and iteration.tolerance > _UNBALANCED * sdp.tolerance and iteration.shows_a_point(step):
            review, next_try = count + 1, count + 3
        elif is_due:
            if (factors := definite_factors(sdp, packing.unpack(step.dual(packing)))) is not None:
                best = step
                break
            next_try = count + 3
        if not _ROUNDING * packing.norm(step.state) < step.size < np.inf:
            break
        if time.monotonic() > deadline:
            outcome = Outcome.OUT_OF_TIME
            break
        if count == review:
            if error > ACCEPTABLE and (ray := iteration.ray(reviewed, step)) is not None:
                return replace(ray, iterations=count, unknowns=affine.dimension)
            rate = np.log(reviewed.distance / step.distance) / (count - count / _REVIEW_GROWTH)
            if 2 * count > most_steps and np.log(error / iteration.tolerance) > _HOPELESS * rate * most_steps:
                break
            reviewed, review = step, int(review * _REVIEW_GROWTH)
    if not np.isfinite(error := iteration.error(step := best)):
        return Solution(Outcome.FAILED, NAME, iterations=count)
    if factors is None:
        factors = nearest_factors(sdp, packing.unpack(step.dual(packing)))
    return Solution(
        Outcome.SOLVED if error <= max(ACCEPTABLE, iteration.tolerance) else outcome,
        NAME,
        step.moments,
        packing.unweighted(factors),
        step.multipliers,
        accuracy=error,
        iterations=count,
        unknowns=affine.dimension,
    )
