"""Conditions that a solver would miss get a warning."""

import pytest

from fastsim import InputError, Model, Sweep
from fastsim.execute.checks.refinement import _has_waves
from fastsim.execute.execution import Execution

ADAPTIVE = {"method": "dop853"}


def model_with(rate):
    return Model.from_text(
        f"time 0 to 100 step 1\nparam k = 5\nlookup f = (0, 0), (9, 1)\nstate x = 1\nstate y = 0\n"
        f"x' = -x\ny' = {rate}\nat time = k: x -> y = 0.1\nunused = time == 3"
    )


@pytest.mark.parametrize(
    ("rate", "solver", "cause"),
    [
        *((rate, {}, "instant") for rate in ("time == k", "x * (mod(time, 7) == 0)", "if(time != 0, 1, 2)")),
        ("mod(time - max(k, 1), 7) == 0", ADAPTIVE, "instant"),
        *(
            (rate, {}, None)
            for rate in ("floor(time) == k", "min(time, k) == k", "min(time, k) == time", "f(time) == 1")
        ),
        *((rate, {}, None) for rate in ("k == 5", "x == time", "sin(time) > 0.99", "f(2 * time)")),
        *(
            (rate, ADAPTIVE, "max_step")
            for rate in ("x * (sin(time) > 0.99)", "max(cos(k * time) - 0.99, 0)", "floor(1.01 * sin(time))")
        ),
        *(
            (rate, ADAPTIVE, None)
            for rate in ("sin(time)", "time > sin(k)", "mod(time, 7) < 2", "min(x, 2 + sin(time))")
        ),
        ("sin(time) > 0.99", {**ADAPTIVE, "max_step": 0.1}, None),
    ],
)
def test_warnings(rate, solver, cause):
    messages = Execution(Sweep(model_with(rate), solver=solver)._plan).early_warnings()
    assert ["rate of y" in each and cause in each for each in messages] == ([True] if cause else [])


@pytest.mark.parametrize(("rate", "has"), [("tan(time)", True), ("mod(time, 2)", True), ("mod(k, 2)", False)])
def test_the_step_check_keeps_off_the_beat_of_any_wave(rate, has):
    assert _has_waves(Sweep(model_with(rate))._plan.integrator) == has


@pytest.mark.parametrize(
    ("rate", "periods"), [("round(time * 1e10) / 1e10", [1]), ("mod(abs(time - 3), k) < 1", [7, 1e-10, 1])]
)
def test_jumps_without_end_are_refused(rate, periods):
    with pytest.raises(InputError, match=r"about 1e\+12 times"):
        Execution(Sweep(model_with(rate), axes={"k": periods})._plan)


@pytest.mark.parametrize("rate", ["floor(1e10 * x)", "floor(exp(time))", "mod(time, k)", "floor(24 * time)"])
def test_other_jumps_are_not(rate):
    assert Execution(Sweep(model_with(rate), axes={"k": [0, 1e-3]})._plan).runs_left == 2
