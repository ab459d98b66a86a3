"""The figure of a result, and its panel of bounds."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from moment_relax.frontends.plots.landscape import BEST, EDGE, draw_problem
from moment_relax.model.display import summary
from moment_relax.model.problem import real_names
from moment_relax.model.result import Result, Status

_PANEL_INCHES, _CHARACTERS_PER_INCH = 5.2, 10


def draw(result: Result, figure: Figure | None) -> Figure:
    problem = result._problem
    if problem is not None and len(real_names(problem)) not in (1, 2):
        problem = None
    has_bounds = problem is None or result.sense != "roots"
    count = has_bounds + (problem is not None)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(1 + count * _PANEL_INCHES, _PANEL_INCHES), layout="constrained")
    panels = figure.subplots(1, count, squeeze=False)[0]
    width = int(_CHARACTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle(textwrap.fill(summary(result).split("\n")[0], width), parse_math=False)
    if has_bounds:
        _draw_bounds(result, panels[0])
    if problem is not None:
        with np.errstate(all="ignore"):
            draw_problem(result, problem, panels[-1])
    for ax in panels:
        if entries := len(ax.get_legend_handles_labels()[0]):
            columns = 2 if entries == 4 else 3
            ax.legend(
                loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.5, ncols=columns, frameon=False
            )
    return figure


def _draw_bounds(result: Result, ax: Axes) -> None:
    name = "upper bound" if result.sense == "max" else "lower bound"
    best = np.nan if result.value is None else result.value
    style: dict[str, Any] = {}
    if result.history and (result.nodes == 1 or not result._trace):
        steps = np.array([record.order for record in result.history], dtype=float)
        bounds = np.array([record.bound for record in result.history])
        ax.set(xlabel="order", xlim=(steps.min() - 0.5, steps.max() + 0.5))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        values = np.empty(0)
    else:
        steps, bounds, values = np.array([*result._trace, (result.time, result.bound, best)]).T
        ax.set(xlabel="seconds", xlim=(0, 1.04 * result.time if 0 < result.time < np.inf else 1))
        style = {"markevery": [-1], "drawstyle": "steps-post"}
    ax.set_ylabel("objective")
    shown = [own for own in (*bounds, *values, result.bound, best) if np.isfinite(own)]
    if result.sense == "roots" or not np.isfinite([*bounds, result.bound]).any():
        reason = "no feasible point" if result.status is Status.INFEASIBLE else f"no {name}"
        reason = "a system has no objective to bound" if result.sense == "roots" else reason
        ax.text(0.5, 0.7, reason, transform=ax.transAxes, ha="center", color="dimgrey")
    if result.sense == "roots" or not shown:
        ax.set_yticks([])
        return
    if np.isfinite(bounds).any():
        ax.plot(steps, bounds, color=EDGE, marker="o", label=name, zorder=3, **style)
    if np.isfinite(result.bound) and not np.isclose(result.bound, bounds[-1], rtol=1e-6):
        ax.axhline(result.bound, color=EDGE, linestyle=":", label="final bound")
    if np.isfinite(values).any():
        ax.plot(steps, values, color=BEST, drawstyle="steps-post")
    if np.isfinite(best):
        ax.axhline(best, color=BEST, linestyle="--", linewidth=1, label="best value")
    # Magnified to fill the panel, a gap of 1e-9 would look like a failure.
    low, high, size = min(shown), max(shown), abs(shown[-1]) if abs(shown[-1]) > 1e-6 else 1.0
    room = 0.05 * (high - low if high - low > 1e-6 * size else size)
    ax.set_ylim(low - room, high + room)
    ax.ticklabel_format(axis="y", useOffset=False)
