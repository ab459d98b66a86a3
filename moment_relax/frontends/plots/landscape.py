"""The panel that shows a problem in one or two real coordinates, with its optimizers."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from moment_relax.algebra.polynomial import Floats
from moment_relax.frontends.plots.sampling import GridValues, crossings, sample, window
from moment_relax.model.problem import Problem, real_names
from moment_relax.model.result import Result
from moment_relax.runtime.errors import printable

INSIDE, EDGE, BEST, _GREY = "#bcd9f2", "#1764ab", "#d1495b", "#8a8a8a"
_CURVES = (EDGE, "#2a9d6f", "#e08a1e")

_SAMPLES = {1: 2001, 2: 301}
"""Points along each side of the picture, by its dimension."""

_MOST_DOTS = 80
"""An integer variable with more values in sight is drawn as a real one."""


def draw_problem(result: Result, problem: Problem, ax: Axes) -> None:
    names, points = real_names(problem), _points(result, problem)
    low, high = window(problem, points)
    ticks = list(np.linspace(low, high, _SAMPLES[len(names)]).T)
    samples = sample(problem, ticks)
    label = "feasible set" + " before loosening" * bool(result.tolerance)
    owners = problem.variables + problem.complex_variables
    whole = [i for i, name in enumerate(owners) if name in problem.integers and high[i] - low[i] < _MOST_DOTS]
    dots = _dots(problem, ticks, whole) if whole or (problem.equations and len(names) == 1) else None
    if len(names) == 2:
        _draw_plane(samples, ticks, ax, label if dots is None and not problem.equations else "inequalities")
        ax.set_ylabel(printable(names[1]), parse_math=False)
        ax.set(ylim=(low[1], high[1]), aspect="equal" if 0.5 < np.divide(*high - low) < 2 else "auto")
    else:
        is_system = result.sense == "roots" and bool(problem.equations)
        points = np.column_stack([points, np.full(len(points), result.value, dtype=float)])
        _draw_graph(samples, ticks[0], points, ax, label if dots is None else "inequalities", is_system)
        dots = None if is_system else dots
    if dots is not None and len(dots):
        size = 4 if len(dots) < 500 else 2
        ax.plot(*dots.T[:2], "o", color=EDGE, markersize=size, label=label, zorder=3)
    if len(points):
        noun = "root" if result.sense == "roots" else "optimizer" if len(result.points) else "best point"
        ax.plot(*points.T, "*", color=BEST, markersize=14, markeredgecolor="white", label=noun, zorder=4)
    for i in whole:
        (ax.xaxis, ax.yaxis)[i].set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.set_xlabel(printable(names[0]), parse_math=False)
    ax.set_xlim(low[0], high[0])


def _points(result: Result, problem: Problem) -> Floats:
    """The optimizers or else the best point, in real coordinates."""
    points = result.points if len(result.points) or result.best_point is None else result.best_point[None]
    is_complex = [name in problem.complex_variables for name in problem.variables]
    points = np.hstack([points.real, points.imag[:, is_complex]])
    return points[np.isfinite(points).all(axis=1)]


def _least_slack(samples: GridValues) -> Floats:
    return np.min(samples.slacks or [np.ones_like(samples.objective)], axis=0)


def _dots(problem: Problem, ticks: list[Floats], whole: list[int]) -> Floats:
    """The feasible points at which these coordinates are whole, as rows that end with the objective."""
    ticks = [np.arange(np.floor(own[0]), own[-1] + 1) if i in whole else own for i, own in enumerate(ticks)]
    samples, real = sample(problem, ticks), [i for i in range(len(ticks)) if i not in whole]
    holds = [_least_slack(samples) >= 0, np.isfinite(samples.objective)]
    holds += [crossings(own, real) & ~(samples.beside_pole & bool(real)) for own in samples.equations]
    return np.stack([*np.meshgrid(*ticks, indexing="ij"), samples.objective], axis=-1)[np.all(holds, axis=0)]


def _draw_plane(samples: GridValues, ticks: list[Floats], ax: Axes, label: str) -> None:
    grid, slack = np.meshgrid(*ticks, indexing="ij"), _least_slack(samples)

    def zero_line(values: Floats, colour: str, width: float, style: str = "solid") -> None:
        values = np.where(samples.beside_pole, np.nan, values)
        if (values > 0).any() and (values < 0).any():
            ax.contour(*grid, values, [0], colors=[colour], linewidths=width, linestyles=style, zorder=2.5)

    if samples.slacks and (slack > 0).any():
        shade = 0.4 if label == "inequalities" else 1.0
        ax.contourf(*grid, slack, [0, np.inf], colors=[INSIDE], alpha=shade)
        ax.fill([], [], color=INSIDE, alpha=shade, label=label)
        zero_line(slack, EDGE, 0.6 if label == "inequalities" else 1.8)
    elif samples.slacks:  # the set is empty or thin, so each constraint is shown alone
        for own, colour in zip(samples.slacks, cycle(_CURVES)):
            ax.contourf(*grid, own, [0, np.inf], colors=[colour], alpha=0.15)
            zero_line(own, colour, 1.0)
        ax.fill([], [], color=EDGE, alpha=0.15, label="each inequality")
    for number, (own, colour) in enumerate(zip(samples.equations, cycle(_CURVES)), 1):
        zero_line(own, colour, 0.8, "dotted")
        zero_line(np.where(slack >= 0, own, np.nan), colour, 1.8)
        if number <= len(_CURVES):
            ax.plot([], [], color=colour, label="equation" + f" {number}" * (len(samples.equations) > 1))
    objective = np.ma.masked_invalid(np.where(samples.beside_pole, np.nan, samples.objective))
    if objective.count() and objective.min() < objective.max():
        # Quantiles spread the lines evenly over the picture, however steep the objective is at its rim.
        shares = [0.01, 0.04, *np.linspace(0.12, 0.92, 7)]
        levels = _shortened(np.unique(np.quantile(objective.compressed(), shares)))
        lines = ax.contour(*grid, objective, levels, colors=[_GREY], linewidths=0.6, linestyles="solid")
        ax.clabel(lines, fmt="%.10g", fontsize=7, colors="dimgrey")
        ax.plot([], [], color=_GREY, linewidth=0.6, label="objective")


def _shortened(levels: Floats) -> Floats:
    """Each with no more digits than tell it from its neighbours."""
    gaps = np.fmin(np.diff(levels, prepend=np.nan), np.diff(levels, append=np.nan))
    units = 10 ** np.floor(np.log10(np.nan_to_num(gaps, nan=1.0) / 2))
    return np.unique(np.round(levels / units) * units + 0.0)


def _draw_graph(
    samples: GridValues, x: Floats, points: Floats, ax: Axes, label: str, is_system: bool
) -> None:
    holds = _least_slack(samples) >= 0
    if samples.slacks and holds.any():
        ax.fill_between(x, 0, 1, where=holds, transform=ax.get_xaxis_transform(), color=INSIDE, label=label)
    graphs = np.where(samples.beside_pole, np.nan, samples.equations if is_system else [samples.objective])
    ax.plot(x, graphs.T, color="black", linewidth=1.2)[0].set_label("equation" if is_system else "objective")
    ax.set_ylabel("residual" if is_system else "objective")
    if is_system:
        ax.axhline(0, color=_GREY, linewidth=0.6)
    # A pole or a steep rim would flatten all the rest, and most of all what lies between the points.
    places, marked = points.T
    is_central = (x >= places.min()) & (x <= places.max()) if len(points) > 1 else True
    if len(finite := graphs[np.isfinite(graphs) & is_central]):
        level = marked[0] if len(points) and np.isfinite(marked[0]) else np.median(finite)
        reach = 4 * np.median(abs(finite - level)) or np.inf
        low, high = np.clip([level - reach, level + reach], np.nanmin(graphs), np.nanmax(graphs))
        low, high = np.nanmin([low, *marked]), np.nanmax([high, *marked])
        if low < high:
            ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
