"""Moves what is constant during a run, or during a segment, out of the routines and into the row of constants."""

from collections.abc import Collection, Sequence

from fastsim.compiler.program import Routines
from fastsim.compiler.routine import Routine
from fastsim.compiler.symbols import CONSTANTS, FIXED_FOR_RUN, FIXED_FOR_SEGMENT
from fastsim.ir import ops
from fastsim.ir.graph import STATE, Family, Node, dependents, substitute, walk


def hoist(routines: Routines, initial: Sequence[Node]) -> tuple[Routines, int]:
    """The routines, with `begin` and `freeze` to fill the constants; and the number of those."""
    slots: dict[Node, Node] = {}
    routines = Routines._make([_hoisted(each, FIXED_FOR_RUN | FIXED_FOR_SEGMENT, slots) for each in routines])
    per_segment = dependents(slots, lambda node: node.family in FIXED_FOR_SEGMENT)
    frozen = {slot: node for node, slot in slots.items() if node in per_segment}
    freeze = _hoisted(Routine("freeze", frozen, is_cold=True), FIXED_FOR_RUN, slots)
    per_run = {slot: node for node, slot in slots.items() if node not in per_segment}
    begin = Routine("begin", per_run | STATE.assigned(initial), is_cold=True)
    return routines._replace(begin=begin, freeze=freeze), len(slots)


def _hoisted(routine: Routine, fixed: Collection[Family | None], slots: dict[Node, Node]) -> Routine:
    """The routine with a constant for each value that it computes from `fixed` symbols alone. Adds to `slots`."""
    values = routine.assignments.values()
    live = dependents(values, lambda node: node.family is not None and node.family not in fixed)
    # A multiply-add negates for free, so a rate that leaves one state and enters another is loaded once.
    live |= {arg for node in live if node.op is ops.FMA for arg in node.args if arg.op is ops.NEG}
    own = {
        node: slots.setdefault(node, CONSTANTS(len(slots)))
        for node in walk(values, lambda node: node.args if node in live else ())
        if node not in live and not node.is_number
    }
    return routine.with_values(substitute(values, own))
