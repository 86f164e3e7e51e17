"""A routine that is too large for one pass, with everything that must be carried from one stretch to the next."""

import numpy as np

from fastsim import Model, Sweep

COUNT = 12
LINES = """
state y{i} = x + {i} / 10
high{i} = y{i} > 1 and time * y{i} < 0.5
shared{i} = y{i} / (2 + y{j}^2)
y{i}' = if(high{i}, shared{i}, -1) + sin(if(high{i}, exp(shared{i}), ramps(y{j})) + time) * abs(y{i})^(1 + shared{j})
"""
TEXT = "time 0.25 to 1.25 step 1\nparam x = 1\nlookup ramps = (-1, 0), (0, 2), (3, 1)\n"
TEXT += "".join(LINES.format(i=i, j=(i + 1) % COUNT) for i in range(COUNT))


def rates(t, y):
    high, following = (y > 1) & (t * y < 0.5), np.roll(y, -1, axis=1)
    shared = y / (2 + following**2)
    angle = np.where(high, np.exp(shared), np.interp(following, [-1, 0, 3], [0, 2, 1])) + t
    return np.where(high, shared, -1) + np.sin(angle) * abs(y) ** (1 + np.roll(shared, -1, axis=1))


def test_one_euler_step_against_numpy():
    x = np.append(np.linspace(-2, 3, 37), 0)
    plan = Sweep(Model.from_text(TEXT), time={"save_at": [1.25]}, solver={"method": "euler"})._plan
    assert plan.integrator.program.routines.rates.cost > 1000
    values = plan.integrator(plan.batch([])._replace(runs=len(x), swept={0: x})).values
    found = np.hstack([values[f"y{i}"][:, 0] for i in range(COUNT)])
    start = x[:, None] + np.arange(COUNT) / 10
    np.testing.assert_allclose(found, start + rates(0.25, start), rtol=1e-13, atol=1e-14)
