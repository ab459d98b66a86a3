"""`region_of_attraction`: reading the system, and the answer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Never

import numpy as np

from moment_relax.algebra.polynomial import floats, to_float
from moment_relax.exact.spectrum import growth_signs
from moment_relax.frontends.sos.model import symbols_of
from moment_relax.frontends.sos.regions.growth import affordable_degree, proved_regions
from moment_relax.frontends.sos.regions.reading import read_system
from moment_relax.frontends.sos.regions.steps import TooLarge
from moment_relax.frontends.sos.regions.system import Dynamics, around_equilibrium
from moment_relax.hierarchy.driver import State, drive, sentence
from moment_relax.hierarchy.effort import Effort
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


@dataclass(frozen=True, eq=False, repr=False)
class Region(Answer):
    """The answer of `region_of_attraction`. It claims only what was proved.

    Attributes:
        status: "stable" if the set ``lyapunov <= level`` is proved to be bounded, and every trajectory from
            it to stay inside and tend to the equilibrium. "unstable" if the linearization is proved to have
            an eigenvalue with a positive real part, or for a step beyond the unit circle. Otherwise
            "unknown".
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

    def contains(self, points: object) -> Any:
        """Whether a point is in the proved set, up to rounding; or for an array of points, each along its
        last axis.

        Raises:
            InputError: If a point is not one number for each state.
        """
        try:
            given = np.atleast_1d(np.asarray(points, dtype=float))
        except (TypeError, ValueError):
            raise InputError("points: expected an array of numbers") from None
        if (data := self.certificate) is None:
            return np.zeros(given.shape[:-1], dtype=bool)[()]
        if len(data.variables) == 1 and given.shape[-1] != 1:
            given = given[..., None]
        if given.shape[-1] != len(data.variables):
            raise InputError(f"points: expected {len(data.variables)} numbers in each, not {given.shape[-1]}")
        with np.errstate(all="ignore"):
            return around_equilibrium(data)(given - floats(data.equilibrium)) <= (self.level or 0.0)

    def plot(self, ax: Axes | None = None, *, states: object = None, projection: bool = False) -> Axes:
        """Draw the region in the plane of two states, over the flow in that plane.

        Args:
            ax: Matplotlib's axes to draw in; by default those of a new figure.
            states: The two; by default the first two. The others stay at the equilibrium.
            projection: Whether the others are free instead, so that the picture is the region's shadow.

        Returns:
            The axes.

        Raises:
            InputError: If there is no region, or the system has only one state.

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
        names = self.certificate.variables
        chosen = list(names[:2]) if states is None else Reader().names_of(states)
        if len(set(chosen)) != 2 or len(chosen) != 2 or not set(chosen) <= set(names):
            raise InputError(f"a plot needs two variables among the states {', '.join(names)}")
        return draw(self.certificate, ax, list(map(names.index, chosen)), projection=projection)

    def _text(self) -> str:
        volume = f": volume about {self.volume:.6g}" * (0 < self.volume < np.inf)
        return f"{self.status}{volume}\n{self.message}"


def region_of_attraction(
    field: object,
    variables: object,
    degree: int = 4,
    *,
    equilibrium: object = None,
    uncertain: object = (),
    within: object = (),
    discrete: bool = False,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> Region:
    """Prove that a set of states flows to an equilibrium of ``x' = field(x)``, and make that set large.

    The options that are not listed are those of `solve`.

    Args:
        field: An expression for each variable. It may have quotients, roots, ``abs``, ``min``, ``max``,
            ``sin`` and ``cos``.
        variables: Names or SymPy symbols.
        degree: That of the Lyapunov function, which is even. A higher one fits the true region better.
        equilibrium: A point at which the field is zero; by default the origin. For an irrational one, four
            digits are enough.
        uncertain: Constraints that bound parameters of the field. The one region holds for all their values.
        within: Inequalities that the region must keep to.
        discrete: Whether the system is ``x[k + 1] = field(x[k])``.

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
    if not isinstance(discrete, bool | np.bool_):
        raise InputError(f"discrete must be True or False, not {discrete!r}")
    system, roundings = read_system(field, symbols, equilibrium, uncertain, within, discrete=bool(discrete))
    start = _Growth(
        effort=effort, degree=degree, is_exact=system.is_smooth and not (system.ranges or system.root)
    )
    return drive(
        start, _grow(start, system), lambda last: noting_roundings(_region(last, degree, symbols), roundings)
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Growth(State):
    """The signs of the eigenvalues' real parts, and the largest set so far with its volume.

    Unless the linearization ``is_exact``, its signs prove nothing.
    """

    degree: int
    is_exact: bool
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
        verb, status = ("is", "unstable") if state.is_exact else ("seems", "unknown")
        message = f"The equilibrium {verb} unstable: its linearization has an eigenvalue that makes it grow."
        return Region(status, None, None, 0.0, message, None, effort.clock.elapsed)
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
    if certificate.root is not None:
        note = f"That is irrational, so lyapunov is centred only at its doubles. {note}"
    always = ", for all values of the parameters" * (
        len(certificate.setting.others) > len(certificate.setting.definitions)
    )
    message = f"It is proved that every trajectory{start} tends to the equilibrium{always}. {note}"
    return Region("stable", lyapunov, level, volume, message.strip(), certificate, effort.clock.elapsed)
