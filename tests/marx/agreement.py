"""Whether the hierarchy alone agrees with the homotopy, on seeded sets of harmonics.

python tests/marx/agreement.py FIRST LAST    tries these seeds, and exits with 1 if any disagrees
"""

import sys
import time

import numpy as np

import marx_problems as marx
import moment_relax as mr
from marx_problems.ladder import newton


def harmonics_of(seed):
    """3 to 7 stages. Few sets have a regular design, so in turn they are drawn at random, rounded from the
    spectrum of a convex ladder, and chosen among those so that Newton's method stays convex."""
    random, stages, kind = np.random.default_rng(seed), 3 + seed % 5, seed // 5 % 3
    if kind == 0:
        return tuple(sorted(2 * int(k) for k in 1 + random.choice(2 * stages, stages, replace=False)))
    while True:
        place = np.linspace(0, 1, stages)
        shape = 1 + random.uniform(0, 20) * np.abs(place - random.uniform()) ** random.uniform(1.5, 6)
        shape *= (marx.Design(shape).harmonics[0] ** 2 - 1) / random.choice([3, 15, 35])
        even = tuple(2 * round(harmonic / 2) for harmonic in marx.Design(shape).harmonics)
        if len(set(even)) == stages and (kind == 1 or marx.Design(newton(shape, even), even).is_regular):
            return even


def disagreement(harmonics):
    """What is wrong with the hierarchy's answer, or None; and that answer."""
    solutions = marx.all_solutions(len(harmonics), harmonics)
    result = mr.solve(marx.regular_problem(len(harmonics), harmonics), time_limit=300)
    regular = [design for design in solutions if design.is_regular]
    if not solutions.certified:
        return "the homotopy has no certified list", result
    if result.status != ("optimal" if regular else "infeasible"):
        return f"{result.status}, with {len(regular)} regular designs", result
    if regular and not np.allclose(result.points, [min(regular).scaled], rtol=1e-8, atol=0):
        return f"{result.points} for {min(regular).scaled}", result
    if not result.complete:
        return "the list is not proved", result
    return None if result.certificate.verify() else "the certificate does not verify", result


if __name__ == "__main__":
    faults = 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        start = time.process_time()
        fault, result = disagreement(harmonics := harmonics_of(seed))
        faults += fault is not None
        seconds = time.process_time() - start
        print(
            seed, harmonics, result.status, f"order {result.order}, {seconds:.1f} s", fault or "", flush=True
        )
    print(f"{faults} disagree")
    sys.exit(faults > 0)
