"""The options of a solve, validated once."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from moment_relax.runtime.errors import InputError
from moment_relax.runtime.executors import as_executor

SPARSITIES = ("auto", "none", "symmetry", "correlative", "term", "correlative+term")

OPTIMIZERS = ("auto", "one", "all")

GAP = 1e-6
"""The default ``gap``."""

USUAL_TOLERANCE = 1e-6
"""The feasibility tolerance that users of other solvers expect."""

_LEAST_GAP = 1e-12
"""Double precision proves no smaller one."""

HIGHEST_ORDER = 1000
"""Far above what double precision can solve in any number of variables."""


def check_order(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= HIGHEST_ORDER:
        raise InputError(f"{name} must be a whole number from 1 to {HIGHEST_ORDER}, not {value!r}")
    return int(value)


Progress = Callable[[str], None]


@dataclass(frozen=True)
class Options:
    """See `moment_relax.solve`. The ``solver`` is checked by `sdp.backend_for`."""

    order: int | None = None
    max_order: int | None = None
    time_limit: float | None = None
    solver: object = "auto"
    sparsity: str = "auto"
    verbose: bool = False
    progress: Progress | None = None
    gap: float = GAP
    tolerance: float = 0.0
    optimizers: str = "auto"
    executor: Executor | None = None

    @classmethod
    def read(cls, arguments: Mapping[str, Any]) -> Options:
        """The options among a public function's arguments, whose ``unknown`` keywords are an error."""
        names = [field.name for field in fields(cls) if field.name in arguments]
        for name in arguments.get("unknown", ()):
            known = [*names, "start"] if "start" in arguments else names
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
            raise InputError(f"unknown option {name!r}; {hint}")
        values: dict[str, Any] = vars(cls()) | {name: arguments[name] for name in names}
        for name in ("order", "max_order"):
            values[name] = None if values[name] is None else check_order(name, values[name])
        if values["order"] and values["max_order"] and values["order"] > values["max_order"]:
            raise InputError(
                f"order={values['order']} is above max_order={values['max_order']}; give one of them"
            )
        limit = values["time_limit"]
        if limit is not None and (
            isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) > 0
        ):
            raise InputError(f"time_limit must be a positive number of seconds, not {limit!r}")
        for name, words in (("sparsity", SPARSITIES), ("optimizers", OPTIMIZERS)):
            if not isinstance(values[name], str) or values[name] not in words:
                raise InputError(f"{name} must be one of {', '.join(map(repr, words))}, not {values[name]!r}")
        if not isinstance(values["gap"], Real) or not _LEAST_GAP <= float(values["gap"]) < 1:
            raise InputError(f"gap must be a number from {_LEAST_GAP} to below 1, not {values['gap']!r}")
        tolerance = values["tolerance"]
        if (
            isinstance(tolerance, bool)
            or not isinstance(tolerance, Real)
            or not 0 <= float(tolerance) < math.inf
        ):
            raise InputError(f"tolerance must be a finite number, 0 or more, not {tolerance!r}")
        if values["progress"] is not None and not callable(values["progress"]):
            raise InputError(f"progress must be a function of one string, not {values['progress']!r}")
        if not isinstance(values["verbose"], Integral):
            raise InputError(f"verbose must be True or False, not {values['verbose']!r}")
        values["time_limit"], values["gap"] = limit and float(limit), float(values["gap"])
        values["tolerance"], values["executor"] = float(tolerance), as_executor(values["executor"])
        return cls(**values)
