"""The options of the ``marx`` command, and the reading of those that list things."""

import re
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from marx_problems.files import check_destination
from marx_problems.lowest import lowest_harmonics
from marx_problems.units import PerStage, parse_per_stage
from moment_relax import InputError

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")


class Method(StrEnum):
    HIERARCHY = "hierarchy"
    HOMOTOPY = "homotopy"


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


Stages = Annotated[int, Argument(metavar="N", help="The number of stages.")]
Json = Annotated[bool, Option("--json", help="Print JSON, in SI units.")]

Harmonics = Annotated[
    str | None,
    _text("LIST", "N distinct even numbers, 2,4,...,2N by default; or 'lowest' that have a regular design."),
]
Route = Annotated[Method, Option(help="The moment hierarchy, or the much quicker homotopy alone.")]
Solution = Annotated[str | None, _text("WHICH", "A row of 'marx all', least-condition or least-defect.")]
Convex = Annotated[
    bool, Option("--convex", help="Insist on a convex design, if need be not exactly resonant.")
]
Parasitics = Annotated[str | None, _text("LIST", "Analyse N capacitors of your own: 1.5nF,2.7nF.")]

Capacitance = Annotated[str | None, _text("VALUES", "Each storage capacitor, such as 10nF, or a list of N.")]
Inductance = Annotated[str | None, _text("VALUES", "Each stage's inductor, such as 1uH, or a list of N.")]
Voltage = Annotated[str | None, _text("VALUE", "The charge voltage, such as 30kV or -30kV.")]
Resistance = Annotated[str | None, _text("VALUES", "In series with each stage, such as 0.5ohm, or a list.")]
Load = Annotated[str | None, _text("VALUE", "The load, such as 2nF. Without --capacitance, it sets that.")]
LoadInductance = Annotated[str | None, _text("VALUE", "The inductor before the load; N stages' by default.")]
OutputVoltage = Annotated[str | None, _text("VALUE", "The load voltage at T, in place of --voltage.")]
TransferTime = Annotated[str | None, _text("VALUE", "T, such as 300ns, in place of --inductance.")]
Stray = Annotated[str | None, _text("VALUES", "Each stage's own capacitance to ground, or a list of N.")]
Tune = Annotated[
    bool, Option("--tune", help="Adjust the parasitic capacitors to the real circuit, by a local search.")
]
Series = Annotated[str | None, _text("NAME", "Use standard capacitors: E6, E12, E24, E48, E96 or E192.")]

Tolerance = Annotated[str | None, _text("PERCENT", "Vary all capacitors and inductors, such as by 2%.")]
CapacitorTolerance = Annotated[str | None, _text("PERCENT", "Vary the capacitors by this much.")]
InductorTolerance = Annotated[str | None, _text("PERCENT", "Vary the inductors by this much.")]
Plot = Annotated[Path | None, _text("FILE", "Draw the waveforms: .png, .svg or .pdf.")]
Schematic = Annotated[Path | None, _text("FILE", "Draw the circuit: .png, .svg or .pdf.")]
Force = Annotated[bool, Option("--force", help="Let --plot and --schematic replace existing files.")]


def read_harmonics(text: str | None, n: int, progress: Callable[[str], None] | None) -> list[int] | None:
    """The numbers of --harmonics. The word "lowest" starts the search for them."""
    if text is None:
        return None
    if text.strip().lower() == "lowest":
        return list(lowest_harmonics(n, progress=progress))
    entries = re.split(r"\s*,\s*|\s+", text.strip())
    for place, entry in enumerate(entries, 1):
        if not re.fullmatch(r"[+-]?[0-9]{1,30}", entry):
            raise InputError(
                f"--harmonics: entry {place}, {entry!r}, is not a whole number; write them like 2,4,8, "
                "or write lowest"
            )
    return list(map(int, entries))


def read_parasitics(text: str, n: int) -> list[str]:
    """The n entries of --parasitics."""
    values = [value.strip() for value in text.split(",")]
    if len(values) != n:
        raise InputError(f"--parasitics needs {n} values separated by commas; {text!r} has {len(values)}")
    if re.search(r"(^|,)\s*\d+,\d", text):
        raise InputError(f"--parasitics {text!r} is ambiguous: write decimals with a point, and units")
    return values


def read_per_stage(text: str, kind: str, n: int, flag: str, zero: bool = False) -> PerStage:
    """One value, or n with commas between. Text such as 1,5nF may be either, and is refused."""
    if re.fullmatch(r"\s*\d+,\d[^,]*", text):
        raise InputError(
            f"{flag} {text!r} is ambiguous: a comma may mark decimals or a list; write decimals with a "
            f"point, and a list as {n} values, each with its unit"
        )
    values = list(map(str.strip, text.split(","))) if "," in text else text
    return parse_per_stage(values, kind, n, flag, zero=zero)


def check_images(paths: dict[str, Path | None], force: bool) -> None:
    """Refuse, before any long work, the files of these flags if they cannot or must not be written."""
    taken: dict[Path, str] = {}
    for flag, path in paths.items():
        if path is None:
            continue
        if path.suffix.lower() not in IMAGE_SUFFIXES:
            raise InputError(f"{flag} {path}: the name must end in one of {', '.join(IMAGE_SUFFIXES)}")
        check_destination(path)
        if path.exists() and not force:
            raise InputError(f"{flag} {path}: the file exists; add --force to replace it")
        if (other := taken.setdefault(path.resolve(), flag)) != flag:
            raise InputError(f"{flag} {path}: {other} writes to the same file")
