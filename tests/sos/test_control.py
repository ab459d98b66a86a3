"""Optimal control, against Riccati's equation, direct collocation and known least times."""

import pickle

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize

import moment_relax as mr


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_regulator_has_the_cost_and_the_law_of_riccatis_equation(seed):
    a, q, final = np.random.default_rng(seed).integers([-4, 1, 0], [3, 6, 5]) / 4
    gain = solve_ivp(lambda _, p: 2 * a * p + q - p**2, (0, 1), [final], rtol=1e-11, atol=1e-12).y[0, -1]
    plan = mr.optimal_control(
        [f"{a}*x + u"],
        "x",
        "u",
        cost=f"{q}*x^2 + u^2",
        final_cost=f"{final}*x^2",
        start=[1],
        horizon=1,
        within=["x^2 <= 9", "u^2 <= 9"],
    )
    assert gain - 2e-4 < plan.bound <= gain <= plan.value + 1e-8 < gain + 2e-4 and plan.certificate.verify()
    assert plan.feedback(0, [1]) == pytest.approx([-gain], abs=0.02)
    assert float(plan.value_function.subs({"x": 1, "t": 0})) == pytest.approx(plan.bound)


@pytest.mark.parametrize("seed", range(2))
def test_the_bound_is_just_below_the_cost_of_direct_collocation(seed):
    c, end = np.random.default_rng(seed).integers([-4, -2], [5, 3]) / 4
    times = np.linspace(0, 1, 41)

    def defects(z):
        x, rate = z[:41], c * z[:41] ** 2 + times + z[41:]
        return np.r_[np.diff(x) - (rate[1:] + rate[:-1]) / 80, x[0] - 1, x[-1] - end]

    direct = minimize(
        lambda z: np.trapezoid(z[:41] ** 2 + z[41:] ** 2, times),
        np.zeros(82),
        method="SLSQP",
        bounds=[(-2, 2)] * 41 + [(-4, 4)] * 41,
        constraints={"type": "eq", "fun": defects},
        tol=1e-10,
    ).fun
    plan = mr.optimal_control(
        [f"{c}*x^2 + t + u"],
        "x",
        "u",
        cost="x^2 + u^2",
        start=[1],
        horizon=1,
        target=f"x == {end}",
        within=["x^2 <= 4", "u^2 <= 16"],
        order=3,
    )
    assert plan.bound == pytest.approx(direct, rel=3e-3) and plan.value == pytest.approx(direct, rel=1e-2)
    assert plan.states[-1, 0] == pytest.approx(end, abs=3e-3) and plan.certificate.verify()


@pytest.mark.parametrize(
    "drift", ["sin(2*x)", "exp(-x)", "tanh(2*x)", "log(1 + x)", "cos(x**2)", "atan(pi*x/4)", "x*sin(1)"]
)
def test_the_least_time_against_a_drift_is_an_integral(drift, tmp_path):
    gain = np.random.default_rng(len(drift)).integers(1, 9) / 8
    rate = sympy.lambdify("x", f"1 + {gain}*({drift})")
    least = quad(lambda x: 1 / rate(x), 0, 1)[0]
    limits = ["0 <= x <= 1", "u^2 <= 1"]
    plan = mr.optimal_control(
        [f"u + {gain}*({drift})"], "x", "u", cost=1, start=[0], target="x == 1", within=limits, order=3
    )
    assert plan.status == "bound" and 0.99 * least < plan.bound <= least
    plan.certificate.save(tmp_path / "plan.json")
    verdict = mr.Certificate.load(tmp_path / "plan.json").verify()
    assert verdict.valid and "auxiliary" not in str(verdict)
    assert pickle.loads(pickle.dumps(plan)).feedback(0, [0.5]) == pytest.approx([1], abs=0.01)


def test_a_pendulum_is_bounded_just_below_the_cost_of_direct_collocation():
    times = np.linspace(0, 1, 31)

    def defects(z):
        angle, speed, torque = z.reshape(3, -1)
        rates = np.array([speed, torque - np.sin(angle)])
        steps = np.diff([angle, speed]) - (rates[:, 1:] + rates[:, :-1]) / 60
        return np.r_[steps.ravel(), angle[0] - 1, speed[0]]

    direct = minimize(
        lambda z: np.trapezoid((z**2).reshape(3, -1).sum(axis=0), times),
        np.zeros(93),
        method="SLSQP",
        constraints={"type": "eq", "fun": defects},
        tol=1e-10,
    ).fun
    plan = mr.optimal_control(
        ["w", "u - sin(a)"],
        "a w",
        "u",
        cost="a^2 + w^2 + u^2",
        start=[1, 0],
        horizon=1,
        within=["0 <= a <= 3/2", "w^2 <= 1", "u^2 <= 1"],
        order=3,
    )
    assert 0.995 * direct < plan.bound < plan.value < 1.005 * direct and plan.certificate.verify()


def test_a_function_in_the_final_cost_and_a_target_that_a_function_puts_out_of_reach():
    given = {"start": [0], "horizon": 1, "within": ["x^2 <= 4", "u^2 <= 1"], "order": 2}
    plan = mr.optimal_control(["u"], "x", "u", cost=0, final_cost="exp(x/2)", **given)
    assert 0.995 < plan.bound / np.exp(-1 / 2) <= 1 and plan.certificate.verify()
    plan = mr.optimal_control(["sin(u)"], "x", "u", cost=0, target="x >= 0.85", **given)
    assert plan.status == "infeasible" and plan.certificate.verify()


def test_a_law_keeps_to_the_domain_of_a_root():
    """Braking is cheapest at u = -3, the end of the domain, where it costs 4 at the speed 3."""
    plan = mr.optimal_control(
        ["u + sqrt(3 + u)"],
        "x",
        "u",
        cost="1 + abs(u)",
        start=[1],
        target="x == 0",
        within="x^2 <= 4",
        order=2,
    )
    assert plan.bound <= 4 / 3 == pytest.approx(plan.value, abs=5e-3) and plan.controls.min() > -3.01


def test_a_function_without_bands_is_named():
    plan = mr.optimal_control(
        ["sin(u)"], "x", "u", cost="x", start=[0], horizon=1, within="x^2 <= 4", order=2
    )
    assert plan.bound == pytest.approx(-1 / 2) and "near sin(u)" in plan.message and plan.certificate.verify()


def test_the_exchange_method_does_not_call_its_atoms_an_optimal_path():
    """The logarithm has no bound here, and so no bands."""
    limits = ["0 <= x <= 1", "0 <= u <= 1"]
    plan = mr.optimal_control(
        ["u"], "x", "u", cost="1 - log(u)", start=[0], target="x == 1", within=limits, order=1
    )
    assert plan.status == "bound" and 0.99 < plan.bound <= 1 and plan.certificate.verify()


def test_the_least_time_of_a_double_integrator_with_a_speed_limit(tmp_path):
    """It brakes for 2, coasts for 1/2, and accelerates for 1."""
    limits = ["x^2 <= 4", "y^2 <= 1", "u^2 <= 1"]
    plan = mr.optimal_control(
        ["y", "u"], "x y", "u", cost=1, start=[1, 1], target=["x == 0", "y == 0"], within=limits, order=3
    )
    assert (
        3.35 < plan.bound < 3.5 and plan.value == pytest.approx(3.5, abs=0.02) and "simulated" in repr(plan)
    )
    assert np.abs(plan.controls).max() <= 1 + 1e-6 and len(plan.plot(Figure().subplots()).lines) == 3
    plan.certificate.save(tmp_path / "plan.json")
    assert "x' = y from 1" in str(mr.Certificate.load(tmp_path / "plan.json").verify())
    assert pickle.loads(pickle.dumps(plan)).feedback(0.5, [1.4, 0.5]) == pytest.approx(
        plan.feedback(0.5, [1.4, 0.5])
    )


def test_a_small_disc_counts_as_reached_only_within_a_thousandth_of_the_scale():
    limits = ["u^2 + w^2 <= 1", "x^2 <= 4", "y^2 <= 4"]
    plan = mr.optimal_control(
        ["u", "w"],
        "x y",
        "u w",
        cost=1,
        start=[0.6, 0.8],
        target="x^2 + y^2 <= 1/400",
        within=limits,
        order=2,
    )
    assert plan.value == pytest.approx(0.95, abs=2e-3) and np.linalg.norm(plan.states[-1]) <= 0.05 + 2e-3


@pytest.mark.usefixtures("counted_time")
def test_a_law_is_improved_before_the_time_runs_out():
    """A fishery grows to 1/2 in the time log 4, yields 1/4 there, and is fished down for the last 2."""
    limits = ["0 <= u <= 1", "0 <= x <= 1"]
    plan = mr.optimal_control(
        ["x*(1 - x) - u*x"], "x", "u", cost="-u*x", start=[0.2], horizon=8, within=limits, time_limit=0.3
    )
    assert "time limit" in plan.message
    assert plan.value == pytest.approx(-(6 - np.log(4)) / 4 - np.log(2), abs=1e-3)


def test_a_law_keeps_to_a_limit_on_the_states_between_its_pieces():
    plan = mr.optimal_control(
        ["(1 - y^2)*x - y + u", "x"],
        "x y",
        "u",
        cost="x^2 + y^2 + u^2",
        start=[0, 1],
        horizon=10,
        within=["u^2 <= 1", "-1/4 <= x <= 2", "y^2 <= 4"],
        order=3,
    )
    assert plan.bound < plan.value < 1.05 * plan.bound and plan.states[:, 0].min() > -0.251


@pytest.mark.parametrize(("goal", "status"), [("1", "bound"), ("1001/1000", "infeasible")])
def test_a_target_is_out_of_reach_only_if_it_is(goal, status):
    limits = ["x^2 <= 9", "u^2 <= 1"]
    plan = mr.optimal_control(
        ["u"], "x", "u", cost="abs(u)", start=[0], horizon=1, target=f"x >= {goal}", within=limits, order=1
    )
    assert plan.status == status and plan.certificate.verify() and (plan.bound <= 1) == (status == "bound")


def test_units_do_not_matter():
    x, u = sympy.symbols("x u")
    plan = mr.optimal_control(
        [u],
        [x],
        [u],
        cost=u**2,
        start=[3000],
        horizon=10**4,
        target=sympy.Eq(x, 2000),
        within=[x >= 0, x <= 5000, u**2 <= 1],
    )
    assert plan.bound == pytest.approx(100) and plan.value == pytest.approx(100, rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": [3]}, "start: it is outside the constraints"),
        ({"within": "exp(x) <= 2"}, r"start: it is outside .* -exp\(x\) \+ 2 >= 0"),
        ({"within": "1/(1 + x^2) >= 0.6"}, "start: it is outside"),
        ({"within": "sin(x) == 0"}, "start: it is outside"),
        ({"cost": "log(x - 2)"}, "start: log.* has no value"),
        ({"cost": "u/(x - 1)"}, "start: .* has no value"),
        ({"start": [0, 0]}, "one entry for each of the 1 states"),
        ({"horizon": 0}, "positive number"),
        ({"target": "u == 0"}, "target: .*'u'"),
        ({"cost": "v^2"}, "cost.*'v'"),
        ({"controls": "x"}, "both a state and a control"),
    ],
)
def test_mistakes(changes, words):
    given = {"field": ["u"], "states": "x", "controls": "u", "cost": 1, "start": [1], "within": "x^2 <= 4"}
    with pytest.raises(mr.InputError, match=words):
        mr.optimal_control(**given | changes)


def test_the_law_is_held_just_outside_the_horizon_and_refused_further_out():
    limits = ["x^2 <= 4", "u^2 <= 4"]
    plan = mr.optimal_control(["u"], "x", "u", cost="x^2 + u^2", start=[1], horizon=2, within=limits, order=2)
    assert plan.feedback(2.4, [1]) == plan.feedback(2, [1]) != plan.feedback(1, [1])
    assert plan.feedback(-0.4, [1]) == plan.feedback(0, [1])
    with pytest.raises(mr.InputError, match=r"2\.6 is beyond the horizon 2\b.*min\(t, 2\)"):
        plan.feedback(2.6, [1])
    with pytest.raises(mr.InputError, match="before the start"):
        plan.feedback(-0.6, [1])


def test_a_free_horizon_has_a_law_at_every_later_time():
    limits = ["x^2 <= 4", "u^2 <= 1"]
    plan = mr.optimal_control(["u"], "x", "u", cost=1, start=[2], target="x == 0", within=limits)
    assert plan.feedback(100, [2]) == pytest.approx([-1], abs=1e-3)
    with pytest.raises(mr.InputError, match="before the start"):
        plan.feedback(-100, [2])
