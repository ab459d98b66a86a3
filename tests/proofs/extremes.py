"""Small problems at absurd scales. A solve must not raise, and its value must be that at its point.

python tests/proofs/extremes.py FIRST LAST    tries these seeds, and prints each failure
"""

import random
import sys
import traceback
import warnings
from fractions import Fraction
from math import prod

import moment_relax as mr

POWERS = [0, 0, 0, -300, -170, -100, -20, 20, 100, 150, 300]


def try_case(seed, time_limit=1.0):
    draw = random.Random(seed)
    names = ["x", "y", "z"][: draw.randint(1, 3)]

    def terms(count):
        common = draw.choice(POWERS)
        powers = [common if draw.random() < 0.7 else draw.choice(POWERS) for _ in range(count)]
        return [
            (f"{draw.choice([-3, -1, 1, 2])}e{p}", draw.choices(names, k=draw.randint(0, 4))) for p in powers
        ]

    def text(polynomial):
        return " + ".join("*".join([f"({number})", *factors]) for number, factors in polynomial)

    objective = terms(draw.randint(1, 4))
    constraints = [f"{text(terms(3))} {draw.choice(['<=', '>=', '=='])} 0" for _ in range(draw.randint(0, 2))]
    for name in names:
        size = f"1e{draw.choice(POWERS)}"
        constraints += draw.choice([[], [f"{name} >= {size}"], *[[f"-{size} <= {name} <= {size}"]] * 3])
    try:
        problem = mr.Problem(text(objective), constraints, names, integers=names[: draw.random() < 0.25])
    except mr.InputError:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = mr.solve(problem, time_limit=time_limit)
        assert str(result)
    assert "floating point failed" not in result.message, result.message
    if result.best_point is not None:
        point = dict(zip(names, map(Fraction, result.best_point.tolist()), strict=True))
        value = sum(Fraction(number) * prod(map(point.get, factors)) for number, factors in objective)
        assert result.value == float(value)
        assert result.status != "optimal" or result.value >= result.bound


if __name__ == "__main__":
    failures = 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            try_case(seed)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in place if "moment_relax" in frame.filename][-2:] or place[-1:]
            print(seed, repr(error)[:120], *(f"{frame.name}:{frame.lineno}" for frame in own), flush=True)
            failures += 1
    sys.exit(failures > 0)
