"""The model language, without compiling anything."""

import math
import pickle

import pytest

import fastsim
from fastsim import InputError, Model
from fastsim.ir.derivative import differentiate
from fastsim.ir.graph import ONE, TIME, number, substitute

SIR = """
model sir  # an epidemic
time 0 to 160 step 1/4 unit "day"
flow infection: S -> I = β * S * I / people   # lines may come in any order
flow recovery: I -> R = gamma *
    I
param β = 0.3 in [0, 2] unit "1/day"  # contact rate,
    # which goes on here
# but not here
param gamma = 0.1
param people = 1e3
state S = people - 1
state I = 1 in [0, inf]
state R = 0
infected I
case mild: β = 0.15, initial_R = 100
calendar week = time / 7
"""
BASE = "param k = 1\nstate y = 1\ny' = -k * y\n"


def value_at(expression, time=0.0, *, slope=False):
    (node,) = Model.from_text(f"{BASE}x = {expression}")._system.variables["x"].nodes
    if slope:
        (node,) = differentiate([node], {TIME: ONE})
    return substitute([node], {TIME: number(time)})[0].value


def test_declarations():
    model = Model.from_text(SIR)
    assert model.name == "sir"
    assert model.states == ("S", "I", "R")
    assert model.parameters == {"β": 0.3, "gamma": 0.1, "people": 1000}
    assert model.cases == {"mild": {"β": 0.15, "initial_R": 100}}
    assert model._system.timing.step == 0.25
    assert model._system.variables["β"].description == "contact rate, which goes on here"


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("1 < 2 < 2", 0),
        ("not 1 > 2 and 0 or 3 == 3", 1),
        ("if(1 != 1, 5, 6)", 6),
        ("min(3, 2, 4) + max(1, 7)", 9),
        ("sqrt(abs(-9)) + log(exp(2)) + cos(pi) + sin(0)", 4),
        ("3 \u2212 1", 2),
        ("1 / 0", math.inf),
    ],
)
def test_expressions(expression, expected):
    assert value_at(expression) == expected


@pytest.mark.parametrize(
    "expression",
    ["time^time", "sqrt(time) / (1 + time^3)", "sin(time) * cos(2 * time)", "log(time) - exp(-time)",
     "abs(1 - 3 * time) + min(time, 1) * max(time, 1)", "if(time > 0, time^2, 0)"],
)  # fmt: skip
def test_derivatives_match_differences(expression):
    difference = (value_at(expression, 0.7 + 1e-6) - value_at(expression, 0.7 - 1e-6)) / 2e-6
    assert value_at(expression, 0.7, slope=True) == pytest.approx(difference, rel=1e-7)


def test_keywords_are_free_as_names():
    model = Model.from_text("param step = 1\nstate infected = 1\ninfected' = flow\nflow = step * infected")
    assert model.states == ("infected",)


def test_long_chains_do_not_overflow_the_stack():
    chain = "\n".join(f"v{i + 1} = v{i} + time" for i in range(3000))
    assert value_at(f"v3000 + {' + '.join(['time'] * 3000)}\nv0 = 0\n{chain}", 1) == 6000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x = kk * y", "'kk' is not declared. Did you mean 'k'"),
        ("x = t", "Time is called 'time'"),
        ("x = ln(y)", "Did you mean 'log'"),
        ("x = k(1 - y)", r"write k \* "),
        ("x = exp(y, 2)", r"Write exp\(x\)"),
        ("x = 2 y", "Put an operator"),
        ("x = time % 7", r"mod\(a, b\)"),
        ("x = y > 0 && k > 0", "the words and, or, not"),
        ("x = (k if y > 0 else 0)", r"if\(condition, a, b\)"),
        ("x = y > 0 ? k : 0", r"if\(condition, a, b\)"),
        ("x = np.sin(time)", "no prefix"),
        ("dy/dt = -k * y", "S' ="),
        ("y(0) = 40", "state S = 990"),
        ("    - k * y", "end the one above"),
        ("z' = -k", "Declare it with 'state z = "),
        ("x = (y + 1", "never closed"),
        ("x = y +", "ends too early"),
        ("x = __import__('os')", "not expected"),
        ("param r = 0,5", "decimals with a point"),
        ("parm r = 1", "Did you mean 'param'"),
        ("param k = 2", "already declared on line 1"),
        ("y = 2", "write y' ="),
        ("param r = k", "remove 'param'"),
        ("param r = 3 in [0, 1]", "outside its bounds"),
        ("param r = 0/0", "not a finite number"),
        ("param r = 1 in [2, 0]", "lower one first"),
        ('param r = 1 unit "days since 2000"', "as dates"),
        ("param time = 1", "word of the language"),
        ("a = b + y\nb = a", "algebraic loop: a -> b -> a"),
        ("state a = b\nstate b = a\na' = 0\nb' = 0", "initial values depend on each other: a -> b -> a"),
        ("state z = 1", "nothing changes z"),
        ("flow f: y -> z = 1", "'z' is not a state"),
        ("flow f: y -> y = 1", "two different ends"),
        ("y' = 1", "already changes y"),
        ("initial_y = 3", "how a sweep sets"),
        ("case c: kk = 1", "Did you mean 'k'"),
        ("case c: y = 1", "initial_y"),
        ("calendar c = k * time", "time alone"),
        ("time 5 to 1", "forwards"),
        ("time 0 to 1 step 0", "positive"),
    ],
)
def test_faults_quote_their_line(line, message):
    with pytest.raises(InputError, match=message) as error:
        Model.from_text(BASE + line)
    assert "line 4" in str(error.value)
    assert line.split("\n")[0] in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_files_from_windows(tmp_path, encoding):
    path = tmp_path / "café.model"
    path.write_bytes(f"param é = 2\n{BASE}".replace("\n", "\r\n").encode(encoding))
    model = fastsim.load_model(path)
    assert (model.name, model.parameters) == ("café", {"é": 2, "k": 1})


def test_misspelt_model():
    with pytest.raises(InputError, match="Did you mean 'workout'"):
        fastsim.load_model("work_out")


def test_a_model_pickles_as_its_text():
    assert pickle.loads(pickle.dumps(Model.from_text(SIR))).text == SIR


def test_a_node_has_no_truth_value():
    with pytest.raises(TypeError, match="no truth value"):
        bool(TIME < ONE)
