"""A table's runs are its rows: none is lost, none is added, and none is misread."""

import pytest
import xarray

from fastsim import InputError, Model, Sweep

MODEL = Model.from_text("time 0 to 1\nparam a = 1\nparam b = 1\nstate S = 1\nS' = a * b")
CHAIN = (
    "# save_warmup = true\nlp__,a\n-9,99\n-8,98\n# Adaptation terminated\n# 0.5\n-1,{}\n-1,{}\n# Elapsed\n"
)


@pytest.fixture
def read(tmp_path):
    def values_of_a(table):
        if isinstance(text := table, str):
            (table := tmp_path / "runs.csv").write_text(text, encoding="utf-8")
        sweep = Sweep(MODEL, axes={"row": {"table": table, "columns": ["a"]}})
        return sweep._plan.spec.axes["row"].table.columns["a"].tolist()

    return values_of_a


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (CHAIN.format(1, 2) + CHAIN.format(3, 4), [1, 2, 3, 4]),
        ("a,b\n1,1\n#2,1\n#Note: left out!\n#NVIDIA\n3,1\n", [1, 3]),
        ("a,0.3\nb,0.1\n\nname,a,note\nx,1,\n", [1]),
        ("a\n1.200\n2.500\n0\n", [1.2, 2.5, 0]),
        ("a\n1\n1.125\n", [1, 1.125]),
        ("a\n1\n1.250\n0.5\n", [1, 1.25, 0.5]),
        ('"a"\n0,5\n', [0.5]),
        ('"Source: WHO\nGeneva, 2020",\na,b\n1,2\n', [1]),
        ("# a,a.low,a.high\na,b\n1,2\n", [1]),
        (xarray.DataTree.from_dict({"posterior": xarray.Dataset({"a": ("draw", [1, 2])})}), [1, 2]),
    ],
)
def test_read(read, table, expected):
    assert read(table) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CHAIN.format(1, "x"), "row 8: under 'a'"),
        ("a\n1\n2\n\na,note\n3,x\n", "row 5: .*another table above it, from row 1"),
        ("name,a\n#1,1\nx,2\n", "row 2: '#1' could be a label"),
        *(
            (f"a;b\n{error};1\n2;2\n", "row 2: .*is not a number")
            for error in ("#\u00a1DIV/0!", "#\u00bfNOMBRE?", "#\u00dcBERLAUF!", "#\u0414\u0415\u041b/0!")
        ),
        *((f"a;b\n{gap};1\n2;2\n", "row 2: it has no value") for gap in ("#NV", "#N/D", "#\u041d/\u0414")),
        ("a\n950\n1.200\n13.500\n", "row 3: '1.200' could be a decimal"),
        ("id;a\n1.1;950\n1.2;1.200\n", "row 3: '1.200' could be a decimal"),
        ('"a"\n"3",5\n"4",7\n', "row 2: it has more values"),
        ('a,note\n1,"\n2,x\n3,"\n', "row 2: a quotation mark"),
        ("name;a\nx;1\ny;2\nSumme;3\n", "row 4: 'Summe' adds up"),
    ],
)
def test_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
