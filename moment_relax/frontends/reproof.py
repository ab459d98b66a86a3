"""A second proof of a bound that exact elimination gave, since the checker cannot repeat that."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from flint import fmpq

from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.loop import run
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.strategies import STRATEGIES, Elimination
from moment_relax.model.options import Options
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.data import CertificateData
from moment_relax.proofs.knowledge import Knowledge
from moment_relax.runtime.clock import OutOfTime
from moment_relax.runtime.errors import InputError

SECONDS = 5.0


def without_elimination(program: Program, wanted: fmpq | None) -> CertificateData | None:
    """Of at least this bound, or with None of infeasibility."""

    def is_enough(known: Knowledge) -> bool:
        bound = known.bound
        return bound is not None and (bound.exact is None or (wanted is not None and bound.exact >= wanted))

    effort = Effort.of(Options(time_limit=SECONDS, optimizers="one"))
    strategies = [strategy for strategy in STRATEGIES if not isinstance(strategy, Elimination)]
    with suppress(OutOfTime, InputError, MemoryError), effort.clock.enforced(), np.errstate(all="ignore"):
        known = run(Minimization.of(program, effort, strategies, enough=is_enough)).known
        return known.bound.certificate if known.bound and is_enough(known) else None
    return None
