"""The one driver: it takes the steps of any solve within the limits, and answers from the latest state."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import TypeVar

import numpy as np

from moment_relax.hierarchy.effort import Effort
from moment_relax.model.result import Interrupted
from moment_relax.runtime.clock import OutOfTime
from moment_relax.sdp.threads import cores


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """What a solve knows between two steps. A plain one knows nothing, as during presolve.

    Attributes:
        stopped: Why the solve ended before it was finished; after a semicolon, what to try.
    """

    effort: Effort
    stopped: str = ""

    @property
    def why_stopped(self) -> str:
        """Also if the last step ended by itself when its time was up."""
        return self.stopped or (self.effort.timeout_message if self.effort.clock.left <= 0 else "")

    def bound_and_best_value(self) -> tuple[float, float]:
        """For the display."""
        return -inf, inf


AnyState = TypeVar("AnyState", bound=State)
T = TypeVar("T")


def drive(state: AnyState, steps: Iterable[AnyState], answer: Callable[[AnyState], T]) -> T:
    """The answer for the last of the states that the steps yield, or for the first if they yield none.

    If a step runs out of time or memory, or floating point fails in it, what was proved before it still
    holds. The answer is then for that state, with the reason in ``stopped``.

    Raises:
        Interrupted: On Ctrl-C, with that answer.
    """
    steps, display, is_interrupted = iter(steps), state.effort.display, False
    with np.errstate(all="ignore"):
        try:
            with cores.reserved():
                while (following := _next(state, steps)) is not None:
                    state = following
        except KeyboardInterrupt:
            state, is_interrupted = replace(state, stopped="it was interrupted"), True
        except OutOfTime:
            state = replace(state, stopped=state.effort.timeout_message)
        except MemoryError:
            state = replace(state, stopped="the memory ran out; try a lower order or degree")
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            state = replace(
                state, stopped=f"floating point failed ({error}); it may help to rescale the problem"
            )
        finally:
            display.clear()
        if is_interrupted:
            raise Interrupted(answer(state))
        return answer(state)


def _next(state: AnyState, steps: Iterator[AnyState]) -> AnyState | None:
    """Under the state's own clock, which gets shorter once the optimum is proved and only its list is
    open."""
    state.effort.display.update(*state.bound_and_best_value())
    with state.effort.clock.enforced():
        return next(steps, None)


def sentence(reason: str) -> str:
    return reason and f"{reason[0].upper()}{reason[1:]}."


def stopped_in_presolve(state: State) -> str:
    """The message for a solve that did not get as far as a search."""
    reason, semicolon, advice = state.stopped.partition(";")
    return sentence(f"{reason} in presolve{semicolon}{advice}")
