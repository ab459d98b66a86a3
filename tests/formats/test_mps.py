"""MPS files. The conventions are those that CPLEX, Gurobi, HiGHS and SCIP share."""

import pytest

import moment_relax as mr

COLUMNS = " u cost 1 room 1\n v room 2\n"
ROOM, SIGNS = "u + 2*v <= 9", ["u >= 0", "v >= 0"]


def mps(rest="", *, head="", rows=" L room\n", columns=COLUMNS, sides=" rhs room 9\n"):
    """The rest starts on line 10, and has "; " for a line break."""
    rest = rest and rest.replace("; ", "\n ").replace("| ", "\n") + "\n"
    return f"NAME plan\n{head}ROWS\n N cost\n{rows}COLUMNS\n{columns}RHS\n{sides}{rest}ENDATA\n"


@pytest.mark.parametrize("name", ["a.mps", "A.MPS", "a.qps", "a.txt", "a"])
def test_layouts(read_saved, name):
    plain = mps()
    for text in (
        plain,
        plain.replace("\n ", "\n").replace("rhs", "RHS"),
        plain.replace("rhs", "").replace("NAME plan\n", "").replace(" ", "\t"),
        "* a note\n\n" + plain.lower().replace("room 2", "room .2D+1 $ a note\n* another"),
        "  " + plain.replace("\n", "\r\n  "),
        mps("RANGES| BOUNDS| SOS", rows=" N other\nLAZYCONS 2\n L room\n", columns=COLUMNS + " v other 5\n"),
    ):
        assert read_saved(text, name) == mr.Problem("u", [ROOM, *SIGNS])


def test_fixed_columns_allow_spaces_and_blank_names(read_saved):
    text = """\
NAME          A PLAN
ROWS
 N  THE COST
 G  ROW 1
COLUMNS
    MY MARK   'MARKER'                 'INTORG'
    COL 2     THE COST           -1.   ROW 1               2.           00000070
    MY MARK   'MARKER'                 'INTEND'
    COL 1     THE COST            3.   $ a note
              ROW 1               1.
RHS
              ROW 1               4.
BOUNDS
 UP MY BNDS   COL 2               5.
QUADOBJ
    COL 1     COL 1               2.
ENDATA
"""
    problem = read_saved(text, "a.mps")
    assert read_saved(text.replace(" ", "\xa0"), "a.mps") == problem
    stated = mr.Problem("3*u - k + u^2", ["2*k + u >= 4", "0 <= k <= 5", "u >= 0"], "k u")
    assert (problem.variables, problem.integers) == (("COL 2", "COL 1"), ("COL 2",))
    assert (problem.objective, problem.inequalities) == (stated.objective, stated.inequalities)
    with pytest.raises(mr.InputError, match=r"line 14.*no column 'COL 3'"):
        read_saved(text.replace("BNDS   COL 2", "BNDS   COL 3"), "a.mps")


@pytest.mark.parametrize("head", ["OBJSENSE MAX\n", "OBJSENSE\n    MAXIMIZE\n", "OBJSENSE\nMAX\n"])
def test_the_sense_and_the_constant(read_saved, head):
    text = mps(head=head, sides=" rhs room 9 cost -7\n")
    assert (
        read_saved(text, "a.mps") == read_saved(text, "a") == mr.Problem("u + 7", [ROOM, *SIGNS], sense="max")
    )


def test_the_sense_of_pulp_and_a_named_objective(read_saved):
    text = mps(head="OBJNAME\n gain\n", rows=" N gain\n L room\n", columns=COLUMNS + " v gain 5\n")
    assert read_saved("*SENSE:Maximize\n" + text, "a.mps") == mr.Problem("5*v", [ROOM, *SIGNS], "u v", "max")


@pytest.mark.parametrize(
    ("kind", "width", "stated"),
    [
        ("L", 2, "7 <= {} <= 9"),
        ("L", -2, "7 <= {} <= 9"),
        ("G", -2, "9 <= {} <= 11"),
        ("E", 2, "9 <= {} <= 11"),
        ("E", -2, "7 <= {} <= 9"),
        ("G", 0, "{} == 9"),
        ("E", -1e30, "{} <= 9"),
    ],
)
def test_ranges(read_saved, kind, width, stated):
    text = mps(f"RANGES; set room {width}", rows=f" {kind} room\n")
    assert read_saved(text, "a.mps") == mr.Problem("u", [stated.format("u + 2*v"), *SIGNS])


@pytest.mark.parametrize("is_marked", [False, True])
@pytest.mark.parametrize(
    ("lines", "stated"),
    [
        ("LO b u -2; UP b u 3", ["-2 <= u <= 3"]),
        ("LO u 2", ["u >= 2"]),
        ("UP b u 0", ["u == 0"]),
        ("UP b u -2", ["u <= -2"]),
        ("UP b u -2; LO b u 0", ["0 <= u <= -2"]),
        ("FX b u 4", ["u == 4"]),
        ("FR b u", []),
        ("FR u 0", []),
        ("MI u; UP u 3", ["u <= 3"]),
        ("MI b u 0", []),
        ("PL b u", ["u >= 0"]),
        ("BV b u", ["0 <= u <= 1"]),
        ("LI b u -10E20; UI b u Inf", []),
        ("UI b u 6", ["0 <= u <= 6"]),
        ("", None),
    ],
)
def test_bounds(read_saved, lines, stated, is_marked):
    marked = " m 'MARKER' 'INTORG'\n u cost 1 room 1\n m 'MARKER' 'INTEND'\n v room 2\n"
    problem = read_saved(mps(f"BOUNDS; {lines}", columns=marked if is_marked else COLUMNS), "a.mps")
    if stated is None:
        stated = ["0 <= u <= 1" if is_marked else "u >= 0"]
    is_integer = is_marked or lines[:2] in ("BV", "LI", "UI")
    assert problem == mr.Problem("u", [ROOM, *stated, "v >= 0"], integers=["u"] * is_integer)


@pytest.mark.parametrize(
    ("section", "in_objective", "in_row"),
    [
        ("QUADOBJ; u u 2; u v 3", "u^2 + 3*u*v", "0"),
        ("QSECTION cost; u u 2; v u 3", "u^2 + 3*u*v", "0"),
        ("QMATRIX; u u 2 v 3; v u 3", "u^2 + 3*u*v", "0"),
        ("QSECTION room; u u 2; u v 3", "0", "u^2 + 3*u*v"),
        ("QCMATRIX room; u u 2; u v 3; v u 3", "0", "2*u^2 + 6*u*v"),
        ("QCMATRIX room; v v .5; v v .5| QUADOBJ; v v 1", "v^2/2", "v^2"),
    ],
)
def test_the_factor_of_each_quadratic_section(read_saved, section, in_objective, in_row):
    assert read_saved(mps(section), "a.mps") == mr.Problem(
        f"u + {in_objective}", [f"{in_row} + {ROOM}", *SIGNS]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (mps().removesuffix("ENDATA\n"), "line 9.*cut off"),
        (mps() + "QUADOBJ\n", "line 11.*follow ENDATA"),
        ("minimize u", "line 1.*starts with NAME"),
        (mps(head="OBJSENSE\n UP\n"), "line 3.*MIN or MAX"),
        (mps(head="OBJNAME room\n"), "type N"),
        (mps(rows=" N second 2 1 0 0\n"), "line 4.*several objectives"),
        (mps(rows=" L room\n G room\n"), "line 5.*twice"),
        (mps(columns=" u cost 1 rom 1\n"), "line 6.*no row 'rom'"),
        (mps(columns=" u cost 1,5\n"), "line 6.*expected a number, found '1,5'"),
        (mps(columns=" u cost 1 room\n"), "line 6.*with a number each"),
        (mps(columns=" u cost 1 cost 2\n"), "line 6.*second entry"),
        (mps(columns=" u cost inf\n"), "line 6.*not a finite number"),
        (mps(columns=" s 'MARKER' 'SOSORG'\n"), "line 6.*'SOSORG' is not supported"),
        (mps(sides=" a cost 1\n b room 2\n"), "line 10.*second set"),
        (mps(sides=" rhs room -1e30\n"), "line 9.*no real number"),
        (mps("RANGES; set cost 1"), "line 11.*cannot have a range"),
        (mps("BOUNDS; UP b w 1"), "line 11.*no column 'w'"),
        (mps("BOUNDS; FR b u; UP b u 1"), "line 12.*second upper bound"),
        (mps("BOUNDS; SC b u 1"), "line 11.*semi-continuous"),
        (mps("BOUNDS; UP b u"), "line 11.*expected a number"),
        (mps("QUADOBJ; u v 1; v u 1"), "line 12.*one triangle"),
        (mps("QMATRIX; u v 1"), "line 11.*symmetric"),
        (mps("QCMATRIX room; u v 1; v u 2"), "line 11.*symmetric"),
        (mps("QCMATRIX cost; u u 1"), "line 10.*name of a constraint"),
        (mps("QUADOBJ; u w 1"), "line 11.*no column 'w'"),
        (mps("QUADOBJ; u u 1| QMATRIX; u u 1"), "line 12.*second quadratic section"),
        (mps("SOS; S1 set; u 1"), "line 11.*'SOS' is not supported"),
        (mps("INDICATORS; IF room u 1"), "line 11.*'INDICATORS' is not supported"),
        (mps("CSECTION k 0 QUAD; u; v"), "line 11.*'CSECTION' is not supported"),
        (mps("DMATRIX; u u 1"), "line 10.*'DMATRIX' is not supported"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_errors(read_saved, text, cause):
    with pytest.raises(mr.InputError, match=cause):
        read_saved(text, "a.mps")
