"""A picture of a region in the plane, over the flow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from moment_relax.algebra.monomials import evaluate
from moment_relax.algebra.polynomial import Floats, Polynomial, to_float
from moment_relax.frontends.sos.regions.system import affine_images, directions, first_crossings
from moment_relax.proofs.certificates.sos.data import RegionData
from moment_relax.runtime.errors import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES, _MARGIN = 301, 0.25
"""Points along each side of the picture, and the room around the region as a share of its size."""

_INSIDE, _EDGE, _FLOW = "#bcd9f2", "#1764ab", "#8a8a8a"


def _window(data: RegionData) -> tuple[Floats, Floats]:
    """Its corners, relative to the equilibrium."""
    radii = np.full(len(directions(2)), 2.0)
    if data.level is not None:
        radii = first_crossings(
            data.lyapunov.substitute(affine_images(data.equilibrium, data.axes)) - data.level, 2
        )
    axes = np.array([list(map(to_float, row)) for row in data.axes])
    points = (directions(2) * radii[:, None])[np.isfinite(radii)] @ axes.T
    low, high = points.min(axis=0), points.max(axis=0)
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def draw(data: RegionData, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    offsets = np.stack(np.meshgrid(*np.linspace(*_window(data), _SAMPLES).T), axis=-1)
    centre = np.array(list(map(to_float, data.equilibrium)))
    x, y = np.moveaxis(centre + offsets, -1, 0)
    shift = [Polynomial.variable(i) + value for i, value in enumerate(data.equilibrium)]

    def sampled(polynomial: Polynomial) -> Floats:
        near = polynomial.substitute(shift)  # far from the origin, the user's terms would cancel
        return np.array([evaluate(near.exponents, row) @ near.coefficients for row in offsets])

    if data.level is None:
        ax.set_facecolor(_INSIDE)
    else:
        values, level = sampled(data.lyapunov), to_float(data.level)
        ax.contourf(x, y, values, [-level, level], colors=[_INSIDE])
        ax.contour(x, y, values, [level], colors=[_EDGE], linewidths=1.8, zorder=3)
    u, v = map(sampled, data.field)
    ax.streamplot(x, y, u, v, color=_FLOW, linewidth=0.6, arrowsize=0.8)
    ax.plot(*centre, "ko", zorder=4)
    ax.set_xlabel(printable(data.variables[0]), parse_math=False)
    ax.set_ylabel(printable(data.variables[1]), parse_math=False)
    ax.set(xlim=x[0, [0, -1]], ylim=y[[0, -1], 0])
    region = Patch(facecolor=_INSIDE, edgecolor=_EDGE, label="proved region")
    point = Line2D([], [], color="k", marker="o", linestyle="", label="equilibrium")
    ax.legend(handles=[region, point], loc="upper center", ncols=2, framealpha=1.0)
    return ax
