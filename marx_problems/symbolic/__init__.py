"""The paper's symbolic route: a Gröbner basis and a rational univariate representation of p(f) = 0."""

from __future__ import annotations

from collections.abc import Iterable
from types import ModuleType

import sympy

from marx_problems.equations import p_system, unknowns
from marx_problems.ladder import check_harmonics, check_stages
from marx_problems.symbolic import fallback, msolve
from marx_problems.symbolic.representation import UnivariateRepresentation
from moment_relax import InputError

__all__ = ["UnivariateRepresentation", "groebner_basis", "univariate_representation"]

MAX_STAGES = 6


def groebner_basis(n: int, harmonics: Iterable[int] | None = None) -> list[sympy.Poly]:
    """The reduced monic Gröbner basis of p(f) over the rationals, in grevlex order with f1 > ... > fn."""
    backend = _backend(n)
    return backend.groebner_basis(_system(n, check_harmonics(n, harmonics)))


def univariate_representation(n: int, harmonics: Iterable[int] | None = None) -> UnivariateRepresentation:
    """All complex solutions f, as rational functions of the roots of one polynomial."""
    backend = _backend(n)
    target = check_harmonics(n, harmonics)
    system = _system(n, target)
    representation = backend.univariate_representation(system, target)
    representation.check(system)
    return representation


def _system(n: int, harmonics: tuple[int, ...]) -> list[sympy.Poly]:
    return [sympy.Poly(p, *unknowns("f", n)).clear_denoms(convert=True)[1] for p in p_system(n, harmonics)]


def _backend(n: int) -> ModuleType:
    why = "the symbolic route takes 100 times as long with each stage, and an hour or more for 7"
    check_stages(n, MAX_STAGES, why)
    if msolve.executable():
        return msolve
    if n > fallback.MAX_STAGES:
        raise InputError(
            f"the symbolic route needs msolve for more than {fallback.MAX_STAGES} stages: "
            "pip install 'moment-relax[msolve]'"
        )
    return fallback
