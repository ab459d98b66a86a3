"""The file of `Result.save` and `Result.load`. Saved files must stay readable, so a key that changes its
meaning needs a new version. A key that is added is optional."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from math import prod
from typing import Any

import numpy as np

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker import format
from moment_relax.checker import reading as limits
from moment_relax.checker.claims import limit_for
from moment_relax.checker.flaws import within
from moment_relax.checker.operators import check_problem, residual_of
from moment_relax.formats import answer, reading
from moment_relax.formats.decoding import label_of
from moment_relax.frontends.operators.moments import WordMoments
from moment_relax.frontends.operators.realization import Realization
from moment_relax.frontends.operators.result import OperatorResult
from moment_relax.functions import FUNCTIONS, Pi, Power
from moment_relax.model.definitions import Definition
from moment_relax.model.operators.expressions import MOST_OPERATORS
from moment_relax.model.parsing.limits import MAX_DEGREE
from moment_relax.model.problem import Problem, from_polynomials, real_names
from moment_relax.model.progress import Standing
from moment_relax.model.result import OrderRecord, Result, Status, no_evidence
from moment_relax.proofs.certificates import Certificate, jsonfile
from moment_relax.proofs.certificates.certificate import OperatorCertificate, content_of, from_content
from moment_relax.proofs.certificates.codec import (
    FLAG,
    FLOAT,
    INTEGER,
    POLYNOMIAL,
    TEXT,
    Codec,
    each,
    field,
    optional,
    record,
    row,
    saved_as,
)
from moment_relax.runtime.errors import Flaw, InputError, require
from moment_relax.runtime.storage import atomic_write

FORMAT, VERSION = "moment-relax result", 1


def _write_certificate(certificate: Certificate) -> Any:
    return json.loads(content_of(certificate))


def _read_certificate(document: Any) -> Certificate:
    certificate = from_content(json.dumps(document, separators=(",", ":")).encode() + b"\n")
    require(isinstance(certificate, Certificate | OperatorCertificate), "it is for another kind of problem")
    return certificate  # type: ignore[return-value]


def _read_real(value: Any) -> float:
    return float(value) if value in ("Infinity", "-Infinity", "NaN") else FLOAT.read(value)


def _read_count(value: Any) -> int:
    require(0 <= INTEGER.read(value) < 2**63, "a count is out of range")
    return int(value)


def _word(*words: str) -> Codec:
    def read(value: Any) -> str:
        require(value in words, f"one of {', '.join(words)} is expected")
        return words[words.index(value)]

    return Codec(str, read)


def _write_point(point: Any) -> Any:
    return answer.plain(np.stack([point.real, point.imag], axis=-1) if np.iscomplexobj(point) else point)


def _read_point(value: Any) -> Any:
    """A list of numbers, or of pairs for complex ones."""
    if isinstance(value, list) and value and isinstance(value[0], list):
        return np.array(each(row(_REAL, _REAL, make=complex)).read(value))
    return np.array(each(_REAL).read(value))


def _write_dual(dual: Any) -> Any:
    """A real number as it is; anything else as its shape and its entries."""
    if isinstance(dual, float):
        return _REAL.write(dual)
    return {"shape": list(np.shape(dual)), "entries": _write_point(np.ravel(dual))}


def _read_dual(value: Any) -> Any:
    if not isinstance(value, dict):
        return _REAL.read(value)
    shape, entries = field(value, "shape", each(_COUNT)), field(value, "entries", _POINT)
    try:
        return entries.reshape(shape) if shape else entries.item()
    except ValueError:
        raise Flaw("the entries do not fit the shape") from None


def _check_exponent(exponent: Polynomial) -> None:
    """A whole one is never saved, since it would also allow a negative base."""
    number = exponent.coefficient(())
    require(not exponent.degree, "a power's exponent is not a number")
    require(
        number.q != 1 and abs(number) <= MAX_DEGREE, f"a power's exponent is whole, or above {MAX_DEGREE}"
    )


def _exponents(definitions: Iterable[Definition]) -> set[Polynomial]:
    return {own.arguments[-1] for own in definitions if own.kind == Power.name}


def _checked_problem(**parts: Any) -> Problem:
    problem = from_polynomials(**parts)
    require(len(set(problem.variables)) == len(problem.variables), "a variable is repeated")
    for matrix in problem.matrices:
        require(matrix and all(len(line) == len(matrix) for line in matrix), "a matrix is not square")
    size = len(real_names(problem))
    stated = [problem.objective, *problem.inequalities, *problem.equations]
    stated += chain(*problem.fractions, *chain(*problem.matrices))
    sizes = [(polynomial, size + len(problem.definitions)) for polynomial in stated]
    for variable, own in enumerate(problem.definitions, size):
        require(own.kind in FUNCTIONS, f"the function {own.kind[:20]!r} is not known")
        fits = own.variable == variable and own.degree <= MAX_DEGREE
        require(fits and own.function.takes(len(own.arguments)), "a definition is malformed")
        if own.kind == Power.name:
            _check_exponent(own.arguments[1])
        require(own.kind != Pi.name or not own.arguments[0], "a definition is malformed")
        sizes += [(argument, variable) for argument in own.arguments]
    for polynomial, size in sizes:
        require(all(0 <= i < size for i in polynomial.support), "a monomial has no such variable")
        require(polynomial.degree <= MAX_DEGREE, f"a monomial has a degree above {MAX_DEGREE}")
    return problem


_REAL = Codec(lambda value: answer.plain(float(value)), _read_real)
_COUNT = Codec(int, _read_count)
_POINT = Codec(_write_point, _read_point)
_EVIDENCE = Codec(dict, lambda value: {claim: field(value, claim, TEXT) for claim in no_evidence()})
_DUALS = optional(each(Codec(_write_dual, _read_dual)))
_ORDER = record(
    OrderRecord,
    order=_COUNT,
    bound=_REAL,
    ranks=each(_COUNT),
    unknowns=_COUNT,
    sizes=each(_COUNT),
    time=_REAL,
    iterations=_COUNT,
    solver=TEXT,
    sparsity=TEXT,
    outcome=TEXT,
)
_PROBLEM = record(
    _checked_problem,
    variables=each(TEXT),
    sense=_word("min", "max"),
    objective=POLYNOMIAL,
    fractions=each(row(POLYNOMIAL, POLYNOMIAL)),
    inequalities=each(POLYNOMIAL),
    equations=each(POLYNOMIAL),
    matrices=each(each(each(POLYNOMIAL))),
    integers=each(TEXT),
    complex_variables=each(TEXT),
    definitions=each(
        record(Definition, variable=_COUNT, kind=TEXT, arguments=each(POLYNOMIAL), degree=_COUNT)
    ),
)
_RESULT = record(
    Result,
    status=_word(*Status),
    sense=_word("min", "max", "roots"),
    bound=_REAL,
    value=optional(_REAL),
    variables=each(TEXT),
    best_point=optional(_POINT),
    points=each(_POINT),
    complete=FLAG,
    resolution=optional(_REAL),
    curve=optional(each(TEXT)),
    message=TEXT,
    evidence=_EVIDENCE,
    tolerance=_REAL,
    estimate=optional(_REAL),
    order=_COUNT,
    sparsity=TEXT,
    nodes=_COUNT,
    time=_REAL,
    history=each(_ORDER),
    _trace=saved_as("trace", each(row(_REAL, _REAL, _REAL, make=Standing))),
    _problem=saved_as("problem", optional(_PROBLEM)),
    certificate=optional(Codec(_write_certificate, _read_certificate)),
)


def _checked_point(dimensions: Any, axes: Any, matrices: Any, state: Any) -> Realization:
    require(len(axes) == len(matrices) and all(own < len(dimensions) for own in axes), "a matrix has no axis")
    sizes = [dimensions[own] for own in axes]
    fits = len(state) == prod(dimensions) > 0 and [own.size for own in matrices] == [
        size**2 for size in sizes
    ]
    require(fits, "the matrices and the state do not fit the dimensions")
    squares = (own.astype(complex).reshape(size, size) for own, size in zip(matrices, sizes, strict=True))
    return Realization(
        tuple(dimensions), dict(enumerate(axes, 1)), dict(enumerate(squares, 1)), state.astype(complex)
    )


def _write_realization(point: Realization) -> Any:
    letters = sorted(point.axes)
    axes, matrices = (
        [point.axes[x] for x in letters],
        [_write_point(point.matrices[x].ravel()) for x in letters],
    )
    return {
        "dimensions": point.dimensions,
        "axes": axes,
        "matrices": matrices,
        "state": _write_point(point.state),
    }


def _read_setting(document: Any) -> format.Operators:
    setting = limits.certificate_of(document)
    require(isinstance(setting, format.Operators), "it is for another kind of problem")
    with within(limit_for(len(str(document)))):
        residual_of(setting, 0)  # type: ignore[arg-type]
    return setting  # type: ignore[return-value]


def _read_flip(value: Any) -> int:
    return sum(1 << x for x in set(each(_COUNT).read(value)) if x <= 2 * MOST_OPERATORS)


def _checked_operators(
    _letters: Any, _point: Realization | None, _moments: WordMoments | None
) -> dict[str, Any]:
    check_problem(format.OperatorProblem("min", letters := tuple(_letters), {}))
    require(_point is None or len(_point.axes) == len(letters), "each operator needs a matrix")
    require(
        _moments is None or _moments.setting.program.letters == letters, "the moments are of other operators"
    )
    return {"_letters": letters, "_point": _point, "_moments": _moments}


_REALIZATION = record(
    _checked_point, dimensions=each(_COUNT), axes=each(_COUNT), matrices=each(_POINT), state=_POINT
)
_MOMENTS = record(
    WordMoments,
    setting=Codec(lambda own: json.loads(jsonfile.content_of(own)), _read_setting),
    flips=each(Codec(lambda mask: [x for x in range(mask.bit_length()) if mask >> x & 1], _read_flip)),
    values=Codec(
        lambda own: list(own.items()), lambda value: dict(each(row(each(_COUNT), _REAL)).read(value))
    ),
)
_OPERATORS = record(
    _checked_operators,
    _letters=saved_as("letters", each(row(TEXT, _COUNT, _COUNT, make=format.Letter))),
    _point=saved_as("point", optional(Codec(_write_realization, _REALIZATION.read))),
    _moments=saved_as("moments", optional(_MOMENTS)),
)


def write(result: Result, path: str | os.PathLike[str]) -> None:
    name = _name(path)
    try:
        head = {"format": FORMAT, "version": VERSION, "complex": np.iscomplexobj(result.points)}
        document = head | _RESULT.write(result) | {"duals": _DUALS.write(result.duals)}
        if isinstance(result, OperatorResult):
            document["operators"] = _OPERATORS.write(result)
        text = json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n"
        limits.check_size(text.encode())
    except (Flaw, ValueError) as flaw:
        raise InputError(f"cannot save the result as {label_of(name)}: {flaw}") from None
    with atomic_write(name) as stream:
        stream.write(text)


def read(path: str | os.PathLike[str]) -> Result:
    name = _name(path)
    try:
        with open(name, "rb") as stream:
            content = stream.read(limits.MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {label_of(name)}: {cause}") from None
    try:
        limits.check_size(content)
        return _from_document(_parsed(content))
    except Flaw as flaw:
        is_other = FORMAT.encode() not in content and _is_problem_file(name)
        cause = "it is a problem; read it with moment_relax.read" if is_other else flaw
    except RecursionError:
        cause = "it is nested too deeply"
    raise InputError(f"cannot load {label_of(name)} as a result: {cause}")


def _name(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, found {type(path).__name__}")
    return os.fsdecode(path)


def _is_problem_file(name: str) -> bool:
    with suppress(InputError):
        return os.path.isfile(name) and bool(reading.read(name))  # a pipe cannot be read twice
    return False


def _parsed(content: bytes) -> Any:
    require(content.strip(), "it is empty")
    try:
        return json.loads(content, parse_constant=lambda word: require(False, f"JSON has no number {word}"))
    except json.JSONDecodeError as error:
        cause = "it is cut short or damaged" if FORMAT.encode() in content else "it is not JSON"
        raise Flaw(f"{cause} (line {error.lineno}, column {error.colno})") from None
    except ValueError:
        raise Flaw("it is not JSON of a usable encoding and length of numbers") from None


def _from_document(document: Any) -> Result:
    head = document if isinstance(document, dict) else {}
    if (kind := head.get("format")) != FORMAT:
        is_certificate = isinstance(kind, str) and kind.startswith("moment-relax") and "certificate" in kind
        require(not is_certificate, "it is a certificate; read it with Certificate.load")
        require("format_version" not in head, "it is a report from --json, not a file from Result.save")
        raise Flaw(f"its format is not {FORMAT!r}")
    version = field(head, "version", _COUNT)
    require(version <= VERSION, f"it has version {version}; upgrade moment-relax to read it")
    require(version >= 1, "its version does not exist")
    result, dtype = _RESULT.read(head), complex if field(head, "complex", FLAG) else float
    size, best = len(result.variables), [] if result.best_point is None else [result.best_point]
    for key, points in (("best_point", best), ("points", result.points)):
        fits = all(len(point) == size and point.dtype == dtype for point in points)
        require(fits, f"in {key!r}, a {dtype.__name__} number is expected for each variable")
    require(not result.curve or len(result.curve) == size, "in 'curve', each variable needs one entry")
    is_same = result._problem is None or result._problem.variables == result.variables
    require(is_same, "in 'problem', the variables are not those of the result")
    stated = _exponents(result._problem.definitions if result._problem else ())
    fits = result.certificate is None or isinstance(result.certificate, OperatorCertificate) == (
        "operators" in head
    )
    require(fits, "its certificate is for another kind of problem")
    if stated and result.certificate is not None:
        proved = _exponents(result.certificate.program.definitions)
        require(stated == proved, "in 'problem', an exponent is not that of the certificate")
    result = replace(result, points=np.array(result.points, dtype).reshape(len(result.points), size))
    if "operators" in head:
        return OperatorResult(**vars(result), **field(head, "operators", _OPERATORS))
    # They cannot be worked out again, since the file's problem lacks the constraints as they were given.
    vars(result)["duals"] = field(head, "duals", _DUALS) if "duals" in head else None
    return result
