"""One small model whose every output is known, so that the tests of analysis share a kernel."""

import warnings

import fastsim

# y = a + b t + c t^2, which RK4 integrates exactly. A run with fails = 1 becomes NaN at time 1.
MODEL = fastsim.Model.from_text("""
time 0 to 2 step 0.25 unit "day"
calendar hour = 24 * time unit "h"
dim side = left, right
param a = 1 unit "kg"      # costs $5 or $\\broken{6
param b = 1 unit "kg/day"
param c = 0
param fails = 0
param width[side] = [1, 2]
state y = a in [-1000, 1000] unit "kg"  # mass
y' = b + 2 * c * time + if(fails and time >= 1, sqrt(-1 - y^2), 0)
spread[side] = width * y unit "kg"
ishigami = sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)
""")
OUTPUT = {"variables": ["y", "spread", "ishigami"], "summaries": {"y": ["final", {"first_crossing": 3}]}}


def run(axes, store=None, **keys):
    with warnings.catch_warnings(action="ignore", category=fastsim.FastsimWarning):
        sweep = fastsim.Sweep(
            MODEL, axes=axes, output=OUTPUT, time={"save_every": 1}, solver={"check": "none"}
        )
        return sweep.run(store, **keys)
