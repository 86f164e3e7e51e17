import subprocess
import sys
from pathlib import Path

import pytest
import xarray


def test_run(cli, sweeps):
    status, out, err = cli("run", sweeps / "workout_rates.toml")
    assert status == 0
    assert "fastsim.open_results('workout_rates.zarr')" in out
    assert "8 of 8 runs (100%)" in err
    crossing = xarray.open_zarr("workout_rates.zarr").O_first_crossing.sel(pressure=["a", "b"])
    assert crossing.values.round().tolist() == [[402, 57], [216, 56]]
    assert "already complete" in cli("run", sweeps / "workout_rates.toml")[1]


def test_dry_run_writes_nothing(cli, sweeps):
    status, out, _ = cli("run", sweeps / "beta_gamma_eps.toml", "--dry-run", "--block-runs", 5000)
    assert status == 0
    assert all(part in out for part in ("1,000,000", "200 of up to 5,000 runs", "89.0 MB", "estimated"))
    assert not list(Path().iterdir())


def test_failed_runs_are_counted_and_the_model_is_beside_the_sweep(cli):
    Path("study").mkdir()
    Path("study/my.model").write_text("time 0 to 2 step 0.01\nstate y = 1\ny' = y^2")
    Path("study/my.toml").write_text(
        'model = "my.model"\naxes.initial_y = [0.1, 1]\noutput.summaries.y = "final"'
    )
    status, _, err = cli("run", "study/my.toml", "-o", "out")
    assert status == 0
    assert "warning: 1 of 2 runs failed" in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = workout", "not valid TOML"),
        ("[axes]\nbeta = [0.1]", "names no model"),
        ('model = "workout"\n[solver]\nstep = 0', "bad.toml: solver.step"),
        ('model = "missing.model"', "no file missing.model"),
    ],
)
def test_bad_input(cli, text, message):
    Path("bad.toml").write_text(text)
    status, out, err = cli("run", "bad.toml")
    assert (status, out) == (2, "")
    assert err.startswith("error: ")
    assert message in err
    assert not Path("bad.zarr").exists()


def test_models(cli):
    assert "obesity_epidemic" in cli("models")[1]
    assert all(part in cli("models", "workout")[1] for part in ("alpha3", "1/week", "limit_cycle", "doi:"))
    assert cli("models", "workout", "--source")[1].startswith("model workout")
    assert cli("models", "workot")[0] == 2


@pytest.mark.parametrize(("analysis", "check"), [("r0", "sample"), ("r0", "all"), ("equilibrium", "all")])
def test_analyses_alone_under_the_step_check(cli, analysis, check):
    Path("a.toml").write_text(
        f'model = "peer_pressure"\naxes.beta = [0.05, 0.1]\nsolver.check = "{check}"\n'
        f'output = {{ variables = [], analyses = ["{analysis}"] }}'
    )
    status, _, err = cli("run", "a.toml")
    assert (status, "warning" in err) == (0, False)
    name, expected = ("R0_ngm", 5) if analysis == "r0" else ("N_eq", 0.4)
    assert xarray.open_zarr("a.zarr")[name].values[1] == pytest.approx(expected)


@pytest.mark.parametrize("module", ["socket", "typer"])
def test_ctrl_c_during_the_imports_is_no_traceback(module):
    program = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, what: event == "import" and what[0] == "{module}" and signal.raise_signal(2))
from fastsim.cli import main
main(["models"])
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr[:12], ended.stderr.count("\n")) == (130, "Interrupted.", 1)
