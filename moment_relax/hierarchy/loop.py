"""Lasserre's hierarchy: relax, solve, prove the bound, test flatness and extract; then raise the order."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from moment_relax.hierarchy.search import S, Search
from moment_relax.runtime.clock import OutOfTime
from moment_relax.sdp.threads import cores


def climb(search: S) -> Generator[S, None, S]:
    """Yields every state on the way, so that the latest is at hand when the time runs out."""
    search = yield from _consult(search, "at_start")
    for order in search.orders():
        search = yield from _consult(replace(search, order=order, attempt=None), "before_order")
        structure, repeats, refusal = 0, 0, None  # an order may have sparser relaxations before the full one
        while not search.finished and (plan := search.plan_for(structure)):
            search = yield from _consult(replace(search, upcoming=plan), "before_relaxation")
            if search.finished or (refusal := search.refusal(plan)):
                break
            yield (search := replace(search, effort=search.effort.ready_for(plan.shape)))
            search = search.solved(plan, accurate=repeats > 0)
            yield (search := search.with_proved_bound())
            yield (search := search.with_extracted_atoms())
            search = yield from _consult(replace(search, repeat=False), "after_relaxation")
            again = search.repeat and repeats + 1 < search.most_repeats
            structure, repeats = (structure, repeats + 1) if again else (structure + 1, 0)
        search = yield from _consult(search, "after_order")
        if search.finished:
            return search
        if reason := (refusal if search.attempt is None else search.stagnation()):
            break
    else:
        reason = f"order {search.order} was the last to try; a higher one may tell more" * bool(search.order)
    return (yield from _consult(replace(search, stopped=reason), "at_end"))


def _consult(search: S, moment: str) -> Generator[S, None, S]:
    for strategy in search.advisers():
        if not search.finished and search.effort.clock.left > 0:
            for search in getattr(strategy, moment)(search):  # noqa: B020
                yield search
    return search


class Halted(KeyboardInterrupt):
    """Ctrl-C in the loop; ``search`` is its latest state."""

    def __init__(self, search: Search) -> None:
        super().__init__()
        self.search = search


def run(search: S) -> S:
    """The last state of the hierarchy, also when time, memory or digits run out. Raises `Halted`."""

    def states(start: S) -> Iterator[S]:
        yield (yield from climb(start))

    steps, display = states(search), search.effort.display
    try:
        with cores.reserved(), np.errstate(all="ignore"):
            while True:
                display.bound, display.value = search.standing()
                with search.effort.clock.enforced():
                    if (state := next(steps, None)) is None:
                        return search
                search = state
    except KeyboardInterrupt:
        raise Halted(replace(search, stopped="it was interrupted")) from None
    except OutOfTime:
        return replace(search, stopped=search.effort.timeout)
    except MemoryError:
        return replace(search, stopped="the memory ran out; try a lower max_order")
    except (ArithmeticError, np.linalg.LinAlgError) as error:  # what is proved by then still holds
        return replace(search, stopped=f"floating point failed ({error}); it may help to rescale the problem")
    finally:
        display.clear()
