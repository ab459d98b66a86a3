"""The change from a back end's first-order method to its interior-point method."""

from __future__ import annotations

from collections.abc import Iterator

from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.strategies.frames import lacks_digits
from moment_relax.sdp import Outcome


class ChangeOver(Strategy[Minimization]):
    """Has a relaxation solved again by its fallback, if the first-order method stalled or left the list open.

    A first-order method stops at any optimal moments, which may show one minimizer of several.
    """

    def after_relaxation(self, search: Minimization) -> Iterator[Minimization]:
        plan, attempt = search.plan, search.attempt
        if plan is None or plan.fallback is None or attempt is None:
            return
        if attempt.solution.outcome is not Outcome.SOLVED or lacks_digits(search):
            yield search.falling_back(plan)
