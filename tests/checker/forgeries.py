"""Files written by hand that each break one condition of the checker, with the words of its refusal.

The variables x, y, z, w are those numbered 0 to 3.
"""

import json

import moment_relax as mr

HEAD = {"format": "moment-relax certificate", "version": 3}
NO_SUCH_VARIABLE = "no such variable"


def p(text):
    terms = mr.Problem(str(text), variables="x y z w").objective.terms
    return [[list(monomial), str(value)] for monomial, value in terms.items()]


def ps(*texts):
    return [p(text) for text in texts]


def matrix(*rows):
    return [ps(*row) for row in rows]


def step(kind, **fields):
    return {"kind": kind, **fields}


def domain(size=2, ge=(), eq=(), gt=(), psd=(), **fields):
    stated = {"inequalities": ps(*ge), "equations": ps(*eq), "positive": ps(*gt), "matrices": list(psd)}
    return {"variables": list("xyzw"[:size]), **stated, **fields}


def proof(*steps, objective="x", fractions=(), sense="min", bound=None, point=None, **stated):
    program = {
        "sense": sense,
        "objective": p(objective),
        "domain": domain(**stated),
        "fractions": list(fractions),
    }
    return HEAD | {
        "kind": "optimum",
        "program": program,
        "bound": bound,
        "steps": list(steps),
        "point": point,
    }


def defined(function, *arguments, variable=1, degree=1):
    return {"variable": variable, "function": function, "arguments": ps(*arguments), "degree": degree}


def claim(text, *terms, **fields):
    return step("sum", claim=p(text), terms=list(terms), **fields)


def total(*terms, **fields):
    return step("sum", terms=list(terms), **fields)


def squares(basis, factor, middle=None, **fields):
    return {"squares": {"basis": basis, "factor": factor, "middle": middle}, **fields}


def mean(*factors, rest=()):
    return [{"factors": list(factors), "rest": list(rest)}]


def lemma(*steps, variables=(0,), facts=(), objective="x", **fields):
    fields |= {"variables": list(variables), "facts": list(facts), "objective": p(objective)}
    return step("lemma", steps=list(steps), **fields)


def boxed(*steps, low=0, high=1, ge=(), **stated):
    """Facts 0 and 1 bound x, and the box knows that."""
    first = step("narrow", fact=0, lower=[[0, low]]), step("narrow", fact=1, upper=[[0, high]])
    return proof(*first, *steps, ge=[f"x - ({low})", f"{high} - x", *ge], **stated)


def at(*centre, solved=(), directions=(), images=(), ge=(), eq=(), gt=(), psd=(), **stated):
    """A point of a problem whose objective is 0."""
    count = len(ge) + len(eq) + len(gt) + len(psd) + 2 * len(stated.get("fractions", ()))
    point = {
        "centre": list(centre),
        "solved": ps(*solved),
        "directions": list(directions),
        "images": list(images),
    }
    steps = step("cutoff", value=-1), step("refute", fact=count)
    return proof(*steps, objective="0", bound=-1, point=point, ge=ge, eq=eq, gt=gt, psd=psd, **stated)


def curve(function, *steps, exponent=(), **stated):
    """With y as this function of x."""
    return boxed(*steps, definitions=[defined(function, "x", *exponent)], **stated)


def estimate(text, **fields):
    return step("estimate", variable=1, claim=p(text), **fields)


def divided(text, sign, *around):
    """That no point has text >= 0, where z = 1/y, y = x^2 - x lies on one side of 0, and 0 <= x <= 1."""
    ends = {"lower" if sign > 0 else "upper": [[1, 0]]}
    return boxed(
        step("narrow", fact=3, **ends),
        step("enclose", fact=2, around=[[0, *around]] if around else []),
        ge=[text, f"{sign}*y"],
        size=3,
        definitions=[defined("value", "x^2 - x"), defined("reciprocal", "y", variable=2)],
    )


def enclosed(function, text, *around, tangents=(), squares=(), **stated):
    """That no point of a `curve` satisfies text >= 0. ``around`` is a centre and a radius for x."""
    fields = {"around": [[0, *around]] if around else [], "tangents": [*tangents], "squares": [*squares]}
    return curve(function, step("enclose", fact=2, **fields), ge=[text], **stated)


def tower(height, *steps, **stated):
    """Each variable is the square of the one before."""
    definitions = [
        {"variable": k + 1, "function": "value", "arguments": [[[[k, k], 1]]]} for k in range(height)
    ]
    return boxed(*steps, variables=[f"x{k}" for k in range(height + 1)], definitions=definitions, **stated)


def computed(function, x, *exponent, **fields):
    """A point with y as this function of x."""
    document = at(x, 0, definitions=[defined(function, "x", *exponent)], **fields)
    return document | {"point": document["point"] | {"computed": True}}


def either(whole="x", facts=(0, 1), weights=(1, 1), claim="y - 1/2", integers=(0,)):
    """For a whole x, y >= |x - 1/2| is at least 1/2."""
    cut = step("either", whole=p(whole), facts=list(facts), weights=list(weights), claim=p(claim))
    steps = cut, total({"facts": [2]}, {"facts": [3]}), step("refute", fact=4)
    return proof(*steps, ge=["y + x - 1/2", "y - x + 1/2", "1/3 - y"], integers=list(integers))


def hyperbola(*envelope, least=(0, 0, 4)):
    """That x + y <= 3 is impossible, where x, y and z = x*y are at least these."""
    rows = [f"{term} - ({end})" for term, end in zip(("x", "y", "x*y"), least, strict=True)]
    steps = [PRODUCT, claim(f"z - ({least[2]})", {"facts": [2]}, {"facts": [4]})]
    steps += [step("narrow", fact=fact, lower=[[v, least[v]]]) for v, fact in enumerate((0, 1, 5))]
    steps += [step("combine", facts=[3], weights=[2], hyperbolas=[envelope]), step("refute", fact=6)]
    return proof(*steps, ge=[*rows, "3 - x - y"])


def samples(*listed):
    """Each is a value, or a list of a value and those of the next variable."""
    return [
        {"value": own[0], "further": samples(*own[1:])} if isinstance(own, list) else {"value": own}
        for own in listed
    ]


def cells(text, *listed):
    return proof(step("cells", facts=[0], samples=samples(*listed)), gt=[text])


def wave(argument, *multiples, function="cos", other="pi"):
    """y is that function of the argument, z is the other function of 0, and x is the one angle."""
    circles = step("circles", angles=[0], waves=[[1, list(multiples)]])
    return proof(circles, size=3, definitions=[defined(other, "0", variable=2), defined(function, argument)])


def period(*shifts, before=(), high=7, definitions=(), objective="y", function="cos", **stated):
    """y is that function of x, which is to be kept between 0 and the high end."""
    steps = *before, step("period", variable=0, low=0, high=high, shifts=list(shifts))
    return proof(
        *steps, size=3, objective=objective, definitions=[defined(function, "x"), *definitions], **stated
    )


def changed(document, **fields):
    return document | fields


def with_program(document, **fields):
    return document | {"program": document["program"] | fields}


IS_ZERO = [step("cutoff", value=0), step("refute", fact=0)]
"""That the objective 0 is at least 0, where there are no constraints."""

MOMENTS = HEAD | {
    "kind": "moments",
    "program": {
        "sense": "min",
        "constants": [0, -1],
        "equations": [False],
        "measures": [{"name": "mu", "support": domain(1), "integrands": ps(1, 1)}],
    },
    "bound": 1,
    "multipliers": [1],
    "steps": [IS_ZERO],
    "atoms": {"counts": [1], "point": {"centre": [1, 0]}},
}
"""A mass of at least 1 is at least 1."""


def with_integrands(*texts):
    return with_program(MOMENTS, measures=[{"name": "mu", "support": domain(1), "integrands": ps(*texts)}])


SCALING = {"centre": [0], "scale": [1], "rows": [1]}
SOS = HEAD | {
    "kind": "sos",
    "program": {
        "sense": "min",
        "variables": ["x"],
        "unknowns": ["y"],
        "objective": p("y"),
        "conditions": [{"matrix": matrix(["x^2 + y"])}],
    },
    "scalings": [SCALING],
    "point": {"values": [0], "terms": [[squares([[0, 1]], [[1]])]]},
    "separation": {"order": 1, "bound": 0, "functionals": [ps("y^2")]},
}
"""The least y for which x^2 + y is a sum of squares is 0. In forms and functionals, y is the tag."""

RAY = {"values": [1], "terms": [[squares([[1]], [[1]])]]}


def with_condition(rows=(["x^2 + y"],), **fields):
    return with_program(SOS, conditions=[{"matrix": matrix(*rows), **fields}])


def separated(*functionals, document=SOS, bound=0, order=1):
    listed = [ps(*own) if isinstance(own, tuple) else ps(own) for own in functionals]
    return changed(document, point=None, separation={"order": order, "bound": bound, "functionals": listed})


REGION = HEAD | {
    "kind": "region",
    "program": {"variables": ["x"], "field": ps("-x"), "equilibrium": [0]},
    "lyapunov": p("x^2"),
    "level": 1,
    "axes": [[1]],
    "margins": ps("x^2", "2*x^2"),
    "scalings": [SCALING, SCALING],
    "point": {"values": [], "terms": [[], []]},
}


def with_matrix(table, multipliers, **changes):
    """The mass is at least 1, and so are two more copies of it."""
    measures = [{"name": "mu", "support": domain(1), "integrands": ps(1, 1, 0, 0)}]
    stated = with_program(
        MOMENTS,
        constants=[0, -1, 0, 0],
        equations=[False] * 3,
        measures=measures,
        matrices=[table],
        **changes,
    )
    return changed(stated, multipliers=multipliers, atoms=None)


CONTROL = HEAD | {
    "kind": "control",
    "program": {
        "sense": "min",
        "field": ps(-1),
        "start": [1],
        "path": domain(1),
        "end": domain(1),
        "cost": p(1),
        "final_cost": p("x"),
    },
    "bound": 1,
    "value_function": p("x"),
    "steps": [IS_ZERO, IS_ZERO],
}
"""What falls at the rate 1 costs as much in time as it saves at the end."""

WIDER = {"centre": [0, 0], "scale": [1, 1], "rows": [1]}


def with_other(*definitions, field="-x", terms=0, **changes):
    """`REGION` with a further variable y."""
    stated = with_program(
        REGION, **{"others": ["y"], "definitions": list(definitions), "field": ps(field)} | changes
    )
    return changed(stated, scalings=[WIDER, WIDER], terms=terms)


def irrational(*, level=1, margin="2*x^2", **changes):
    """x' = 2 - x^2 around a rough root of 2, as far as the checks before the sums of squares."""
    centre = ["1414/1000", *[0] * len(changes.get("others", ()))]
    root = {"centre": centre, "solved": ps("x^2 - 2"), "directions": [[0, ["1/100"]]]}
    stated = with_program(REGION, **{"field": ps("2 - x^2"), "equilibrium": ["1414/1000"]} | changes)
    function = p("(x - 1414/1000)^2")
    clearances = [0] * len(changes.get("within", ()))
    return changed(
        stated, root=root, lyapunov=function, level=level, margins=ps("x^2", margin), clearances=clearances
    )


CROSS = matrix(["x", "y"], ["y", "x"])
PRODUCT = step("define", polynomials=ps("x*y"))
CUBE = step("define", polynomials=ps("x^2", "x*z"))


def average(fact, *images, negated=()):
    return step("average", fact=fact, symmetries=[{"images": list(images), "negated": list(negated)}])


SWAP, SYMMETRIC = average(0, [0, 1], [1, 0]), {"objective": "x + y", "ge": ["x", "y"]}
SPLIT = step("split", variable=0, below=0, above=0)


def on_average(fact, *classes):
    return step("refute", fact=fact, twins=list(classes or [[[0], [1]]]))


def leader(x, *followers, images=([0, 1], [1, 0]), negated=()):
    symmetries = [{"images": list(images), "negated": list(negated)}]
    return {"variable": x, "symmetries": symmetries, "followers": list(followers)}


def order(*leaders):
    return step("order", leaders=list(leaders))


def restated(*squares, piece=0, text="-y - 1/10"):
    """That no point has text >= 0, where y = min(x^2 - x + 1/4, 1) and 0 <= x <= 1."""
    first = step("restate", variable=1, piece=piece, squares=[[a, p(root)] for a, root in squares])
    stated = {"ge": [text], "definitions": [defined("min", "x^2 - x + 1/4", "1")]}
    return boxed(first, step("enclose", fact=2), **stated)


X_FIRST, EVEN = order(leader(0, [1, 1])), {"objective": "0", "ge": ["1 - x^2", "1 - y^2"]}
ROOT_OF_TWO = {"solved": ["x^2 - 2"], "directions": [[0, ["1/100"]]]}
PLAIN = proof(*IS_ZERO, objective="0", bound=0)

LOG_OF_TWO = {"solved": ["y - 2"], "directions": [[0, ["1/100"]]]}
ON_Y = step("narrow", fact=2, lower=[[1, 2]])

IN_CHEBYSHEV = step("narrow", fact=1, lower=[[0, 0]], upper=[[0, 2]]), step("refute", fact=0, chebyshev=True)
T_THREE = "4*(x - 1)^3 - 3*(x - 1)"


def in_words(**terms):
    """Its keys are words in x, y, z and w, the letters 1 to 4, and i; "one" is the empty word."""
    return [[["ixyzw".index(letter) for letter in word.removeprefix("one")], c] for word, c in terms.items()]


def letters(*pairs):
    return [
        {"name": name, "adjoint": own, "party": party}
        for name, (own, party) in zip("xyz", pairs, strict=False)
    ]


RELABELLING = {"images": [0, 2, 1], "flips": [0, 0, 0]}
ONE_SQUARE = {"basis": [[], [1], [2]], "matrix": [[1], [1], [0]], "weight": 1, "symmetries": [0]}
INVOLUTIONS = [in_words(xx=1, one=-1), in_words(yy=1, one=-1)]
OPERATORS = HEAD | {
    "kind": "operators",
    "program": {
        "sense": "min",
        "letters": letters((1, 0), (2, 0)),
        "objective": in_words(x=1, y=1),
        "relations": INVOLUTIONS,
    },
    "bound": -2,
    "rules": [0, 1],
    "symmetries": [RELABELLING],
    "squares": [ONE_SQUARE],
}
"""On average, x + y + 2 = (1 + x)^2."""
BY_NORMS = changed(OPERATORS, rules=[], symmetries=[], squares=[])


def with_squares(document=OPERATORS, **fields):
    return changed(document, squares=[ONE_SQUARE | fields])


def with_symmetry(document=BY_NORMS, **fields):
    return changed(document, symmetries=[RELABELLING | fields])


def limited(*inequalities, bound, **fields):
    """The least expectation of x, by the norms alone."""
    stated = {"objective": in_words(x=1), "relations": [], "inequalities": list(inequalities)}
    return changed(with_program(BY_NORMS, **stated | fields), bound=bound)


HONEST = [
    *(CONTROL, with_other(), with_matrix([[1, 2], [2, 3]], [1, 2, 1], unknowns=[["t", [2, 0, 1, 0]]])),
    OPERATORS,
    BY_NORMS,
    with_squares(matrix=[[1, 1, 0], [1, 1, 0], [0, 0, 0]], is_gram=True),
    limited(in_words(one=3, xx=-1, yy=-1, y=2), bound=-2),
    limited(in_words(x=1, one=1), in_words(y=1), in_words(one=3, x=-1, y=-1), bound=-3),
    limited(bound=-1, relations=[in_words(xxx=1, x=-1)]),
    proof(*IN_CHEBYSHEV, ge=[f"{T_THREE} - 1 - 1/10^30", "2*x - x^2"]),
    *(PLAIN, MOMENTS, SOS, REGION, at("1414/1000", 0, eq=["x^2 - 2"], **ROOT_OF_TWO)),
    curve("exp", step("image", variable=1, upper=[[1, "2719/1000"]]), step("refute", fact=2), ge=["y - 3"]),
    curve("exp", ON_Y, step("image", variable=1, lower=[[0, "69/100"]]), step("refute", fact=3),
          ge=["y - 2", "2/3 - x"]),
    curve("log", step("image", variable=1), low=-1, high=0),
    curve("exp", estimate("y - 1 - x", at=0), total({"facts": [2]}, {"facts": [3]}), step("refute", fact=4),
          ge=["x - y"]),
    curve("sin", estimate("y - 5*x/6", knots=[0, 1]), total({"facts": [2]}, {"facts": [3]}),
          step("refute", fact=4), ge=["5*x/6 - y - 1/10^30"]),
    enclosed("exp", "y - 2719/1000"),
    restated((1, "x - 1/2")),
    enclosed("abs", "y - 1 - 1/10^6", 0, 1, low=-1),
    enclosed("log", "1", low=-1, high=0),
    divided("z", -1),
    enclosed("exp", "x - y + 9/10", "1/2", "1/2"),
    enclosed("exp", "2*x + 4/5 - y^2", 0, "1/9", high="1/9", tangents=[[1, 1]], squares=[[0, "1/9"]]),
    computed("exp", "693/1000", eq=["y - 2"], **LOG_OF_TWO),
    computed("reciprocal", 3, eq=["3*y - 1"]),
    either(), hyperbola(2, 1, 2, 2),
]  # fmt: skip

OUT_OF_ORDER = proof(
    lemma(
        step("narrow", fact=0, lower=[[0, 0]]),
        step("narrow", fact=1, upper=[[0, 10]]),
        step("narrow", fact=3, lower=[[1, 10]], upper=[[1, 10]]),
        step("enclose", fact=2, around=[[0, 0, 10]]),
        variables=range(4),
        facts=range(4),
        definitions=[2, 1, 3],
    ),
    size=4,
    ge=["x", "10 - x", "w + x^2 - 2"],
    eq=["y - 10"],
    definitions=[
        defined("value", "x"),
        defined("max", "y^2", 999, variable=2),
        defined("exp", "-y^2", variable=3),
    ],
)
"""It has the point x = 10. The range of y^2 there, which z uses first, says nothing of w next to x = 0."""


def with_objective(terms):
    return with_program(PLAIN, objective=terms)


FORGERIES = {
    # the file
    "its format is not": [
        [],
        changed(PLAIN, format="other certificate"),
        changed(PLAIN, format="moment-relax result"),
    ],
    "upgrade": [changed(PLAIN, version=4)],
    "older format": [changed(PLAIN, version=2)],
    "a key twice": [json.dumps(PLAIN)[:-1] + ', "bound": 5}'],
    "a list is expected": [changed(PLAIN, steps={})],
    "a whole number from 0": [proof(step("refute", fact=fact)) for fact in (-1, 10**10, True, 0.0)],
    "an exact number": [changed(PLAIN, bound=bound) for bound in (0.5, "1e9", "1/0", "1p-2000", "1p3")],
    "a list of 2": [with_objective([[[], 1, 1]]), with_objective(["ab"])],
    "the kind 'magic'": [proof(step("magic"))],
    "the key 'level'": [changed(PLAIN, level=5)],
    "'fact' is missing": [proof(step("refute"))],
    "repeated or zero": [with_objective([[[], 1], [[], 2]]), with_objective([[[0], 0]])],
    # what is stated
    "its tolerance is not": [with_program(PLAIN, tolerance=-1)],
    "the sense is neither": [proof(sense="least")],
    "a name of its own": [
        proof(variables=["x", "x"]),
        with_program(SOS, unknowns=["x"]),
        with_program(REGION, variables=["x", "x"]),
    ],
    "not in ascending order": [with_objective([[[1, 0], 1]]), with_objective([[[0] * 10_001, 1]])],
    NO_SUCH_VARIABLE: [
        proof(objective="z"),
        proof(ge=["z"]),
        proof(psd=[matrix(["z"])]),
        proof(definitions=[defined("abs", "z")]),
        proof(claim("z^2")),
        either(claim="z"),
        proof(total(squares([[2]], [[1]]))),
        proof(claim("x^2", means=mean([[2], 1, 2]))),
        proof(step("cone", side=0, fact=0, squares=[[1, p("z")]]), ge=["x"]),
        proof(step("outside", reason="", inequalities=ps("z"))),
        proof(lemma(objective="y")),
        proof(step("define", polynomials=ps("z"))),
        at(0, 0, images=[[0, p("z")]]),
        with_integrands("y", "y"),
        with_program(SOS, objective=p("z")),
        with_condition([["z"]]),
        with_condition(inequalities=ps("y")),
        with_condition(matrices=[matrix(["y"])]),
        separated("y^2 + z"),
        changed(REGION, lyapunov=p("y^2")),
    ],
    "there is no variable": [
        proof(integers=[2]),
        proof(step("split", variable=2, below=0, above=0)),
    ],
    "there is no fact": [proof(step("refute", fact=0))],
    "a matrix is not square": [proof(psd=[[]]), proof(psd=[matrix(["x", "y"])])],
    "a matrix is not symmetric": [proof(psd=[matrix(["1", "x"], ["0", "1"])])],
    "a definition has no variable": [
        proof(definitions=[defined("abs", "x")] * 2),
        proof(definitions=[defined("abs", "x", variable=2)]),
    ],
    "no function or argument": [
        proof(definitions=[defined("1 + abs", "x")]),
        proof(definitions=[defined("max")]),
        proof(definitions=[defined("\u0430bs", "x")]),
    ],
    "wrong number of arguments": [
        proof(definitions=[defined(*own)]) for own in (("abs", "x", "1"), ("sin", "x", "1"), ("power", "x"))
    ],
    "exponent is not a number": [proof(definitions=[defined("power", "x", "x")])],
    "no such degree": [
        proof(definitions=[defined(name, "x", degree=degree)]) for name, degree in (("root", 0), ("abs", 2))
    ],
    "rests on itself": [proof(definitions=[defined("abs", "y - 1")])],
    # the course of a proof
    "points that are not covered": [proof(), proof(SPLIT, step("refute", fact=0), gt=["x"])],
    "already ended": [proof(*IS_ZERO, IS_ZERO[0], objective="0")],
    "too large to multiply out": [proof(total({"facts": [0] * 12}), ge=["(x + y + 1)^9"])],
    "while a branch waits": [
        proof(SPLIT, PRODUCT),
        proof(SPLIT, step("lattice", variable=0, fact=0, offset=0, step=1), eq=["x"]),
    ],
    "a matrix stands where": [proof(step("refute", fact=0), psd=[CROSS])],
    "a polynomial stands where": [proof(step("minor", fact=0, row=0, column=0), ge=["x"])],
    "not known to be positive": [
        proof(claim("-1", times=[0]), ge=["0"]),
        proof(step("nonzero", fact=0, square=1), ge=["x", "x^2"]),
        proof(lemma(facts=[0], denominator=0), ge=["x"]),
        proof(step("cells", facts=[0], samples=samples(-1, 1)), ge=["-x^2"]),
    ],
    "not an equation": [proof(claim("-x", where=[[0, 0]]), ge=["x"])],
    # sums
    "exceeds the sum of its terms": [
        proof(claim("x")),
        proof(claim("x - 1/10^30", {"facts": [0]}), ge=["x"]),
    ],
    "no claim for its further keys": [proof(total(times=[0]))],
    "a term may be negative": [
        proof(total({"facts": [0], "weight": -1}), ge=["x"]),
        proof(total({"facts": [0], "multiplier": p("y")}), ge=["x"]),
    ],
    "does not give its variable": [proof(total(where=[[0, 0]]), eq=[text]) for text in ("y", "x + x*y")],
    "does not match its basis": [proof(total(squares([[0]], [[1], [1]])))],
    "a Gram matrix is not symmetric": [
        proof(total(squares([[0]], [[1]], middle))) for middle in ([[1, 0], [0, 1]], [[1, 0]])
    ]
    + [proof(total(squares([[0]], [[1, 1]], [[1, -9], [0, 1]])))],
    "not positive semidefinite": [proof(total(squares([[0]], [[1, 1]], [[1, -2], [-2, 1]])))],
    "a fact has no weight": [proof(step("combine", facts=[0]), ge=["x"])],
    "a weight that is not positive": [
        *(proof(step("combine", facts=[0], weights=[weight]), gt=["x"]) for weight in (0, -1)),
        proof(step("cone", side=0, fact=1, squares=[[-1, p("y")]]), ge=["x", "x^2 + y^2"]),
    ],
    "is no product": [
        proof(step("define", polynomials=ps("2*x*y")), step("combine", products=[[2, 1, 0, 0]]))
    ],
    "of a product has the wrong sign": [
        proof(PRODUCT, step("combine", products=[[2, 1, 0, 0]])),
        proof(CUBE, step("combine", products=[[2, -1, 0, 0]])),
        proof(CUBE, step("combine", products=[[2, 1, 0, 1]])),
        proof(CUBE, step("combine", products=[[2, 1, 0, 2]]), integers=[0]),
        proof(CUBE, step("combine", products=[[2, 1, "1/2", "3/2"]]), integers=[0]),
    ],
    "of a hyperbola has the wrong sign": [
        *(hyperbola(2, *rest) for rest in ((-1, 2, 2), (1, -2, -2), (1, 2, 3))),
        *(hyperbola(2, 1, 2, 2, least=least) for least in ((-9, 0, 4), (0, -9, 4))),
    ],
    "form may not be whole": [either("x/2"), either("x + 1/2")],
    "in step 0, a variable has no grid": [either(integers=())],
    "not two facts with weights": [
        either(facts=[0], weights=[1]),
        either(weights=[1]),
        either(weights=[1, -1]),
    ],
    "a cut is too deep": [either(claim="y - 2/3"), either(weights=(1, 2)), either(facts=(1, 0))],
    "a variable is no product": [hyperbola(1, 1, 2, 2)],
    "is no cube": [proof(PRODUCT, step("combine", cubes=[[2, 1, 0, 0]]))],
    "of a cube has the wrong sign": [boxed(CUBE, step("combine", cubes=[[3, -1, 0, 0]]))],
    # ranges
    "a fact is not refuted": [proof(step("refute", fact=0), ge=[text]) for text in ("x", "0")]
    + [
        proof(step("refute", fact=0), gt=["1/10^30"]),
        enclosed("exp", "y - 2718/1000"),
        enclosed("exp", "1 - y"),
        enclosed("sin", "y - 1", high=2),
        enclosed("cos", "-1 - y", low=3, high=4),
        enclosed("tan", "y - 99", high=4),
        enclosed("reciprocal", "y - 99", low=-1),
        divided("-z", -1),
        divided("z", -1, "1/2", "1/2"),
        enclosed("exp", "y - 1 - x - x^2/2 - 1/5", 0, 1),  # the rest of the third order
        enclosed("exp", "1 + x + x^2/2 - y - 1/10", 0, 1, low=-1, high=0),
        enclosed("exp", "1 + x + x^2/2 - y - 1", 0, 9, low=-9, high=-8),
        enclosed("exp", "y - 1/2 - x/100", -9, 9, low=0, high=0),  # the centre is outside the box
        enclosed("abs", "y - x - 1/2", 0, 1, low=-1),
        enclosed("max", "y - x - 1/2", 0, 1, low=-1, exponent=[0]),
        enclosed("power", "1/2 - y + x", -1, 2, exponent=[1], low=-1),
        enclosed("exp", "x*y - 5/2", 0, 1),
        OUT_OF_ORDER,
        restated((1, "x - 1/2"), text="-y"),
        restated((2, "x - 1/2"), text="1/100 - y"),
        enclosed("abs", "y - 99/100", 0, 1, low=-1),
        enclosed("abs", "1/100 - y", 0, 1, low=-1),
    ],
    "narrowed too far": [
        proof(step("narrow", fact=0, lower=[[0, "1p-99"]]), ge=["x"]),
        proof(step("narrow", fact=0, upper=[[0, 0]]), ge=["x"]),
        proof(step("narrow", fact=0, upper=[[0, -1]]), eq=["x"]),
        proof(step("narrow", fact=0, lower=[[0, "1/2"]]), ge=["x"], integers=[0]),
        proof(step("narrow", fact=0, upper=[[0, 1]]), ge=["-(x - 2)^2"]),
        proof(step("narrow", fact=0, upper=[[0, 1]]), ge=["-(x^2 - 2)^2"]),
        proof(step("narrow", fact=0, upper=[[0, 5]]), ge=["y - x"]),
        proof(step("narrow", fact=0, upper=[[0, 5]]), ge=["1 - x*y"]),
    ],
    "exceeds its top": [
        boxed(claim("x^3 - x", tops=[[0, 0]])),
        boxed(claim("x^3", tops=[[1, 0]])),
    ],
    "a radius or a degree": [
        proof(claim("x^2", means=mean(factor))) for factor in ([[0], 0, 2], [[0], 1, 0], [[0], 1, 10_002])
    ],
    "does not bound its term": [
        proof(claim("x^2", means=mean([[0], 1, 2], [[0], 1, 2], [[0], 1, 2]))),
        *(
            proof(step("narrow", fact=0, **{end: [[0, 0]]}), claim("x", means=mean(rest=[0])), eq=["x"])
            for end in ("lower", "upper")
        ),
    ],
    "changes its sign": [proof(claim("x", means=mean([[0], 1, 3])))],
    # other facts
    "not opposite": [proof(step("equate", fact=0, opposite=1), ge=["x", "1 - x"])],
    "not the other's square": [proof(step("nonzero", fact=0, square=1), ge=["x"], gt=["y^2"])],
    "not that of its fact": [
        proof(step("cone", side=0, fact=1, squares=[[2, p("y")]]), ge=["x", "x^2 - y^2"])
    ],
    "not that multiple": [
        proof(step("rescale", fact=0, times=[], claim=matrix(["-x"])), psd=[matrix(["x"])])
    ],
    "has no definition": [proof(step("function", variable=0))],
    "'erf' is not known": [
        curve("erf", step("function", variable=1)),
        enclosed("erf", "y - 2"),
        computed("erf", 0),
    ],
    "endless values": [
        boxed(step("values", variable=0, values=[0, 1])),
        *(
            proof(
                step("narrow", fact=0, **{end: [[0, 0]]}),
                step("values", variable=0, values=[0]),
                eq=["x"],
                integers=[0],
            )
            for end in ("lower", "upper")
        ),
    ],
    "has another variable": [boxed(step("values", variable=0, values=[], facts=[2]), ge=["y"], integers=[0])],
    "a possible value is left out": [
        boxed(step("values", variable=0, values=[0], facts=[0, 1]), integers=[0]),
        boxed(step("values", variable=0, values=[0], facts=[2]), eq=["x - 1"], integers=[0]),
    ],
    # smooth functions
    "not known to be smooth": [curve("abs", step("image", variable=1)), curve("abs", estimate("y", at=0))],
    "is not a variable": [boxed(estimate("y - 1", at=0), definitions=[defined("exp", "-x")])],
    "nothing of this variable": [curve("exp", step("image", variable=1, lower=[[2, 0]]), size=3)],
    "a function's range is narrowed too far": [
        curve("exp", step("image", variable=1, upper=[[1, "2718/1000"]])),
        curve("exp", step("image", variable=1, lower=[[1, "1000000001/1000000000"]])),
        curve("exp", ON_Y, step("image", variable=1, lower=[[0, "694/1000"]]), ge=["y - 2"]),
        curve("exp", ON_Y, step("image", variable=1, upper=[[0, "9/10"]]), ge=["y - 2"]),
        curve(
            "exp", ON_Y, step("image", variable=1, lower=[[0, "11/10"]]), ge=["y - 2"], high=2, integers=[0]
        ),
        curve(
            "exp", ON_Y, step("image", variable=1, upper=[[0, "19/10"]]), ge=["y - 2"], high=2, integers=[0]
        ),
        curve("xlogx", step("image", variable=1, lower=[[1, "-367/1000"]])),
        curve("tan", step("image", variable=1, lower=[[1, 0]]), high=4),
        curve("log", step("image", variable=1, lower=[[1, -(10**30)]])),
        curve("power", step("image", variable=1, upper=[[1, 10**30]]), exponent=["-1/10^9"]),
    ],
    "no polynomial in the argument": [curve("exp", estimate(text, at=0)) for text in ("y - x*y", "y^2")],
    "an estimate has too high a degree": [curve("exp", estimate("y + x^33", at=0))],
    "where its function has no value": [
        curve("log", estimate("x - y", at=0)),
        curve("power", estimate("y", knots=[-1, 1]), exponent=[2]),
    ],
    "do not cover the range": [
        *(curve("exp", estimate("y", knots=knots)) for knots in ([], ["1/2", 1], [0, "1/2"])),
        curve("exp", estimate("-y", knots=[0]), high=0),
        *(
            proof(
                step("narrow", fact=0, **{end: [[0, 0]]}),
                estimate("y", knots=[0, 0]),
                eq=["x"],
                definitions=[defined("atan", "x")],
            )
            for end in ("lower", "upper")
        ),
    ],
    "an estimate does not hold": [
        curve("exp", estimate("y - 1 - x - 1/10^30", at=0)),
        curve("exp", estimate("y - 1 - x - x^2/2", at=0), low=-1),
        curve("sin", estimate("y - x", at=0), low=4, high=5),  # convex on the range, but not on the way there
        curve("exp", estimate("y - 1 - 17*x/10", knots=[0, 1])),
        curve("exp", estimate("y - 3*x^3", at=0)),
        curve("power", estimate("x - y", knots=[0, 1]), exponent=["1/2"]),
        curve("exp", estimate("y - 9*x + 9*x^3", knots=[0, 1])),  # it holds at both, and is not curved at 0
        curve("exp", estimate("y + 9*x - 9*x^3", knots=[-1, 0]), low=-1, high=0),
        curve("sin", estimate("y - x + x^3/6 - x^5/120", knots=[0, "1/2", 1])),
        curve("reciprocal", estimate("y + 1", knots=[-1, 1]), low=-1),
        curve("reciprocal", estimate("y", at=1), low=-1),
        curve("tan", estimate("y", knots=[0, 4]), high=4),
        curve("power", estimate("9*x - y", at=0), exponent=["1/2"]),
    ],
    "an expansion has too many": [curve("exp", step("enclose", fact=0, around=[[0, 0, 1]] * 13))],
    "leaves out points": [
        *(enclosed("exp", "y - 2", *around) for around in ((0, "1/9"), (1, "1/9"), (0, -1))),
        curve("exp", step("enclose", fact=0, around=[[1, 0, 9]])),
    ],
    "too many slopes": [enclosed("exp", "-y", 0, 1, squares=[[0, 0, 1]])],
    "a tangent has no square": [
        enclosed("exp", text, 0, 1, tangents=[[1, 0]] * count)
        for text, count in (("y^2 - 1", 1), ("-y^2", 2))
    ],
    # lemmas
    "a lemma has no such variables": [proof(lemma(variables=variables)) for variables in ([0, 0], [2])],
    "leaves out a variable": [proof(lemma(variables=[1], facts=[0]), ge=["x"])],
    "not known to be whole": [
        proof(lemma(integers=[0])),
        proof(step("lattice", variable=0, fact=0, offset=0, step="1/2"), lemma(integers=[0]), eq=["2*x - 1"]),
    ],
    "no such definition": [proof(lemma(definitions=[0]))],
    # variables and grids
    "the unit 0": [proof(step("value", origin=0, unit=0))],
    "a sphere has": [proof(step("sphere", weights=[pair])) for pair in ([2, 1], [0, 0], [0, 5001])],
    # circles
    "there is no variable 7": [proof(step("circles", angles=[7]))],
    "there is no angle": [wave("x", [1, 1])],
    "a wave is no sine": [wave("x", [0, 1], function="exp")],
    "not whole, or too large": [wave("x/2", [0, "1/2"]), wave("10001*x", [0, 10001])],
    "not that combination": [
        wave(argument, [0, 1], other=other)
        for argument, other in (
            ("2*x", "pi"),
            ("x + 1", "pi"),
            ("x + z", "exp"),
            ("x + z*x", "pi"),
            ("x + z^2", "pi"),
        )
    ],
    "whole number of quarter turns": [wave("x + z/4", [0, 1])],
    "a period does not see": [period([0, 0, 2], before=[step("cutoff", value=0)])],
    "a shifted variable is not free": [
        period([0, 0, 2], integers=[0]),
        period([0, 0, 2], before=[step("period", variable=0, low=0, high=7, shifts=[[0, 0, 2]])]),
    ],
    "do not hold a period": [period(), period([0, 0, 2], high="628/100"), period([0, 20, -6])],
    "whole number of turns": [period([0, 0, 1]), period([0, 2, 0])],
    "lacks its period": [
        period([0, 0, 2], objective="x"),
        period([0, 0, 2], ge=["x - 9"]),
        period([0, 0, 2], psd=[matrix(["x - 9"])]),
        period([0, 0, 2], function="exp"),
        period([0, 0, 2], function="value"),
        period([0, 0, 2], [1, 1, 0], objective="z"),
        period([0, 0, 2], [2, 1, 0], definitions=[defined("pi", "0", variable=2)]),
    ],
    # grids
    "no variable or no step": [
        proof(step("lattice", variable=variable, fact=0, offset=0, step=gap), eq=["x"])
        for variable, gap in ((1, 1), (0, 0))
    ],
    "too many roots": [proof(step("lattice", variable=0, fact=0, offset=0, step=1), eq=["x^65"])],
    "not rational": [proof(step("lattice", variable=0, fact=0, offset=0, step=1), eq=["x^3 - 2*x"])],
    "outside its grid": [
        proof(step("lattice", variable=0, fact=0, offset=0, step=1), eq=[text], integers=[1])
        for text in ("2*x^2 - x", "2*x - y", "2*x - 2*y - 1")
    ],
    "a variable has no grid": [proof(step("lattice", variable=0, fact=0, offset=0, step=1), eq=["x - y"])],
    # cells
    "too many variables": [
        with_program(
            proof(step("cells", facts=[0])),
            domain={"variables": list("abcde"), "positive": [[[[0, 1, 2, 3, 4], 1]]]},
        )
    ],
    "too high a degree": [cells("x^151 - 3")],
    "a cell may have a point": [cells("x"), cells("x", -1, [1, 0])],
    "samples are not in ascending": [cells("-x^2", 1, -1)],
    "lies between two cells": [cells("1 - x^2", -2, -1, 2)],
    "a cell has no sample": [
        cells("x", -1),
        cells("-x", 1),
        cells("1 - x^2", -2, 2),
        cells("1 - x^2 - y^2", [-2, 0], [2, 0]),
        cells("x*y^2 - 1", [-1, 0]),
        proof(step("cells", facts=[0, 1], samples=samples([-1, -2, 0, 2])), gt=["y + x", "x - y"]),
    ],
    # branches
    "leaves a gap": [
        proof(step("split", variable=0, below=0, above="1p-99")),
        proof(step("split", variable=0, below="1/2", above="5/4"), integers=[0]),
    ],
    "not a product that is 0": [
        proof(PRODUCT, step("factors", variable=2)),
        boxed(step("factors", variable=0), high=0),
    ],
    "that its piece lacks": [restated((1, "y"))],
    "is too long, or not in": [
        proof(
            step("restate", variable=2, piece=0, squares=[[1, [[[1, 0], "1"]]]]),
            size=3,
            definitions=[defined("value", "x*y", variable=2)],
        )
    ],
    "no piece 2": [restated(piece=2)],
    "an order does not see": [
        proof(step("define", polynomials=ps("x")), X_FIRST, **SYMMETRIC),
        proof(X_FIRST, X_FIRST, **SYMMETRIC),
        proof(X_FIRST, definitions=[defined("max", "x", "0")], **SYMMETRIC),
    ],
    "an order undoes a mirror": [proof(step("mirror", variable=1, sums=[0, 0]), X_FIRST, **EVEN)],
    "moves an earlier leader": [
        proof(order(leader(0, [1, 1]), leader(1, [0, 1])), **SYMMETRIC),
        proof(order(leader(0), leader(1, images=(), negated=[0])), **EVEN),
    ],
    "a symmetry does not keep whole": [proof(X_FIRST, integers=[0], **SYMMETRIC)],
    "a symmetry has no such variable": [proof(order(leader(0, images=([2, 2],))), **SYMMETRIC)],
    "a leader is no variable": [proof(order(leader(2)), **SYMMETRIC)],
    "is no image of its leader": [
        proof(order(leader(0, [1, -1])), **SYMMETRIC),
        proof(order(leader(0, [1, 1], images=(), negated=[0])), **EVEN),
        proof(order(leader(0, [0, 2], images=(), negated=[0])), **EVEN),
    ],
    "twins overlap, or differ in length": [
        proof(on_average(0, *classes), **SYMMETRIC)
        for classes in ([[[0], [0]]], [[[0], [1]], [[1], [0]]], [[[0, 1], []]], [[]])
    ],
    "an average does not see": [
        proof(SPLIT, on_average(0), **SYMMETRIC),
        proof(X_FIRST, on_average(0), **SYMMETRIC),
        proof(X_FIRST, SWAP, **SYMMETRIC),
        proof(SPLIT, SWAP, **SYMMETRIC),
        proof(step("value", origin=0, unit=1), SWAP, ge=["x", "y"]),
        proof(step("mirror", variable=0, sums=[0, 0]), SWAP, objective="0", ge=["1 - x^2", "1 - y^2"]),
        proof(SWAP, integers=[0], **SYMMETRIC),
        proof(SWAP, definitions=[defined("max", "x", "0")], **SYMMETRIC),
        proof(
            step("lemma", variables=[0, 1], facts=[0, 1], objective=[], integers=[0], steps=[SWAP]),
            integers=[0],
            **SYMMETRIC,
        ),
    ],
    "not a polynomial in the first ones": [
        proof(on_average(0, [[2], [3]]), **SYMMETRIC),
        proof(average(0, [2, 2]), **SYMMETRIC),
        proof(step("sphere", weights=[[0, 1]]), average(2), **SYMMETRIC),
        proof(step("define", polynomials=ps("x", "z")), average(3), **SYMMETRIC),
    ],
    "mixes old and new variables": [
        proof(step("define", polynomials=ps("x")), average(0, [0, 2], [2, 0]), **SYMMETRIC)
    ],
    "does not fit a variable's polynomial": [
        proof(step("define", polynomials=ps("x")), on_average(2), **SYMMETRIC),
        proof(step("define", polynomials=ps("x", "2*y")), on_average(0, [[0, 2], [1, 3]]), **SYMMETRIC),
        proof(step("define", polynomials=ps("x")), average(2, [0, 1], [1, 0]), **SYMMETRIC),
        proof(
            step("define", polynomials=ps("x", "2*y")),
            average(0, [0, 1], [1, 0], [2, 3], [3, 2]),
            **SYMMETRIC,
        ),
        proof(step("define", polynomials=ps("x")), average(0, negated=[2]), **SYMMETRIC),
    ],
    "constraints, multipliers and measures differ": [with_program(MOMENTS, unknowns=[["t", [0]]])],
    "an unknown does not cancel": [with_program(MOMENTS, unknowns=[["t", [1, 0]]])],
    "is repeated, or is no constraint": [
        with_matrix(table, [1, 0, 0]) for table in ([[1, 2], [2, 1]], [[0]], [[4]])
    ],
    "matrix is not symmetric": [with_matrix([[1, 2], [3, 3]], [1, 0, 0])],
    "multipliers of a matrix": [with_matrix([[1, 2], [2, 3]], [1, 3, 2])],
    "differ in their states": [
        with_program(CONTROL, **changes)
        for changes in ({"start": []}, {"path": domain(0)}, {"end": domain(0)})
    ],
    "has no such variable": [
        changed(with_program(CONTROL, path=domain(2), end=domain(2)), value_function=p("x + y")),
        changed(with_program(CONTROL, field=ps("y")), value_function=[], bound=None),
        changed(with_program(CONTROL, final_cost=p("y")), value_function=[], bound=None),
        changed(with_other(), lyapunov=p("x^2 + y^2")),
        with_other(field="-x + z"),
    ],
    "dual polynomial of a measure may": [
        changed(CONTROL, steps=[[step("cutoff", value=-1), step("refute", fact=0)], IS_ZERO][::order])
        for order in (1, -1)
    ],
    "value function gives no contradiction": [changed(CONTROL, bound=None, value_function=[])],
    "rests on itself or": [with_other(defined("abs", "y"))],
    "a state is defined": [with_other(defined("abs", "y", variable=0))],
    "on the parameters holds another variable": [
        with_other(inequalities=ps("x")),
        with_other(defined("abs", "x"), equations=ps("y")),
    ],
    "has no clearance": [with_program(REGION, within=ps("1 - x"))],
    "not known for it": [with_other(defined("exp", "x"))],
    "no such Taylor polynomial": [with_other(defined("sin", "x"), terms=count) for count in (0, 65)],
    "irrational at an equilibrium": [with_other(defined("sin", "x + 1"), terms=3)],
    "parameter without plain bounds": [
        irrational(others=["y"], inequalities=ps(*bounds))
        for bounds in ([], ["y"], ["-y"], ["1 - y^2"], ["y", "1 - y^2"], ["y + y^2", "1 - y"])
    ],
    "function of a parameter, or one that is no sine": [
        irrational(others=["y"], definitions=[defined("abs", "x")]),
        irrational(
            others=["y", "z"],
            inequalities=ps("y", "1 - y"),
            definitions=[defined("sin", "y") | {"variable": 2}],
        ),
    ],
    "its point may violate an equation": [
        irrational(field=ps("3 - x^2")),
        irrational(others=["y"], inequalities=ps("y", "1 - y"), field=ps("2 - x^2 + y")),
    ],
    "has no level": [irrational(level=None)],
    "an error exceeds the margin": [
        irrational(margin="x^2/1000"),
        irrational(others=["y"], inequalities=ps("y + 1000", "-y"), field=ps("y*(x^2 - 2)")),
    ],
    "too low a degree": [changed(irrational(), lyapunov=p("x - 1414/1000"))],
    "exceeds a clearance": [irrational(within=ps("2 - x"))],
    "has no finite range": [
        proof(step("narrow", fact=1, **{end: [[0, 0]]}), IN_CHEBYSHEV[1], ge=["x^2 - 1", side])
        for end, side in (("lower", "x"), ("upper", "-x"))
    ],
    "fact is not refuted": [
        proof(on_average(0), objective="0", ge=["x - y", "y - x"]),
        *(proof(*IN_CHEBYSHEV, ge=[f"{sign}*({T_THREE}) - 1", "2*x - x^2"]) for sign in (1, -1)),
    ],
    "is not a permutation": [proof(average(0, [0, 1]), objective="0", ge=["x", "y"])],
    "the problem lacks": [
        proof(on_average(0), objective="0", ge=["x - y - 1"]),
        proof(on_average(0, [[0], [1], [2]]), objective="0", ge=["x + y - 2*z - 1"], size=3),
        proof(SWAP, ge=["x", "y"]),
        proof(X_FIRST, ge=["x", "y"]),
        proof(SWAP, objective="0", ge=["x", "y + 1"]),
        proof(SWAP, objective="0", ge=["x"], gt=["y"]),
        proof(SWAP, objective="0", ge=["x + y"], psd=[matrix(["x"])]),
        proof(average(0, negated=[0]), objective="0", ge=["x"]),
    ],
    "does not see the whole problem": [
        proof(SPLIT, step("mirror", variable=0, sums=[0, 0]), objective="x^2"),
        proof(step("mirror", variable=0, sums=[0, 0]), objective="0", definitions=[defined("max", "x", "0")]),
        proof(step("mirror", variable=0, sums=[0]), objective="x^2"),
    ],
    "does not keep whole numbers": [
        proof(step("mirror", variable=0, sums=["1/2", 0]), objective="0", integers=[0])
    ],
    "lacks its symmetry": [
        proof(step("mirror", variable=0, sums=[0, 0]), **stated)
        for stated in (
            {},
            {"objective": "0", "ge": ["-x"]},
            {"objective": "0", "ge": ["x"], "gt": ["-x"]},
            {"objective": "0", "psd": [matrix(["-x"])]},
        )
    ],
    # points
    "one coordinate for each": [at(0)],
    "a variable twice, or none": [
        at(0, 0, directions=[[2, []]]),
        at(0, 0, images=[[0, p(1)], [0, p(2)]]),
    ],
    "one direction for each": [at(0, 0, directions=[[0, [1]]])],
    "interval Newton test fails": [
        at("14/10", 0, **ROOT_OF_TWO),
        computed("exp", "68/100", **LOG_OF_TWO),
        computed("exp", 0, solved=["y + 1/10"], directions=[[0, [2]]]),
        computed("abs", 0, solved=["y + 1/10"], directions=[[0, [1]]]),
        at(1, 0, solved=["x^2 + 1/10"], directions=[[0, [1]]]),
        at(0, 0, solved=["x + y", "x + y + 1/10"], directions=[[0, [1, 0]], [1, [0, 1]]]),
    ],
    "has an image or moves": [
        computed("exp", 0, images=[[1, p(5)]]),
        computed("exp", 0, directions=[[1, []]]),
    ],
    "computed too late": [computed("exp", 0, images=[[0, p("y")]])],
    "no value at its point": [
        *(computed(name, x) for name, x in (("log", 0), ("xlogx", 0), ("reciprocal", 0), ("root", -1))),
        computed("power", 0, 0),
        computed("log", "1/200", **LOG_OF_TWO),
        computed("tan", "157/100", **LOG_OF_TWO),
    ],
    "no bound at its point": [computed("exp", 10**4), computed("value", -(10**3000))],
    "violate an inequality": [
        computed("exp", 1, ge=["y - 2718281828459045236/10^18"]),
        at("1414/1000", 0, ge=["14141/10000 - x"], **ROOT_OF_TWO),
        at(1, -1, definitions=[defined("root", "x", degree=2)]),
    ],
    "a strict inequality": [at(0, 0, gt=["x"])],
    "violate an equation": [at("1414/1000", 0, eq=["x - 1414/1000"], **ROOT_OF_TWO)],
    "violate a definition": [at(1, 2, definitions=[defined(name, "x")]) for name in ("abs", "exp")],
    "a fraction for an integer": [
        at("1/2", 0, integers=[0]),
        at(1, 0, solved=["x - 1/2"], directions=[[0, [1]]], integers=[0]),
    ],
    "a matrix inequality": [
        at("1414/1000", "14141/10000", psd=[matrix(["y", "x"], ["x", "y"])], **ROOT_OF_TWO)
    ],
    "may be 0 at its point": [
        changed(
            at(0, 0, fractions=[ps(0, "x")]),
            steps=[
                step("cutoff", value=0),
                total({"facts": [1, 2]}, {"facts": [0], "multiplier": p("x")}),
                step("refute", fact=3),
            ],
        )
    ],
    # moment problems
    "differ in number": [changed(MOMENTS, multipliers=[]), changed(MOMENTS, steps=[])],
    "a negative multiplier": [changed(MOMENTS, multipliers=[-1])],
    "may be negative": [
        changed(MOMENTS, multipliers=[2], steps=[[step("cutoff", value=-1), step("refute", fact=0)]])
    ],
    "multipliers give no contradiction": [changed(MOMENTS, bound=None, multipliers=[0])],
    "no number of atoms": [changed(MOMENTS, atoms=MOMENTS["atoms"] | {"counts": []})],
    # sum-of-squares programs
    "not linear in the unknowns": [with_program(SOS, objective=p(text)) for text in ("y^2", "x")],
    "multiplies two unknowns": [with_condition([["y^2"]])],
    "an identity has a set": [
        with_condition(is_identity=True, inequalities=ps("x")),
        with_condition([["y", "0"], ["0", "y"]], is_identity=True),
    ],
    "has no scaling": [changed(SOS, scalings=[])],
    "a scaling does not match": [changed(SOS, scalings=[SCALING | {"rows": []}])],
    "a scale is not positive": [changed(SOS, scalings=[SCALING | {key: [0]}]) for key in ("scale", "rows")],
    "it claims nothing": [changed(SOS, point=None, separation=None)],
    "an unknown has no value": [changed(SOS, point=SOS["point"] | {key: []}) for key in ("values", "terms")],
    "an identity has terms": [with_condition(is_identity=True)],
    "does not add up": [
        changed(SOS, point=SOS["point"] | {"values": [-1]}),
        changed(with_program(SOS, sense="max"), ray=RAY | {"values": [2]}, separation=None),
        changed(REGION, margins=ps("x^2", "3*x^2")),
    ],
    "from no point": [changed(with_program(SOS, sense="max"), point=None, ray=RAY)],
    "does not improve": [changed(SOS, ray=RAY)],
    "functionals do not match": [separated(("y^2", "y^2")), separated("y^2", order=5001)],
    "negative on a square": [separated("y^2 - x^2*y^2", bound=1)],
    "on a multiple of an equation": [separated("y^2", document=with_condition(equations=ps("x - 1")))],
    "a reducing functional": [separated("y^2", "y^2")],
    "does not match the objective": [separated("2*y^2")],
    "functionals give no contradiction": [
        separated("x^2*y^2", bound=None),
        separated("y^2", bound=None, document=with_condition([["x^2 + y - 1"]])),
    ],
    "a higher degree than its bound": [
        separated("y^2 - x^2*y^2", document=with_condition(inequalities=ps("1 - x^4")), bound=1, order=0)
        | {"point": SOS["point"]},
        separated(
            "-x^2*y^2", document=with_condition([["x^2"]], inequalities=ps("1 - x^4")), bound=None, order=0
        )
        | {"point": SOS["point"]},
    ],
    "a weaker bound": [separated("y^2", bound="1p-99")],
    # regions
    "differ in their variables": [
        changed(REGION, axes=[[1, 0]]),
        changed(with_program(REGION, variables=[], field=[], equilibrium=[]), axes=[]),
    ],
    "no equilibrium": [with_program(REGION, field=ps("1/10^30 - x"))],
    "not zero at the equilibrium": [changed(REGION, lyapunov=p("x^2 + 1"))],
    "its level is not positive": [changed(REGION, level=0)],
    "axes are dependent": [changed(REGION, axes=[[0]])],
    "not positive definite": [
        changed(REGION, margins=ps(text, "2*x^2")) for text in ("0", "x^3", "-x^2", "x^2 + 1")
    ],
    # operators
    "no such letter": [
        with_program(BY_NORMS, objective=in_words(w=1)),
        with_program(BY_NORMS, objective=in_words(**{"x" * 201: 1})),
        with_squares(basis=[[], [1], [3]]),
        changed(OPERATORS, multiples=[[0, [3], [], 1]]),
    ],
    "there is no letter": [
        with_program(BY_NORMS, letters=letters((0, 0))),
        changed(BY_NORMS, frame=[[0, 0, 1]]),
    ],
    "its adjoint do not match": [
        with_program(BY_NORMS, letters=letters(*own)) for own in ([(2, 0), (2, 0)], [(2, 0), (1, 1)])
    ],
    "the scale 0": [changed(BY_NORMS, frame=[[1, 1, 0]])],
    "no word to rewrite": [changed(OPERATORS, rules=[0, 0])],
    "does not permute the letters": [
        with_symmetry(images=[0, 1, 1]),
        with_symmetry(flips=[0, 0]),
        with_symmetry(images=[1, 0, 2]),
    ],
    "does not keep the adjoints": [
        with_symmetry(with_program(BY_NORMS, letters=letters((2, 0), (1, 0), (3, 0))), **own)
        for own in (
            {"images": [0, 3, 2, 1], "flips": [0] * 4},
            {"images": [0, 1, 2, 3], "flips": [0, 1, 0, 0]},
        )
    ],
    "does not keep the parties": [
        with_symmetry(
            with_program(BY_NORMS, letters=letters((1, 0), (2, 1), (3, 1))),
            images=[0, 2, 1, 3],
            flips=[0] * 4,
        )
    ],
    "a symmetry changes the problem": [
        with_symmetry(flips=[0, 1, 1]),
        with_symmetry(with_program(BY_NORMS, relations=INVOLUTIONS[:1])),
        *(
            with_symmetry(with_program(BY_NORMS, **{key: [in_words(x=1, y=-1)]}))
            for key in ("inequalities", "nonnegative_means")
        ),
        with_symmetry(with_program(BY_NORMS, zero_means=[in_words(x=1)])),
    ],
    "do not fit their basis": [
        with_squares(weight=-1),
        with_squares(matrix=[[1], [1]]),
        with_squares(basis=[], matrix=[]),
    ],
    "its squares differ in length": [with_squares(matrix=[[1], [1], []])],
    "a number that is not whole": [with_squares(matrix=[[1], ["1/2"], [0]])],
    "a Gram matrix is not semidefinite": [
        with_squares(matrix=[[1, upper, 0], [lower, 1, 0], [0, 0, 1]], is_gram=True)
        for upper, lower in ((2, 2), (5, 0))
    ],
    "does not keep the basis or the inequality": [
        with_squares(basis=[[], [1], [1, 2]]),
        with_squares(basis=[[1], [1], [2]]),
        with_squares(with_program(OPERATORS, inequalities=[in_words(x=1), in_words(y=1)]), inequality=0),
    ],
    "an inequality has a negative multiplier": [
        changed(with_program(BY_NORMS, nonnegative_means=[in_words(x=1)]), means=[[0, -1]])
    ],
    "no known norm": [
        limited(in_words(x=1, one=1), bound=-9),
        limited(in_words(one=1, xx=-1, yy=1), bound=-9),
        limited(in_words(one=1, xxx=-1), bound=-9),
        *(limited(in_words(one=1, xx=-1, **{word: -1}), bound=-9) for word in ("yyy", "xy")),
        limited(in_words(one=1, xx=-1), bound=-9, letters=letters((2, 0), (1, 0))),
        limited(in_words(one=1, xx=-1, iyyi=-1), bound=-9),
    ],
    "its squares give no contradiction": [changed(OPERATORS, bound=None)],
}
