"""The error estimate against the true error, and the steps that it advises."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from outputs import usual_output

from fastsim import FastsimWarning, InputError, Model, Sweep, simulate
from fastsim.execute.checks.sample import choose_runs

WAVE = Model.from_text("time 0 to 10\nparam w = 1\nstate x = 0\nstate v = w\nx' = v\nv' = -w^2 * x")
AXES = {"w": {"linspace": [0.5, 3, 500]}}


def run(solver, axes=AXES, **keys):
    return Sweep(WAVE, axes=axes, solver=solver, output={"variables": "x"}).run(**keys)


def true_errors(result):
    return abs(result.x - np.sin(result.w * result.time)).max("time")


def advised_step(caught):
    return float(re.search(r"Use step = (\S+)\.$", str(caught[-1].message))[1])


def test_the_estimate_is_the_true_error_of_the_worst_run(tmp_path):
    result = run({"step": 0.02}, store=tmp_path / "out.zarr")
    assert result.step_error_estimate == pytest.approx(float(true_errors(result).max()), rel=0.1)
    assert result.step_error_runs < 100


def test_the_advised_step_does():
    with pytest.warns(FastsimWarning, match="The step of 0.2 gives a relative error of about") as caught:
        run({"step": 0.2})
    assert 1e-6 < true_errors(run({"step": advised_step(caught)})).max() < 1e-5


def test_checking_every_run_or_none(tmp_path):
    result = run({"step": 0.02, "check": "all"}, store=tmp_path / "out.zarr", block_runs=77)
    np.testing.assert_allclose(result.step_error, true_errors(result), rtol=0.1)
    unchecked = run({"step": 0.02, "check": "none"})
    assert unchecked.x.equals(result.x)
    assert "step_error_estimate" not in unchecked.attrs
    assert run({"step": 0.02, "check": "all"}).equals(result)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_auto_step(tolerance, tmp_path):
    solver = {"step": "auto", "tolerance": tolerance}
    result = run(solver, store=tmp_path / "out.zarr")
    assert tolerance / 30 < true_errors(result).max() < tolerance
    assert run(solver, store=tmp_path / "out.zarr").equals(result)
    assert run({"step": json.loads(result.sweep)["solver"]["step"], "tolerance": tolerance}).equals(result)


def test_auto_step_that_cannot_be_found():
    with pytest.raises(InputError, match="finds no step"):
        run({"method": "euler", "tolerance": 1e-13}, axes={"w": [3]})


@pytest.mark.parametrize("step", [1.5, 4])
def test_adolescent_at_too_long_a_step(step):
    output = usual_output("adolescent")
    with pytest.warns(FastsimWarning) as caught:
        simulate("adolescent", solver={"step": step}, output=output)
    advised = simulate("adolescent", solver={"step": advised_step(caught)}, output=output)
    assert advised.step_error_estimate < 1e-5


def test_summaries_are_checked_but_a_plateau_has_no_wrong_time():
    output = {"variables": [], "summaries": {"N": ["time_of_max", "final"], "O": [{"first_crossing": 0.01}]}}
    keys = {"case": "fig6a", "time": {"stop": 5000}, "output": output}
    assert simulate("workout", **keys).step_error_estimate < 1e-7
    with pytest.warns(FastsimWarning, match="in O_first_crossing"):
        simulate("workout", **keys, solver={"step": 40})


def test_the_subset_has_the_corners():
    axes = {"beta": [0.2, 0.9, 0.1, 0.3], "mu": {"linspace": [0, 1, 1000]}}
    axes["draw"] = {"sample": "random", "n": 500, "ranges": {"gamma": [0, 1]}}
    plan = Sweep("workout", axes=axes)._plan
    gamma = plan.axes[2].settings[0].values(np.arange(500))
    corners = {(b, m, d) for b in (1, 2) for m in (0, 999) for d in (gamma.argmin(), gamma.argmax())}
    assert corners <= set(map(tuple, choose_runs(plan, 64)))


def test_on_the_command_line(cli):
    Path("wave.model").write_text(WAVE.text)
    Path("long.toml").write_text('model = "wave.model"\nsolver.step = 0.5\noutput.variables = "x"')
    for _ in range(2):  # a finished store remembers
        status, out, err = cli("run", "long.toml")
        assert status == 0
        assert err.count("warning: The step of 0.5") == 1
        assert "Estimated error: about" in out


def test_the_check_is_not_fooled():
    """By knots closer than the step, by a forcing in step with it, by a total's rounding or by equal peaks."""
    knots = ", ".join(f"({day}, {1 + day % 2})" for day in range(201))
    model = Model.from_text(f"""
        time 0 to 200
        param rate = 0
        param forcing = 0
        lookup season = {knots}
        state y = 1
        y' = (rate * season(time) + forcing * sin(2 * pi * time)) * y
        state a = 8e7
        state b = 0
        flow move: a -> b = 0.01 * a
        balance = a + b - 8e7
    """)
    output = {"variables": [], "summaries": {"y": ["max", "time_of_max"], "balance": "max"}}
    assert simulate(model, set={"rate": 0.5}, output=output).y_max == pytest.approx(np.exp(150), rel=1e-5)
    assert simulate(model, set={"forcing": 1}, output=output).y_max == pytest.approx(
        np.exp(1 / np.pi), rel=1e-5
    )
