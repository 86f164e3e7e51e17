"""What the driver needs from a way of choosing steps."""

from typing import NamedTuple

from fastsim.simd.vector import Compiled
from fastsim.solver.events import Tracker


class Stepper(NamedTuple):
    tracker: Tracker
    wants_runs: Compiled  # (tile) -> whether to fill the idle lanes now; always, if all are idle
    enter: Compiled  # (job, tile, lanes), at the start of a segment, once tile.slope is known
    cruise: Compiled  # (job, tile): may take steps in which nothing happens, as a short cut
    attempt: Compiled  # (job, tile) -> the lanes whose step to tile.end, y_new and slope_new stands
    state_at: Compiled  # (tile, time, out), within the step just attempted
    observe: Compiled  # (job, tile, lanes): the step stands, up to tile.end; notes it in the summaries
