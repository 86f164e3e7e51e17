"""The equilibria and thresholds of the built-in models, derived by hand. Parameters are arrays."""

import numpy as np


def fast_food_jacobian(p, y):
    (N, S, O, Q), zero = y, np.zeros_like(y[0])
    mu, beta, gamma, eps1, eps2, a1, a2, a3 = _rates(p)
    rows = [
        [-beta * S - mu, a1 - beta * N, zero, a3 + zero],
        [beta * S, beta * N - gamma * O - eps1 * Q - a1 - mu, a2 - gamma * S, -eps1 * S],
        [zero, gamma * O, gamma * S - eps2 * Q - a2 - mu, -eps2 * O],
        [zero, eps1 * Q, eps2 * Q, eps1 * S + eps2 * O - a3 - mu],
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def _rates(p):
    return [
        p.get(name, 0.0) for name in ("mu", "beta", "gamma", "eps1", "eps2", "alpha1", "alpha2", "alpha3")
    ]


def fast_food(p):
    """R0, and E0 to E3 and both roots for E4 as (equilibrium, state, run): NaN where one does not exist.

    Last comes where the theorems make each of E0 to E3 stable, and how close any threshold is to 1.
    """
    mu, beta, gamma, eps1, eps2, a1, a2, a3 = _rates(p)
    m1, m2, m3, zero = a1 + mu, a2 + mu, a3 + mu, np.zeros_like(beta)
    R0, R1, R2 = beta / m1, beta * gamma / (gamma * m1 + beta * m2), beta * eps1 / (eps1 * m1 + beta * m3)
    S2, S3 = m2 / gamma, m3 / eps1
    N2, N3 = (a1 * S2 + mu) / (beta * S2 + mu), (eps1 + a1 - a3) / (beta + eps1)
    R4 = (eps1 * S2 + eps2 * (1 - N2 - S2)) / m3
    R5 = ((beta + eps1) * (gamma * m3 + eps2 * m1) + a3 * beta * eps2) / (
        eps1 * m2 * (beta + eps1) + beta * eps2 * (a1 + eps1)
    )
    found = [
        np.array([zero + 1, zero, zero, zero]),
        np.where(R0 > 1, [1 / R0, 1 - 1 / R0, zero, zero], np.nan),
        np.where(R1 > 1, [N2, S2, 1 - N2 - S2, zero], np.nan),
        np.where(R2 > 1, [N3, S3, zero, 1 - N3 - S3], np.nan),
    ]
    g = gamma + eps2 - eps1
    a, b, c = beta * g, eps2 * (a1 - beta) + a3 * (beta + gamma) - a2 * beta + mu * g, -a2 * m3
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        for S in (q / a, c / q):
            O, Q = (m3 - eps1 * S) / eps2, (gamma * S - m2) / eps2
            found.append(np.where((S2 < S) & (S < S3), [1 - S - O - Q, S, O, Q], np.nan))
    stable = np.array([R0 < 1, (R0 > 1) & (R1 < 1) & (R2 < 1), (R1 > 1) & (R4 < 1), (R2 > 1) & (R5 < 1)])
    return R0, np.array(found), stable, np.abs(np.array([R0, R1, R2, R4, R5]) - 1).min(axis=0)


def obesity_epidemic(p):
    """R0, its elasticities, and the stable equilibrium as (state, run)."""
    beta1, beta2, gamma, delta, eta = (p[name] for name in ("beta1", "beta2", "gamma", "delta", "eta"))
    R0, w = (beta1 + beta2 * gamma / eta) / delta, beta2 * gamma / (beta1 * eta + beta2 * gamma)
    S = np.minimum(1 / R0, 1)
    O = (1 - S) * eta / (eta + gamma)
    elasticities = {"beta1": 1 - w, "beta2": w, "gamma": w, "eta": -w, "delta": -1}
    return R0, elasticities, np.array([S, O, O * gamma / eta])
