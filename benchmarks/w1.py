"""W1: `workout` over a grid of beta, gamma and eps1 = eps2, to week 500, final states only."""

import numba
import numpy as np
from scipy.integrate import odeint, solve_ivp

import fastsim
from benchmarks.harness import best_seconds, cores, show

MU, ALPHA, STOP = 0.02, 0.01, 500.0
START = np.array([501, 302, 243, 86]) / 1132
TARGET_ERROR = 1e-6
ROUNDS = 8
SCIPY_RUNS = 150  # a Python loop gets a sample of the grid, which flatters its error


def sweep(sizes=(32, 32, 32), **keys):
    beta, gamma, eps = ({"linspace": [0.01, 0.3, size]} for size in sizes)
    defaults = {
        "set": dict.fromkeys(["alpha1", "alpha2", "alpha3"], ALPHA),
        "axes": {"beta": beta, "gamma": gamma, "eps": eps | {"sets": ["eps1", "eps2"]}},
        "time": {"stop": STOP},
        "solver": {"step": 1},
        "output": {"variables": [], "summaries": dict.fromkeys("NSOQ", "final")},
    }
    return fastsim.Sweep("workout", **defaults | keys)


def grid():
    return np.stack(np.meshgrid(*[np.linspace(0.01, 0.3, 32)] * 3, indexing="ij"), axis=-1).reshape(-1, 3)


def equations(N, S, O, Q, beta, gamma, eps):
    return (
        MU - beta * N * S + ALPHA * S + ALPHA * Q - MU * N,
        beta * N * S - gamma * S * O - eps * S * Q - ALPHA * S + ALPHA * O - MU * S,
        gamma * S * O - eps * O * Q - ALPHA * O - MU * O,
        eps * S * Q + eps * O * Q - ALPHA * Q - MU * Q,
    )


compiled_equations = numba.njit(equations)


@numba.njit
def moved(y, h, k):
    return y[0] + h * k[0], y[1] + h * k[1], y[2] + h * k[2], y[3] + h * k[3]


@numba.njit
def plain_rk4(parameters, h):
    """One run after another, as a careful Numba user would write it: tuples, so nothing is allocated."""
    finals = np.empty((len(parameters), 4))
    for run, (beta, gamma, eps) in enumerate(parameters):
        y = (START[0], START[1], START[2], START[3])
        for _ in range(round(STOP / h)):
            k1 = compiled_equations(*y, beta, gamma, eps)
            k2 = compiled_equations(*moved(y, h / 2, k1), beta, gamma, eps)
            k3 = compiled_equations(*moved(y, h / 2, k2), beta, gamma, eps)
            k4 = compiled_equations(*moved(y, h, k3), beta, gamma, eps)
            y = moved(y, h / 6, moved(moved(k1, 1.0, k4), 2.0, moved(k2, 1.0, k3)))
        finals[run] = y
    return finals


def python_rates(t, y, *parameters):
    return equations(*y.tolist(), *parameters)


def scipy_solver(method):
    def solve(row, rtol):
        tolerances = {"rtol": rtol, "atol": rtol / 100, "args": tuple(row)}
        if method == "odeint":
            return odeint(python_rates, START, [0, STOP], tfirst=True, mxstep=10**5, **tolerances)[-1]
        return solve_ivp(python_rates, (0, STOP), START, method, **tolerances).y[:, -1]

    return solve


def scipy_loop(method, parameters, exact):
    """At the loosest tolerance that reaches the target error."""
    solve, rows = scipy_solver(method), parameters.tolist()
    for rtol in 10 ** -np.arange(4, 12, 0.5):
        if np.abs([solve(row, rtol) for row in rows] - exact).max() <= TARGET_ERROR:
            break
    return lambda: np.array([solve(row, rtol) for row in rows])


def fastsim_finals():
    result = sweep().run(workers=1)
    return np.stack([result[f"{name}_final"].values.ravel() for name in "NSOQ"], axis=-1)


def main():
    parameters = grid()
    exact = plain_rk4(parameters, 1 / 16)  # to 1e-11
    sample = np.random.default_rng(0).choice(len(parameters), SCIPY_RUNS, replace=False)
    contenders = {
        "fastsim RK4, step 1": (fastsim_finals, exact),
        "plain Numba RK4, step 1": (lambda: plain_rk4(parameters, 1.0), exact),
    }
    for method in ("odeint", "LSODA", "DOP853", "RK45"):
        name = method if method == "odeint" else f"solve_ivp {method}"
        contenders[name] = (scipy_loop(method, parameters[sample], exact[sample]), exact[sample])
    rates, errors = dict.fromkeys(contenders, 0), {}
    with cores(1):
        for _ in range(ROUNDS):  # interleaved, so that a change in the machine's load meets everyone
            for name, (solve, expected) in contenders.items():
                seconds, finals = best_seconds(solve, repeats=2)
                rates[name] = max(rates[name], len(finals) / seconds)
                errors[name] = np.abs(finals - expected).max()
    ours = rates["fastsim RK4, step 1"]
    rows = [
        [name, f"{rate:,.0f}", f"{errors[name]:.1e}", f"{ours / rate:,.1f}x"] for name, rate in rates.items()
    ]
    show("W1, one core", [["", "runs/s", "max error", "fastsim is"], *rows])
