"""The vector functions against libm, through a model."""

import itertools
import math

import numpy as np
import pytest

from fastsim import Model, Sweep

FUNCTIONS = {"exp(x)": math.exp, "log(x)": math.log, "sin(x)": math.sin, "cos(x)": math.cos, "x^y": math.pow}
LINES = "".join(f"f{i} = {expression}\n" for i, expression in enumerate(FUNCTIONS))
MODEL = Model.from_text(f"time 0 to 1 step 1\nparam x = 1\nparam y = 1\nstate s = 0\ns' = 0\n{LINES}")
COUNT = 50_000
CHANCE = np.random.default_rng(1)
SIGNS = CHANCE.choice([-1, 1], COUNT)
POSITIVE = np.concatenate(
    [2 ** CHANCE.uniform(-1074, 1023, COUNT), 1 + SIGNS * 2 ** CHANCE.uniform(-50, -1, COUNT)]
)
ANGLES = np.concatenate(
    [SIGNS * 10 ** CHANCE.uniform(-9, 20, COUNT), CHANCE.integers(1, 10**8, COUNT) * (math.pi / 2)]
)


def evaluate(expression, x, y=None):
    plan = Sweep(MODEL, output={"variables": [f"f{i}" for i in range(len(FUNCTIONS))]})._plan
    inputs = {0: np.array(x, float), 1: np.array(x if y is None else y, float)}
    return (
        plan.integrator(plan.batch([])._replace(runs=len(x), swept=inputs))
        .values[f"f{list(FUNCTIONS).index(expression)}"]
        .ravel()
    )


@pytest.mark.parametrize(
    ("expression", "arguments"),
    [
        ("exp(x)", [CHANCE.uniform(-746, 709.7, COUNT)]),
        ("exp(x)", [SIGNS * 10 ** CHANCE.uniform(-20, 1, COUNT)]),
        ("log(x)", [POSITIVE]),
        ("sin(x)", [ANGLES]),
        ("cos(x)", [ANGLES]),
        ("x^y", [POSITIVE, CHANCE.uniform(-745, 709, 2 * COUNT) / np.log(POSITIVE)]),
        ("x^y", [CHANCE.uniform(0.5, 2, COUNT), CHANCE.uniform(-1000, 1000, COUNT)]),
        ("x^y", [-CHANCE.uniform(0.1, 10, COUNT), CHANCE.integers(-300, 300, COUNT)]),
    ],
)
def test_within_two_ulp(expression, arguments):
    expected = np.array(list(map(FUNCTIONS[expression], *arguments)))
    assert (np.abs(evaluate(expression, *arguments) - expected) / np.spacing(np.abs(expected))).max() <= 2


def test_special_arguments():
    magnitudes = [0, 5e-324, 1e-310, 0.5, 1, 2, 3, 2.5, 709.9, 745.2, 2.0**53, 1e308, math.inf]
    specials = [math.nan, *(sign * value for value in magnitudes for sign in (1.0, -1.0))]
    x, y = np.array(list(itertools.product(specials, repeat=2))).T
    with np.errstate(all="ignore"):
        expected = [np.exp(x), np.log(x), np.sin(x), np.cos(x), np.power(x, y)]
    for expression, wanted in zip(FUNCTIONS, expected, strict=True):
        found = evaluate(expression, x, y)
        np.testing.assert_allclose(found, wanted, rtol=1e-15, err_msg=expression)
        assert (np.signbit(found) == np.signbit(wanted))[~np.isnan(wanted)].all(), expression


def test_a_special_neighbour_changes_nothing():
    x = CHANCE.uniform(0.1, 5, 64)
    mixed = np.column_stack([x, np.full(64, -math.inf)]).ravel()
    for expression in FUNCTIONS:
        np.testing.assert_array_equal(evaluate(expression, mixed)[::2], evaluate(expression, x))
