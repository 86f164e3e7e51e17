"""States at the edges of what they may be, and of what a float can hold."""

import numpy as np
import pytest

from fastsim import FastsimWarning, Model, Sweep, simulate
from fastsim.execute.compute import compute

# Two models in one, to compile once.
MODEL = Model.from_text("""
time 0 to 1400 step 0.01
param amplitude = 0
param offset = 0
state wave = offset in [-1, 1]
wave' = amplitude * cos(time)

param turn = 700
state y = 1
state share = 0
state rest = 0
y' = if(time < turn, -y, y)
share' = if(y > 0, y / (y + y), 0)
rest' = if(y > 0, y * 3 / (y + y), 0)
""")
OUTPUT = {"summaries": {"wave": "max"}}


def test_leaving_a_range_is_reported_and_the_values_are_kept():
    cases = {
        "touches": {"amplitude": 1},
        "leaves": {"amplitude": 1.001},
        "starts_outside": {"offset": 1.001, "amplitude": -0.5},
    }
    with pytest.warns(FastsimWarning, match="2 of 3 runs ended with status 3.*values are kept"):
        result = Sweep(MODEL, axes={"case": {"cases": cases}}, time={"stop": 6.28}, output=OUTPUT).run()
    assert result.status.values.tolist() == [1, 3, 3]
    np.testing.assert_allclose(result.wave_max, [1, 1.001, 1.501])


def test_a_dying_state_can_come_back_and_the_mode_is_restored():
    assert simulate(MODEL, output=OUTPUT).y[-1] == pytest.approx(1, rel=1e-6)
    dead = simulate(MODEL, set={"turn": 2000}, solver={"check": "none"}, output=OUTPUT)
    assert dead.share[-1] >= 354  # 1 / y never overflows

    plan = Sweep(MODEL, output=OUTPUT)._plan
    compute(plan, plan.batch([]))  # in this very thread
    assert np.float64(1e-300) * np.float64(1e-20) > 0
