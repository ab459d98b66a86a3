"""The ``marx`` command."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import marx_problems as marx
from marx_problems import options, records, report
from marx_problems.cluster import dask_executor
from marx_problems.enumeration import check_reach
from marx_problems.ladder import check_harmonics
from marx_problems.options import Method
from marx_problems.regular import regular_solutions
from marx_problems.request import Build, Request
from marx_problems.sensitivity import MAX_SAMPLES, SAMPLES
from marx_problems.units import parse_tolerance
from moment_relax import InputError

app = typer.Typer(
    help="Design Marx generators that move all their stored energy into the load.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"marx {version('moment-relax')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """The options that come before a command."""


@app.command()
def table(
    stages: Annotated[int, Option(metavar="N", help="The last row.")] = 8,
    method: options.Route = Method.HIERARCHY,
    as_json: options.Json = False,
) -> None:
    """The regular solutions for 1 to 8 stages."""
    with _progress("table") as progress:
        designs = regular_solutions(check_reach(stages), method.value, progress)
    notes = [report.paragraph(f"n = {d.stages}. {d.note}") for d in designs if not d.is_regular]
    text = [report.designs_table(designs, "n", range(1, stages + 1)), *notes]
    _emit(as_json, {"designs": list(map(records.design_record, designs))}, text)


@app.command()
def design(
    context: typer.Context,
    n: options.Stages,
    harmonics: options.Harmonics = None,
    method: options.Route = Method.HIERARCHY,
    solution: options.Solution = None,
    convex: options.Convex = False,
    parasitics: options.Parasitics = None,
    capacitance: options.Capacitance = None,
    inductance: options.Inductance = None,
    voltage: options.Voltage = None,
    resistance: options.Resistance = None,
    load: options.Load = None,
    load_inductance: options.LoadInductance = None,
    output_voltage: options.OutputVoltage = None,
    transfer_time: options.TransferTime = None,
    stray: options.Stray = None,
    tune: options.Tune = False,
    series: options.Series = None,
    tolerance: options.Tolerance = None,
    capacitor_tolerance: options.CapacitorTolerance = None,
    inductor_tolerance: options.InductorTolerance = None,
    samples: Annotated[int, Option(min=1, max=MAX_SAMPLES, help="Circuits drawn for --tolerance.")] = SAMPLES,
    seed: Annotated[int, Option(min=0, help="The seed for --tolerance.")] = 0,
    plot: options.Plot = None,
    schematic: options.Schematic = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """One design; with values or requirements in real units, its parts and what reaches the load."""
    typed = {
        "tolerance": tolerance,
        "capacitor_tolerance": capacitor_tolerance,
        "inductor_tolerance": inductor_tolerance,
    }
    shares: dict[str, Any] = {
        name: parse_tolerance(text, name.replace("_", " "))
        for name, text in typed.items()
        if text is not None
    }
    options.check_images({"--plot": plot, "--schematic": schematic}, force)
    try:
        build = _build(context, needs_units=False)
    except marx.NoRealSolution as answer:
        return _emit(as_json, {"stages": n, "k": None, "note": str(answer)}, [str(answer)])

    record, text = records.build_record(build), report.build_sections(build)
    subject = build.generator or build.design
    if shares:
        study = marx.tolerance_study(subject, **shares, samples=samples, seed=seed)
        record["efficiency"] = asdict(study)
        text.append(report.tolerance_summary(study))
    if plot or schematic:
        from marx_problems import plots

        for path, draw in ((plot, plots.waveforms), (schematic, plots.schematic)):
            if path:
                plots.save(draw(subject), path)
    _emit(as_json, record, text)


@app.command("all")
def enumerate_all(
    n: options.Stages,
    harmonics: options.Harmonics = None,
    workers: Annotated[int | None, Option(min=1, help="Threads; one for each core by default.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    checkpoint: Annotated[Path | None, Option(metavar="FILE", help="Save progress here, and resume.")] = None,
    as_json: options.Json = False,
) -> None:
    """Every real solution, with a proof that none is missing."""
    with _progress(f"n = {n}") as progress:
        target = check_harmonics(check_reach(n), options.read_harmonics(harmonics, n, progress))
        with _executor(workers, scheduler) as executor:
            solutions = marx.all_solutions(n, target, executor, checkpoint=checkpoint, progress=progress)
    if as_json:
        return _emit(True, records.solutions_record(solutions), [])
    rows = [report.designs_table(solutions, "#", range(1, len(solutions) + 1))] if solutions else []
    _emit(False, {}, [*rows, report.solutions_verdict(solutions)])


@app.command()
def spice(
    context: typer.Context,
    n: options.Stages,
    harmonics: options.Harmonics = None,
    method: options.Route = Method.HOMOTOPY,
    solution: options.Solution = None,
    convex: options.Convex = False,
    parasitics: options.Parasitics = None,
    capacitance: options.Capacitance = None,
    inductance: options.Inductance = None,
    voltage: options.Voltage = None,
    resistance: options.Resistance = None,
    load: options.Load = None,
    load_inductance: options.LoadInductance = None,
    output_voltage: options.OutputVoltage = None,
    transfer_time: options.TransferTime = None,
    stray: options.Stray = None,
    tune: options.Tune = False,
    series: options.Series = None,
) -> None:
    """A netlist on standard output; 'ngspice -b' on it prints v_load, the load voltage at T."""
    try:
        build = _build(context, needs_units=True)
    except marx.NoRealSolution as answer:
        raise InputError(f"there is no circuit to write, since {answer}") from None
    assert build.generator
    print(marx.netlist(build.generator, comment=report.provenance(build)), end="")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input gives one message and exit status 2."""
    words = sys.argv[1:] if arguments is None else arguments
    try:
        if len(words) > 1 and re.fullmatch(r"-[0-9]{1,30}", words[1]):  # the parser would call it an option
            check_reach(int(words[1]))
        app(words, prog_name="marx")
    except InputError as error:
        print(f"marx: {error}", file=sys.stderr)
        sys.exit(2)


def _build(context: typer.Context, needs_units: bool) -> Build:
    """Carry out the options that `design` and `spice` share, which are named as the fields of `Request`."""
    request = Request(**{field.name: context.params[field.name] for field in fields(Request)})
    with _progress(f"n = {request.n}") as progress:
        return request.build(needs_units, progress)


def _executor(workers: int | None, scheduler: str | None) -> AbstractContextManager[Executor | None]:
    if scheduler is None:
        return ThreadPoolExecutor(workers) if workers else nullcontext()
    if workers:
        raise InputError("--workers counts local threads, so it cannot go with --scheduler")
    return dask_executor(scheduler)


@contextmanager
def _progress(label: str) -> Iterator[Callable[[str], None] | None]:
    """A line of progress on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(label) as status:
        yield lambda line: status.update(Text(f"{label}: {line}"))


def _emit(as_json: bool, record: records.Record, text: list[str]) -> None:
    print(json.dumps(records.versioned(record), indent=2, allow_nan=False) if as_json else "\n\n".join(text))
