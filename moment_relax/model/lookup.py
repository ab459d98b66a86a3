"""The coordinates of a point by name, by symbol or by array, and the values of expressions there."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.model.lifted import Lifter, completed, values_at
from moment_relax.model.parsing import Reader
from moment_relax.model.parsing.nodes import Grid
from moment_relax.model.parsing.source import quoted
from moment_relax.model.parsing.variables import canonical
from moment_relax.runtime.errors import InputError


class NoSuchVariable(InputError, KeyError):
    """Callers may expect either kind of error."""

    __str__ = InputError.__str__


class Positions:
    """Where the variables of a key are among these names, as floats; see `look_up`."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._places = names, {canonical(name): float(k) for k, name in enumerate(names)}

    def of(self, key: Any) -> Any:
        return _found(self._names, self._places, key)


def look_up(names: Sequence[str], point: Floats, key: Any) -> Any:
    """An entry of an array that does not occur in the problem is nan. Any other expression is worked out."""
    try:
        return _found(names, dict(zip(map(canonical, names), point.tolist(), strict=True)), key)
    except InputError as error:
        if isinstance(error, NoSuchVariable) and not isinstance(key, str | list | tuple):
            raise
        with suppress(InputError) if isinstance(error, NoSuchVariable) else nullcontext():
            return _worked_out(names, point, key)
        raise


def _worked_out(names: Sequence[str], point: Floats, key: Any) -> Any:
    if np.iscomplexobj(point):
        raise InputError(
            "with complex variables, look up the variables, and work out an expression from those"
        )
    if isinstance(key, list | tuple | Grid) or getattr(key, "shape", None):
        entries = key.entries if isinstance(key, Grid) else key.tolist() if hasattr(key, "tolist") else key
        return np.array([_worked_out(names, point, own) for own in entries])
    program = Lifter(names).read(key, "the key").program
    return float(values_at(program.objective, completed(point, program.definitions)))


def _found(names: Sequence[str], values: Mapping[str, Any], key: Any) -> Any:
    if isinstance(key, list | tuple):
        return np.array([_found(names, values, part) for part in key])
    if isinstance(key, Grid) or getattr(key, "shape", None):
        entries = key.entries if isinstance(key, Grid) else np.array(key, dtype=object)
        listed = [canonical(name) for name in Reader().names_of(entries)]
        if values.keys().isdisjoint(listed) and listed:
            raise _missing(listed[0], names)
        return np.array([values.get(name, np.nan) for name in listed]).reshape(entries.shape)
    (name,) = map(canonical, Reader().names_of([key]))
    if name in values:
        return values[name]
    pattern = re.compile(re.escape(name) + r"\[([0-9]{1,7}(?:,[0-9]{1,7})*)\]")
    found = {
        tuple(map(int, match[1].split(","))): values[match[0]]
        for match in map(pattern.fullmatch, values)
        if match
    }
    if len(set(map(len, found))) != 1:
        raise _missing(name, names)
    array = np.full(np.max(list(found), axis=0) + 1, np.nan, dtype=np.array([*found.values(), 0.0]).dtype)
    array[tuple(np.array(list(found)).T)] = list(found.values())
    return array


def _missing(name: str, names: Sequence[str]) -> NoSuchVariable:
    return NoSuchVariable(f"{quoted(name)} is not among the variables {quoted(', '.join(names))}")
