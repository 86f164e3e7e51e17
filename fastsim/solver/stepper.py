"""What the driver needs from a way of choosing steps."""

from typing import NamedTuple

from fastsim.simd.vector import Compiled
from fastsim.solver.events import EventLocator


class Stepper(NamedTuple):
    """The device functions of `fixed_step` or `adaptive_step`."""

    events: EventLocator
    wants_runs: Compiled  # (tile) -> whether to fill the idle lanes now; always, if all are idle
    enter: Compiled  # (job, tile, lanes), at the start of a segment, once tile.dydt is known
    fast_steps: Compiled  # (job, tile): may take steps in which nothing happens, as a short cut
    attempt: Compiled  # (job, tile) -> the lanes whose step to tile.end, y_new and dydt_new is accepted
    state_at: Compiled  # (tile, time, out), within the step just attempted
    observe: Compiled  # (job, tile, lanes): notes the accepted step, up to tile.end, in the summaries
