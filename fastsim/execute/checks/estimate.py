"""The estimate of a sweep's error: how it is stored, printed and warned of."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

from fastsim.formatting import plural
from fastsim.sweep.plan import Plan

_ATTRIBUTES = [f"step_error_{name}" for name in ("estimate", "runs", "worst", "advice", "absolute")]


@dataclass(frozen=True)
class Estimate:
    """The largest relative error among some checked runs."""

    error: float  # NaN if every run that was checked fails
    runs: int
    worst_result: str = ""
    better_step: float | None = None
    absolute: str | None = None  # the largest absolute error of each result, as JSON

    @classmethod
    def stored(cls, attributes: Mapping[str, Any]) -> "Estimate | None":
        values: list[Any] = list(map(attributes.get, _ATTRIBUTES))
        return None if values[0] is None else cls(*values)

    def attributes(self) -> dict[str, Any]:
        named = zip(_ATTRIBUTES, astuple(self), strict=True)
        return {} if math.isnan(self.error) else {name: value for name, value in named if value is not None}

    def summary(self, plan: Plan) -> str:
        size = "unknown, since they all fail" if math.isnan(self.error) else f"about {self.error:.1e}"
        how = "a tighter tolerance" if plan.method.is_adaptive else "half the step"
        return f"{size} (relative; the largest in {plural(self.runs, 'run')} checked at {how})"

    def warnings(self, plan: Plan) -> list[str]:
        if not self.error > plan.tolerance:
            return []
        cause = f"The step of {plan.schedule.step:g}"
        advice = 'No step that was tried is short enough: try method = "dop853", or raise the tolerance.'
        if plan.method.is_adaptive:
            cause = f"{plan.spec.solver.method} with rtol = {plan.schedule.rtol:g}"
            advice = (
                f"Lower {'rtol and atol' if plan.schedule.atol else 'rtol'}, or shorten max_step if something brief "
                "happens. If neither helps, the run is chaotic or on a knife edge."
            )
        elif self.better_step is not None:
            advice = f"Use step = {self.better_step:g}."
        size = (
            f"gives a relative error of about {self.error:.1e}"
            if self.error < 1
            else "leaves no digit to trust"
        )
        return [f"{cause} {size} in {self.worst_result}, and the tolerance is {plan.tolerance:g}. {advice}"]
