"""All that NumPy can do with our arrays gives what it gives for numbers, or is refused.

NumPy itself lists the functions and methods. Each is called with variables, and then with their values.
"""

import operator
import warnings
from numbers import Number

import numpy as np
import pytest
import sympy as sp
from numpy.testing import overrides
from scipy import sparse

import moment_relax as mr

SIDE_EFFECTS = """save savez savez_compressed savetxt load loadtxt genfromtxt fromfile fromregex tofile dump
    info test show_config show_runtime seterr seterrcall setbufsize set_printoptions"""
ABOUT_STORAGE = """array2string array_repr array_str can_cast common_type dumps empty empty_like isfortran
    isscalar may_share_memory shares_memory min_scalar_type mintypecode result_type tobytes getfield view
    byteswap iscomplexobj isrealobj itemsize nbytes strides dtype base ctypes data flags device"""
PYTHONS_AND_OR = "logical_and logical_or"  # on any objects, these return an operand and not a truth value
LEFT_OUT = set(f"{SIDE_EFFECTS} {ABOUT_STORAGE} {PYTHONS_AND_OR}".split())

TAKEN_FOR_REAL = {"real", "imag", "isreal", "iscomplex", "correlate"}
"""On a plain array or list of complex expressions, NumPy does these without a call to us."""

OPERATORS = "add sub mul truediv floordiv mod pow matmul le ge eq neg pos abs iadd isub imul imatmul getitem"
KEYWORDS = [{"axis": 0}, {"axis": -1}, {"keepdims": True}, {"ord": 1}, {"k": 1}, {"initial": 2}]

VECTOR, MATRIX = np.array([0.7, -1.5]), np.array([[0.5, 2.0], [-1.25, 0.0]])
FOREIGN = {
    "sparse array": (sparse.csr_array(MATRIX), MATRIX),
    "sparse matrix": (sparse.csr_matrix(MATRIX), MATRIX),
    "SymPy matrix": (sp.Matrix(MATRIX), MATRIX),
    "SymPy column": (sp.ImmutableMatrix(VECTOR), VECTOR),
}
"""Each with the NumPy array that it means."""

SHAPES = {"x": 2, "y": 2, "X": (2, 2), "t": ()}


def functions():
    overridable = overrides.get_overridable_numpy_array_functions()
    named = {f"{own.__module__}.{own.__name__}": own for own in overridable}
    for module in (np, np.linalg):
        members = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        named |= {name: own for name, own in members.items() if callable(own) and not isinstance(own, type)}
    for name, own in list(named.items()):
        if isinstance(own, np.ufunc) and own.nin == 2 and "OO->O" in own.types:
            named |= {f"{name}.{way}": getattr(own, way) for way in ("reduce", "accumulate", "outer")}
    named |= {f"operator.{name}": getattr(operator, name) for name in OPERATORS.split()}
    named |= {"sum": sum, "numpy.matrix": np.matrix}
    for name in (name for name in dir(np.ndarray) if not name.startswith("_")):
        named[f"method.{name}"] = method(name, lambda first: first)
        named[f"plain.{name}"] = method(name, np.asarray)
    return {name: named[name] for name in sorted(named) if LEFT_OUT.isdisjoint(name.split("."))}


def method(name, convert):
    def call(first, *arguments, **options):
        own = getattr(convert(first), name)
        return own(*arguments, **options) if callable(own) or arguments or options else own

    return call


def calls(x, y, X, t, *, is_plain):
    """By their names, the arguments and the keywords of each call."""
    ours = {"x": x, "X": X, "t": t, "[x, y]": [x, y], "[c, x]": [VECTOR, x], "[t, x0]": [t, x[0]]}
    others = {"y": y, "c": VECTOR, "A": MATRIX, "1": 1, "[1, 0]": [1, 0]}
    others |= {name: pair[is_plain] for name, pair in FOREIGN.items()}
    pairs = [("x", other) for other in others] + [("X", other) for other in ("A", "1", "SymPy matrix")]
    pairs += [("t", "c"), ("t", "SymPy matrix"), ("[x, y]", "c"), ("[x, y]", "1"), ("[t, x0]", "c")]
    listed = {(name,): ((own,), {}) for name, own in ours.items()}
    for name, other in pairs:
        listed[name, other] = (ours[name], others[other]), {}
        listed[other, name] = (others[other], ours[name]), {}
    listed |= {("X", str(options)): ((X,), options) for options in KEYWORDS}
    mask = np.array([True, False])
    for place, triple in enumerate([(x, y, VECTOR), (mask, x, y), (VECTOR, 1, x), (X, 0, 1)]):
        listed["three", place] = triple, {}
    listed["einsum",] = ("i,ij,j", VECTOR, MATRIX, x), {}
    listed["prepend",] = (VECTOR,), {"prepend": x}
    listed["where",] = (x,), {"where": mask}
    listed["[x, y]", "axis"] = ([x, y],), {"axis": 0}
    return listed


def fresh(argument):
    """A copy, since a function may write into it."""
    if isinstance(argument, list):
        return list(map(fresh, argument))
    return argument.copy() if isinstance(argument, np.ndarray) else argument


def outcome(function, arguments, options):
    """The shape and the entries that a call returns, or writes into an array; None if it is refused."""
    arguments = list(map(fresh, arguments))
    try:
        found = function(*arguments, **options)
        return entries(arguments[0] if found is None and isinstance(arguments[0], np.ndarray) else found)
    except Exception:
        return None


def entries(thing):
    if sparse.issparse(thing):
        thing = thing.toarray()
    if isinstance(thing, np.ndarray | sp.MatrixBase):
        thing = thing.tolist()
    if not isinstance(thing, list | tuple | np.flatiter) and not getattr(thing, "shape", ()):
        return (), [thing]
    parts = list(map(entries, thing))
    return (len(parts), *max((shape for shape, _ in parts), default=())), [e for _, own in parts for e in own]


def is_ours(entry):
    return type(entry).__module__.startswith("moment_relax")


class Comparison:
    """Calls functions on variables and on one random point."""

    def __init__(self, evaluate, *, is_complex):
        rng = np.random.default_rng(0)
        variables = {name: mr.variables(name, shape) for name, shape in SHAPES.items()}
        numbers = {name: rng.uniform(0.5, 2, shape) for name, shape in SHAPES.items()}
        numbers["y"][0] *= -1
        if is_complex:
            numbers = {name: own + 1j * rng.uniform(0.5, 2, np.shape(own)) for name, own in numbers.items()}
        flat = (zip(np.ravel(variables[name]), np.ravel(numbers[name]), strict=True) for name in SHAPES)
        self.values = {repr(variable): value for pairs in flat for variable, value in pairs}
        self.symbolic, self.numeric = calls(**variables, is_plain=False), calls(**numbers, is_plain=True)
        self.beside_foreign = calls(**numbers, is_plain=False)
        self.evaluate, self.is_complex = evaluate, is_complex

    def at_point(self, objective, constraints=()):
        both = list(self.values) * self.is_complex
        problem = mr.Problem(objective, constraints, list(self.values), complex_variables=both)
        return self.evaluate(problem, self.values)

    def agrees(self, name, function, call):
        """None if there is nothing to compare, since we or NumPy refuse the call."""
        if (found := outcome(function, *self.symbolic[call])) is None:
            return None
        is_sympy_product = "SymPy" in call[0] and name.endswith(("r.mul", "r.imul")) and call[1] != "t"
        truth = outcome(operator.matmul if is_sympy_product else function, *self.numeric[call])
        try:
            verdict = truth and self.are_equal(found, truth, has_shape="SymPy column" not in call)
            if verdict is None or verdict or name.startswith("operator"):
                return verdict
            # NumPy takes a sparse matrix for one object, and Python's sum goes through a SymPy matrix flat.
            truth = outcome(function, *self.beside_foreign[call])
            return truth and self.are_equal(found, truth, has_shape=True)
        except mr.InputError:
            return None

    def are_equal(self, found, truth, *, has_shape):
        """By one random combination of the entries."""
        (shape, ours), (true_shape, numbers) = found, truth
        if not all(isinstance(number, Number | np.bool_) for number in numbers):
            return None
        expressions, difference = [], 0
        for weight, (entry, number) in enumerate(zip(ours, numbers, strict=False), 3):
            if is_ours(entry) and hasattr(entry, "relation"):
                difference += weight * (self.at_point(0, entry)[1] != number)
            elif not np.isfinite(number := complex(number)):
                continue
            elif is_ours(entry):
                expressions.append(entry * weight**0.5)
                difference -= number * weight**0.5
            elif isinstance(entry, Number | np.bool_ | sp.Number):
                difference += weight * (complex(entry) - number)
            else:
                return None  # nothing that a model would take
        if expressions:
            total = sum(expressions)
            difference += self.at_point(total.real)[0]
            difference += 1j * self.at_point(total.imag)[0] if self.is_complex else 0
        return len(ours) == len(numbers) and (shape == true_shape or not has_shape) and abs(difference) < 1e-8


@pytest.mark.slow
def test_every_function_means_what_it_does_for_numbers(evaluate):
    real, both = (Comparison(evaluate, is_complex=is_complex) for is_complex in (False, True))
    verdicts = {}
    with warnings.catch_warnings(action="ignore"):
        for name, function in functions().items():
            for call in real.symbolic:
                if "SymPy column" in call and not name.startswith(("operator", "method")):
                    continue  # for NumPy's functions it has two axes
                verdicts[name, *call] = verdict = real.agrees(name, function, call)
                is_out_of_reach = name.partition(".")[2] in TAKEN_FOR_REAL and (
                    "[t, x0]" in call or name.startswith("plain")
                )
                if verdict and FOREIGN.keys().isdisjoint(call) and not is_out_of_reach:
                    verdicts[name, *call, "complex"] = both.agrees(name, function, call)
    assert [key for key, verdict in verdicts.items() if verdict is not None and not verdict] == []
    accepted = [
        ("method.dot", "c", "x"),
        ("plain.sum", "x"),
        ("numpy.sum", "[x, y]"),
        ("numpy.mean", "[x, y]", "axis"),
        ("numpy.diff", "prepend"),
        ("numpy.einsum", "einsum", "complex"),
        ("operator.mul", "SymPy matrix", "x"),
        ("operator.le", "x", "SymPy column"),
        *(("operator.matmul", name, "x") for name in FOREIGN if "column" not in name),
    ]
    assert all(map(verdicts.get, accepted)) and sum(map(bool, verdicts.values())) > 2000
