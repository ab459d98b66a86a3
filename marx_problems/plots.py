"""Figures. Each function returns a Matplotlib figure and touches no global state."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from marx_problems.design import Design
from marx_problems.files import write_atomically
from marx_problems.generator import Generator, scaled_circuit
from marx_problems.sensitivity import pseudospectrum
from moment_relax import InputError

if TYPE_CHECKING:
    from marx_problems.symbolic import UnivariateRepresentation

__all__ = ["profiles", "pseudospectra", "save", "schematic", "univariate_polynomial", "waveforms"]


def schematic(subject: Generator | Design) -> Figure:
    """The circuit diagram, with the directions in which currents and voltages are counted.

    Args:
        subject: A generator, whose parts bear their values, or a design, whose parts bear symbols.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import marx_problems as marx
        >>> from marx_problems import plots
        >>> figure = plots.schematic(marx.Generator(marx.Design([2 / 3]), "10nF", "1uH", "30kV"))
        >>> any("6.667 nF" in text.get_text() for text in figure.axes[0].texts)
        True
    """
    from marx_problems.schematic import draw

    if not isinstance(subject, Generator | Design):
        raise InputError(f"subject must be a Generator or a Design, not {type(subject).__name__}")
    return draw(subject)


def waveforms(subject: Generator | Design, *, title: str | None = None) -> Figure:
    """Voltages and currents up to the transfer time: in real units, or for a design with c = l = v = 1."""
    generator = subject if isinstance(subject, Generator) else Generator(subject, 1, 1, 1)
    n = generator.design.stages
    highest = scaled_circuit(generator).frequencies[0]
    times = np.linspace(0, generator.transfer_time, int(min(20_000, 400 + 20 * highest)))
    response = generator.simulate(times)
    figure = Figure(figsize=(8, 8), layout="constrained")
    axes = figure.subplots(3, sharex=True)
    for m, colour in enumerate(colormaps["viridis"](np.linspace(0, 0.9, n))):
        label = f"stage {m + 1}" if n <= 12 or m % (n // 10) == 0 else None
        axes[0].plot(times, response.parasitic_voltage[m], color=colour, label=label)
        axes[1].plot(times, response.capacitor_voltage[m], color=colour)
        axes[2].plot(times, response.loop_current[m], color=colour)
    axes[1].plot(times, response.capacitor_voltage[-1] / n, "k", linewidth=2.5, label=f"load voltage / {n}")
    axes[2].plot(times, response.loop_current[-1], "k--", linewidth=2.5, label="load current")

    names = ("parasitic voltage", "storage voltage", "inductor current")
    if isinstance(subject, Generator):
        units = ("V", "V", "A")
        for axis, unit in zip((axes[2].xaxis, *(ax.yaxis for ax in axes)), ("s", *units), strict=True):
            axis.set_major_formatter(EngFormatter(unit))
        axes[2].set_xlabel("time")
    else:
        names = (f"{names[0]} / $v_0$", f"{names[1]} / $v_0$", rf"{names[2]} / $v_0 \sqrt{{c/\ell}}$")
        axes[2].set_xlabel(r"time / $\sqrt{\ell c}$")
    for ax, name in zip(axes, names, strict=True):
        ax.set(ylabel=name, xlim=(0, times[-1]))
        ax.grid(alpha=0.3)
    axes[0].set_title(title or f"{n}-stage generator, from the switching to the transfer time")
    figure.legend(loc="outside right upper")
    return figure


def pseudospectra(designs: Sequence[Design]) -> Figure:
    """The pseudospectra of A_0 side by side, on the same levels up to the paper's 10^0.3."""
    highest = max(design.harmonics[-1] for design in designs)
    re, im = np.linspace(0, 11, 56), np.linspace(0, highest + 8, 145)
    while any(pseudospectrum(design, re[-1] + 1j * im).min() < 10**0.3 for design in designs):
        re, im = 1.3 * re, np.linspace(0, highest + re[-1], len(im))  # until the largest level fits
    figure = Figure(figsize=(1.2 + 2.3 * len(designs), 5), layout="constrained")
    axes = figure.subplots(1, len(designs), sharey=True, squeeze=False)[0]
    for ax, design in zip(axes, designs, strict=True):
        # A_0 is real, and similar to -A_0 by a change of signs: one quadrant gives the other three.
        quadrant = np.log10(np.maximum(pseudospectrum(design, re + 1j * im[:, None]), 1e-3))
        levels = ax.contourf(
            np.append(-re[:0:-1], re),
            np.append(-im[:0:-1], im),
            np.pad(quadrant, [(len(im) - 1, 0), (len(re) - 1, 0)], mode="reflect"),
            levels=np.linspace(-1.2, 0.3, 6),
            extend="min",
        )
        frequencies = np.append(design.harmonics, 1)
        ax.plot(np.zeros(2 * len(frequencies) + 1), [0, *frequencies, *-frequencies], "w.", markersize=3)
        title = f"condition {design.condition:.4f}" + ("\nregular" if design.is_regular else "")
        ax.set(xlabel=r"Re $s / \omega_0$", title=title)
    axes[0].set_ylabel(r"Im $s / \omega_0$")
    figure.colorbar(levels, ax=axes, label=r"$\log_{10} \epsilon$ (white dots: eigenvalues)")
    return figure


def univariate_polynomial(representation: UnivariateRepresentation) -> Figure:
    """sign(r) |r|^(1 / degree) for the monic r, which shows its real roots."""
    from flint import fmpq

    r, degree = representation.polynomial, representation.degree
    roots = np.array([float(low + high) / 2 for low, high in representation.isolating])
    grid = np.union1d(np.linspace(0, 1.2 * roots.max(initial=1), 1500), roots)
    exact = (r(fmpq(*t.as_integer_ratio())) / r.leading_coefficient() for t in grid)
    values = [
        (1 if v > 0 else -1) * math.exp((math.log(abs(int(v.p))) - math.log(int(v.q))) / degree) if v else 0
        for v in exact
    ]
    form = " + ".join(f"{s if s != 1 else ''}f_{i}" for i, s in enumerate(representation.separating, 1) if s)
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.plot(grid, values, label=f"$r$, of degree {degree}")
    ax.plot(roots, 0 * roots, "o", label=f"{len(roots)} real roots")
    ax.set(xlabel=f"separating variable $t = {form}$", ylabel=rf"sign$(r)\,|r(t)|^{{1/{degree}}}$")
    ax.legend()
    return figure


def profiles(designs: dict[str, Design]) -> Figure:
    """n^2 k along the ladder, for labelled designs."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for label, design in designs.items():
        ax.plot(range(1, design.stages + 1), design.scaled, "o-", label=label)
    longest = max(design.stages for design in designs.values())
    ax.set(xlabel="stage $i$", ylabel="$n^2 c_i / c$", xticks=range(1, longest + 1))
    ax.grid(alpha=0.3)
    ax.legend()
    return figure


def save(figure: Figure, path: str | Path) -> None:
    """Write the figure, whole or not at all, in the format that the file's suffix names."""
    image = io.BytesIO()
    figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=110)
    write_atomically(Path(path), image.getvalue())
