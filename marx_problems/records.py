"""Designs and solution lists as plain data, for JSON. Quantities are in SI units."""

from __future__ import annotations

from dataclasses import asdict
from math import isfinite
from typing import Any

from marx_problems.design import Design
from marx_problems.enumeration import Solutions
from marx_problems.generator import Generator

FORMAT_VERSION = 1

Record = dict[str, Any]

_FIGURES = (
    "condition",
    "convexity_defect",
    "spread",
    "transfer_loss",
    "is_resonant",
    "is_convex",
    "is_regular",
)


def versioned(record: Record) -> Record:
    """A whole document: the record under its format version."""
    return {"format_version": FORMAT_VERSION, **record}


def design_record(design: Design) -> Record:
    """The keys are the design's attributes. Of the relaxation, only the outcome is kept."""
    record: Record = {"stages": design.stages, "target": design.target}
    record |= {name: getattr(design, name).tolist() for name in ("k", "scaled", "harmonics")}
    record |= {name: getattr(design, name) for name in _FIGURES}
    record |= {"note": design.note, "relaxation": None}
    if result := design.relaxation:
        bound = result.bound if isfinite(result.bound) else None
        record["relaxation"] = {"status": str(result.status), "order": result.order, "bound": bound}
    return record


def generator_record(generator: Generator) -> Record:
    """What real units add to a design."""
    names = ("capacitance", "inductance", "voltage", "transfer_time", "load_voltage")
    return {name: getattr(generator, name) for name in names} | {
        "parts": list(map(asdict, generator.parts()))
    }


def solutions_record(solutions: Solutions) -> Record:
    """The counts, and each design with its enclosure (null where none was proved)."""
    designs = [
        design_record(design) | {"enclosure": box.tolist() if isfinite(box.max()) else None, "convex": convex}
        for design, box, convex in zip(solutions, solutions.enclosures, solutions.convex, strict=True)
    ]
    return {
        "stages": len(solutions.harmonics),
        "harmonics": solutions.harmonics,
        "certified": solutions.certified,
        "complex_count": solutions.complex_count,
        "real_count": len(solutions),
        "convex_exists": solutions.convex_exists,
        "solutions": designs,
    }
