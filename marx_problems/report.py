"""Designs, parts and solution lists as text. Columns are never cut to fit a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from marx_problems.circuit import Circuit
from marx_problems.design import Design
from marx_problems.enumeration import Solutions
from marx_problems.generator import ROUNDING, Generator, peak_in_words, scaled_circuit
from marx_problems.lowest import way_to_regular
from marx_problems.request import Build
from marx_problems.sensitivity import ToleranceStudy
from marx_problems.units import render

_PLACES = {
    "load": "in the load",
    "resistors": "lost in the resistors",
    "inductors": "left in the inductors",
    "storage": "left in the storage capacitors",
    "parasitic": "left in the parasitic capacitors",
}


def designs_table(designs: Sequence[Design], first: str, labels: Iterable[int]) -> str:
    """One row for each design: n^2 k as in the paper, the condition number and the convexity defect."""
    width = max(design.stages for design in designs)
    rows = [[first, *(f"n^2 k{i}" for i in range(1, width + 1)), "cond", "defect", "regular"]]
    for label, design in zip(labels, designs, strict=True):
        values = [*map(_decimals, design.scaled), *[""] * (width - design.stages)]
        figures = [f"{design.condition:.4f}", _decimals(design.convexity_defect), _word(design.is_regular)]
        rows.append([str(label), *values, *figures])
    return _columns(rows, str.rjust)


def design_summary(design: Design) -> str:
    """Everything about one design that needs no units."""
    loss = "0 (exactly resonant)" if design.is_resonant else f"{design.transfer_loss:.3g}"
    rows = [
        ["stages", str(design.stages)],
        ["n^2 k", "  ".join(map(_decimals, design.scaled))],
        ["k = c_i/c", "  ".join(f"{k:.8g}" for k in design.k)],
        ["harmonics", "  ".join(f"{h:.7g}" for h in design.harmonics)],
        ["condition number", f"{design.condition:.4f}"],
        ["convexity defect", _decimals(design.convexity_defect)],
        ["transfer loss", loss],
        ["regular", _word(design.is_regular)],
    ]
    return f"{_columns(rows)}\n\n{paragraph(design.note)}"


def build_sections(build: Build) -> list[str]:
    """The design, the steps that changed it, and the generator that results."""
    sections = [design_summary(build.design)]
    if (generator := build.generator) is None:
        return sections
    sections += map(paragraph, _steps(build))
    if build.tuning or build.rounding or not _is_ideal(generator):
        sections.append("The design's figures above are for the ideal circuit. The circuit as built gives:")
    else:
        sections.append("With no losses and a matched load (see --resistance, --load and --load-inductance):")
    sections.append(parts_list(generator))
    if build.rounding or np.any(generator.stray):
        sections.append(_capacitors_to_add(generator, build.rounding.added if build.rounding else None))
    return sections


def provenance(build: Build) -> str:
    """How the capacitors were arrived at, as one line of prose."""
    return " ".join([f"The design, in the ideal circuit. {build.design.note}", *_steps(build)])


def parts_list(generator: Generator) -> str:
    """The transfer, where the energy goes, and each part with the stress that it must stand."""
    transfer = [
        ["charge voltage", render(generator.voltage, "V")],
        ["transfer time T", render(generator.transfer_time, "s")],
        ["load voltage at T", render(generator.load_voltage, "V")],
        ["peak load voltage", peak_in_words(generator)],
    ]
    stored, energy = generator.stored_energy, generator.energy
    budget = [["stored energy", render(stored, "J", 4), "at T:"]]
    for kind, place in _PLACES.items():
        joules = energy[kind] if kind == "load" or energy[kind] > ROUNDING * stored else 0
        budget.append([f"  {place}", render(joules, "J", 4), f"{joules / stored:9.4%}"])
    rows = [["part", "role", "value", "peak voltage", "peak current"]]
    for part in generator.parts():
        peaks = [render(part.peak_voltage, "V", 4), render(part.peak_current, "A", 4)]
        rows.append([part.name, part.role, render(part.value, part.unit), *peaks])
    return "\n\n".join(map(_columns, (transfer, budget, rows)))


def _steps(build: Build) -> list[str]:
    def effect(voltage_change: float, efficiency_change: float) -> str:
        return (
            f"changes the load voltage at T by {100 * voltage_change:+.3g}%, and the efficiency by "
            f"{100 * efficiency_change:+.3g} percentage points."
        )

    steps = []
    if build.tuning:
        label = "Tuning the parasitic capacitors is a local search, and not proved best."
        found = any(build.tuning.values())
        steps.append(f"{label} It {effect(**build.tuning) if found else 'found nothing better.'}")
    if rounding := build.rounding:
        text = f"Rounding to {rounding.series} {effect(rounding.voltage_change, rounding.efficiency_change)}"
        if rounding.storage:
            text += f" Each storage capacitor is {_parallel(rounding.storage[0])}."
        steps.append(text)
    return steps


def _capacitors_to_add(generator: Generator, pieces: Sequence[Sequence[float]] | None) -> str:
    strays = np.broadcast_to(generator.stray, generator.design.stages)
    rows = [["part", "in all", "stray", "to add"]]
    for m, (stray, added) in enumerate(zip(strays, generator.added_capacitance, strict=True)):
        parts = pieces[m] if pieces else [added] if added else []
        rows.append([f"CP{m + 1}", render(stray + added, "F"), render(stray, "F"), _parallel(parts)])
    return _columns(rows)


def _parallel(capacitors: Sequence[float]) -> str:
    return " + ".join(render(value, "F") for value in capacitors) or "nothing"


def _is_ideal(generator: Generator) -> bool:
    real, ideal = scaled_circuit(generator), Circuit.nominal(generator.design.k)
    names = ("capacitance", "inductance", "resistance")
    return all(np.allclose(getattr(real, name), getattr(ideal, name), rtol=1e-12, atol=0) for name in names)


def tolerance_summary(study: ToleranceStudy) -> str:
    """The spread of the transfer efficiency."""
    figures = {
        "worst": study.worst,
        "5th percentile": study.percentile_5,
        "median": study.median,
        "best": study.best,
        "mean": study.mean,
        "standard deviation": study.deviation,
    }
    rows = [[name, f"{value:.4%}"] for name, value in figures.items()]
    if study.voltage_range:
        rows.append(["load voltage at T", " to ".join(render(v, "V", 4) for v in study.voltage_range)])
    capacitors, inductors = study.capacitor_tolerance or 0, study.inductor_tolerance or 0
    parts = f"every part within {100 * study.tolerance:g}%"
    if capacitors != inductors:
        parts = f"capacitors within {100 * capacitors:g}% and inductors within {100 * inductors:g}%"
    heading = f"Transfer efficiency at T with {parts} ({study.samples} samples, seed {study.seed})"
    return f"{heading}\n{_columns(rows)}"


def solutions_verdict(solutions: Solutions) -> str:
    """What the enumeration found, and how much of it is proved."""
    counts = f"Real solutions: {len(solutions)}, among {solutions.complex_count} distinct complex roots."
    if solutions.certified:
        proof = "Certified: disjoint interval enclosures prove the list complete."
    else:
        proof = "Not certified: a root is multiple or too ill-conditioned; the list may be incomplete."
    convex = {
        True: f"Proved convex: {solutions.convex.count(True)}.",
        False: f"No convex solution exists for the harmonics {', '.join(map(str, solutions.harmonics))}.",
        None: "Whether a convex solution exists is not decided.",
    }
    way = "" if solutions.convex_exists else way_to_regular(len(solutions.harmonics))
    return "\n".join([counts, proof, paragraph(convex[solutions.convex_exists] + way)])


def paragraph(text: str) -> str:
    """Prose, wrapped."""
    return textwrap.fill(text, 100)


def _decimals(value: float) -> str:
    return f"{value:.5f}" if value == 0 or value >= 1e-3 else f"{value:.4e}"


def _word(truth: bool) -> str:
    return "yes" if truth else "no"


def _columns(rows: list[list[str]], justify: Callable[[str, int], str] = str.ljust) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(justify, row, widths)).rstrip() for row in rows)
