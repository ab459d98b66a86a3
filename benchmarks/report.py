"""Writes the measured figures from results/ into docs/performance.md, and draws results/benchmark*.png."""

import json
import math
import re
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from moment_relax.runtime.storage import atomic_write

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"
OURS = "moment-relax"
AGREEMENT = 1e-5
"""A peer's bound this close to ours, relatively, is the same answer."""


def table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def agrees(run, ours):
    return run.get("bound") is not None and abs(run["bound"] - ours["bound"]) <= AGREEMENT * abs(
        ours["bound"]
    )


def peer_rows(workloads):
    for name, runs in workloads.items():
        ours = runs[OURS]
        for contender, run in runs.items():
            seconds = run.get("seconds", run.get("over"))
            prefix = "over " if "over" in run else ""
            time = f"{prefix}{seconds:.3g}" if seconds else ""
            ratio = f"{prefix}{seconds / ours['seconds']:.3g}" if seconds and contender != OURS else ""
            bound = "" if run.get("bound") is None else f"{run['bound']:.7g}"
            label = [f"**{name}**", f"**{contender}**"] if contender == OURS else ["", contender]
            alone = f"{run['solver_seconds']:.3g}, {run['solver']}" if run.get("solver") else ""
            yield [*label, time, alone, ratio, run["megabytes"], bound, run["status"]]


def iteration_text(measured):
    rate = measured["dgemm_gflops"]
    rows = [
        [
            name,
            run["unknowns"],
            f"{run['seconds_per_iteration']:.3g}",
            f"{run['shares']['schur']:.0%}",
            f"{run['cholesky_and_products_share']:.0%}",
            f"{run['cholesky_and_products_gflops']:.0f} ({run['cholesky_and_products_gflops'] / rate:.0%})",
        ]
        for name, run in measured["workloads"].items()
    ]
    header = [
        "Workload",
        "Unknowns",
        "Seconds an iteration",
        "Schur matrix",
        "Cholesky and products",
        "Their GFLOP/s",
    ]
    return (
        f"{table(header, rows)}\n\n"
        f"The percentages in brackets are of this machine's DGEMM rate, {rate:.0f} GFLOP/s.\n\n"
        f"A process that solves the README's example takes {measured['small_process_seconds']:.2f} s."
    )


def release_text(jobs):
    rows = [
        [
            name,
            *(
                f"{x:.3g}"
                for x in (job["release_seconds"], job["seconds"], job["release_seconds"] / job["seconds"])
            ),
            "yes" if job["same_answers"] else "no",
        ]
        for name, job in jobs.items()
    ]
    return table(["Job", "Seconds in release 0.1", "Seconds now", "Ratio", "Same answers"], rows)


def estimates_text(relaxations):
    ratios = [row["seconds"] / row["estimate"] for row in relaxations]
    return (
        f"On {len(ratios)} relaxations that take over half a second, the time is from {min(ratios):.2g} to "
        f"{max(ratios):.2g} times the estimate."
    )


def sos_text(runs):
    rows = [
        [
            contender,
            run["version"],
            f"{'over ' if run.get('stopped') else ''}{run['seconds']:.3g}",
            "" if contender == OURS else f"{run['seconds'] / runs[OURS]['seconds']:.3g}",
            "yes" if run["solved"] else "no",
        ]
        for contender, run in runs.items()
    ]
    return table(["Contender", "Version", "Seconds", "Ratio to ours", "Solved"], rows)


def operators_text(measured):
    def seconds(run):
        return f"{'over ' if run.get('stopped') else ''}{run['seconds']:.3g}"

    rows = [
        [
            case,
            *(text for run in runs.values() for text in (seconds(run), f"{run.get('bound', math.nan):.8f}")),
        ]
        for case, runs in measured["runs"].items()
    ]
    rows = [[*row, f"{measured['speedups'][row[0]]:.3g}"] for row in rows if row[0] in measured["speedups"]]
    rings = [
        [
            spins,
            run["seconds"],
            f"{run['percent_below']:.2g}%",
            run["seconds_to_verify"] if run["verified"] else "fails",
        ]
        for spins, run in measured["heisenberg_rings"].items()
    ]
    return "\n\n".join(
        [
            table(["Case", "Our seconds", "Our bound", "ncpol2sdpa's seconds", "Its bound", "Ratio"], rows),
            table(["Spins", "Seconds", "Bound below the Bethe ansatz by", "Seconds to verify"], rings),
        ]
    )


def roots_text(measured):
    rows = [
        [name, run["unknowns"], run["real_roots"], *(f"{run[key]:.3g}" for key in ("msolve", OURS, "ratio"))]
        for name, run in measured["systems"].items()
    ]
    header = ["System", "Unknowns", "Real roots", "Seconds for msolve", "Seconds for us", "Ratio to ours"]
    return f"{table(header, rows)}\n\nThe geometric mean of the ratios is {measured['mean_ratio']:.2f}."


def fits_text(measured):
    peers = list(measured["mean_ratios"])
    rows = [
        [name, *(f"{'' if runs[c]['solved'] else 'over '}{runs[c]['seconds']:.3g}" for c in (OURS, *peers))]
        for name, runs in measured["fits"].items()
    ]
    means = " and ".join(f"{ratio:.3g} for {peer}" for peer, ratio in measured["mean_ratios"].items())
    header = ["Fit", "Seconds for us", *peers]
    return f"{table(header, rows)}\n\nThe geometric mean of the peer's time over ours is {means}."


def convex_text(cases):
    rows = [
        [
            case["kind"],
            f"{case['size']:,}",
            f"{case['peer_seconds']:.3g}, {case['peer']}",
            f"{case['solve_seconds']:.3g}" if case["solved"] else "not solved",
            *(f"{case[key]:.3g}" for key in ("ratio", "state_seconds", "verify_seconds")),
        ]
        for case in cases
    ]
    header = [
        "Problem",
        "Size",
        "Seconds for the peer",
        "`solve`",
        "Ratio to the peer",
        "Stating",
        "`verify`",
    ]
    return table(header, rows)


def draw(workloads):
    compared = {name: runs for name, runs in workloads.items() if len(runs) > 1}
    figure = Figure(figsize=(11, 1 + 2.1 * -(-len(compared) // 2)), layout="constrained")
    panels = figure.subplots(-(-len(compared) // 2), 2, sharex=True).ravel()
    colours = {
        OURS: "tab:blue",
        "same bound": "gray",
        "another bound, or none": "tab:orange",
        "stopped at this time": "lightgray",
    }
    for axes, (name, runs) in zip(panels, compared.items(), strict=False):
        timed = {contender: run for contender, run in runs.items() if "seconds" in run or "over" in run}
        kinds = [
            0 if c == OURS else 3 if "over" in run else 1 if agrees(run, runs[OURS]) else 2
            for c, run in timed.items()
        ]
        seconds = [run.get("seconds", run.get("over")) for run in timed.values()]
        axes.barh(list(timed), seconds, color=[list(colours.values())[kind] for kind in kinds], log=True)
        axes.set(title=name, xlim=(0.03, 1000))
        axes.invert_yaxis()
        axes.tick_params(labelbottom=True)
    for unused in panels[len(compared) :]:
        unused.axis("off")
    figure.legend(
        handles=[Patch(color=c, label=label) for label, c in colours.items()],
        loc="outside upper center",
        ncols=4,
    )
    figure.supxlabel("seconds (shorter is better)")
    figure.savefig(ROOT / "results" / "benchmark.png", dpi=90, metadata={"Software": None})


def library_text(measured):
    rows = []
    for contender, times in measured["seconds"].items():
        shifted = [
            math.log1p(measured["limit"] if seconds is None else seconds) for seconds in times.values()
        ]
        left = [name for name, seconds in times.items() if seconds is None]
        mean = math.expm1(sum(shifted) / len(shifted))
        rows.append([contender, f"{len(times) - len(left)} of {len(times)}", f"{mean:.2f}", ", ".join(left)])
    return table(["Contender", "Solved", "Mean seconds", "Open"], rows)


def draw_library(measured):
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    colours = "tab:blue", "tab:cyan", "gray"
    for (contender, times), colour in zip(measured["seconds"].items(), colours, strict=True):
        solved = sorted(seconds for seconds in times.values() if seconds is not None)
        counts = [*range(1, len(solved) + 1), len(solved)]
        axes.step([*solved, measured["limit"]], counts, where="post", color=colour, label=contender)
    axes.set(xscale="log", xlim=(0.01, measured["limit"]), ylim=(0, len(times) + 2))
    axes.set(xlabel="seconds for one model, on one core", ylabel=f"models solved, of {len(times)}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(ROOT / "results" / "benchmark-library.png", dpi=100, metadata={"Software": None})


def main():
    peers, iteration, release, estimates, library, sos, roots, fits, convex, operators = (
        json.loads((ROOT / "results" / f"benchmark-{name}.json").read_text())
        for name in (
            "peers",
            "iteration",
            "release",
            "estimates",
            "library",
            "sos",
            "roots",
            "fits",
            "convex",
            "operators",
        )
    )
    header = [
        "Workload",
        "Contender",
        "Seconds",
        "Of which the solver",
        "Ratio to ours",
        "Peak MB",
        "Bound",
        "Its status",
    ]
    sections = {
        "peers": table(header, peer_rows(peers["workloads"])),
        "iteration": iteration_text(iteration),
        "release": release_text(release["jobs"]),
        "estimates": estimates_text(estimates["relaxations"]),
        "library": library_text(library),
        "sos": sos_text(sos["runs"]),
        "operators": operators_text(operators),
        "roots": roots_text(roots),
        "fits": fits_text(fits),
        "convex": convex_text(convex["cases"]),
    }
    page = PAGE.read_text("utf-8")
    for name, text in sections.items():
        page = re.sub(
            f"(<!-- {name} -->\n).*?(<!-- end -->)",
            lambda m, text=text: f"{m[1]}\n{text}\n\n{m[2]}",
            page,
            flags=re.DOTALL,
        )
    draw(peers["workloads"])
    draw_library(library)
    with atomic_write(PAGE) as stream:
        stream.write(page)


if __name__ == "__main__":
    main()
