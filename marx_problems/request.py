"""From the options that ``marx design`` and ``marx spice`` share, to the generator that they ask for."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from marx_problems.choice import LISTED_STAGES, choose_design
from marx_problems.convex import convex_design
from marx_problems.design import Design
from marx_problems.generator import Generator, capacitance_for, inductance_for, nominal_capacitance
from marx_problems.ladder import check_stages
from marx_problems.options import Method, read_harmonics, read_parasitics, read_per_stage
from marx_problems.regular import regular_solution
from marx_problems.standard import StandardValues, changes, check_series, standard_values
from marx_problems.tuning import tune
from marx_problems.units import parse_quantity
from moment_relax import InputError

_PER_STAGE = {
    "capacitance": "capacitance",
    "inductance": "inductance",
    "resistance": "resistance",
    "stray": "capacitance",
}
_SINGLE = {
    "voltage": "voltage",
    "load": "capacitance",
    "load_inductance": "inductance",
    "output_voltage": "voltage",
    "transfer_time": "time",
}
"""The options that are quantities, each with its kind."""

_STAND_INS = {"capacitance": "load", "inductance": "transfer_time", "voltage": "output_voltage"}
"""What a circuit needs, and the requirement from which each can be worked out."""


@dataclass(frozen=True)
class Build:
    """The design that was chosen, the generator made from it, and what the steps between them changed."""

    design: Design
    generator: Generator | None = None
    tuning: dict[str, float] | None = None
    rounding: StandardValues | None = None


@dataclass(frozen=True)
class Request:
    """The options as they were typed."""

    n: int
    harmonics: str | None
    method: Method
    solution: str | None
    convex: bool
    parasitics: str | None
    capacitance: str | None
    inductance: str | None
    voltage: str | None
    resistance: str | None
    load: str | None
    load_inductance: str | None
    output_voltage: str | None
    transfer_time: str | None
    stray: str | None
    tune: bool
    series: str | None

    def build(self, needs_units: bool, progress: Callable[[str], None] | None) -> Build:
        """Read every value, and only then choose the design, tune it, round it and set its charge voltage."""
        check_stages(self.n)
        circuit = self._circuit(needs_units)
        output = circuit.pop("output_voltage", None)
        series = None if self.series is None else check_series(self.series, "--series")
        design = self._design(circuit, progress)
        if not circuit:
            return Build(design)
        generator, tuning, rounding = Generator(design, **circuit), None, None
        if self.tune:
            tuned = tune(generator)
            generator, tuning = tuned, changes(generator, tuned)
        if series:
            storage = self.capacitance is None and self.inductance is None
            rounding = standard_values(generator, series, storage=storage)
            generator = rounding.generator
        return Build(design, generator if output is None else generator.charged_for(output), tuning, rounding)

    def _circuit(self, needs_units: bool) -> dict[str, Any]:
        """The arguments of `Generator` and any output voltage, in SI units; nothing for a bare design."""
        values: dict[str, Any] = {}
        for name, kind in (_PER_STAGE | _SINGLE).items():
            if (text := getattr(self, name)) is None:
                continue
            if name in _SINGLE:
                values[name] = parse_quantity(text, kind, _flag(name))
            else:
                values[name] = read_per_stage(text, kind, self.n, _flag(name), zero=name not in _STAND_INS)
        if not (values or needs_units or self.tune or self.series is not None or self.parasitics is not None):
            return values
        if missing := [name for name, other in _STAND_INS.items() if not {name, other} & set(values)]:
            instead = [_STAND_INS[name] for name in missing]
            raise InputError(
                f"a circuit in real units also needs {_flags(missing)}, or instead {_flags(instead)}"
            )
        for name in ("inductance", "voltage"):
            if {name, _STAND_INS[name]} <= set(values):
                raise InputError(f"{_flag(_STAND_INS[name])} sets the {name}, so it cannot go with --{name}")
        if "capacitance" not in values:
            values["capacitance"] = capacitance_for(values["load"], self.n)
        if "inductance" not in values:
            c = nominal_capacitance(values["capacitance"])
            values["inductance"] = inductance_for(values.pop("transfer_time"), c)
        return {"voltage": 1.0} | values

    def _design(self, circuit: dict[str, Any], progress: Callable[[str], None] | None) -> Design:
        if self.parasitics is not None:
            if self.convex or self.harmonics is not None or self.solution is not None:
                raise InputError(
                    "--parasitics fixes the design, so it cannot go with --convex, --harmonics or --solution"
                )
            return Generator.from_parasitics(read_parasitics(self.parasitics, self.n), **circuit).design
        if self.convex and self.solution is not None:
            raise InputError("--solution takes an exact solution, so it cannot go with --convex")
        target = read_harmonics(self.harmonics, self.n, progress)
        if self.convex:
            return convex_design(self.n, target)
        if self.solution is None and self.stray is None and self.n <= LISTED_STAGES:
            return regular_solution(self.n, target, method=Method(self.method).value, progress=progress)
        choice: dict[str, Any] = {name: circuit[name] for name in circuit.keys() & {"stray", "capacitance"}}
        if self.solution is not None:
            is_row = re.fullmatch(r"[0-9]{1,30}", self.solution)
            choice["solution"] = int(self.solution) if is_row else self.solution
        return choose_design(self.n, target, progress=progress, **choice)


def _flags(names: list[str]) -> str:
    *first, last = map(_flag, names)
    return f"{', '.join(first)} and {last}" if first else last


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
