"""Random compartment models. A structure is one text, and so one set of kernels, in which every number is a parameter.

Each state is written in a unit of its own, and time in a unit and from an origin of its own. Converted back,
results should depend on none of these.
"""

import re
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Structure:
    """Flows as "source -> target = rate". Names that are no states are coefficients, and those in `links` may be 0."""

    name: str
    pools: str  # the states, with a comma between groups that have different units
    flows: str
    links: str = ""
    infected: str = ""
    carriers: str = ""  # those of the infected that need not be listed
    r0: str = ""  # derived by hand
    typical: dict = field(default_factory=dict)  # of a coefficient, if not 1

    @property
    def states(self):
        return self.pools.replace(",", " ").split()

    @property
    def coefficients(self):
        names = re.findall(r"\b[a-z]\w*\b(?!\()", self.flows)
        return [name for name in dict.fromkeys(names) if name != "time"]

    @property
    def units(self):
        return {state: f"unit{i}" for i, pool in enumerate(self.pools.split(",")) for state in pool.split()}

    def draw(self, rng, count):
        """Coefficients and initial values of `count` models, in plain units."""
        values = {
            name: self.typical.get(name, 1) * 10 ** rng.uniform(-0.7, 0.7, count)
            for name in self.coefficients
        }
        for name in self.links.split():
            values[name] *= rng.random(count) > 0.25
        values |= {f"start_{state}": 10 ** rng.uniform(-2, 0, count) for state in self.states}
        for state in self.infected.split():
            values[f"start_{state}"] *= 10 ** rng.uniform(-6, 0, count)
        plain = dict.fromkeys([*self.units.values(), "pace"], 1.0) | {"origin": 0.0}
        return values | {name: np.full(count, value) for name, value in plain.items()}

    def text(self, rewritten):
        """The model. Rewritten, it has its states reversed, an unrelated state and output, and fewer flows."""
        units, states = self.units, self.states[::-1] if rewritten else self.states
        names = [
            *self.coefficients,
            *(f"start_{state}" for state in self.states),
            *dict.fromkeys(units.values()),
        ]
        lines = [f"param {name} = 1" for name in [*names, "pace", "origin"]]
        if rewritten:
            lines += ["param other = 1", "param other_rate = 1", "state Other = other / 2"]
            lines += ["Other' = pace * other_rate * Other * (1 - Other / other)", "extra = Other^2"]
        lines += [f"state {state} = start_{state} * {units[state]}" for state in states]
        # R0 tells new infections by their flows, so the states that these can reach keep them.
        kept = [pool for pool in self.pools.split(",") if set(pool.split()) & set(self.infected.split())]
        kept = {state for pool in kept for state in pool.split() if len(pool.split()) > 1}
        derivatives = {state: "0" for state in states if rewritten and state not in kept}
        for i, flow in enumerate(self.flows.split(";")):
            source, target, rate = map(str.strip, re.split("->| = ", flow, maxsplit=2))
            rate = re.sub(r"\b[A-Z]\w*", lambda state: f"({state[0]} / {units[state[0]]})", rate)
            rate = f"pace * {units[source or target]} * ({rate})".replace("time", "(time - origin)")
            if (source or target) not in derivatives:
                lines.append(f"flow flow{i}: {source} -> {target} = {rate}")
                continue
            for state, sign in [(source, "-"), (target, "+")]:
                if state:
                    derivatives[state] += f" {sign} {rate}"
        lines += [f"{state}' = {rate}" for state, rate in derivatives.items()]
        listed = [each for each in self.infected.split() if not (rewritten and each in self.carriers.split())]
        return "\n".join([*lines, *([f"infected {', '.join(listed)}"] if listed else [])])


def _deaths(states):
    return "".join(f"; {state} -> = mu * {state}" for state in states.split())


STRUCTURES = [
    Structure(
        "closed_seirs",
        "S E I R",
        "S -> E = if(time < 2, 1, 0.5) * b * S * max(0, I); E -> I = s * E; I -> R = g * I; R -> S = w * R;"
        "I -> S = c * I",
        links="c",
        infected="E I",
        carriers="E",
        r0="b * (start_S + start_E + start_I + start_R) / (g + c)",
        typical={"b": 5},
    ),
    Structure(
        "closed_cholera",
        "S I, B",
        "S -> I = S * (b * I + e * B / (1 + B)); I -> S = g * I; -> B = x * I; B -> = d * B",
        links="b x",
        infected="I B",
        carriers="B",
        r0="(start_S + start_I) * (b + e * x / d) / g",
    ),
    Structure(
        "host_and_vector",
        "H I, M V",
        "H -> I = a * H * V; I -> H = g * I; M -> V = b * M * I; V -> M = d * V",
        links="b",
        infected="I V",
        r0="(a * b * (start_H + start_I) * (start_M + start_V) / g / d)**0.5",
        typical={"a": 10, "b": 10},
    ),
    Structure(
        "relapse",
        "S I R",
        "-> S = n; S -> I = b * S * I / (S + I + R); I -> R = g * I; R -> I = r * R; I -> = a * I"
        + _deaths("S I R"),
        links="r a",
        infected="I R",
        carriers="R",
        r0="b / (g + a + mu - g * r / (r + mu))",
        typical={"mu": 0.1, "n": 0.1, "a": 0.1, "r": 0.1},
    ),
    Structure(
        "vertical",
        "S E I R",
        "-> S = mu * (S + E + I + R - p * I); -> I = mu * p * I; S -> E = b * S * I; E -> I = s * E; I -> R = g * I"
        + _deaths("S E I R"),
        links="p",
        infected="E I",
        carriers="E",
        r0="(b * (start_S + start_E + start_I + start_R) * s / (s + mu) + mu * p) / (g + mu)",
        typical={"mu": 0.05, "p": 0.15, "b": 5},
    ),
    Structure(
        "vaccination",
        "S V I",
        "-> S = n; S -> V = v * S; V -> S = w * V; S -> I = b * S * I; V -> I = e * b * V * I; I -> S = g * I"
        + _deaths("S V I"),
        links="v w e",
        infected="I",
        r0="b * n / mu * (w + mu + e * v) / (w + mu + v) / (g + mu)",
        typical={"mu": 0.1, "n": 0.1, "e": 0.15, "b": 3},
    ),
    Structure(
        "virus",
        "T I, V",
        "-> T = n; T -> = d * T; T -> I = b * T * V; I -> = a * I; -> V = p * I; V -> = c * V + u * T * V",
        links="u",
        infected="I V",
        carriers="V",
        r0="b * n / d * p / a / (c + u * n / d)",
        typical={"d": 0.1, "n": 0.1, "c": 10, "p": 30},
    ),
    Structure(
        "two_strains",
        "S I J",
        "-> S = n; S -> I = a * S * I; S -> J = b * S * if(J > 0, J, 0); I -> J = s * I * J; I -> S = g * I;"
        "J -> S = h * J" + _deaths("S I J"),
        links="s g h",
        infected="I J",
        r0="n / mu * larger(a / (g + mu), b / (h + mu))",
        typical={"mu": 0.2, "n": 0.2},
    ),
    Structure(
        "predator_and_prey",
        "N, P",
        "-> N = r * N * (1 - N / k); N -> = a * N * P / (1 + h * N); -> P = e * N * P / (1 + h * N); P -> = m * P",
        links="h",
        typical={"k": 10, "m": 0.25},
    ),
    Structure(
        "competitors",
        "A, B, C",
        "-> A = a * A * (1 - A - p * B - q * C); -> B = b * B * (1 - B - r * A - s * C);"
        "-> C = c * C * (1 - C - u * A - v * B)",
        links="p q r s u v",
    ),
    Structure(
        "toggle",
        "U, V",
        "-> U = a / (1 + V^m); U -> = c * U; -> V = l + b / (1 + U^n); V -> = d * V",
        links="l b",
        typical={"a": 3, "b": 3, "l": 0.05, "m": 5.1, "n": 2},
    ),
    Structure(
        "binding",
        "A B C, L",
        "A -> B = k * A * L; B -> A = d * B; B -> C = p * B; C -> A = q * C;"
        "-> L = n + d * B; L -> = k * A * L + e * L",
        links="n p",
    ),
    Structure(
        "oscillator",
        "X, Y",
        "-> X = Y; -> Y = f + a * X - b * X^3 - d * Y",
        links="a",
        typical={"f": 0.1},
    ),
]
