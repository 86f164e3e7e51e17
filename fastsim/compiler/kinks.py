"""Finds where, inside an adaptive step, the equations jump or bend with a state.

An error estimate assumes a smooth step. It can miss a kink, and it cannot see a narrow band that lies between two
stages. So the solver follows a guard for each, and takes a step in which one passes its level again, up to there.
"""

import functools
import math
from collections.abc import Iterable, Iterator

from fastsim.compiler.routine import RETURN, Routine
from fastsim.compiler.switches import Switches
from fastsim.compiler.symbols import GUARDS, GUARDS_NEW, OUT, SLACK
from fastsim.ir import ops
from fastsim.ir.graph import INFINITY, STATE, ZERO, Node, apply, number, tabulated, varying, walk, where
from fastsim.ir.system import System

_MAX_KNOTS = (
    64  # a longer table is a smooth curve in all but name, and its kinks are left to the error estimate
)

Guard = tuple[Node, tuple[float, ...]]  # a value, and the levels that it passes


def routines(system: System, switches: Switches) -> dict[str, Routine]:
    """`guards`, and `first_kink` for the fraction of a step at which the first passes a level; if there are any."""
    if not (guards := list(dict.fromkeys(_guards(system, switches)))):
        return {}
    fractions = (_fraction(GUARDS(i), GUARDS_NEW(i), levels) for i, (_, levels) in enumerate(guards))
    first = functools.reduce(functools.partial(apply, ops.MIN_FAST), fractions)
    return {
        "guards": Routine("guards", OUT.assigned(switches.freeze([value for value, _ in guards]))),
        "first_kink": Routine("first_kink", {RETURN: first}),
    }


def _guards(system: System, switches: Switches) -> Iterator[Guard]:
    """Those of all jumps, and of the kinks in the rates. Quadrature copes with a kink in an output."""
    in_rates = set(walk(state.rate for state in system.states))
    stocks = {STATE(i) for i, state in enumerate(system.states) if state.is_clamped}
    changing = varying(system.expressions)
    sharp = (node for node in walk(system.expressions) if node.op in (ops.LT, ops.LE, ops.EXP))
    yield from ((base, (0.0,)) for base in _squared(sharp) if not switches.is_affine(base))
    for node in walk(system.expressions):
        matters = node.op in ops.JUMPS or (node.op in ops.KINKS and node in in_rates)
        if not matters or node not in changing or switches.is_affine(node):
            continue
        if node.op in ops.TABULATED and len(node.value) <= _MAX_KNOTS:
            yield node.args[0], node.value
        elif node.op is ops.ABS:
            yield node.args[0], (0.0,)
        elif node.op in (ops.LT, ops.LE, ops.MIN, ops.MAX):
            a, b = node.args
            if not (ZERO in node.args and stocks & {a, b}):  # a stock's running out ends a step anyway
                yield a - b, (0.0,)


def _squared(roots: Iterable[Node]) -> Iterator[Node]:
    """The differences that are squared within `roots`. Where one is zero lies the middle of a band or a bell."""
    for node in walk(roots):
        if (node.op is ops.POW and node.args[1] is number(2)) or (
            node.op is ops.MUL and len({*node.args}) == 1
        ):
            base = node.args[0]
            base = base.args[0] if base.op is ops.DIV else base
            if base.op in (ops.ADD, ops.SUB):
                yield base


def _fraction(before: Node, after: Node, levels: tuple[float, ...]) -> Node:
    """Where a line between the ends meets a level. It is infinite if that is within SLACK of an end, or nowhere."""
    level: Node | float = levels[0]
    if levels[1:]:
        behind = tabulated(ops.SEARCH_LINEAR, before + SLACK * (after - before), levels)
        level = tabulated(ops.GATHER, behind + (after > before), (math.nan, *levels, math.nan))
    fraction = (level - before) / (after - before)
    return where((fraction > SLACK) & (fraction < 1 - SLACK), fraction, INFINITY)
