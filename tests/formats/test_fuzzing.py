"""Damaged input gives a Problem or an InputError. FUZZ_EXAMPLES makes the search longer."""

import os
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from moment_relax.formats import read
from moment_relax.model.problem import Problem
from moment_relax.runtime.errors import InputError

pytestmark = pytest.mark.slow

SEARCH = settings(derandomize=True, deadline=None, max_examples=int(os.environ.get("FUZZ_EXAMPLES", "150")))
SAMPLES = {
    "pop": "variables x y\nmaximize (x - 1)^2/(1 + y²) # a\n"
    "s.t.\n c: 0 <= x <= 1.5\n psd([[1, x],\n [x, y]])",
    "gms": "* a\nVariables x,y,z;\nBinary Variables y;\nScalar a /2/;\nEquations e,f;\n"
    "e.. z =E= sqr(x)/a;\n"
    "f.. power(x,3) + y**2 =L= 1;\nx.lo = -1; z.up = 9;\nModel m /all/;\nSolve m using MINLP minimizing z;",
    "inc": "$set n 2\n$onInline eolCom #\n$maxCol 80\nVariables x it's, z 'a, b'; /* c */\nEquations e, f;\n"
    "$ifThen set n\ne.. z =E= sqr[x - %n%]; # d\n$else\n$endIf\n$if not set k $goto on\n$label on\n"
    "option clear = x;\nModel m /all - f/;\nSolve m using NLP min z;\nScalar s;\ns = z.l",
    "lp": "\\ a\nMaximize\n o: 2 x + [ x ^ 2 - 3 x * y[1] ] / 2\nSubject To\n c: -1 <= x + y[1] <= 4\n"
    " [ x * b ] >= 1e-3\nBounds\n x free\n -inf <= y[1] <= 2\nBinaries\n b\nEnd",
    "pip": "Minimize\n x^3 y - 2 x x\nst\n c: x^0.5 + y * y = 2\nGenerals\n y\nEnd",
    "nl": "g3 1 1 0\n 2 1 1\n 1 1\n 0 0\n 2 2 2\n 0 0\n 0 0 1 0 0\n 1 1\n 0 0\n"
    " 1 0 0 0 0\nV2 1 0\n0 3\no15\nv1\n"
    "C0\no3\nv2\nv0\nO0 1\no54\n3\no5\nv0\nn1.5\nv2\nn1\nr\n0 1 2\nb\n2 0\n3\nk1\n1\nJ0 1\n1 2\nG0 1\n0 1",
    "mps": "NAME\nOBJSENSE MAX\nROWS\n N o\n E c\nCOLUMNS\n m 'MARKER' 'INTORG'\n x o 1 c 2\n y c 1\nRHS\n"
    " r c 4 o 1\nRANGES\n r c -1\nBOUNDS\n MI b x\n UP b y 2\nQUADOBJ\n x y 1\nQCMATRIX c\n x x 1\nENDATA",
    "json": '{"type": "polynomial", "variables": ["x", "y"], "nvar": 2, "objective": {"set": "inf", '
    '"polynomial": {"terms": [[1.5, [2, 1]], [1]]}}, "constraints": [{"set": "[0, 1]", '
    '"polynomial": {"terms": [[-1, [2], [1]]]}}]}',
}
WORDS = re.findall(r"\w+|\W", " ".join(SAMPLES.values()))
ODD = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "999",
    "0.5",
    "^",
    "⁻¹",
    "inf",
    "null",
    "[]",
    "{}",
    "\\",
    "sqrt(",
    "max(",
    "|",
    "2j",
    "$",
    "Integer",
]
PIECES = st.sampled_from(ODD) | st.sampled_from(WORDS) | st.text(max_size=2)


def check(attempt):
    try:
        problem = attempt()
    except InputError as error:
        assert "\n" not in str(error)
        return
    parts = [problem.objective, *problem.inequalities, *problem.equations, *sum(problem.fractions, ())]
    for polynomial in parts:
        assert np.isfinite(polynomial.coefficients).all() and polynomial.coefficients.all()
        assert all(
            variable < len(problem.variables) + len(problem.definitions) for variable in polynomial.support
        )


@SEARCH
@given(
    st.lists(st.sampled_from([*ODD, *"xy2()()+-*/^^,", "<=", "=="]) | st.characters(), max_size=12).map(
        "".join
    )
)
def test_expressions(text):
    check(lambda: Problem(text))
    check(lambda: Problem("x", [text]))


@pytest.mark.parametrize("suffix", SAMPLES)
@SEARCH
@given(
    edits=st.lists(st.tuples(st.integers(0, 250), st.integers(0, 2), PIECES), max_size=3),
    encoding=st.sampled_from(["utf-8", "utf-8", "utf-16-le", "cp1252"]),
)
def test_damaged_files(tmp_path_factory, suffix, edits, encoding):
    words = re.findall(r"\w+|\W", SAMPLES[suffix])
    for place, removed, piece in edits:
        start = place % len(words)
        words[start : start + removed] = [piece]
    path = tmp_path_factory.getbasetemp() / f"damaged.{suffix}"
    path.write_bytes("".join(words).encode(encoding, errors="replace"))
    check(lambda: read(path))
