"""POEMA JSON."""

import json

import pytest

from moment_relax.model.problem import Problem
from moment_relax.runtime.errors import InputError


def part(allowed, *terms):
    return {"set": allowed, "polynomial": {"coeftype": "Float64", "terms": list(terms)}}


def document(**fields):
    return json.dumps({"type": "polynomial", "nvar": 2, "objective": part("inf", [1, [1, 0]])} | fields)


def test_every_form_of_term_and_set(read_saved):
    text = document(
        variables=["v", "u"],
        objective=part("sup", [0.1, [4, 2]], [-3, [2], [2]], [{"num": 1, "den": 3}], [2, [1, 3], [2, 1]]),
        constraints=[
            part(">=0", [1, [1], [1]]),
            part("<= 0", [1, [1], [2]], [-2.5e-1]),
            part("=0", [1, [1, 1]], [-1]),
            part("[-1, 2.5]", [1, [2, 0]]),
            part([0, 1], [1, [0, 3]]),
        ],
        doc="two\nlines",
    ).replace("\\n", "\n")
    constraints = ["v >= 0", "u <= 1/4", "u*v == 1", "-1 <= v^2 <= 5/2", "0 <= u^3 <= 1"]
    expected = Problem("v^4*u^2/10 - 3*u^2 + 1/3 + 2*u*v^3", constraints, ["v", "u"], "max")
    assert read_saved(text, "p.json") == read_saved(text.encode("utf-16"), "p") == expected


def test_without_names_or_objective(read_saved):
    text = json.dumps({"type": "polynomial", "nvar": 2, "constraints": [part("=0", [1, [2], [2]], [-2])]})
    assert read_saved(text, "p.json") == Problem(0, "x2^2 == 2", "x1 x2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n "type": }', "line 2, column 10: not valid JSON"),
        ("[1]", '"type" is a string'),
        ("[" * 100_000, "nesting"),
        ('{"type": "polynomial", "type": "sdp"}', "occurs twice"),
        (document(type="moment"), "the type is 'moment'"),
        (document(Constraints=[]), "unknown key 'Constraints'"),
        (document(variables=["x"]), '"nvar" differs'),
        (document(variables=["x", "x"]), "listed twice"),
        (document(nvar=10**9), '"nvar" must be'),
        (document(objective=part("best", [1])), 'expected "inf" or "sup"'),
        (document(constraints=[part(">0", [1])]), "constraint 1: the strict inequality"),
        (document(constraints=[part("=0", [1], [1, [1], [0]])]), "constraint 1: term 2: a variable's number"),
        (document(objective=part("inf", [1, [1]])), "1 exponents for 2 variables"),
        (document(objective=part("inf", [1, [-1, 0]])), "an exponent must be"),
        (document(objective=part("inf", [1, [10**9, 0]])), "degree"),
        (document(objective=part("inf", [float("nan")])), "not a finite number"),
        (document(objective=part("inf", [True])), "must be a real number"),
        (document(objective=part("inf", [7])).replace("7", "1e" + "9" * 30), "overflows"),
    ],
    ids=lambda value: value[-40:],
)
def test_refusal(read_saved, text, message):
    with pytest.raises(InputError, match=message):
        read_saved(text, "p.json")


def with_polynomial(**fields):
    return {"set": "inf", "polynomial": {"terms": [[1, [2], [1]], [-1, [1], [3]]], **fields}}


def test_the_number_of_variables_may_be_in_the_polynomials(read_saved):
    text = json.dumps({"type": "polynomial", "objective": with_polynomial(nvar=3), "author": "A", "ref": [1]})
    assert read_saved(text, "p.json") == Problem("x1^2 - x3", variables="x1 x2 x3")


@pytest.mark.parametrize("kind", ["Int64", "BigFloat", "Rational{BigInt}"])
def test_real_types_of_coefficients(read_saved, kind):
    text = document(nvar=3, objective=with_polynomial(coeftype=kind, nterm=2))
    assert read_saved(text, "p.json") == Problem("x1^2 - x3", variables="x1 x2 x3")


@pytest.mark.parametrize(
    ("fields", "key", "message"),
    [
        ({"bounds": [[0, 1]], "doc": '"bounds": none'}, "bounds", "unknown key 'bounds'"),
        ({"constraints": [part("=0", [1]) | {"if": 1}]}, "if", "unknown key 'if'"),
        ({"objective": with_polynomial(basis="Chebyshev")}, "basis", "unknown key 'basis'"),
        ({"objective": with_polynomial(coeftype=7)}, "coeftype", "modulo"),
        ({"objective": with_polynomial(coeftype="Mod{7}")}, "coeftype", "modulo"),
        ({"objective": with_polynomial(coeftype="Tropical")}, "coeftype", "expected a real type"),
    ],
)
def test_what_could_change_the_problem_is_refused_at_its_key(read_saved, fields, key, message):
    text = document(nvar=3, **fields)
    column = text.index(f'"{key}"') + 1
    with pytest.raises(InputError, match=f"line 1, column {column}: .*{message}"):
        read_saved(text, "p.json")


@pytest.mark.parametrize("key", ["nvar", "nterm"])
def test_counts_in_a_polynomial_must_agree(read_saved, key):
    with pytest.raises(InputError, match=f'the objective: .*"{key}"'):
        read_saved(document(nvar=3, objective=with_polynomial(**{key: 4})), "p.json")
