"""A picture of a region in a plane, over the flow."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import fmpq_mat
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from moment_relax.algebra.polynomial import Floats, Polynomial, floats, to_float
from moment_relax.frontends.sos.regions.system import (
    Dynamics,
    affine_images,
    around_equilibrium,
    directions,
    first_crossings,
)
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates.documents import polynomials_of
from moment_relax.proofs.certificates.sos.data import RegionData
from moment_relax.runtime.errors import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES, _MARGIN = 301, 0.25
"""Points along each side of the picture, and the room around the region as a share of its size."""

_ROUNDS = 25

_INSIDE, _EDGE, _FLOW = "#bcd9f2", "#1764ab", "#8a8a8a"


def _window(data: RegionData) -> tuple[Floats, Floats]:
    """The corners of a box around the region, relative to the equilibrium."""
    size = len(data.variables)
    radii = np.full(len(directions(size)), 2.0)
    if data.level is not None:
        radii = first_crossings(
            data.lyapunov.substitute(affine_images(data.equilibrium, data.axes)) - data.level, size
        )
    points = (directions(size) * radii[:, None])[np.isfinite(radii)] @ np.array(
        list(map(floats, data.axes))
    ).T
    low, high = points.min(axis=0), points.max(axis=0)
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def _least(function: Callable[[Floats], Floats], offsets: Floats, steps: Floats) -> Floats:
    """At each offset, about the least value that moves along the steps reach, by a compass search."""
    values, lengths = function(offsets), np.ones(offsets.shape[:-1])
    for _ in range(_ROUNDS):
        before = values
        for step in (*steps, *-steps):
            is_lower = (tried := function(moved := offsets + lengths[..., None] * step)) < values
            offsets, values = np.where(is_lower[..., None], moved, offsets), np.minimum(tried, values)
        lengths = np.where(values < before, lengths, lengths / 2)
    return values


def draw(data: RegionData, ax: Axes | None, plane: list[int], *, projection: bool) -> Axes:
    """A parameter is drawn at the middle of its range."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    size, (low, high), function = len(data.variables), _window(data), around_equilibrium(data)
    hidden = np.delete(np.diag(high - low), plane, axis=0) / 8 if projection else np.zeros((0, size))
    samples = _SAMPLES // 3 if len(hidden) else _SAMPLES
    offsets = (
        np.stack(np.meshgrid(*np.linspace(low[plane], high[plane], samples).T), axis=-1) @ np.eye(size)[plane]
    )
    points = floats(data.equilibrium) + offsets
    (x, y), centre = np.moveaxis(points[..., plane], -1, 0), floats(data.equilibrium)[plane]
    if data.level is None:
        ax.set_facecolor(_INSIDE)
    else:
        values, level = (
            _least(function, offsets, hidden) if len(hidden) else function(offsets),
            to_float(data.level),
        )
        ax.contourf(x, y, values, [-level, level], colors=[_INSIDE])
        ax.contour(x, y, values, [level], colors=[_EDGE], linewidths=1.8, zorder=3)
    if not len(hidden):
        count = len(data.setting.others) - len(data.setting.definitions)
        constraints = polynomials_of(data.setting.inequalities), polynomials_of(data.setting.equations)
        ranges: Any = enclose(Program(size + count, Polynomial(), *constraints)).box.ranges[size:]
        system = Dynamics(
            data.variables, data.field, data.equilibrium, fmpq_mat(data.axes), data.setting, tuple(ranges)
        )
        u, v = np.array([system.motion(row)[:, plane] for row in points]).transpose(2, 0, 1)
        ax.streamplot(x, y, u, v, color=_FLOW, linewidth=0.6, arrowsize=0.8)
    ax.plot(*centre, "ko", zorder=4)
    ax.set_xlabel(printable(data.variables[plane[0]]), parse_math=False)
    ax.set_ylabel(printable(data.variables[plane[1]]), parse_math=False)
    ax.set(xlim=x[0, [0, -1]], ylim=y[[0, -1], 0])
    region = Patch(
        facecolor=_INSIDE,
        edgecolor=_EDGE,
        label="proved region" + (", projected" if projection else ", sliced") * (size > 2),
    )
    point = Line2D([], [], color="k", marker="o", linestyle="", label="equilibrium")
    ax.legend(handles=[region, point], loc="upper center", ncols=2, framealpha=1.0)
    return ax
