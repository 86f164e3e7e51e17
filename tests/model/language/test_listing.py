"""A model's `text` is all of it."""

import pytest

from fastsim import Model, load_model
from fastsim.model.model import builtin_names, system_of


def assert_same(first, second):
    first, second = system_of(first), system_of(second)
    assert (first.variables, first.cases, first.dynamics) == (second.variables, second.cases, second.dynamics)
    assert repr(first.inputs) == repr(second.inputs)  # NaN is a default


@pytest.mark.parametrize("name", builtin_names())
def test_a_built_in_models_text_loads_as_it_stands(name):
    assert_same(Model.from_text(load_model(name).text), load_model(name))


def test_included_files_and_tables_are_written_out(tmp_path):
    (tmp_path / "parts").mkdir()
    files = {
        "main.model": 'include "parts/a.model"\r\n  # why\r\ndim d = p, q\r\ndim e = d\r\nstate y[d] = 1',
        "parts/a.model": """include "../main.model"
            param C[d, e] =  # contacts
                \u201cc.csv\u201d unit "1/day"  # a day
            lookup season = "s.csv" stepwise
            y' = -season(time) * sum(C * y[e], e)""",
        "parts/c.csv": "d,q,p\nq,4,3\np,2,-0.1\n",
        "parts/s.csv": "x,y\n0,1\n2.5,3\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode())
    model = load_model(tmp_path / "main.model")
    assert "[[-0.1, 2], [3, 4]]" in model.text
    assert_same(Model.from_text(model.text), model)


def test_a_lookups_columns_are_taken_as_they_are_headed(tmp_path):
    (tmp_path / "f.csv").write_text("Y,X\n10,0\n30,1\n")
    (tmp_path / "main.model").write_text('lookup f = "f.csv"\nstate y = 1\ny\' = f(time)')
    assert "(0, 10), (1, 30)" in load_model(tmp_path / "main.model").text
