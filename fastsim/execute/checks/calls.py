"""The checks of a plan that is called again and again with small batches."""

from collections import Counter

import numpy as np

from fastsim.compiler.status import Status, describe_failures
from fastsim.execute.checks.step import StepCheck
from fastsim.execute.compute import Values
from fastsim.solver.batch import Batch
from fastsim.sweep.plan import Plan

_CHECKED_RUNS = 64
_MAX_UNCHECKED_RUNS = 2**18


class CallChecks:
    """Gives each warning once. The step is checked whenever the runs so far have doubled, and no less often later."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._seen = plan, {int(Status.OK)}
        self._runs, self._next_check = 0, 0 if plan.spec.solver.check in ("sample", "all") else np.inf

    def __call__(self, batch: Batch, results: Values) -> list[str]:
        """The new warnings about a batch that gave these results."""
        messages = []
        if not self._seen.issuperset(statuses := results["status"].tobytes()):
            new = Counter(status for status in statuses if status not in self._seen)
            self._seen.update(new)
            messages += describe_failures(new, batch.runs)
        self._runs += batch.runs
        if self._runs > self._next_check:
            self._next_check = self._runs + min(self._runs, _MAX_UNCHECKED_RUNS)
            extremes = [end for column in batch.swept.values() for end in (column.argmin(), column.argmax())]
            chosen = np.union1d(extremes, np.linspace(0, batch.runs - 1, _CHECKED_RUNS).astype(int))
            if inexact := StepCheck(self._plan, 1, batch.take(chosen)).estimate().warnings(self._plan):
                messages, self._next_check = messages + inexact, np.inf
        return messages
