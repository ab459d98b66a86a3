"""Lasserre's hierarchy: relax, solve, prove the bound, test flatness and extract; then raise the order.

Each function here yields every state on its way, so that the driver has the latest when time runs out.
``search = yield from step(search)`` passes those states on, and goes on from the last.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

from moment_relax.hierarchy.driver import drive
from moment_relax.hierarchy.search import AnySearch


def climb(search: AnySearch) -> Iterator[AnySearch]:
    """One order after another, until the search is finished or no higher order is worth its cost."""
    yield search
    search = yield from _consult(search, "at_start")
    for order in search.orders():
        search = yield from _consult(replace(search, order=order, attempt=None), "before_order")
        search, refusal = yield from _solve_order(search)
        search = yield from _consult(search, "after_order")
        if search.finished:
            yield search
            return
        is_refused = search.attempt is None  # not even its sparsest relaxation was affordable
        if reason := (refusal if is_refused else search.reason_to_stop()):
            break
    else:
        reason = (
            f"order {search.order} was the last to try; a higher one may tell more" if search.order else ""
        )
    search = yield from _consult(replace(search, stopped=reason), "at_end")
    yield search


def _solve_order(search: AnySearch) -> Generator[AnySearch, None, tuple[AnySearch, str | None]]:
    """The relaxations of one order, the sparsest first. Also returns why one was refused, if it was.

    A strategy that has improved the box or the coordinates may ask for the same relaxation again.
    """
    sparsity_rank = repeats = 0
    while not search.finished and (plan := search.plan_for(sparsity_rank)):
        search = yield from _consult(replace(search, upcoming=plan), "before_relaxation")
        if search.finished:
            break
        if refusal := search.refusal(plan):
            return search, refusal
        yield (search := replace(search, effort=search.effort.with_loops_compiled(plan.shape)))
        search = search.solved(plan, accurate=repeats > 0)  # a repeat is asked for to gain digits
        yield (search := search.with_proved_bound())
        yield (search := search.with_extracted_atoms())
        search = yield from _consult(replace(search, repeat=False), "after_relaxation")
        if search.repeat and repeats + 1 < search.most_repeats:
            repeats += 1
        else:
            sparsity_rank, repeats = sparsity_rank + 1, 0
    return search, None


def _consult(search: AnySearch, event: str) -> Generator[AnySearch, None, AnySearch]:
    """Call each strategy's method for this event, each on the state that the one before has left."""
    for strategy in search.applicable_strategies():
        if not search.finished and search.effort.clock.left > 0:
            for search in getattr(strategy, event)(search):  # noqa: B020
                yield search
    return search


def run(search: AnySearch) -> AnySearch:
    """The last state of the hierarchy. A search calls this for an auxiliary problem of its own."""
    return drive(search, climb(search), lambda last: last)
