"""The benchmark problems, and who is run on each."""

from collections.abc import Callable
from functools import partial
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
import sympy
from scipy.spatial.transform import Rotation

import marx_problems as marx
import moment_relax as mr


def _names(n):
    return [f"x{i}" for i in range(1, n + 1)]


def _balls(n, run=20):
    names = _names(n)
    return [" + ".join(f"{x}^2" for x in names[start : start + run]) + " <= 1" for start in range(0, n, run)]


def small_problems(rounds):
    """Six shapes in two to four variables, each with new coefficients in each round; as pairs of texts."""
    random, problems = np.random.default_rng(0), []
    for _ in range(rounds):
        (a, b, c, d, e), (p, q) = random.uniform(-1, 1, 5).round(3), random.uniform(1, 2, 2).round(3)
        problems += [
            (f"x^4 + y^4 - {p}*x*y + {a}*x + {b}*y", [f"x^2 + y^2 <= {q}"]),
            (f"{a}*x*y + {b}*y*z + {c}*x^2 + {d}*x + {e}*z", [f"-1 <= {x} <= 1" for x in "xyz"]),
            (f"{a}*x*y + {b}*y*z + {c}*z*w + {d}*x + {e}*w", ["x^2 + y^2 + z^2 + w^2 == 1"]),
            (f"x^4 + y^4 + {a}*x^2*y + {b}*x*y + {c}*x + {d}*y", []),
            (f"(x - {p})^2 + (y - {q})^2", [f"x + y <= {p}", "x >= 0", "y >= 0"]),
            (f"{a}*x*y*z + {b}*x^3 + {c}*y^2 + {d}*z", [f"x^2 + y^2 + z^2 <= {p}", f"x + y + z >= {e}"]),
        ]
    return problems


def dense_polynomial(n, top, box=False):
    """Every monomial of degree 1 to ``top`` with a seeded normal coefficient, on the unit ball or box."""
    random = np.random.default_rng(n)
    monomials = [m for degree in range(1, top + 1) for m in combinations_with_replacement(_names(n), degree)]
    region = [f"-1 <= {x} <= 1" for x in _names(n)] if box else _balls(n, n)
    return mr.Problem(" ".join(f"{random.normal():+.4f}*{'*'.join(m)}" for m in monomials), region)


def dense_quartic(n):
    return dense_polynomial(n, 4)


def max_cut(n):
    """A seeded random graph in which each edge is present with probability one half."""
    random = np.random.default_rng(n)
    edges = [(a, b) for a, b in combinations(_names(n), 2) if random.random() < 0.5]
    return mr.Problem(
        " + ".join(f"(1 - {a}*{b})/2" for a, b in edges), [f"{x}^2 == 1" for x in _names(n)], sense="max"
    )


def rosenbrock(n, balls=True):
    terms = [f"100*(x{i} - x{i - 1}^2)^2 + (1 - x{i})^2" for i in range(2, n + 1)]
    return mr.Problem("1 + " + " + ".join(terms), _balls(n) if balls else [])


def broyden(n, balls=True):
    def residual(i):
        return (
            f"(3 - 2*x{i})*x{i} + 1" + (f" - x{i - 1}" if i > 1 else "") + (f" - 2*x{i + 1}" if i < n else "")
        )

    return mr.Problem(" + ".join(f"({residual(i)})^2" for i in range(1, n + 1)), _balls(n) if balls else [])


def wood(n, balls=True):
    terms = [
        f"100*(x{i + 1} - x{i}^2)^2 + (1 - x{i})^2 + 90*(x{i + 3} - x{i + 2}^2)^2 + (1 - x{i + 2})^2"
        f" + 10*(x{i + 1} + x{i + 3} - 2)^2 + 0.1*(x{i + 1} - x{i + 3})^2"
        for i in range(1, n - 2, 2)
    ]
    return mr.Problem("1 + " + " + ".join(terms), _balls(n) if balls else [])


def signs(n):
    """A quadratic with seeded normal coefficients, in variables that are 1 or -1."""
    random, names = np.random.default_rng(n), _names(n)
    terms = [f"{a}*{b}" for i, a in enumerate(names) for b in names[:i]] + names
    return mr.Problem(
        " ".join(f"{random.normal():+.4f}*{term}" for term in terms), [f"{x}^2 == 1" for x in names]
    )


def grid(n):
    """A ladder of n rungs with a unit vector at each node, and seeded couplings of neighbours."""
    random, nodes = np.random.default_rng(n), range(2 * n)
    edges = [(i, i + step) for i in nodes for step in (1, 2) if i + step in nodes]
    terms = [f"{random.normal():+.3f}*{a}{i}*{b}{j}" for i, j in edges for a in "uv" for b in "uv"]
    return mr.Problem(" ".join(terms), [f"u{i}^2 + v{i}^2 == 1" for i in nodes])


def rotation(n, binary=False):
    """The unit quaternion q that turns n seeded vectors a into their images b, of which half are wrong.

    A pair costs |b q - q a|^2, but at most 0.01. With ``binary``, a variable for each pair chooses which.
    """
    random, q, keeps = np.random.default_rng(n), mr.variables("q", 4), mr.variables("keeps", n)
    sources, wrong = Rotation.random(2 * n, random_state=n).apply([1, 0, 0]).reshape(2, n, 3)
    images = Rotation.random(random_state=0).apply(sources) + random.normal(0, 0.01, (n, 3))
    images[::2], costs = wrong[::2], []
    for a, b in zip(sources, images, strict=True):
        misfit = np.zeros((4, 4))
        misfit[1:, 0], misfit[0, 1:], misfit[1:, 1:] = b - a, a - b, np.cross(np.eye(3), a + b)
        costs.append(q @ (misfit.T @ misfit).round(6) @ q)
    if not binary:
        return mr.Problem(sum(np.minimum(cost, 0.01) for cost in costs), [q @ q == 1])
    paid = mr.variables("paid", n)
    limits = [paid[k] >= cost - 5 * (1 - keeps[k]) for k, cost in enumerate(costs)]
    ranges = [q >= -1, q <= 1, paid >= 0, keeps >= 0, keeps <= 1]
    return mr.Problem((paid + 0.01 * (1 - keeps)).sum(), [q @ q == 1, *limits, *ranges], integers=keeps)


def cubes(n):
    """The most lopsided sample: the greatest third moment of n numbers with a given mean and variance."""
    x = mr.variables("x", n)
    return mr.Problem((x**3).sum(), [x.sum() == 0, (x**2).sum() == 1], sense="max")


def paley(n, binary=False):
    """The largest stable set of Paley's graph: as polynomial equations, or as a ``binary`` linear program."""
    x = mr.variables("x", n)
    edges = [(x[i], x[j]) for i, j in combinations(range(n), 2) if pow(j - i, n // 2, n) == 1]
    if binary:
        return mr.Problem(x.sum(), [x >= 0, x <= 1, *(u + v <= 1 for u, v in edges)], sense="max", integers=x)
    return mr.Problem(x.sum(), [x**2 == x, *(u * v == 0 for u, v in edges)], sense="max")


def machines(jobs, count):
    """The shortest schedule of seeded jobs on identical machines."""
    lengths, x = np.random.default_rng(jobs).integers(100, 1000, jobs), mr.variables("x", (jobs, count))
    end = mr.variables("end")
    constraints = [x >= 0, x <= 1, x.sum(axis=1) == 1, lengths @ x <= end, end <= lengths.sum()]
    return mr.Problem(end, constraints, integers=[end, *x.ravel()])


class LowPass(NamedTuple):
    """The filter with the least ripple. Its gain is a polynomial in the cosine of the frequency, and is to be
    at its level on each band."""

    degree: int
    bands: tuple[tuple[str, str, int], ...] = (("-1", "3/4", 0), ("4/5", "1", 1))

    def solver(self):
        c, ripple = sympy.symbols("c ripple")
        gain = sum(
            tap * sympy.chebyshevt(k, c) for k, tap in enumerate(sympy.symbols(f"tap:{self.degree + 1}"))
        )
        conditions = [
            mr.sos(ripple + sign * (gain - level), on=[c >= sympy.Rational(low), c <= sympy.Rational(high)])
            for low, high, level in self.bands
            for sign in (1, -1)
        ]
        return partial(mr.solve_sos, ripple, conditions, variables=[c])


class Workload(NamedTuple):
    """``limit`` is the seconds after which a peer is stopped, unless it is among those run ``to_the_end``.

    The peers get the relaxation of the ``order`` in the options, and otherwise the lowest from 2 on.
    ``for_scip`` is the same problem as a user of SCIP would state it.
    """

    problem: Callable[[], mr.Problem | LowPass]
    options: dict
    peers: tuple[str, ...] = ()
    limit: float = 10
    to_the_end: tuple[str, ...] = ()
    for_scip: Callable[[], mr.Problem] | None = None


TOOLS = ("ncpol2sdpa", "pounce", "SCIP")
SOLVERS = ("SDPA", "CSDP", "Clarabel", "SCS")
ONE = {"optimizers": "one"}

WORKLOADS = {
    "marx-6": Workload(
        partial(marx.regular_problem, 6),
        {"order": 4},
        ("sdpa-python", *SOLVERS, *TOOLS),
        10,
        ("SDPA", "sdpa-python"),
    ),
    "marx-8-loosened": Workload(
        partial(marx.regular_problem, 8, slack=0.67), {"order": 4}, ("SDPA", "CSDP"), 200, ("SDPA",)
    ),
    "marx-7-regular": Workload(partial(marx.regular_problem, 7, range(2, 28, 4)), {}, ("SCIP",), 60),
    "marx-8-regular": Workload(partial(marx.regular_problem, 8, range(2, 32, 4)), {}, ("SCIP",), 60),
    "quartic-10": Workload(partial(dense_quartic, 10), {}, (*TOOLS, *SOLVERS)),
    "quartic-14": Workload(partial(dense_quartic, 14), {}, (*TOOLS, *SOLVERS), 5),
    "quartic-20": Workload(partial(dense_quartic, 20), {}, ("SCS",)),
    "quartic-30": Workload(partial(dense_quartic, 30), {}, ("SCS",), to_the_end=("SCS",)),
    "quartic-50": Workload(partial(dense_quartic, 50), {}),
    "quartic-60": Workload(partial(dense_quartic, 60), {}),
    "box-quartic-20": Workload(partial(dense_polynomial, 20, 4, box=True), ONE, ("SCS",), 20),
    "sextic-16": Workload(partial(dense_polynomial, 16, 6), ONE, ("SCS",), 20),
    "rotation-100": Workload(
        partial(rotation, 100), {}, ("SCIP",), for_scip=partial(rotation, 100, binary=True)
    ),
    "cubes-40": Workload(partial(cubes, 40), ONE, ("SCIP",)),
    "paley-61": Workload(
        partial(paley, 61), {"order": 2, **ONE}, ("SCIP",), for_scip=partial(paley, 61, binary=True)
    ),
    "machines-15": Workload(partial(machines, 15, 5), {}, ("SCIP",)),
    "filter-121": Workload(partial(LowPass, 60), {}, ("HiGHS on a grid",)),
    "signs-40": Workload(partial(signs, 40), {}, ("SCIP",), 30),
    "max-cut-14": Workload(partial(max_cut, 14), {"order": 2}, (*TOOLS, *SOLVERS), 5),
    "max-cut-60": Workload(partial(max_cut, 60), {"order": 1}, (*TOOLS, *SOLVERS), 5),
    "max-cut-60-solved": Workload(partial(max_cut, 60), {}, ("SCIP",), 30),
    "rosenbrock-100": Workload(partial(rosenbrock, 100), {}, ("ncpol2sdpa", "SCIP", *SOLVERS)),
    "rosenbrock-1000": Workload(partial(rosenbrock, 1000), {}),
    "broyden-1000": Workload(partial(broyden, 1000), {}),
    "wood-1000": Workload(partial(wood, 1000), {}),
}
