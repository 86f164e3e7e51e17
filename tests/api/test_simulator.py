"""A Simulator is a sweep whose runs come in calls."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas
import pytest

from fastsim import FastsimWarning, InputError, Model, Simulator, Sweep

DECAY = Model.from_text("time 0 to 2 step 0.01\nparam k = 1 in [-1000, 1000]\nstate y = 1\ny' = -k * y")
KEYS = {"time": {"save_every": 1}, "output": {"summaries": {"y": "final"}}}
VALUES = np.random.default_rng(0).uniform(0.1, 2, (50, 2))


@pytest.fixture
def sim():
    return Simulator(DECAY, vary=["k", "initial_y"], **KEYS)


def test_against_the_closed_form_and_a_sweep(sim):
    out, (k, start) = sim(VALUES), VALUES.T
    np.testing.assert_allclose(out["y"], start[:, None] * np.exp(-k[:, None] * sim.coords["time"]), 1e-7)
    swept = Sweep(DECAY, axes={"row": {"table": {"k": k, "initial_y": start}}}, **KEYS).run()
    assert list(out) == list(swept)
    for name, values in out.items():
        np.testing.assert_array_equal(values, swept[name].values, strict=True)


def test_every_form_of_values(sim):
    expected, columns = sim(VALUES)["y_final"], {"initial_y": VALUES[:, 1], "k": VALUES[:, 0]}
    for values in (VALUES.tolist(), np.asfortranarray(VALUES), columns, pandas.DataFrame(columns)):
        assert (sim(values)["y_final"] == expected).all()
    assert sim(VALUES[3])["y_final"].tolist() == [expected[3]]
    assert sim({"k": [0, 0], "initial_y": 3})["y_final"].tolist() == [3, 3]
    assert sim(VALUES[:0])["y"].shape == (0, 3)
    assert Simulator(DECAY, "k", **KEYS)(pandas.Series([0, 0, 0]))["y_final"].tolist() == [1, 1, 1]


def test_a_call_in_pieces_in_threads_or_in_a_copy_gives_the_same_bits(sim):
    expected = sim(VALUES)["y"]
    with ThreadPoolExecutor(4) as pool:
        outs = list(pool.map(sim, np.split(np.tile(VALUES, (20, 1)), 100)))
    assert (np.concatenate([out["y"] for out in outs]) == np.tile(expected, (20, 1))).all()
    copy = pickle.loads(pickle.dumps(sim))
    copy._runs_at_once = 7
    assert (copy(VALUES)["y"] == expected).all()


def test_an_automatic_step_suits_the_ranges():
    with pytest.raises(InputError, match="needs ranges"):
        Simulator(DECAY, ["k"], solver={"step": "auto"}, **KEYS)
    auto = {"step": "auto", "tolerance": 1e-9}
    slow, fast = (Simulator(DECAY, {"k": [0, high]}, solver=auto, **KEYS) for high in (1, 5))
    assert fast.step < slow.step
    assert fast([5])["y"] == pytest.approx(np.exp(-5 * fast.coords["time"])[None], abs=1e-9)


def test_failed_runs_and_a_long_step_warn_once():
    sim = Simulator(DECAY, ["k"], solver={"check": "none"}, **KEYS)
    with pytest.warns(FastsimWarning, match="1 of 2 runs failed with status 2"):
        assert sim([1, -1000])["status"].tolist() == [1, 2]
    assert np.isnan(sim([-1000])["y_final"]).all()

    sim = Simulator(DECAY, ["k"], solver={"step": 0.1}, **KEYS)
    for _ in range(3):
        sim(np.linspace(0.1, 0.2, 999))
    with pytest.warns(FastsimWarning, match="The step of 0.1"):
        sim([0.1, 5])
    sim([5] * 99)
    with pytest.warns(FastsimWarning, match="The step of 0.1"):
        Simulator(DECAY, ["k"], solver={"step": 0.1, "check": "all"}, **KEYS)([0.1, 5, 0.1])


def test_any_model_pickles_and_endless_jumps_are_refused():
    model = Model.from_text("time 0 to 9 step 0.1\nparam p = 1\nstate y = 0\ny' = exp(mod(time, p))")
    with pytest.raises(InputError, match="jumps about"):
        pickle.loads(pickle.dumps(Simulator(model, ["p"])))([1, 1e-10])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((4, 3)), r"shape \(4, 3\)"),
        ([[1, 1], [2000, 1]], "Run 1: k = 2000 is outside its bounds"),
        ([[1, np.nan]], "Run 0: initial_y = nan"),
        ([[1, np.inf]], "Run 0: initial_y = inf"),
        ([["a", 1]], "real numbers"),
        ([[1j, 1]], "real numbers"),
        (np.ma.masked_equal([[1, 2]], 2), "initial_y = nan"),
        ({"k": np.ones((2, 2)), "initial_y": 1}, "flat column"),
        ({"k": [1]}, "no values for initial_y"),
        ({"k": [1], "initial_y": [1], "kk": [1]}, "Did you mean 'k'"),
        ({"k": [1, 2], "initial_y": [1, 2, 3]}, "equally many"),
    ],
)
def test_bad_values(sim, values, message):
    with pytest.raises(InputError, match=message):
        sim(values)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": []}, "at least one"),
        ({"vary": ["kk"]}, "Did you mean 'k'"),
        ({"vary": ["k", "k"]}, "Keep one"),
        ({"vary": ["k"], "set": {"k": 1}}, "also in 'set'"),
        ({"vary": {"k": [1, 0]}}, "lower first"),
        ({"vary": {"k": [0, 2000]}}, "outside its bounds"),
        ({"vary": ["k"], "axes": {"k": [1]}}, "no axes"),
        ({"vary": ["k"], "stop": 1}, "belongs in 'time'"),
    ],
)
def test_bad_keywords(keys, message):
    with pytest.raises(InputError, match=message):
        Simulator(DECAY, **keys)
