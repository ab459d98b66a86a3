import numpy as np
import pytest
from scipy.linalg import eig, expm

import marx_problems as marx
from marx_problems import plots
from marx_problems.circuit import Circuit
from marx_problems.equations import ladder_matrix
from moment_relax import InputError

PRINTED_7 = marx.Design(np.array([2.07061, 1.05669, 1.04940, 1.05715, 1.06861, 1.08449, 1.85298]) / 49)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_modes_agree_with_the_state_space_model(n):
    design = marx.Design(np.random.default_rng(n).uniform(0.02, 0.3, n))
    start = np.concatenate([np.zeros(n), np.ones(n), np.zeros(n + 2)])
    state = expm(2.1 * design.state_matrix) @ start
    state[2 * n] *= n
    now = marx.Generator(design, 1, 1, 1).simulate(2.1)
    np.testing.assert_allclose(
        np.vstack([now.parasitic_voltage, now.capacitor_voltage, now.loop_current]).T[0], state
    )
    end = expm(np.pi * design.state_matrix) @ start
    assert design.transfer_loss == pytest.approx(1 - end[2 * n] ** 2)
    frequencies = np.sort(np.linalg.eigvals(design.state_matrix).imag)[-n - 1 :]
    np.testing.assert_allclose(frequencies, [1, *design.harmonics])


def test_every_exact_solution_transfers_all_the_energy(solutions):
    for design in solutions(6):
        assert design.transfer_loss < 1e-24
        assert marx.Generator(design, "10nF", "1uH", "30kV").load_voltage == pytest.approx(180e3, rel=1e-12)


def test_the_printed_row_for_seven_stages_is_convex_but_not_resonant():
    assert PRINTED_7.is_convex and not PRINTED_7.is_resonant and not PRINTED_7.is_regular
    assert PRINTED_7.harmonics[-1] == pytest.approx(13.230, abs=1e-3)
    _, left, right = eig(np.array(ladder_matrix(7), dtype=float) / PRINTED_7.k, left=True)
    assert PRINTED_7.condition == pytest.approx(1 / abs((left * right).sum(axis=0)).min())
    assert PRINTED_7.condition == pytest.approx(1.0502, abs=1e-4)


@pytest.mark.parametrize(("n", "most"), [(7, 4e-7), (8, 5.3e-6)])
def test_convex_design_loses_little_and_says_it_is_not_resonant(n, most):
    design = marx.convex_design(n)
    assert design.transfer_loss <= most and np.diff(design.scaled, 2).min() > -1e-14
    assert np.abs(design.harmonics - design.target).max() < 1
    assert design.is_convex and not design.is_regular and "not exactly resonant" in design.note


def test_convex_design_stays_useful_beyond_the_reach_of_enumeration():
    assert marx.convex_design(16).transfer_loss < 1e-4


def test_convex_design_is_the_regular_solution_where_there_is_one(solutions):
    np.testing.assert_array_equal(marx.convex_design(5).k, solutions(5)[0].k)


@pytest.mark.parametrize("harmonics", [(4, 6), (2, 6, 8, 12)])
def test_convex_design_does_not_escape_to_vanishing_capacitors(harmonics):
    design = marx.convex_design(len(harmonics), harmonics)
    assert design.is_convex and np.all(design.harmonics < np.array(harmonics) + 1.1)


def test_convex_design_says_when_it_lands_on_other_even_harmonics():
    design = marx.convex_design(4, (2, 6, 8, 12))
    assert design.transfer_loss < 1e-20 and not design.is_regular and "other harmonics" in design.note


def test_a_mode_too_fast_for_the_grid_still_counts_in_the_peaks():
    circuit = Circuit.nominal(np.array([1e-7, 0.2]))
    sampled = circuit.response(np.linspace(0, np.pi, 300_001))
    for name, peak in vars(circuit.peaks()).items():
        np.testing.assert_allclose(peak, abs(getattr(sampled, name)).max(axis=1), rtol=2e-3)


def test_tolerance_study_is_seeded_and_quadratic_in_the_tolerance(solutions):
    design = solutions(4)[0]
    small, large = (marx.tolerance_study(design, share, samples=300) for share in (0.001, 0.002))
    assert (1 - large.mean) / (1 - small.mean) == pytest.approx(4, rel=0.01)
    assert small == marx.tolerance_study(design, 0.001, samples=300)
    assert small.mean != marx.tolerance_study(design, 0.001, samples=300, seed=1).mean
    assert marx.tolerance_study(design, 0, samples=1).worst == 1
    with pytest.raises(InputError, match="share"):
        marx.tolerance_study(design, 2)


def test_pseudospectrum_is_the_inverse_norm_of_the_resolvent(solutions):
    design, s = solutions(3)[0], 0.5 + 3j
    resolvent = np.linalg.inv(s * np.eye(11) - design.state_matrix)
    values = marx.pseudospectrum(design, [s, -s, s.conjugate(), 4j])
    np.testing.assert_allclose(values, [1 / np.linalg.norm(resolvent, 2)] * 3 + [0], atol=1e-12)


@pytest.mark.parametrize("k", [[], [[0.1]], [0.1, 0], [-1], [np.nan], ["a"], [1j], None, [[1], [1, 2]]])
def test_bad_capacitor_ratios_are_refused(k):
    with pytest.raises(InputError):
        marx.Design(k)


@pytest.mark.parametrize("n", range(1, 9))
def test_ngspice_multiplies_the_voltage_by_n(solutions, ngspice, n):
    text = marx.netlist(marx.Generator(solutions(n)[0], "10nF", "1uH", "30kV"))
    assert ngspice(text)["v_load"] == pytest.approx(n * 30e3, rel=1e-5)


@pytest.mark.parametrize(
    "units", [("1pF", "1nH", "1mV"), ("1F", "1H", "1V"), ("1mF", "1nH", "2MV"), ("1pF", "1H", "5V")]
)
def test_ngspice_agrees_on_a_detuned_circuit_at_any_scale(ngspice, units):
    generator = marx.Generator(marx.Design([0.3, 0.05, 0.2]), *units)
    assert ngspice(marx.netlist(generator))["v_load"] == pytest.approx(generator.load_voltage, rel=1e-3)


def test_ngspice_sees_the_same_peaks(solutions, ngspice):
    generator = marx.Generator(solutions(3)[1], "10nF", "1uH", "30kV")
    probes = {
        "C2": ("v(m2) - v(s1)", "i(L2)"),
        "L2": ("v(s2) - v(m2)", "i(L2)"),
        "CP2": ("v(s2)", "i(L3) - i(L2)"),
        "CP3": ("v(s3)", "i(L3) + i(LLOAD)"),
        "LLOAD": ("v(s3) - v(load)", "i(LLOAD)"),
        "CLOAD": ("v(load)", "i(LLOAD)"),
    }
    lines = [
        f"let {kind}_{name} = vecmax(abs({probe}))\nprint {kind}_{name}\n"
        for name, pair in probes.items()
        for kind, probe in zip("vi", pair, strict=True)
    ]
    seen = ngspice(marx.netlist(generator).replace("print v_load\n", "".join(lines)))
    parts = {part.name: part for part in generator.parts()}
    for name in probes:
        peaks = (seen[f"v_{name.lower()}"], seen[f"i_{name.lower()}"])
        assert peaks == pytest.approx((parts[name].peak_voltage, parts[name].peak_current), rel=1e-3)


def test_the_picture_of_a_wide_pseudospectrum_holds_its_largest_level():
    design = marx.Design([1e-3])
    ax = plots.pseudospectra([design]).axes[0]
    right, top = ax.get_xlim()[1], ax.get_ylim()[1]
    share = np.linspace(0, 1, 50)
    assert marx.pseudospectrum(design, [right + 1j * top * share, right * share + 1j * top]).min() >= 10**0.3
