"""The Turkey model against an independent implementation of the thesis's equations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fastsim import Sweep, load_model

DATA = Path(__file__).parent.parent / "data"
BASELINE = pd.read_csv(DATA / "turkey-baseline.csv", index_col="year")
SCENARIOS = pd.read_csv(DATA / "turkey-scenarios.csv", index_col="year")
POLICIES = ["baseline", "tax", "activity", "tax_and_activity", "substitute"]


def run(**keys):
    """Always with the same outputs, so that the model is compiled once."""
    variables = list(dict.fromkeys(column.partition("[")[0] for column in BASELINE))
    return Sweep("turkey", **keys | {"output": {"variables": variables}}).run()


def test_size():
    assert len(load_model("turkey")._system.states) == 71


def test_baseline():
    result = run(time={"save_every": 1})
    for column in BASELINE:
        name, _, element = column.rstrip("]").partition("[")
        values = result[name].loc[:, element] if element else result[name]
        np.testing.assert_allclose(values, BASELINE[column], rtol=1e-9, err_msg=column)


def test_scenarios():
    result = run(axes={"policy": {"cases": POLICIES}}, time={"stop": 2100, "save_every": 5})
    pairs = result[["Obesity_Prevalence_Adult", "Overweight_Prevalence_Adult"]].to_dataarray()
    np.testing.assert_allclose(
        pairs.transpose("time", "policy", ...).values.reshape(-1, 10), SCENARIOS, atol=0.1
    )


def test_the_other_reading_of_the_flow_out_of_obesity():
    result = run(set={"obese_exit_needs_weight_loss": 1}, time={"save_at": [2016, 2050]})
    assert result.Obesity_Prevalence_Adult.round(1).values.tolist() == [35.6, 50.7]
    assert result.Overweight_Prevalence_Adult.round(1).values.tolist() == [27.5, 21.9]


def test_a_policy_changes_nothing_before_its_own_start():
    starts = [2023, 2030.37]
    result = run(case="tax", axes={"food_tax_start_year": starts}, time={"save_every": 1})
    for start in starts:
        change = (
            result.Obesity_Prevalence_Adult.sel(food_tax_start_year=start) - BASELINE.iloc[:, 0].to_numpy()
        )
        assert abs(change.sel(time=slice(None, start))).max() < 1e-7
        assert change.sel(time=int(start) + 3) < -1


@pytest.mark.filterwarnings("ignore:The step")
def test_the_sensitivity_sweep_finds_the_known_extremes(sweeps):
    change = Sweep.from_file(sweeps / "turkey_sensitivity.toml")._plan.spec.axes["change"]
    result = run(axes={"change": change.model_dump()}, time={"save_every": 1})
    shares = result[list(BASELINE.columns[:3])].to_dataarray()
    largest = (
        abs(shares - shares.sel(change="baseline", drop=True))
        .max(["variable", "time"])
        .groupby("parameter")
        .max()
    )
    known = {
        "Labor_share": 58,
        "Expenditure_Delay": 53,
        "Average_Height[Men]": 29,
        "propensity_to_invest": 26,
    }
    assert {name: round(float(largest.sel(parameter=name))) for name in known} == known
