"""R0 and equilibria of the built-in models, against closed forms and the reference cases."""

import closed_forms
import numpy as np
import pytest
import xarray
from outputs import usual_output

from fastsim import FastsimWarning, Sweep, find_equilibria, load_model, open_results

SETS = 10_000
BOXES = [[0.001, 1], {"loguniform": [0.001, 1]}]


def analysed(model, analyses=("r0", "equilibrium"), **keys):
    """One model has adaptive steps. The others have fixed ones, on the kernel of their other tests."""
    if model == "workout":
        output = {"variables": [], "analyses": analyses}
        return Sweep(model, solver={"method": "dop853"}, output=output, **keys)
    solver = {"step": 0.125, "check": "none"}
    return Sweep(model, solver=solver, output=usual_output(model, analyses), **keys)


def random_sets(model, box):
    names = load_model(model).parameters
    draw = {"sample": "random", "n": SETS, "seed": 6, "ranges": dict.fromkeys(names, box)}
    ds = analysed(model, axes={"draw": draw}).run()
    states = np.array([ds[f"{state}_eq"] for state in load_model(model).states])
    return ds, {name: ds[name].values for name in names}, states


def meanings(codes):
    return np.array(codes.flag_meanings.split())[np.searchsorted(codes.flag_values, codes)]


@pytest.mark.slow
@pytest.mark.parametrize("box", BOXES, ids=["uniform", "loguniform"])
@pytest.mark.parametrize("model", ["peer_pressure", "workout"])
def test_fast_food_models_agree_with_their_closed_forms_and_theorems(model, box):
    ds, p, states = random_sets(model, box)
    r0, equilibria, stable, margin = closed_forms.fast_food(p)
    np.testing.assert_allclose(ds.R0_ngm, r0, rtol=1e-12)
    share = p["mu"] / (p["mu"] + p.get("alpha1", 0))
    for name in p:
        expected = {"beta": 1, "mu": -share, "alpha1": share - 1}.get(name, 0)
        np.testing.assert_allclose(ds.R0_ngm_elasticity.sel(elasticity_to=name), expected, atol=1e-10)

    errors = np.abs(equilibria - states).max(axis=1)
    assert np.nanmin(errors, axis=0).max() < 1e-10
    which, is_clear = np.nanargmin(errors, axis=0), margin > 1e-4
    regimes = np.array(["N", "N+S", "N+S+O", "N+S+Q", "N+S+O+Q", "N+S+O+Q"])
    assert set(which) >= {0, 1, 2, 3, 4}
    assert (meanings(ds.regime) == regimes[which])[is_clear].all()
    is_on_boundary = is_clear & (which < 4)
    assert stable[which[is_on_boundary], is_on_boundary].all()

    leading = np.linalg.eigvals(closed_forms.fast_food_jacobian(p, states)).real.max(axis=1)
    np.testing.assert_allclose(ds.eigenvalue_real, leading, atol=1e-8)
    assert (meanings(ds.stability) == np.where(leading < 0, "stable", "unstable"))[is_clear].all()
    assert not stable[:, is_clear & (leading > 0)].any()  # a run cycles only for want of a stable state


@pytest.mark.slow
@pytest.mark.parametrize("box", BOXES, ids=["uniform", "loguniform"])
def test_the_closed_population_agrees_with_its_closed_forms(box):
    ds, p, states = random_sets("obesity_epidemic", box)
    r0, elasticities, equilibrium = closed_forms.obesity_epidemic(p)
    np.testing.assert_allclose(ds.R0_ngm, r0, rtol=1e-10)
    for name, expected in elasticities.items():
        np.testing.assert_allclose(ds.R0_ngm_elasticity.sel(elasticity_to=name), expected, atol=1e-9)
    np.testing.assert_allclose(states, equilibrium, rtol=0, atol=1e-10)
    is_clear = np.abs(r0 - 1) > 1e-4
    assert (meanings(ds.regime) == np.where(r0 > 1, "S+O+HO", "S"))[is_clear].all()
    assert set(meanings(ds.stability)[is_clear]) == {"stable"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["peer_pressure", "workout", "adolescent", "obesity_epidemic", "body_image"]
)
def test_every_reference_case_gets_its_equilibrium_and_eigenvalue(model, reference):
    cases = {case["name"]: case["equilibrium"] for case in reference["cases"] if case["model"] == model}
    ds = analysed(model, ["equilibrium"], axes={"figure": {"cases": list(cases)}}).run()
    for name, expected in cases.items():
        run = ds.sel(figure=name)
        states = [run[f"{state}_eq"] for state in reference["models"][model]["states"]]
        np.testing.assert_allclose(states, expected["state"], rtol=1e-9, atol=1e-12, err_msg=name)
        eigenvalue = [run.eigenvalue_real, run.eigenvalue_imag]
        np.testing.assert_allclose(eigenvalue, expected["leading_eigenvalue"], atol=1e-8, err_msg=name)
        assert meanings(run.stability) == expected["stability"], name


def test_adolescents_have_an_r0_only_without_spontaneous_gain(reference):
    cases = {c["name"]: c["thresholds"] for c in reference["cases"] if c["model"] == "adolescent"}
    gain = {"p": {"p": 0.002, "q": 0}, "q": {"p": 0, "q": 0.002}, "neither": {"p": 0, "q": 0}}
    parameters = {c["name"]: c["parameters"] for c in reference["cases"] if c["name"] in cases}
    rest = {name: {k: v for k, v in parameters[name].items() if k not in ("p", "q")} for name in cases}
    with pytest.warns(FastsimWarning, match="12 of 18 runs have no infection-free equilibrium"):
        ds = analysed("adolescent", axes={"figure": {"cases": rest}, "gain": {"cases": gain}}).run()
    expected = [thresholds["R0_without_p_q"] for thresholds in cases.values()]
    np.testing.assert_allclose(ds.R0_ngm.sel(gain="neither"), expected, rtol=1e-10)
    without = ds.sel(gain=["p", "q"])
    assert without.R0_ngm.isnull().all()
    assert without.R0_ngm_elasticity.isnull().all()
    assert set(meanings(without.R0_ngm_status).ravel()) == {"no_infection_free_equilibrium"}


def test_a_class_that_starts_empty_stays_so_and_leaves_the_run_on_a_saddle():
    run = analysed("peer_pressure", case="fig2c", set={"initial_O": 0}).run()
    np.testing.assert_allclose([run.N_eq, run.S_eq, run.O_eq, run.Q_eq], [0.2, 0.8, 0, 0], atol=1e-12)
    assert (meanings(run.regime), meanings(run.stability)) == ("N+S", "unstable")
    assert run.eigenvalue_real == pytest.approx(0.1 * 0.8 - 0.02)


def test_a_slow_invasion_from_almost_nothing_is_followed_to_its_end():
    beta = 0.02 * (1 + np.array([1e-2, 1e-4, 1e-5]))
    start = {"initial_N": 1, "initial_S": 1e-200, "initial_O": 0, "initial_Q": 0}
    ds = analysed("peer_pressure", axes={"beta": beta}, set=start).run()
    np.testing.assert_allclose(ds.S_eq, 1 - 0.02 / beta, rtol=1e-8)


def test_r0_scales_with_a_conserved_total():
    ds = analysed("obesity_epidemic", axes={"initial_S": [0.08, 0.28, 0.68]}).run()
    np.testing.assert_allclose(ds.R0_ngm, [0.8, 1.2, 2])
    np.testing.assert_allclose(ds.S_eq, [0.4, 0.5, 0.5])


def test_a_grid_on_thresholds_is_the_same_in_any_blocks_and_in_a_store(tmp_path):
    steps = {"linspace": [0.02, 0.2, 10]}
    sweep = analysed("peer_pressure", axes={"beta": steps, "gamma": steps, "eps1": [0.04, 0.05, 0.1]})
    whole = sweep.run()
    assert set(meanings(whole.stability).ravel()) == {"stable", "marginal"}
    assert set(meanings(whole.stability.sel(beta=0.02)).ravel()) == {"marginal"}
    assert set(meanings(whole.regime.sel(beta=0.02)).ravel()) == {"N"}
    sweep.run(tmp_path / "store", block_runs=70)
    stored = open_results(tmp_path / "store")
    xarray.testing.assert_equal(stored, whole)
    assert stored.regime.attrs == whole.regime.attrs


@pytest.mark.parametrize("case", ["fig6a", "fig6e", "bistable_survey", "limit_cycle"])
def test_the_list_of_equilibria_is_that_of_the_closed_forms(case):
    model = load_model("workout")
    p = {name: np.array([value]) for name, value in (model.parameters | model.cases[case]).items()}
    expected = np.array([each for each in closed_forms.fast_food(p)[1][..., 0] if np.isfinite(each).all()])
    listed = find_equilibria(model, case=case)
    states = np.array([listed[f"{state}_eq"] for state in model.states])
    np.testing.assert_allclose(states.T, expected, atol=1e-12)
    leading = np.linalg.eigvals(closed_forms.fast_food_jacobian(p, states)).real.max(axis=1)
    assert list(meanings(listed.stability)) == list(np.where(leading < 0, "stable", "unstable"))


def test_the_list_keeps_a_conserved_total_and_has_a_double_root_once():
    np.testing.assert_allclose(find_equilibria("obesity_epidemic").S_eq, [1, 0.5])
    assert list(meanings(find_equilibria("obesity_epidemic", case="threshold").stability)) == ["marginal"]
