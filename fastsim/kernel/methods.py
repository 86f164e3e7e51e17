"""The integration methods, each a Butcher tableau (Hairer, Nørsett and Wanner, Solving ODEs I, II.1)."""

from dataclasses import dataclass

Weights = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Method:
    """Slope 0 is taken at the start of a step, and slope i + 1 at t + c[i] h and y + h sum(a[i] * slopes)."""

    name: str
    order: int
    c: Weights
    a: tuple[Weights, ...]
    b: Weights

    @property
    def evaluations(self) -> int:
        return len(self.b)


EULER = Method(name="euler", order=1, c=(), a=(), b=(1,))

RK4 = Method(
    name="rk4",
    order=4,
    c=(1 / 2, 1 / 2, 1),
    a=((1 / 2,), (0, 1 / 2), (0, 0, 1)),
    b=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
)

METHODS = {method.name: method for method in (RK4, EULER)}
