"""Lasserre's hierarchy: relax, solve, prove the bound, test flatness and extract; then raise the order.

Each function here yields every state on its way, so that the driver has the latest when time runs out.
``search = yield from step(search)`` passes those states on, and goes on from the last.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

from moment_relax.hierarchy.driver import drive
from moment_relax.hierarchy.search import S


def climb(search: S) -> Iterator[S]:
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
        if reason := (refusal if search.attempt is None else search.stagnation()):
            break
    else:
        reason = (
            f"order {search.order} was the last to try; a higher one may tell more" if search.order else ""
        )
    search = yield from _consult(replace(search, stopped=reason), "at_end")
    yield search


def _solve_order(search: S) -> Generator[S, None, tuple[S, str | None]]:
    """The relaxations of one order, the sparsest first. Also returns why one was refused, if it was.

    A strategy that has improved the box or the coordinates may ask for the same relaxation again.
    """
    structure = repeats = 0
    while not search.finished and (plan := search.plan_for(structure)):
        search = yield from _consult(replace(search, upcoming=plan), "before_relaxation")
        if search.finished:
            break
        if refusal := search.refusal(plan):
            return search, refusal
        yield (search := replace(search, effort=search.effort.ready_for(plan.shape)))
        search = search.solved(plan, accurate=repeats > 0)
        yield (search := search.with_proved_bound())
        yield (search := search.with_extracted_atoms())
        search = yield from _consult(replace(search, repeat=False), "after_relaxation")
        if search.repeat and repeats + 1 < search.most_repeats:
            repeats += 1
        else:
            structure, repeats = structure + 1, 0
    return search, None


def _consult(search: S, event: str) -> Generator[S, None, S]:
    """Call each strategy's method for this event, each on the state that the one before has left."""
    for strategy in search.advisers():
        if not search.finished and search.effort.clock.left > 0:
            for search in getattr(strategy, event)(search):  # noqa: B020
                yield search
    return search


def run(search: S) -> S:
    """The last state of the hierarchy. This is how one search puts a side question to another."""
    return drive(search, climb(search), lambda last: last)
