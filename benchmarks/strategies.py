"""What each strategy earns: problems are solved with that one switched off.

    python benchmarks/strategies.py [CATALOGUE.json | FOLDER_OF_GAMS_MODELS | WORKLOAD ...]

Exact elimination would hide what the others earn on problems too large for it, so it is off throughout, but
for its own row. A problem is solved again only without those strategies that acted on it. It is lost if its
status, its completeness or its bound is then weaker, and won if one is stronger.
"""

import json
import math
import sys
import time
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

from workloads import WORKLOADS

import moment_relax as mr
from moment_relax.frontends.problems import optimize
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.strategies import STRATEGIES, Elimination
from moment_relax.model.options import Options
from moment_relax.model.problem import from_system

OWN = Path(__file__).parents[1] / "tests" / "engine" / "problems.json"
CATALOGUE_OPTIONS, MODEL_OPTIONS = {"time_limit": 3}, {"time_limit": 6}
HOOKS = [name for name, member in vars(Strategy).items() if callable(member) and not name.startswith("_")]


class Case(NamedTuple):
    name: str
    problem: mr.Problem
    options: dict


class Outcome(NamedTuple):
    """``bound`` is that of a minimization, and ``active`` has the strategies that changed the search."""

    is_settled: bool
    is_complete: bool
    bound: float
    seconds: float
    active: set

    def is_weaker(self, other):
        slack = 1e-4 * max(1.0, abs(other.bound)) if math.isfinite(other.bound) else 0.0
        is_lower = not self.is_settled and self.bound < other.bound - slack
        return self.is_settled < other.is_settled or self.is_complete < other.is_complete or is_lower


def cases(path):
    if workload := WORKLOADS.get(str(path)):
        return [Case(str(path), workload.problem(), workload.options)]
    if path.is_dir():
        return [Case(file.stem, mr.read(file), MODEL_OPTIONS) for file in sorted(path.glob("*.gms"))]
    return [Case(case["name"], stated(case), CATALOGUE_OPTIONS) for case in json.loads(path.read_text())]


def stated(case):
    if case["sense"] == "roots":
        return from_system(case["constraints"], case["variables"])
    return mr.Problem(case["objective"], case["constraints"], case["variables"], case["sense"])


def watched(strategy, active):
    """The same strategy, which adds itself to the set when it yields another search."""

    def hook(name):
        def steps(search):
            for new in getattr(strategy, name)(search):
                changed = {
                    own.name for own in fields(new) if getattr(new, own.name) is not getattr(search, own.name)
                }
                if changed - {"notes"}:
                    active.add(strategy)
                yield new

        return steps

    twin = type(strategy)()
    vars(twin).update({name: hook(name) for name in HOOKS})
    return twin


def outcome(case, strategies):
    active, start = set(), time.process_time()
    effort = Effort.of(Options(**case.options))
    result = optimize(case.problem, effort, [watched(strategy, active) for strategy in strategies])
    is_settled = result.status in ("optimal", "infeasible", "unbounded")
    bound = -result.bound if result.sense == "max" else result.bound
    return Outcome(is_settled, result.complete, bound, time.process_time() - start, active)


def report(strategy, rows):
    """Each row is a case's name, its outcome with the strategy, and that without."""
    lost = [name for name, usual, without in rows if without.is_weaker(usual)]
    won = [name for name, usual, without in rows if usual.is_weaker(without)]
    seconds = [sum(row[side].seconds for row in rows) for side in (1, 2)]
    print(
        f"{type(strategy).__name__}: acts on {len(rows)}, {seconds[0]:.1f} s with it and {seconds[1]:.1f} s "
        f"without; then {len(lost)} lost {lost}, {len(won)} won {won}",
        flush=True,
    )


def main():
    listed = {case.name: case for path in (OWN, *map(Path, sys.argv[1:])) for case in cases(path)}
    (elimination,) = (strategy for strategy in STRATEGIES if isinstance(strategy, Elimination))
    numerical = [strategy for strategy in STRATEGIES if strategy is not elimination]
    usual = {name: outcome(case, numerical) for name, case in listed.items()}
    print(f"{len(listed)} problems, {sum(own.is_settled for own in usual.values())} settled", flush=True)
    for left_out in numerical:
        others = [strategy for strategy in numerical if strategy is not left_out]
        acted = [name for name, own in usual.items() if left_out in own.active]
        report(left_out, [(name, usual[name], outcome(listed[name], others)) for name in acted])
    rows = [(name, outcome(case, STRATEGIES), usual[name]) for name, case in listed.items()]
    report(elimination, [row for row in rows if elimination in row[1].active])


if __name__ == "__main__":
    main()
