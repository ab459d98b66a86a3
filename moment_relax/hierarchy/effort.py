"""What a search may spend, and with which solver."""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from moment_relax.model.options import GAP, Options
from moment_relax.model.progress import Display
from moment_relax.relaxation.plans import Plan
from moment_relax.runtime.clock import Clock
from moment_relax.runtime.errors import InputError
from moment_relax.runtime.work import ENDLESS, NO_WORK, Work
from moment_relax.sdp import Backend, Shape, backend_for, load_loops

MOST_WORK = Work(120.0)
"""With no limit from the user, the hierarchy goes on to no relaxation that is estimated above this."""

CHEAP = Work(2.0)
"""A relaxation estimated below this is also solved in variations that only sometimes help."""

COSTLY = Work(10.0)
"""Before a relaxation estimated above this, cheaper ways to the answer are tried."""

_OVERESTIMATE = 3.0
"""An estimate can be this many times too high, so a relaxation that is due is started within that of the time
left."""

COMPLETING_SECONDS = 3.0
"""By default, completing the list may double the time or add this much."""

LIST_TAKES_LONGER = 'finding all of them would take longer; ask for it with optimizers="all"'


_SURELY_FITS = 3e8

_USABLE_MEMORY = 0.8


def available_memory() -> float:
    """Bytes that this process may still take, within the limits of its container and its address space."""
    import psutil

    used = psutil.Process().memory_info()
    limits = [float(psutil.virtual_memory().available)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
    if sys.platform != "win32":
        import resource

        if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(float(space - used.vms))
    return _USABLE_MEMORY * min(limits)


@dataclass(frozen=True)
class Effort:
    """The user's options, with the back end that they name and the clock that they start."""

    options: Options
    backend: Backend
    clock: Clock
    display: Display
    is_completing: bool = False

    @classmethod
    def of(cls, options: Options) -> Effort:
        clock = Clock.starting(options.time_limit)
        return cls(options, backend_for(options.solver), clock, Display(options, clock))

    def report(self, text: str, *, passing: bool = False) -> None:
        self.display.report(text, passing=passing)

    def completing(self) -> Effort:
        """Once an optimum is attained: with ``optimizers="auto"``, the others get only so much time."""
        clock = self.clock.within(max(self.clock.elapsed, COMPLETING_SECONDS))
        if self.is_completing or self.options.optimizers != "auto" or clock == self.clock:
            return self
        return replace(self, clock=clock, is_completing=True)

    def with_loops_compiled(self, shape: Shape) -> Effort:
        """A one-time compilation does not count against the list, so a first run finds what later ones do."""
        if not self.is_completing:
            return self
        left, limit = self.clock.left, self.options.time_limit or np.inf
        whole = replace(self.clock, deadline=self.clock.start + limit)
        with whole.enforced(alone=True):
            load_loops(shape)
        return replace(self, clock=whole.within(left))

    @property
    def timeout_message(self) -> str:
        """Why a search stops when the clock has run out."""
        return LIST_TAKES_LONGER if self.is_completing else "the time limit was reached"

    @property
    def highest_order(self) -> int | None:
        return self.options.order or self.options.max_order

    @property
    def is_free(self) -> bool:
        """Whether the user has left it to us how to relax."""
        return self.highest_order is None and self.backend.name == "auto" and self.options.sparsity == "auto"

    def aside(self, seconds: float = np.inf, max_order: int | None = None) -> Effort:
        """For a side question: silent, free of the user's orders, and within this time."""
        options = replace(
            self.options, order=None, max_order=max_order, verbose=False, gap=GAP, optimizers="all"
        )
        clock = self.clock.within(seconds)
        return Effort(options, self.backend, clock, Display(options, clock))

    def memory_refusal(self, shape: Shape, order: int) -> str | None:
        """Why a relaxation does not fit in memory, or None if it does."""
        needed = self.backend.cost(shape).memory
        if needed <= _SURELY_FITS or needed <= (available := available_memory()):
            return None
        return (
            f"order {order} needs about {needed / 1e9:.3g} GB ({shape.moments:.3g} moments, blocks up to "
            f"{shape.largest_block:.3g}), and {max(available, 0) / 1e9:.3g} GB are available"
        )

    def refusal(self, plan: Plan, *, asked: bool = False) -> str | None:
        """Why a relaxation is not to be started, or None.

        One that the user has ``asked`` for may take any time, and at an explicit ``order`` it must fit.
        """
        order, work, left = plan.order, plan.work, self.clock.work_left
        if reason := self.memory_refusal(plan.shape, order):
            if asked and self.options.order is not None:
                hint = " or sparsity='auto'" * (self.options.sparsity != "auto")
                raise InputError(f"{reason}; try a lower order{hint}")
            return reason
        if left <= NO_WORK or (self.is_completing and work > left):
            return self.timeout_message
        if work > (_OVERESTIMATE if asked else 1) * left + Work(1.0):
            return f"order {order} would take about {work.nominal:.0f} s, more than the time limit leaves"
        if work > MOST_WORK and not asked and left == ENDLESS:
            return f"order {order} would take about {work.nominal:.0f} s; give a time_limit to try it"
        return None
