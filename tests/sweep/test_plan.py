"""Axes, times and blocks, without compiling anything."""

import math
import pickle
from decimal import Decimal

import numpy as np
import pytest

from fastsim import Sweep
from fastsim.sweep.blocks import Blocks


def coordinates(**keys):
    return {
        each.name: each.values(np.arange(each.size)).tolist()
        for each in Sweep("workout", **keys)._plan.contents.coordinates
    }


def test_generated_coordinates_are_typed_decimals():
    found = coordinates(
        axes={"beta": {"linspace": [0.01, 0.3, 30]}, "gamma": {"logspace": [2e-5, 0.2, 5]}},
        time={"stop": 1.05, "save_every": 0.1},
    )
    assert found["beta"] == [float(Decimal(i) / 100) for i in range(1, 31)]
    assert found["gamma"] == [2e-5, 2e-4, 2e-3, 0.02, 0.2]
    assert found["time"] == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.05]


def test_default_and_fractional_save_times():
    assert coordinates()["time"] == list(range(0, 1001, 10))
    assert coordinates(time={"stop": 2, "save_every": "1/24"})["time"] == [i / 24 for i in range(49)]


def test_what_an_axis_sets_is_a_coordinate():
    found = coordinates(
        case="fig6a",
        set={"alpha2": 0.04},
        axes={
            "eps": {"values": np.array([0.1, 0.2]), "sets": ["eps1", "eps2"]},
            "kind": {"cases": {"plain": {}, "keen": {"beta": 0.5}}},
            "effort": {"values": range(1, 3), "scales": "alpha2"},
        },
    )
    assert found["eps"] == found["eps1"] == found["eps2"] == [0.1, 0.2]
    assert (found["kind"], found["beta"]) == (["plain", "keen"], [0.01, 0.5])
    assert (found["effort"], found["alpha2"]) == ([1, 2], [0.04, 0.08])


@pytest.mark.parametrize("seed", range(20))
def test_blocks_cover_the_grid_once(seed):
    chance = np.random.default_rng(seed)
    grid, most = tuple(chance.integers(1, 9, chance.integers(0, 4)).tolist()), int(chance.integers(1, 60))
    blocks = Blocks.of_at_most(most, grid)
    visits = np.zeros(grid, int)
    for block in range(blocks.count):
        visits[blocks.region(block)] += 1
    assert (visits == 1).all()
    assert math.prod(blocks.shape) <= most


def test_a_block_of_a_vast_grid_comes_from_its_index():
    plan = Sweep("workout", axes={name: {"linspace": [0, 1, 10**6 + 1]} for name in ("beta", "gamma")})._plan
    blocks = plan.blocks()
    beta, gamma = plan.region_batch(blocks.region(blocks.count - 1)).swept.values()
    assert (beta == 1).all()
    assert gamma[-2:].tolist() == [0.999999, 1]


def test_the_fingerprint_follows_the_meaning():
    def fingerprint(**keys):
        return Sweep("workout", **keys)._plan.fingerprint

    assert fingerprint(set={"mu": 0.1, "beta": 1}) == fingerprint(
        set={"beta": 1.0, "mu": 0.1}, time={"stop": 1000}
    )
    assert fingerprint(axes={"mu": [0.1], "beta": [1]}) != fingerprint(axes={"beta": [1], "mu": [0.1]})
    assert fingerprint() != fingerprint(solver={"step": 0.1})


def test_a_plan_survives_its_record(sweeps):
    for path in sweeps.glob("*.toml"):
        plan = Sweep.from_file(path)._plan
        assert pickle.loads(pickle.dumps(plan)).fingerprint == plan.fingerprint
