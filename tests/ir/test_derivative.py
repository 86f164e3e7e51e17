"""Derivatives where the chain rule multiplies zero by infinity."""

import numpy as np
import pytest

from fastsim import Model
from fastsim.ir.derivative import differentiate
from fastsim.ir.graph import INPUT, STATE, evaluate
from fastsim.model.model import system_of


@pytest.mark.parametrize(
    ("formula", "n", "by_x", "by_n"),
    [
        ("x^n", 2, 0, 0),
        ("x^n", 1, 1, 0),
        ("x^n", 0.5, np.inf, 0),
        ("x^n", 0, 0, -np.inf),
        ("1 / (1 + x^n)", 2, 0, 0),
        ("(x - 3)^n", 2, -6, np.nan),
        ("sqrt(n * x)", 2, np.inf, 0),
        ("n + (n * x)^0.3", 2, np.inf, 1),
        ("n * x * sqrt(x)", 2, 0, 0),
        ("n * x / (1 + sqrt(x))", 2, 2, 0),
        ("n * acos(1 - n * x)", 2, np.inf, 0),
        ("sqrt(x) * sqrt(x)", 2, np.nan, 0),
    ],
)
def test_slopes_at_zero_are_the_limits_or_else_nan(formula, n, by_x, by_n):
    (state,) = system_of(Model.from_text(f"param n = 1\nstate x = 0\nx' = {formula}")).states
    (slope,) = differentiate([state.rate], {STATE(0): STATE(1), INPUT(0): INPUT(2)})
    at = {STATE(0): 0.0, INPUT(0): float(n), STATE(1): np.array([1.0, 0]), INPUT(2): np.array([0, 1.0])}
    np.testing.assert_array_equal(evaluate([slope], at)[0], [by_x, by_n])
