"""A result for people to read: the same few lines and tables as plain text or as HTML."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.errors import printable

# With these, any result fits a screen.
MAX_ROWS = 16
MAX_COLUMNS = 6
MAX_CELL_LENGTH = 40
LINE_LENGTH = 100

Cells = list[list[str]]
"""Rows of cells, the headings first."""


class ShownOrder(Protocol):
    """What is shown of an `OrderRecord`."""

    @property
    def order(self) -> int: ...
    @property
    def bound(self) -> float: ...
    @property
    def ranks(self) -> Sequence[int]: ...
    @property
    def unknowns(self) -> int: ...
    @property
    def sizes(self) -> Sequence[int]: ...
    @property
    def time(self) -> float: ...
    @property
    def outcome(self) -> str: ...


class ShownResult(Protocol):
    """What is shown of a `Result`."""

    @property
    def status(self) -> str: ...
    @property
    def sense(self) -> str: ...
    @property
    def bound(self) -> float: ...
    @property
    def value(self) -> float | None: ...
    @property
    def best_point(self) -> Floats | None: ...
    @property
    def points(self) -> Floats: ...
    @property
    def complete(self) -> bool: ...
    @property
    def curve(self) -> Sequence[str] | None: ...
    @property
    def variables(self) -> Sequence[str]: ...
    @property
    def history(self) -> Sequence[ShownOrder]: ...
    @property
    def message(self) -> str: ...
    @property
    def time(self) -> float: ...
    @property
    def nodes(self) -> int: ...
    @property
    def gap(self) -> float: ...
    @property
    def evidence(self) -> Mapping[str, str]: ...
    @property
    def tolerance(self) -> float: ...


@dataclass(frozen=True)
class _Page:
    headline: str
    paragraphs: list[str]
    tables: list[Cells]


def as_text(result: ShownResult) -> str:
    page = _page(result)
    lines = [page.headline]
    for paragraph in page.paragraphs:
        lines += textwrap.wrap(paragraph, LINE_LENGTH)
    for table in page.tables:
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += ["", *("  ".join(map(str.rjust, row, widths)) for row in table)]
    return "\n".join(lines)


def summary(result: ShownResult) -> str:
    """Without the tables."""
    page = _page(result)
    return "\n".join([page.headline, *page.paragraphs])


def as_html(result: ShownResult) -> str:
    def element(tag: str, text: str) -> str:
        return f"<{tag}>{html.escape(text)}</{tag}>"

    page = _page(result)
    parts = [f"<p>{element('strong', page.headline)}</p>", *(element("p", text) for text in page.paragraphs)]
    for headings, *rows in page.tables:
        head = "".join(element("th", cell) for cell in headings)
        body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>" for row in rows)
        parts.append(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")
    # The classes keep Jupyter from reading a name such as $x$ as LaTeX.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _page(result: ShownResult) -> _Page:
    tables = [_coordinates(result), _orders(result.history)]
    tree = f"{result.nodes:,} nodes, " + f"gap {result.gap:.1e}, " * math.isfinite(result.gap)
    claim = _claim(result) + _provisos(result)
    return _Page(
        f"{result.status}: {claim} ({tree * (result.nodes > 1)}{result.time:.2f} s)",
        [printable(result.message)] if result.message else [],
        [[[_cell(text) for text in row] for row in table] for table in tables if table],
    )


def _provisos(result: ShownResult) -> str:
    loosened = f", with the constraints loosened by {result.tolerance:g}" * bool(result.tolerance)
    return loosened + ", feasible only to within 1e-9" * (result.evidence["point"] == "tolerance")


def _claim(result: ShownResult) -> str:
    count, roots = len(result.points), result.sense == "roots"
    optimum, side = ("maximum", "upper") if result.sense == "max" else ("minimum", "lower")
    if result.status == "infeasible":
        return "there is no real root" if roots else "no point satisfies the constraints"
    if result.status == "unbounded":
        return f"the objective has no {side} bound"
    if result.status == "optimal":
        found = f"{count} {'real root' if roots else 'point'}{'s' * (count != 1)}"
        found += ", and no others" if result.complete else ", perhaps not all"
        return found if roots else f"{optimum} {_number(result.value)} at {found}"
    if roots:
        return "no root was found" if result.best_point is None else "one root was found"
    bound = (
        f"{side} bound {_number(result.bound)}" if math.isfinite(result.bound) else f"no {side} bound found"
    )
    return f"{bound}, " + (
        "no feasible point found" if result.value is None else f"best value {_number(result.value)}"
    )


def _coordinates(result: ShownResult) -> Cells:
    """The optimizers, or else the curve or the best point: one row each, unless the variables are many."""
    names = result.variables
    if len(result.points):
        labels = [str(number) for number in range(1, len(result.points) + 1)]
    else:
        labels = ["curve"] if result.curve else [] if result.best_point is None else ["best"]
    if not labels or not names:
        return []

    def entry(point: int | None, variable: int | None) -> str:
        if point is None or variable is None:
            return "..."
        if len(result.points):
            return _number(result.points[point, variable], 8)
        if result.curve:
            return result.curve[variable]
        return _number(None if result.best_point is None else result.best_point[variable], 8)

    def label(texts: Sequence[str], position: int | None) -> str:
        return "..." if position is None else texts[position]

    if len(names) <= MAX_COLUMNS:
        rows = [
            [label(labels, i), *(entry(i, j) for j in range(len(names)))]
            for i in _shown(len(labels), MAX_ROWS)
        ]
        return [["point", *names], *rows]
    points = _shown(len(labels), MAX_COLUMNS)
    rows = [[label(names, j), *(entry(i, j) for i in points)] for j in _shown(len(names), MAX_ROWS)]
    return [["point", *(label(labels, i) for i in points)], *rows]


def _orders(history: Sequence[ShownOrder]) -> Cells:
    headings = ["order", "bound", "ranks", "unknowns", "largest block", "seconds", "outcome"]
    rows = [
        ["..."] * len(headings) if i is None else _order(history[i]) for i in _shown(len(history), MAX_ROWS)
    ]
    return [headings, *rows] if rows else []


def _order(record: ShownOrder) -> list[str]:
    ranks = ["..." if i is None else str(record.ranks[i]) for i in _shown(len(record.ranks), 2 * MAX_COLUMNS)]
    return [
        str(record.order),
        _number(record.bound),
        " ".join(ranks) or "-",
        str(record.unknowns),
        str(max(record.sizes, default=0)),
        f"{record.time:.2f}",
        record.outcome,
    ]


def _shown(count: int, most: int) -> list[int | None]:
    """The positions to show: all, or the first ones and the last with None for the gap."""
    return list(range(count)) if count <= most else [*range(most - 2), None, count - 1]


def _number(value: complex | None, digits: int = 10) -> str:
    if isinstance(value, complex):
        return _number(value.real, digits) + f"{value.imag:+.{digits}g}j" * bool(value.imag)
    return "-" if value is None else f"{value + 0.0:.{digits}g}"


def _cell(text: str) -> str:
    return printable(text if len(text) <= MAX_CELL_LENGTH else text[: MAX_CELL_LENGTH - 3] + "...")
