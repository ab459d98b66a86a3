"""The answer to a control problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from moment_relax.algebra.polynomial import Floats, to_float
from moment_relax.frontends.control.model import ControlModel
from moment_relax.frontends.control.simulation import Law
from moment_relax.model.result import Answer, OrderRecord, Status
from moment_relax.proofs.certificates.certificate import ControlCertificate
from moment_relax.runtime.errors import InputError, printable

if TYPE_CHECKING:
    import sympy
    from matplotlib.axes import Axes

_OVERSHOOT = 0.25
"""An ODE solver may ask for a time outside the horizon by this share of it, and gets the nearer end's law."""


@dataclass(frozen=True, eq=False, repr=False)
class ControlResult(Answer):
    """The answer of `optimal_control`. The bound is proved; the law and its path are only simulated.

    Attributes:
        status: "bound", "infeasible" if no path reaches the target, or "unknown".
        bound: No admissible control costs less; infinite when there is no such bound.
        value: The simulated cost of `feedback` from the start; None if it misses the target or a constraint
            by more than a thousandth of the states' scale. Within that, it may be a little below the bound.
        value_function: A polynomial in the states, and in the time ``t`` if that matters. From no admissible
            state does a path cost less. None without a bound.
        times: Those of the simulation, which holds each control until the next.
        states: A row for each of the times.
        controls: A row for each but the last.
        history: One record for each order.
        message: Why the status is what it is.
        certificate: The proof of the bound or of the infeasibility, with ``verify`` and ``save``; or None.
        time: Seconds that the solve took.
    """

    status: Status
    bound: float
    value: float | None
    value_function: sympy.Expr | None
    times: Floats
    states: Floats
    controls: Floats
    history: tuple[OrderRecord, ...]
    message: str
    certificate: ControlCertificate | None
    time: float
    _model: ControlModel
    _law: Law | None

    def feedback(self, t: float, state: object) -> Floats:
        """The controls at a time and a state.

        The time runs from 0 to the horizon, if there is one. Since an ODE solver may step past an end, a time
        outside by up to a quarter of the simulated duration counts as that end.

        Raises:
            InputError: If there is no law, the time is further outside, or the state is not one number for
                each of the states.
        """
        if self._law is None:
            raise InputError(f"there is no feedback law: the status is {self.status}. {self.message}")
        try:
            point = np.append(np.asarray(state, dtype=float).reshape(self._model.states), float(t))
        except (TypeError, ValueError):
            names = printable(", ".join(self._model.path.variables[: self._model.states]))
            raise InputError(f"feedback takes a time, and one number for each state: {names}") from None
        if not np.isfinite(point).all():
            raise InputError("feedback takes finite numbers")
        point[-1] = self._within_horizon(point[-1])
        with np.errstate(all="ignore"):
            return self._law(point[-1], point[: len(self._model.field)])

    def _within_horizon(self, time: float) -> float:
        """Outside it, the value function is a polynomial that nothing constrains."""
        horizon = np.inf if self._model.horizon is None else to_float(self._model.horizon)
        nearest = min(max(time, 0.0), horizon)
        if abs(time - nearest) <= _OVERSHOOT * self.times[-1]:
            return nearest
        if time < 0:
            raise InputError(f"feedback: the time {time:g} is before the start, which is at 0")
        raise InputError(
            f"feedback: the time {time:g} is beyond the horizon {horizon:g}. To keep the last law, "
            f"as for an ODE solver that steps so far, pass min(t, {horizon:g})"
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the simulated states and controls over the time, in these axes or in those of a new figure.

        Raises:
            InputError: If nothing was simulated.
        """
        if self._law is None:
            raise InputError(f"there is no path to plot: the status is {self.status}")
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        names, lines = self._model.path.variables, ax.plot(self.times, self.states)
        if len(self.controls):
            lines += ax.step(self.times, np.vstack([self.controls, self.controls[-1]]), "--", where="post")
        labels = map(printable, names[: self._model.states] + names[self._model.controls])
        for text in ax.legend(lines, ["name"] * len(lines)).get_texts():  # it would drop a name such as _x
            text.set(text=next(labels), parse_math=False)
        ax.set(xlabel="time", title="simulated path")
        return ax

    def _text(self) -> str:
        bound = f": {self.bound:.9g}" * bool(np.isfinite(self.bound))
        value = "" if self.value is None else f", simulated cost {self.value:.9g}"
        return f"{self.status}{bound}{value}\n{self.message}"
