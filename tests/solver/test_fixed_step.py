"""Fixed-step methods on problems with analytic solutions."""

import numpy as np
import pytest

from fastsim import FastsimWarning, Model, Sweep, simulate

pytestmark = pytest.mark.filterwarnings("ignore:The step")  # these take long steps on purpose

ANALYTIC = Model.from_text("""
time 0 to 2
state logistic = 0.1
state forced = 1
state cubic = 0
logistic' = 2 * logistic * (1 - logistic)
forced' = cos(time) * forced
cubic' = 4 * time^3
param n = 10
state a = n - b
state b = time
a' = 0
b' = 0
""")
SOLUTIONS = {"logistic": lambda t: 1 / (1 + 9 * np.exp(-2 * t)), "forced": lambda t: np.exp(np.sin(t))}


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("euler", 1)])
def test_order_of_convergence(method, order):
    steps = 2.0 ** -np.arange(4, 8)
    runs = [
        simulate(ANALYTIC, solver={"method": method, "step": step}, time={"save_every": 0.5})
        for step in steps
    ]
    for name, solution in SOLUTIONS.items():
        errors = [abs(run[name] - solution(run.time)).max() for run in runs]
        assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.1)


def test_times_off_the_grid_are_hit_exactly():
    times = [0.3, 0.31, 0.32, 1, 1.7321, 1.9]
    run = simulate(ANALYTIC, solver={"step": 0.7}, time={"start": 0.3, "stop": 1.9, "save_at": times})
    assert run.time.values.tolist() == times
    np.testing.assert_allclose(run.cubic, run.time**4 - 0.3**4, atol=1e-14)  # RK4 is exact for this


def test_save_times_do_not_change_the_run():
    finals = [
        simulate(ANALYTIC, solver={"step": 0.1}, time={"save_every": every}).forced[-1]
        for every in (2, 0.1, 0.037)
    ]
    assert finals[0] == finals[1] == finals[2]


def test_a_run_that_blows_up_disturbs_no_other():
    model = Model.from_text("time 0 to 2 step 0.01\nstate y = 1\ny' = y^2")
    output = {"summaries": {"y": ["final"]}}
    with pytest.warns(FastsimWarning, match="1 of 3 runs failed.*not_finite.*shorter step"):
        result = Sweep(model, axes={"initial_y": [0.1, 1, 0.2]}, output=output).run()
    assert result.status.values.tolist() == [1, 2, 1]
    failed = result.sel(initial_y=1)
    assert failed.y.sel(time=0.5) == pytest.approx(2)
    assert failed.y.sel(time=slice(1.1, None)).isnull().all()
    assert failed.y_final.isnull()
    alone = Sweep(model, axes={"initial_y": [0.1, 0.2]}, output=output).run()
    assert result.sel(initial_y=[0.1, 0.2]).equals(alone)


def test_initial_values_are_worked_out_for_each_run():
    axes = {"n": [10, 20], "start": {"cases": {"usual": {}, "set": {"initial_b": 1}}}}
    result = Sweep(ANALYTIC, axes=axes, time={"start": 3, "stop": 4}, solver={"step": 1}).run()
    assert result.a.sel(time=4).values.tolist() == [[7, 9], [17, 19]]


WINDOW = Model.from_text("""
time 0 to 5
param a = 1
state inside = 0
state y = 1
inside' = if(a <= time < a + 1, 1, 0)
y' = if(2 * time >= 2 * a, -2, 1) * y
is_after = time > a
""")


def run_window(starts, step, **keys):
    output = {"variables": ["inside", "y", "is_after"]}
    return Sweep(WINDOW, axes={"a": starts}, solver={"step": step}, output=output, **keys).run()


@pytest.mark.parametrize("step", [0.1, 1 / 3, 0.77, 5])
def test_steps_end_on_each_lanes_own_switch(step):
    starts = [0, 0.1, 0.3, 1, *np.random.default_rng(1).uniform(0, 4, 30), 4]
    result = run_window(starts, step)
    assert abs(result.inside - (result.time - result.a).clip(0, 1)).max() < 1e-14


def test_rk4_keeps_its_order_across_a_switch():
    steps, a = 2.0 ** -np.arange(4, 8), np.array([0.123, 2.7182])
    runs = [run_window(a, step) for step in steps]
    errors = [abs(run.y[:, -1] / np.exp(a - 2 * (5 - a)) - 1).max() for run in runs]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(4, abs=0.1)


def test_a_saved_comparison_is_exact_at_its_switch():
    run = run_window([1], 0.5, time={"save_at": [0.5, 1, 1.5]}).sel(a=1)
    assert run.is_after.values.tolist() == [0, 0, 1]
