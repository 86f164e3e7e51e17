"""Past each limit, a model is refused before the work is done. None of these would finish otherwise."""

import pytest

from fastsim import InputError, Model, load_model

BASE = "param k = 1\nstate y = 1\ny' = -k * y\n"


def dim(name, size):
    return f"dim {name} = {', '.join(f'{name}_{i}' for i in range(size))}\n"


ARRAYS = "".join(f"{dim(name, 300)}param p{name}[{name}] = 1\n" for name in "abc")
TOO_LARGE = {
    "20,000,000 characters": "#" * 20_000_000,
    "500,000 lines": "\n" * 500_000,
    "longer than 5,000,000": "x = " + "y + " * 1_250_000 + "y",
    "nested more than 10,000": "x = " + "(" * 10_001 + "y" + ")" * 10_001,
    "word is longer than 1,000": "x = " + "y" * 1001,
    "1,000 accents": "x = y" + "\u0301\u0316" * 501,
    "over a, b, c has more than 100,000": ARRAYS + "x = sum(pa * pb * pc)",
    "over c, b, a has more than 100,000": ARRAYS + "state x[c, b, a] = 0",
    "64 dims": "".join(dim(f"d{i}", 1) for i in range(65))
    + f"x[{', '.join(f'd{i}' for i in range(65))}] = 1",
    "line 10: .* 5,000,000 terms": ARRAYS + f"x = sum({' + '.join(['pa * pb'] * 100)})",
    "line 65: .* 5,000,000 terms": ARRAYS + "".join(f"x{i}[a, b] = 1\n" for i in range(100)),
    "line 4: .* 100,000 states": "x = " + "delay(" * 500 + "y" + ", 1, 1000)" * 500,
    "line 10: .* 100,000 states": ARRAYS + "x[a, b] = smooth(pa * pb, 1, 1000)",
    "from 1 to 1000": "x = delay(y, 1, 1e9)",
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_too_large(message):
    with pytest.raises(InputError, match=message) as refusal:
        Model.from_text(BASE + TOO_LARGE[message])
    assert len(str(refusal.value)) < 1000


def test_orders_that_are_worked_out_count_too(monkeypatch):
    monkeypatch.setattr("fastsim.model.language.limits.MOST_STAGES", 10)
    assert len(Model.from_text(BASE + "x = delay(y, 1, 2 * 5)")._system.states) == 11
    with pytest.raises(InputError, match="states in all"):
        Model.from_text(BASE + "x = delay(y, 1, 2 * 6)")


def test_too_many_files(tmp_path):
    for i in range(1000):
        (tmp_path / f"{i}.model").write_text(f'include "{i + 1}.model"')
    (tmp_path / "1000.model").write_text(BASE + 'include "1.model"')
    assert load_model(tmp_path / "1.model").states == ("y",)
    with pytest.raises(InputError, match="more than 1,000 files"):
        load_model(tmp_path / "0.model")


@pytest.mark.parametrize(
    ("before", "after"), [("(", ")"), ("abs(", ")"), ("--", ""), ("1 * ", ""), ("not not ", "")]
)
def test_deep_expressions_need_no_deep_stack(before, after):
    assert Model.from_text(f"{BASE}param x = {before * 1500}1{after * 1500}").parameters["x"] == 1


def test_a_sum_runs_over_fewer_dims_than_its_terms():
    text = "".join(f"{dim(name, 50)}param p{name}[{name}] = 1\n" for name in "abc")
    assert (
        "x"
        in Model.from_text(f"{BASE}{text}x[c] = sum(sum(pa * pb, a) * pc, b) + sum(pa * pb) * pc").variables
    )


def test_a_fault_in_a_long_line_is_quoted_in_part():
    with pytest.raises(InputError) as refusal:
        Model.from_text(f"{BASE}x = {'y + ' * 500}z{' + y' * 500}")
    _, quoted, pointer = str(refusal.value).splitlines()
    assert len(quoted) < 500
    assert quoted[len(pointer) - 1] == "z"
