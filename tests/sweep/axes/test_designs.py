"""Samples and one-at-a-time changes, without compiling anything."""

import numpy as np
import pytest
from scipy import stats

from fastsim import FastsimWarning, Model, Sweep

KINDS = ["sobol", "lhs", "random"]


def sample(kind, n=1024, seed=1, positions=None, **ranges):
    axis = {"sample": kind, "n": n, "seed": seed, "ranges": ranges or {"beta": [0, 1], "gamma": [0, 1]}}
    (axis,) = Sweep("workout", axes={"draw": axis})._plan.axes
    return np.array(
        [setting.values(np.arange(n) if positions is None else positions) for setting in axis.settings]
    )


def test_sobol_is_scipys_sequence():
    np.testing.assert_allclose(
        sample("sobol", 2**17).T, stats.qmc.Sobol(2, bits=32, rng=1).random(2**17), atol=2e-10
    )


@pytest.mark.parametrize("n", [1, 2, 17, 1000])
def test_lhs_has_one_draw_in_each_stratum(n):
    assert (np.sort(np.floor(sample("lhs", n) * n)) == np.arange(n)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_draws_are_independent_and_follow_their_distributions(kind):
    ranges = {"beta": [0.1, 0.3], "gamma": {"loguniform": [0.001, 1]}, "mu": {"beta": {"a": 2, "b": 5}}}
    draws = sample(kind, 4096, **ranges)
    for values, law in zip(
        draws, [stats.uniform(0.1, 0.2), stats.loguniform(0.001, 1), stats.beta(2, 5)], strict=True
    ):
        assert stats.kstest(values, law.cdf).pvalue > 0.01
    assert np.abs(stats.spearmanr(draws.T).statistic - np.eye(3)).max() < 0.05
    assert not np.isin(sample(kind, 4096, seed=2, **ranges), draws).any()


@pytest.mark.parametrize("kind", KINDS)
def test_any_part_of_a_vast_sample_comes_by_itself(kind):
    positions = np.arange(10**9 - 10, 10**9)
    np.testing.assert_array_equal(
        sample(kind, 10**9, positions=positions)[:, 7:], sample(kind, 10**9, positions=positions[7:])
    )


def test_draws_stay_the_same_in_later_versions():
    """A store that is resumed relies on it."""
    first = [sample(kind)[1, 5] for kind in KINDS]
    assert first == pytest.approx([0.996937903692, 0.9213096956083, 0.4211283029129], abs=1e-12)


def changes(axis, **others):
    plan = Sweep("workout", axes={"change": {"one_at_a_time": 0.2} | axis} | others)._plan
    values = {
        setting.name: setting.values(np.arange(plan.grid[0])).tolist() for setting in plan.axes[0].settings
    }
    return values | {
        each.name: each.values(np.arange(each.size)).tolist() for each in plan.axes[0].coordinates
    }


def test_one_at_a_time():
    found = changes({"only": ["mu"], "groups": {"eps": ["eps1", "eps2"]}})
    assert found["change"] == ["baseline", "eps -20%", "eps +20%", "mu -20%", "mu +20%"]
    assert found["parameter"] == ["baseline", "eps", "eps", "mu", "mu"]
    assert found["factor"] == [1, 0.8, 1.2, 0.8, 1.2]
    assert found["eps1"] == found["eps2"] == pytest.approx([0.05, 0.04, 0.06, 0.05, 0.05])
    assert found["mu"] == pytest.approx([0.02, 0.02, 0.02, 0.016, 0.024])


def test_by_default_it_changes_what_nothing_else_sets():
    found = changes({"exclude": ["alpha1", "alpha2", "alpha3"]}, beta=[0.1, 0.2])
    assert found["parameter"][1::2] == ["mu", "gamma", "eps1", "eps2"]


def drawn_from(distribution):
    model = Model.from_text("time 0 to 1 step 0.1\nparam a = 1\nstate x = 0\nx' = a")
    axes = {"draw": {"sample": "sobol", "n": 1024, "ranges": {"a": distribution}}}
    return Sweep(model, axes=axes)._plan.axes[0].settings[0].values(np.arange(1024))


@pytest.mark.parametrize(
    ("kind", "named", "keywords"),
    [
        ("gamma", {"a": 2, "loc": 0.5}, "a, loc, scale"),
        ("lognorm", {"s": 0.5, "loc": 0.2}, "s, loc, scale"),
        ("expon", {"loc": 3}, "loc, scale"),
        ("poisson", {"mu": 3, "loc": 2}, "mu, loc"),
        ("triang", {"c": 0, "loc": 0.5, "scale": 1}, "c, loc, scale"),
    ],
)
def test_a_list_that_numpy_reads_otherwise_warns_and_keeps_its_draws(kind, named, keywords):
    with pytest.warns(FastsimWarning, match=f"ranges.a: scipy reads .* keywords {keywords}\\.$"):
        listed = drawn_from({kind: list(named.values())})
    np.testing.assert_array_equal(listed, drawn_from({kind: named}))


@pytest.mark.parametrize(
    ("distribution", "mean"),
    [({"gamma": [2, 0, 0.5]}, 1), ({"norm": [3]}, 3), ({"beta": [1, 3]}, 0.25), ({"triang": [0.5, 0, 2]}, 1)],
)
def test_a_list_that_leaves_no_doubt_does_not_warn(distribution, mean):
    assert drawn_from(distribution).mean() == pytest.approx(mean, rel=0.01)
