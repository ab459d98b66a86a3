"""What surrounds the algebra of a GAMS model: dollar commands, texts, options, model lists and reports."""

import pytest

import moment_relax as mr

HEAD = "Variables x, y, z;\nEquations cost, cap;\ncost.. z =E= x*y;\ncap.. x + y =L= 4;\n"
SOLVE = "Solve m using NLP minimizing z;\n"
CAP = "x + y <= 4"


def model(body="", listed="all", after=""):
    """The body starts on line 5."""
    return f"{HEAD}{body}\nModel m /{listed}/;\n{SOLVE}{after}"


def short(value):
    return str(value).removeprefix(HEAD)[:60]


@pytest.fixture
def gams(read_saved):
    return lambda text: read_saved(text, "m.gms")


@pytest.mark.parametrize(
    "body",
    [
        "$if set nostart $goto rest\nx.up = 1;\n$label rest",
        "x.up = 1;\n$if not set start $goto Rest\nx.up = 2;\n$label other\n$include a\n$label rest",
        "$set nostart\nx.up = 1;\n$if set NOSTART $goto rest\nx.up = 2;\n$label rest",
        "$setGlobal top 2\n$set top '1'\nx.up = %TOP%;",
        "$if not set top $set top 1\n$if not set top $set top 2\nx.up = %top%;",
        "$set mode Fast\n$ifi %mode%==fast x.up = 1;\n$if '%mode%' == 'fast' x.up = 2;",
        "$if not set a\nx.up = 1;\n$if set a\nx.up = 2;",
        "$if not set a $if not set b x.up = 1;\n$if not set a $if set b x.up = 2;",
        "$if '%gams.user2%' == '' x.up = 1;\n$if '%unset%' == '' x.up = 2;",
        "$ifThen set a\nx.up = 2;\n$elseIf a == a\nx.up = 1;\n$elseIf b == b\nx.up = 3;\n$endIf",
        "$ifThenI a == b\nx.up = 2;\n$else\nx.up = 1;\n$endIf",
        "x.up = 1;\n$ifThen.a set a\n$ifThen exist f\nx.up = 2;\n$else\nx.up = 3;\n$endIf\n$endIf.a",
        "$if gamsversion 242 x.up = 1;\n$if exist notes.txt $log found",
        "$offListing offDigit\n  $$onEmpty\n$title it's x.up = 2;\nx.up = 1;",
        "x.up = 1;\n$onEcho > baron.opt\nx.up = 2;\n$offEcho\n$echo x.up = 3; > a",
        "$maxCol 12\nx.up = 1;   x.up = 2;\n$maxCol 255",
        "$minCol 6 maxCol 40\nnote x.up = 1;\n$minCol 1",
        "$inlineCom { }\nx.up = {3 +} 1; {x.up = 2;\nx.up = 3;}",
        "$onInline\nx.up = 1; /* it's\n* x.up = 2; */",
        "$eolCom #\ndisplay 'a # b'; x.up = 1; # x.up = 2;",
        "display 'x.up = 2; done'; x.up = 1; display\"it's\", x.up;",
        "display x.l Scalar top /1/; x.up = top;",
        "x.lo = 3; y.fx = 2; option limrow = 0, clear = x, Clear = Y; x.up = 1;",
        "Scalar seed /1/; option seed = 7, optcr = 1e-6 nlp = baron, x:3:0:1; x.up = seed;",
        "Scalar top; top = 3; top = top - 2; x.up = top;",
        "x.up = sqr[1] * {2 - 1} + eps;",
    ],
    ids=short,
)
def test_ways_to_set_one_bound(gams, body):
    assert gams(model(body)) == mr.Problem("x*y", [CAP, "x <= 1"])


@pytest.mark.parametrize(
    "items",
    [
        "x the baker's loaves, y the miller's sacks",
        'x pipes of 5", y pipes of 7"',
        "x 'loaves; rye, wheat', y \"the miller's, in kg/day\"",
        "x'rye, wheat', y",
        "x the 'best' loaves\n y binary variable in spirit",
        "x the baker's !! it's, z\n y",
    ],
)
def test_texts_hide_no_variable(gams, items):
    problem = gams(model(f"$onEolCom\nPositive Variables {items};"))
    assert problem == mr.Problem("x*y", [CAP, "x >= 0", "y >= 0"])


@pytest.mark.parametrize(
    ("listed", "constraints"),
    [
        ("all - cap", ["x >= 1"]),
        ("ALL-cap-floor", []),
        ("both - cap + floor", ["x >= 1"]),
        ("all - both, cost", ["x >= 1"]),
        ("one + cap", [CAP]),
        ("cost\n floor", ["x >= 1"]),
    ],
)
def test_model_lists(gams, listed, constraints):
    body = "Models one 'a/b' /cost/, both the two /all/;\nEquation floor; floor.. x =G= 1;"
    assert gams(model(body, listed)) == mr.Problem("x*y", constraints)


def test_equations_see_scalars_as_they_are_at_the_solve(gams):
    body = "Scalar a /1/; Equations e, unused; e.. x =G= a; unused.. exp(x) =N= 0; a = 2;"
    assert gams(model(body, "cost, e", after="a = 3;")) == mr.Problem("x*y", ["x >= 2"])


@pytest.mark.parametrize(
    "after",
    [
        "Scalars how 'solve status', best;\nhow = m.solvestat;\nbest = m.objval\n\nScalar t;\nt = m.etsolve",
        "file out /'a.dat'/;\nout.nd=15;\nput out;\nput 'solve m; ' x.l /;\nputclose;",
        "Set i /a, b/; Parameter r(i,*) 'report'; r(i, 'x') = x.l; execute_unload 'r.gdx', r;",
        "if(m.modelstat > 2, display x.l; abort 'failed'; else display z.l;);",
        "x.up = 1; option clear = y;",
        "$exit\nSolve m using NLP maximizing z;",
    ],
    ids=short,
)
def test_reports_after_the_solve_change_nothing(gams, after):
    assert gams(model(after=after)) == mr.Problem("x*y", [CAP])


def test_a_maximizing_binary_model_in_the_layout_of_pyomo(gams):
    text = (
        "$offlisting\n$offdigit\n\nEQUATIONS\n\tc1_hi\n\tc2;\n\nBINARY VARIABLES\n\tx2;\n\n"
        "VARIABLES\n\tGAMS_OBJECTIVE\n\tx1\n\t;\n\nc1_hi.. power(x1, 2) =l= 4 ;\n"
        "c2.. GAMS_OBJECTIVE =e= (-3)*x1*x2 - x2 ;\n\nx1.l = 1;\n\nMODEL GAMS_MODEL /all/ ;\n"
        "option solvelink=5;\nSOLVE GAMS_MODEL USING minlp maximizing GAMS_OBJECTIVE;\n\n"
        "Scalar NUMNZ 'nonzeros';\nNUMNZ = GAMS_MODEL.numnz\n\n"
    )
    assert gams(text) == mr.Problem(
        "-3*x1*x2 - x2", ["x1^2 <= 4", "0 <= x2 <= 1"], "x2 x1", "max", integers="x2"
    )


def test_an_odd_power_is_a_polynomial_for_negative_numbers(gams):
    text = "Variables x, z; Equation e; e.. z =E= x**3; x.lo = -2; x.up = 1; Model m /all/;" + SOLVE
    assert mr.solve(gams(text)).value == pytest.approx(-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (model("$label top\n$goto top"), "line 6, column 1: no .label 'top' follows"),
        (model("$if exist f x.up = 1;"), "line 5, column 1.*outside this file"),
        (model("$if %system.filesys% == UNIX\nx.up = 1;"), "line 6, column 1.*outside this file"),
        (model("$ifThen exist f\n$endIf"), "line 5, column 1.*outside this file"),
        (model("$if set a\n\nx.up = 1;"), "line 6, column 1.*needs its statement"),
        (model("$ifE 1<2 x.up = 1;"), r"line 5, column 1.*'\$ife' is not supported"),
        (model("$ifThen set a"), r"line 5, column 1.*no \$endIf"),
        (model("$else"), r"line 5, column 1.*no \$ifThen"),
        (model("$offListing clear x"), r"'\$clear' is not supported"),
        (model("$macro f(a) a*a"), r"'\$macro' is not supported"),
        (model("$onEcho > cplex.opt\nindic cap$y 1\n$offEcho"), "line 6, column 1: indicator"),
        (model("$onInline\n/* x.up = 1;"), "line 6, column 1.*never closed"),
        (model("$maxCol 12\n\tx.up = 1;"), "line 6, column 2: the width of a tab"),
        (model("$set a 1\n" + "$set a %a%%a%\n" * 40), "longer than the limit"),
        (model("$set number 1\nx.up = %number% + w;"), "line 6, column 19: 'w' is not.*%number%"),
        (model("x.up = %unset%;"), "line 5, column 8"),
        (model("Positive Variables x 'a' y 'b';"), "line 5, column 20: the quoted text"),
        (model("Positive Variables x the '80s, y the '90s;"), "line 5, column 20.*partly in quotes"),
        (model("Positive Variables x 'a, y;"), "line 5, column 20: the quoted text"),
        (model("Variables w, positive variables y;"), "line 5, column 14: a semicolon is missing"),
        (model("Variables w positive variables y;"), "line 5, column 13: a semicolon is missing"),
        (model("option kill = x;"), "line 5, column 8: the option 'kill'"),
        (model("option clear = x, y;"), "line 5, column 19: 'y' is not an option"),
        (model("option intVarUp = 1;"), "can change the model"),
        (model("Scalars a /1/, b /2/; option a < b;"), "not an option"),
        (model("option limrow = 0\nx.up = 1;"), "line 6, column 1.*semicolon"),
        (model("Scalar a /1/; display a\na = 2;"), "semicolon is missing"),
        (model("Scalar a; x.up = a;"), "line 5, column 18: 'a' is not.*with a value"),
        (model("x.up = poly(2);"), "line 5, column 8: poly takes"),
        (model("x.up = [1);"), r"line 5, column 10: expected '\]'"),
        (model("Binary Variable x; x.up = 5;"), "bounds beyond 0 and 1"),
        (model(listed="all - top"), "line 6, column 16: 'top' is not a declared equation"),
        (model(listed="cost, cap - cost"), "unclear"),
        (model(listed="cost, cap.x"), "line 6, column 19: expected all"),
        (model(after="Positive Variable x;"), "line 8, column 19.*changes the model"),
        (model("Scalar a; a = 1;", after="Scalar a /2/;"), "changes the model"),
        (model(after="cap.. x =L= 1;"), "line 8, column 1.*defined twice"),
        (model(after="loop(i, solve m using nlp maximizing z);"), "line 8, column 9.*second solve"),
        (model(after="$include more.gms"), "no file is ever included"),
    ],
    ids=short,
)
def test_what_could_change_the_model_is_refused(gams, text, message):
    with pytest.raises(mr.InputError, match=message):
        gams(text)
