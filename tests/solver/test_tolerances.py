"""Adaptive steps at their default tolerances, on models that once got past them. One kernel serves all."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fastsim import Model, Sweep

# Each part is at rest until a test gives it a rate.
MODEL = Model.from_text("""
time 0 to 100
param beta = 0
param is_ill = 0
state S = 1 - 1e-6
state E = 0
state I = 1e-6
S' = is_ill * (0.02 - beta * S * I - 0.02 * S)
E' = is_ill * (beta * S * I - 45.02 * E)
I' = is_ill * (45 * E - 73.02 * I)

param V = 1
param pump = 0
state A = 1e-3 * V
state B = 0
flow f: A -> B = pump * V * A / (1e-4 * V + A) * (1 + sin(time))
flow g: B -> A = 0.3 * B

param k = 0
param c = 0.3
state x = 1
x' = -k * min(x, c)

param dose = 0
param centre = 50
state drug = 0
state absorbed = 0
state yearly = 0
absorbed' = drug
yearly' = dose * exp(-0.5 * (sin(pi * (time - centre) / 365) * 365 / pi / 0.005)^2) / (0.005 * sqrt(2 * pi))
drug' = dose * exp(-0.5 * ((time - centre) / 0.02)^2) / (0.02 * sqrt(2 * pi)) - 0.01 * drug

param speed = 0
param low = 30
state temp = 5
state exposure = 0
state nothing = 0
temp' = speed
exposure' = low < temp < low + 2
nothing' = speed * (temp / 3 - temp * (1 / 3))
state drift = 0
state near = 0
drift' = nothing
near' = (temp - low)^2 < 0.01
in_band = low + 3 < temp < low + 4
ground = (temp - low) * (temp - low - 0.2) * (temp - low - 0.5)
""")
SUMMARIES = {"in_band": "integral", "absorbed": "mean", "nothing": "max", "ground": {"first_crossing": 0}}


def run(axes, method="dop853", **settings):
    time = settings.pop("time", {"save_at": [20, 100]})
    return Sweep(
        MODEL, axes=axes, set=settings, time=time, solver={"method": method}, output={"summaries": SUMMARIES}
    ).run()


def test_states_that_die_out_together_come_back_in_time():
    def rates(t, y):
        S, E, I = y
        return [0.02 - 1250 * S * I - 0.02 * S, 1250 * S * I - 45.02 * E, 45 * E - 73.02 * I]

    times = np.arange(1, 11)
    expected = solve_ivp(
        rates, (0, 10), [1 - 1e-6, 0, 1e-6], "DOP853", times, rtol=1e-11, atol=1e-60, first_step=1e-6
    )
    found = run({}, beta=1250, is_ill=1, time={"stop": 10, "save_at": times})
    assert found.I.min() < 1e-20
    np.testing.assert_allclose(found.S, expected.y[0], rtol=1e-5)


def test_the_error_does_not_depend_on_the_unit():
    def rates(t, y):
        net = 4e-5 * y[0] / (1e-4 + y[0]) * (1 + np.sin(t)) - 0.3 * y[1]
        return [-net, net]

    expected = solve_ivp(rates, (0, 100), [1e-3, 0], "DOP853", [20, 100], rtol=1e-12, atol=1e-20).y[1]
    found = run({"V": [6e23, 1, 1e-9, 1e-15, 1e-30]}, pump=4e-5)
    np.testing.assert_allclose(found.B / found.V, np.tile(expected, (5, 1)), rtol=1e-7)


def test_a_kink_in_a_state_costs_no_accuracy():
    found = run({"draw": {"sample": "sobol", "n": 1024, "ranges": {"k": [0.2, 0.6], "c": [0.25, 0.9]}}})
    k, c = found.k, found.c
    np.testing.assert_allclose(found.x.sel(time=20), c * np.exp(-k * (20 - (1 - c) / (k * c))), rtol=1e-7)


def test_a_brief_dose_is_not_stepped_over():
    found = run({"centre": np.linspace(25.3, 90.9, 12)}, dose=1)
    np.testing.assert_allclose(found.drug.sel(time=100), np.exp(-0.01 * (100 - found.centre)), rtol=1e-6)
    np.testing.assert_allclose(found.yearly.sel(time=100), 1, rtol=1e-6)
    left = 100 - found.centre
    mean = left - 100 * (1 - np.exp(-0.01 * left))
    np.testing.assert_allclose(found.absorbed_mean, mean, rtol=1e-5)


def test_a_small_state_takes_a_jump_at_a_large_time():
    time = {"start": 2000, "stop": 2100, "save_at": [2100]}
    found = run({"low": np.linspace(10, 45, 16)}, speed=0.5, initial_exposure=1e-7, time=time)
    np.testing.assert_allclose(found.exposure, 4 + 1e-7, rtol=1e-6)


def test_narrow_bands_and_close_crossings_of_a_state_are_seen():
    found = run({"low": np.linspace(10, 45, 71)}, speed=0.5)
    np.testing.assert_allclose(found.exposure.sel(time=100), 4, rtol=1e-6)
    np.testing.assert_allclose(found.near.sel(time=100), 0.4, rtol=1e-6)
    np.testing.assert_allclose(found.in_band_integral, 2, rtol=1e-6)
    np.testing.assert_allclose(found.ground_first_crossing, (found.low - 5) / 0.5, rtol=1e-9)
    assert abs(found.drift).max() == pytest.approx(0, abs=1e-10)  # states of pure rounding stall no run
