"""Columns of a table that become coordinates and set nothing."""

import numpy as np
import pytest

import fastsim
from fastsim import InputError, Model, Sweep
from fastsim.store.store import Store

MODEL = Model.from_text("time 0 to 1 step 0.5\nparam beta = 0.5\nparam k = 1\nstate S = 1\nS' = beta")
PEOPLE = "beta;People;Sex;zip;share;band\n0,25;1200;f;01234;0,5;1\n0,75;30;NA;99999;NA;3+\n"
KEPT = ["people", "sex", "zip", "share", "band"]


def sweep(tmp_path, text=PEOPLE, **keys):
    (tmp_path / "people.csv").write_text(text)
    return Sweep(MODEL, axes={"person": {"table": tmp_path / "people.csv", **keys}})


def test_kept_columns_are_numbers_or_text_and_survive_in_a_store(tmp_path):
    kept = sweep(tmp_path, keep=KEPT)
    kept.run(tmp_path / "out.zarr")
    for result in (kept.run(), fastsim.open_results(tmp_path / "out.zarr")):
        assert result.S.isel(time=-1).values.tolist() == [1.25, 1.75]
        assert (result.people.dtype, result.people.values.tolist()) == (np.int64, [1200, 30])
        texts = [result[name].values.tolist() for name in ("sex", "zip", "band")]
        assert texts == [["f", "NA"], ["01234", "99999"], ["1", "3+"]]
        np.testing.assert_array_equal(result.share, [0.5, np.nan])
    assert Store.at(tmp_path / "out.zarr").record().plan().fingerprint == result.attrs["fingerprint"]
    with pytest.raises(InputError, match=r"another sweep:\n.*keep\.people"):
        sweep(tmp_path, PEOPLE.replace("1200", "1201"), keep=KEPT).run(tmp_path / "out.zarr")


@pytest.mark.parametrize(
    ("text", "keep", "message"),
    [
        (PEOPLE, KEPT[1:], r'keep = \["People"\]'),
        (PEOPLE, [*KEPT, "peple"], "Did you mean 'People'"),
        (PEOPLE, [*KEPT, "beta"], "'beta' sets the model"),
        (PEOPLE.replace("1200", "1.200"), KEPT, "thousands separator"),
    ],
)
def test_refusals(tmp_path, text, keep, message):
    with pytest.raises(InputError, match=message):
        sweep(tmp_path, text, keep=keep)
