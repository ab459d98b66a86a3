"""`region_of_attraction`: reading the system, and the answer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Never

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.exact.spectrum import growth_signs
from moment_relax.frontends.sos.model import flattened, symbols_of
from moment_relax.frontends.sos.regions.growth import affordable_degree, proved_regions
from moment_relax.frontends.sos.regions.steps import TooLarge
from moment_relax.frontends.sos.regions.system import Dynamics
from moment_relax.hierarchy.driver import State, drive, sentence
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.faces.face import unit_columns
from moment_relax.hierarchy.faces.guesses import simplest
from moment_relax.model.options import HIGHEST_ORDER, Options, Progress
from moment_relax.model.parsing import Reader
from moment_relax.model.result import Answer, noting_roundings
from moment_relax.model.to_sympy import to_sympy
from moment_relax.proofs.certificates.certificate import RegionCertificate
from moment_relax.relaxation.matrices import whole_degree
from moment_relax.runtime.errors import InputError
from moment_relax.sdp import Backend

if TYPE_CHECKING:
    import sympy
    from matplotlib.axes import Axes

_ROUNDING = 1e-14
"""A coordinate this close to a simple fraction, relatively, may be that fraction in floating point."""

_NEARLY_AT_REST = 1e-6
"""Where the terms of the field cancel to this share, the user probably means an equilibrium nearby."""


@dataclass(frozen=True, eq=False, repr=False)
class Region(Answer):
    """The answer of `region_of_attraction`. It claims only what was proved.

    Attributes:
        status: "stable" if the set ``lyapunov <= level`` is proved to be bounded, and every trajectory from
            it to stay inside and tend to the equilibrium. "unstable" if the linearization is proved to have
            an eigenvalue with a positive real part. Otherwise "unknown".
        lyapunov: A SymPy polynomial with rational coefficients; None unless the status is "stable".
        level: 1, or infinite if every trajectory tends to the equilibrium; None unless it is "stable".
        volume: The set's volume, or its area in the plane. It is an estimate, from rays; 0 without a set.
        message: Why the status is what it is.
        certificate: The proof of the region, with ``verify`` and ``save``; or None.
        time: Seconds that the search took.
    """

    status: str
    lyapunov: sympy.Expr | None
    level: float | None
    volume: float
    message: str
    certificate: RegionCertificate | None
    time: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the region over the flow, for a system in two variables.

        Args:
            ax: Matplotlib's axes to draw in; by default those of a new figure.

        Returns:
            The axes.

        Raises:
            InputError: If there is no region, or the system has another number of variables.

        Examples:
            >>> import moment_relax as mr
            >>> from matplotlib.figure import Figure
            >>> region = mr.region_of_attraction(["x^3 - x", "-y"], "x y", degree=2)
            >>> region.plot(Figure().subplots()).get_xlabel()
            'x'
        """
        from moment_relax.frontends.sos.regions.plot import draw

        if self.certificate is None:
            raise InputError(f"there is no region to plot: the status is {self.status}")
        if (size := len(self.certificate.variables)) != 2:
            raise InputError(f"only a system in two variables can be plotted, and this one has {size}")
        return draw(self.certificate, ax)

    def _text(self) -> str:
        volume = f": volume about {self.volume:.6g}" * (0 < self.volume < np.inf)
        return f"{self.status}{volume}\n{self.message}"


def _equilibrium(given: object, field: tuple[Polynomial, ...], numbers: Reader) -> tuple[fmpq, ...]:
    if isinstance(given, dict | set):
        raise InputError("equilibrium: expected one number for each variable, in their order")
    listed = [0] * len(field) if given is None else list(flattened(given))
    if len(listed) != len(field):
        raise InputError(
            f"equilibrium: expected {len(field)} numbers, one for each variable, not {len(listed)}"
        )
    point = tuple(numbers.polynomial(value, "equilibrium").coefficient(()) for value in listed)
    floats = np.array(list(map(to_float, point)))
    for candidate in (point, tuple(simplest(value, _ROUNDING * abs(value)) for value in floats.tolist())):
        if not any(component.exact_value(candidate) for component in field):
            return candidate

    def shown(values: Any) -> str:
        return f"({', '.join(f'{to_float(value):.6g}' for value in values)})"

    is_near = all(abs(f(floats)) <= _NEARLY_AT_REST * np.abs(f.term_values(floats)).sum() for f in field)
    velocity = shown(component.exact_value(point) for component in field)
    if is_near:
        raise InputError(
            f"the point {shown(point)} is an equilibrium only up to rounding: the field there is {velocity}. "
            "A proof needs an exact rational one, so write the field in the distance from the point, without "
            "its constant terms"
        )
    raise InputError(
        f"the point {shown(point)} is not an equilibrium: the field there is {velocity}; pass one as "
        "equilibrium=[...], which real_roots(field) finds"
    )


def _system(field: object, symbols: list[Any], equilibrium: object) -> tuple[Dynamics, list[str]]:
    """The system, and the constants that were rounded in it."""
    reader, numbers = Reader(symbols), Reader([])
    listed, size = list(flattened(field)), len(symbols)
    if not size or len(listed) != size:
        raise InputError(
            f"the field needs one component for each of the {size} variables, and has {len(listed)}"
        )
    components = tuple(
        reader.polynomial(item, f"component {n} of the field") for n, item in enumerate(listed, 1)
    )
    point = _equilibrium(equilibrium, components, numbers)
    system = Dynamics(reader.names, components, point, unit_columns(size, range(size)))
    return system, reader.algebra.roundings + numbers.algebra.roundings


def region_of_attraction(
    field: object,
    variables: object,
    degree: int = 4,
    *,
    equilibrium: object = None,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> Region:
    """Prove that a set of states flows to an equilibrium of ``x' = field(x)``, and make that set large.

    The options that are not listed are those of `solve`.

    Args:
        field: A polynomial for each variable, as strings or SymPy expressions.
        variables: Names or SymPy symbols.
        degree: That of the Lyapunov function, which is even. A higher one fits the true region better.
        equilibrium: A point with rational coordinates at which the field is zero; by default the origin.

    Returns:
        The Lyapunov function, its level, and their certificate; or the reason that there is none.

    Raises:
        InputError: If the point is not an equilibrium, or for other bad input.

    Examples:
        The true region of x' = x^3 - x is the interval (-1, 1):

        >>> import moment_relax as mr
        >>> region = mr.region_of_attraction(["x^3 - x"], "x", degree=2)
        >>> print(region.status, round(region.volume, 1), region.certificate.verify().valid)
        stable 2.0 True
    """
    effort = Effort.of(Options.read(locals()))
    degree, symbols = whole_degree("degree", degree), symbols_of(variables)
    if degree % 2 or not 2 <= degree <= HIGHEST_ORDER:
        raise InputError(f"degree must be an even number from 2 to {HIGHEST_ORDER}, not {degree}")
    system, roundings = _system(field, symbols, equilibrium)
    start = _Growth(effort=effort, degree=degree)
    return drive(
        start, _grow(start, system), lambda last: noting_roundings(_region(last, degree, symbols), roundings)
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Growth(State):
    """The signs of the eigenvalues' real parts, and the largest set so far with its volume."""

    degree: int
    signs: frozenset[int] = frozenset()
    largest: tuple[RegionCertificate, float] | None = None


def _grow(state: _Growth, system: Dynamics) -> Iterator[_Growth]:
    try:
        yield (state := replace(state, signs=frozenset(growth_signs(system.jacobian))))
        if 1 in state.signs:
            return
        yield (state := replace(state, degree=affordable_degree(system, state.degree, state.effort)))
        for region in proved_regions(system, state.degree, state.effort, is_hurwitz=0 not in state.signs):
            yield (state := replace(state, largest=region))
    except TooLarge as refusal:
        yield replace(state, stopped=str(refusal))


def _region(state: _Growth, asked: int, symbols: list[Any]) -> Region:
    degree, effort = state.degree, state.effort
    if 1 in state.signs:
        message = (
            "The equilibrium is unstable: its linearization has an eigenvalue with a positive real part."
        )
        return Region("unstable", None, None, 0.0, message, None, effort.clock.elapsed)
    lowered = f"Degree {asked} needs a longer time_limit, so degree {degree} was used. " * (degree < asked)
    note = lowered + sentence(state.why_stopped)
    if state.largest:
        return _stable(*state.largest, symbols, note, effort)
    marginal = " Its linearization decides nothing, so it may not attract at all." * (0 in state.signs)
    message = f"No Lyapunov function of degree {degree} was found for the equilibrium.{marginal} {note}"
    return Region("unknown", None, None, 0.0, message.strip(), None, effort.clock.elapsed)


def _stable(
    certificate: RegionCertificate, volume: float, symbols: list[Any], note: str, effort: Effort
) -> Region:
    import sympy

    plain = dict(zip(map(sympy.Symbol, certificate.variables), symbols, strict=True))
    lyapunov = to_sympy(certificate.lyapunov, certificate.variables, exact=True).xreplace(plain)
    level = np.inf if certificate.level is None else to_float(certificate.level)
    start = "" if certificate.level is None else f" from the bounded set lyapunov <= {certificate.level}"
    message = f"It is proved that every trajectory{start} tends to the equilibrium. {note}"
    return Region("stable", lyapunov, level, volume, message.strip(), certificate, effort.clock.elapsed)
