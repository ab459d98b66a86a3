"""A finished search as a `Result`. The status and the lists come from `Knowledge.verdict`; this adds
words."""

from __future__ import annotations

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.hierarchy.driver import sentence
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.model.result import Result, Status
from moment_relax.proofs import witness
from moment_relax.proofs.bounds import EXACT, Bound
from moment_relax.proofs.certificates.verification import user_bound
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.knowledge import Verdict


def result_of(search: Minimization, noun: str = "optimizer") -> Result:
    """For the minimization of the program; the names and the sense are still to be filled in.

    Args:
        noun: What the message calls a minimizer.
    """
    verdict = search.known.verdict(search.minimizers)
    bound, best, completeness = verdict.bound, verdict.best, verdict.completeness
    lower_bound = (
        search.known.lower_bound if bound is None or bound.exact is None else user_bound("min", bound.exact)
    )
    points = np.array([point.x for point in verdict.points]).reshape(
        len(verdict.points), search.known.program.size
    )
    return Result(
        status=verdict.status,
        bound=min(lower_bound, best.value)
        if best is not None and search.known.survives_rounding(best)
        else lower_bound,
        best_point=None if best is None else best.x,
        value=None if best is None else best.value,
        points=in_order(points, search.view.scale),
        complete=completeness is not None or verdict.status is Status.INFEASIBLE,
        variables=(),
        order=search.history[-1].order if search.history else 0,
        history=search.history,
        message=" ".join(filter(None, [*_sentences(search, verdict, noun), search.notice, _unsaved(bound)])),
        sparsity=_sparsity(search, bound),
        certificate=None if bound is None else bound.certificate,
        curve=search.known.curve,
        estimate=search.estimate,
        resolution=completeness.resolution
        if completeness
        else 0.0
        if verdict.status is Status.INFEASIBLE
        else None,
        evidence=verdict.evidence,
        nodes=bound.nodes if bound and verdict.status is not Status.BOUND else search.nodes,
    )


def _unsaved(bound: Bound | None) -> str:
    is_dropped = bound is not None and bound.certificate is None
    return "Each node was checked, but the tree was too large to keep as a certificate." * is_dropped


def _sparsity(search: Minimization, bound: Bound | None) -> str:
    """That of the relaxation behind the bound. An exact bound has none, so the last one's is named."""
    if bound is not None and bound.evidence == EXACT and search.history:
        return search.history[-1].sparsity
    return "none" if bound is None else bound.sparsity


def in_order(points: Floats, scale: Floats) -> Floats:
    """Points in lexicographic order, regardless of their last digits."""
    return (
        points[np.lexsort((*points.T[::-1], *np.round(points / scale, 7).T[::-1]))] if points.size else points
    )


def _more(search: Minimization, verdict: Verdict, noun: str) -> str:
    """The images of a point are as feasible as it is, and have its value."""
    if search.orbit is not None:
        point, (count, is_exact) = search.orbit
        if count > len(verdict.points) and point.upper_bound <= max(p.upper_bound for p in verdict.points):
            least = "" if is_exact and point.evidence == witness.EXACT else "at least "
            return (
                f"Under the symmetries that were found, one {noun} has an orbit of {least}{count:,} points. "
                f"They are not all listed, and there may be other {noun}s."
            )
    return f"There may be more {noun}s than those listed."


def _sentences(search: Minimization, verdict: Verdict, noun: str) -> list[str]:
    stopped, count = sentence(search.stopped), len(verdict.points)
    if verdict.status is Status.UNBOUNDED:
        return ["The objective improves without limit along a feasible curve, which is checked exactly."]
    if verdict.status is Status.INFEASIBLE:
        return ["It is proved that no point satisfies the constraints."]
    loose = "Feasibility is shown only to within 1e-9." * (verdict.evidence["point"] == witness.TOLERANCE)
    if verdict.completeness is not None:
        found = f"The one {noun} is found" if count == 1 else f"All {count} {noun}s are found"
        free = search.known.program.undefined
        has_twins = len({point.x[free].tobytes() for point in verdict.points}) < count
        is_sharp = verdict.completeness.is_isolating and not has_twins
        blur = "" if is_sharp else f", to within {verdict.completeness.resolution:.2g}"
        twins = f"Equal rows are different {noun}s that round to the same doubles." * has_twins
        return [f"{found}{blur}.", twins, loose]
    if count and search.of_one_turn:
        return [search.of_one_turn.format(noun=noun), stopped, loose]
    if count and search.looks_infinite:
        advice = "Add a constraint, or a small term to the objective, to single one out."
        return [f"The {noun}s seem to form a continuum, of which some points are listed.", advice, loose]
    if count:
        return [_more(search, verdict, noun), stopped, loose]
    best = verdict.best
    if best is not None and search.minimizers:
        return [
            f"The optimum is proved, but its {noun} has more digits than a double, and the objective at the "
            "rounded point misses the bound. Shift or rescale the variables."
        ]
    is_close = best is not None and best.value - search.known.lower_bound <= Gap().allowed(best.value)
    if search.approached_only or (is_close and not search.view.is_compact and not search.near_best(0.0)):
        return [
            "Feasible points approach the bound, but none was found that attains it; the optimum may be "
            "reached only at infinity or at a pole. Bound the variables to get a point."
        ]
    if verdict.status is Status.UNKNOWN:
        state = "No bound is proved" + (
            "." if search.estimate is None else "; the relaxations' value is in `estimate`."
        )
    else:
        state = (
            "No feasible point was found."
            if verdict.best is None
            else "The best point does not meet the bound."
        )
    advice = "" if search.view.is_compact else "It helps to bound the variables, away from any pole."
    return [state, search.remark, stopped, advice, loose]
