import json
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest

import marx_problems as marx
from marx_problems.ladder import diagonal
from marx_problems.lowest import sieve, survey
from marx_problems.lowest.search import prove_regular
from moment_relax import InputError


def ladder(n):
    return np.array(diagonal(n), dtype=float)


def sets_up_to(n, highest):
    """All sets of harmonics, from the lowest."""
    return sorted(combinations(range(2, highest + 1, 2), n), key=lambda harmonics: harmonics[::-1])


def box_around(k, rng):
    """Each end is k_i itself, very near it, or far from it."""
    reach = rng.choice([0, 1e-13, 1e-3, 0.1, 2], (2, len(k))) * rng.uniform(size=(2, len(k)))
    return k * np.exp(reach * [[-1], [1]])


def holds(ends, values):
    return np.all((ends[0] <= values) & (values <= ends[1]))


@pytest.mark.parametrize("n", range(1, 7))
def test_up_to_six_stages_the_papers_harmonics_are_the_lowest(solutions, n):
    assert solutions(n).convex_exists
    assert marx.lowest_harmonics(n) == solutions(n).harmonics


@pytest.mark.parametrize("n", [7, 8, 9])
def test_beyond_six_stages_the_lowest_harmonics_are_four_apart(n):
    found = survey(n)
    assert found.harmonics == tuple(range(2, 4 * n, 4)) and {type(h) for h in found.harmonics} == {int}
    assert list(found.boxes) == list(range(2 * n, 4 * n, 2))
    assert found.ruled_out == sets_up_to(n, 4 * n - 2).index(found.harmonics)
    assert found.design.is_regular and holds(found.design.enclosure.T, found.design.k)
    assert marx.Generator(found.design, 1, 1, 1).load_voltage == pytest.approx(n, rel=1e-12)


@pytest.mark.parametrize(("n", "highest", "splits"), [(2, 12, 0), (3, 16, 5), (4, 16, 2), (5, 18, 5)])
def test_the_sieve_leaves_just_the_sets_in_which_the_homotopy_finds_a_convex_design(n, highest, splits):
    left = set()
    for top in range(2 * n, highest + 1, 2):
        for piece in range(2**splits):
            left |= set(sieve.sift(ladder(n), top, piece, splits)[1])
    verdicts = {each: marx.all_solutions(n, each).convex_exists for each in sets_up_to(n, highest)}
    assert set(verdicts.values()) == {True, False}
    assert left == {harmonics for harmonics, exists in verdicts.items() if exists}


@pytest.mark.parametrize("n", range(2, 8))
def test_no_rule_loses_a_solution_of_the_homotopy(n):
    rng = np.random.default_rng(n)
    harmonics = 2 + np.cumsum([0, *rng.choice([2, 4, 6], n - 1)])
    found = marx.all_solutions(n, harmonics)
    assert found.certified and len(found)
    for row in rng.integers(len(found), size=200):
        k = found.k[row]
        for rule in [sieve.narrow_harmonics, sieve.narrow_by_spectrum, *[sieve.narrow] * found.convex[row]]:
            box = box_around(k, rng)
            ranges = np.maximum(harmonics + rng.choice([0, 0, 2, 8], (2, n)) * [[-1], [1]], 2.0)
            assert rule(ladder(n), box, ranges) and holds(box, k) and holds(ranges, harmonics)


@pytest.mark.parametrize("n", [3, 6, 10])
def test_no_rule_loses_a_random_convex_profile(n):
    rng = np.random.default_rng(n)
    narrowed = np.zeros(2)
    for _ in range(300):
        bends = rng.exponential(size=n) * rng.choice([0, 0, 0.1, 10], n)  # straight stretches too
        shape = np.cumsum(np.cumsum(bends) - rng.uniform() * bends.sum())
        k = (shape - shape.min() + rng.uniform(0.05, 2)) / n**2
        box = box_around(k, rng)
        by_spectrum, by_convexity = box.copy(), box.copy()
        assert sieve.narrow_by_spectrum(ladder(n), by_spectrum, np.tile(marx.Design(k).harmonics, (2, 1)))
        assert sieve.narrow_by_convexity(by_convexity)
        assert holds(by_spectrum, k) and holds(by_convexity, k)
        narrowed += [(by_spectrum != box).any(), (by_convexity != box).any()]
    assert narrowed.min() > 50


def test_a_zero_pivot_loses_nothing():
    k, s = marx.all_solutions(3).k[1], 15 * (1 - sieve.MARGIN)
    box = np.array([[2 / s, *k[1:] / 2], [1, 1, 1]])  # B - s K starts with 0 at the lower corner
    assert 2 - s * box[0, 0] == 0
    assert holds(box, k) and sieve.narrow_by_spectrum(ladder(3), box, np.array([[2.0, 4, 6]] * 2))
    assert holds(box, k)


def test_a_set_that_is_not_decided_is_an_error(solutions):
    with pytest.raises(ArithmeticError, match="2, 4, 6 were neither"):
        prove_regular(solutions(3)[1].k, (2, 4, 6))
    with pytest.raises(ArithmeticError, match="4, 6, 8 were neither"):
        prove_regular(solutions(3)[0].k, (4, 6, 8))


def test_an_interrupted_search_resumes(tmp_path):
    class CountingExecutor(ThreadPoolExecutor):
        tasks = 0

        def submit(self, task, *args):
            self.tasks += 1
            return super().submit(task, *args)

    def interrupt(line):
        if line == "highest harmonic 26: 20 of 32 pieces":
            raise KeyboardInterrupt

    path, whole = tmp_path / "run", survey(7)
    with pytest.raises(KeyboardInterrupt):
        marx.lowest_harmonics(7, checkpoint=path, progress=interrupt)
    for remaining in (12, 0):
        with CountingExecutor(1) as executor:
            found = survey(7, executor, checkpoint=path)
        assert (executor.tasks, found.harmonics, found.boxes) == (remaining, whole.harmonics, whole.boxes)

    content = path.read_bytes()
    for other in (marx.lowest_harmonics, marx.all_solutions):
        with pytest.raises(InputError, match="belongs to the harmonics 'lowest' of 7 stages"):
            other(3, checkpoint=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([0], "1 or more"), ([7.0], "whole number"), ([11], "limit is 10"), ([3, 2], "executor must be")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        marx.lowest_harmonics(*arguments)


def test_each_command_takes_the_lowest_harmonics(run):
    lowest = [2, 6, 10, 14, 18, 22, 26]
    listed = json.loads(run("all 7 --harmonics lowest --json")[1])
    assert listed["harmonics"] == lowest and listed["convex_exists"]
    design = json.loads(run("design 7 --harmonics lowest --method homotopy --json")[1])
    assert design["target"] == lowest and design["is_regular"]
    status, _, errors = run("design 12 --harmonics lowest")
    assert status == 2 and "lowest harmonics" in errors


@pytest.mark.parametrize("n", [7, 8])
def test_ngspice_confirms_the_regular_design(run, ngspice, n):
    status, netlist, _ = run(
        f"spice {n} --harmonics lowest --capacitance 10nF --inductance 1uH --voltage 30kV"
    )
    assert status == 0 and "Regular" in netlist
    # The load then holds all the energy, to within twice this share.
    assert ngspice(netlist)["v_load"] == pytest.approx(n * 30e3, rel=1e-6)


@pytest.mark.parametrize(
    "command",
    ["design 7 --method homotopy", "design 7 --solution least-defect", "design 7 --convex", "all 7"],
)
def test_a_design_that_is_not_regular_names_the_way_to_one(run, command):
    assert "'marx design 7 --harmonics lowest'" in " ".join(run(command)[1].split())


def test_printing_a_design_shows_its_note():
    regular, irregular = (marx.regular_solution(n, method="homotopy") for n in (6, 7))
    assert "Not regular" in str(irregular) and "lowest_harmonics(7)" in str(irregular)
    assert regular.note in str(regular) and "lowest" not in str(regular)
    assert str(marx.Design([1])) == repr(marx.Design([1]))
