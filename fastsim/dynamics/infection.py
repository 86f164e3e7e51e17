"""How infection passes through a model: which states carry it, which flows are new cases, and whence they came."""

from collections.abc import Collection, Iterable, Sequence

from fastsim.dynamics.boundary import decided_above_zero
from fastsim.dynamics.subsystem import flow_ends, flow_groups
from fastsim.ir import ops
from fastsim.ir.graph import ONE, STATE, ZERO, Node, apply, where
from fastsim.ir.structure import is_linear, jacobian, states_in, with_zeros
from fastsim.ir.system import Flow, System


def infected_states(system: System) -> list[int]:
    """The states listed as infected, and then those that pass infection on to them.

    Such a carrier is a latent or relapsing class, a reservoir, or a stage of a smooth or a delay.
    """
    infected = list(dict.fromkeys(system.infected))
    others = _vanishing(system, infected, (i for i in range(len(system.states)) if i not in infected))
    # The susceptible may also vanish with all the rest, but contact is what drains them.
    contacts = {*infected, *others}
    others = _vanishing(system, infected, (i for i in others if _drained_by(system, i) & contacts <= {i}))
    zeros, found = [STATE(i) for i in [*infected, *others]], list(infected)
    while found and others:
        slopes = jacobian([system.states[i].rate for i in found], [STATE(i) for i in others])
        slopes = with_zeros(decided_above_zero(slopes), zeros)
        found = [
            i for k, i in enumerate(others) if any(each is not ZERO for each in slopes[k :: len(others)])
        ]
        infected, others = infected + found, [i for i in others if i not in found]
    return infected


def _vanishing(system: System, infected: Sequence[int], candidates: Iterable[int]) -> list[int]:
    """The largest set of the candidates that stays empty while the infected states do."""
    kept = list(candidates)
    while True:
        rates = with_zeros((system.states[i].rate for i in kept), map(STATE, [*infected, *kept]))
        if all(rate is ZERO for rate in rates):
            return kept
        kept = [i for i, rate in zip(kept, rates, strict=True) if rate is ZERO]


def _drained_by(system: System, index: int) -> set[int]:
    """The states that decide how fast a state loses its members."""
    if _is_hidden(system, index):
        return set()
    outflows = [flow.rate for flow in system.flows if flow.source == index]
    return states_in(outflows or jacobian([system.states[index].rate], [STATE(index)]))


def _is_hidden(system: System, index: int) -> bool:
    return index >= sum(len(each.nodes) for each in system.variables.values() if each.kind == "state")


def new_infections(system: System, infected: Collection[int]) -> list[Flow]:
    """The flows into an infected state from any other or from outside, apart from shedding.

    That fills a reservoir, which no flow joins to an uninfected state, in proportion to the infected elsewhere.
    """
    reservoirs = {
        i: group
        for group in flow_groups(system, range(len(system.states)))
        if set(group) <= set(infected)
        for i in group
    }

    def is_shedding(flow: Flow) -> bool:
        if flow.target not in reservoirs or not is_linear([flow.rate]):
            return False
        return states_in([flow.rate]).isdisjoint(reservoirs[flow.target])

    entering = [flow for flow in system.flows if flow.target in infected and flow.source not in infected]
    return [flow for flow in entering if not is_shedding(flow)] or entering


def split_rates(system: System, infected: Sequence[int]) -> tuple[list[Node], list[Node]]:
    """For each infected state, its new infections, and the net rate at which it loses members otherwise."""
    new, cases = dict.fromkeys(infected, ZERO), set(map(id, new_infections(system, infected)))
    other: dict[int, Node] = {}
    for flow in system.flows:
        if flow.source in new:
            other[flow.source] = other.get(flow.source, ZERO) + flow.rate
        if flow.target in new:
            is_new = id(flow) in cases
            new[flow.target] += flow.rate if is_new else ZERO
            other[flow.target] = other.get(flow.target, ZERO) - (ZERO if is_new else flow.rate)
    return list(new.values()), [other.get(index, -system.states[index].rate) for index in infected]


def contacts_in_derivatives(system: System, infected: Sequence[int]) -> list[tuple[int, Node]]:
    """What the uninfected add to each slope of an infected state that has a derivative rather than flows.

    Where that is positive it is new infections, which cannot be told from the rest of the derivative.
    """
    moved = flow_ends(system)
    symbols, contacts = [STATE(i) for i in infected], []
    for i in infected:
        if i not in moved and not _is_hidden(system, i):
            slopes = with_zeros(decided_above_zero(jacobian([system.states[i].rate], symbols)), symbols)
            alone = with_zeros(slopes, STATE.row(len(system.states)))
            contacts += [(i, a - b) for a, b in zip(slopes, alone, strict=True) if a is not b]
    return contacts


def before_infection(system: System, infected: Collection[int]) -> list[Node]:
    """The initial state, with the infected put back in the nearest states upstream that have anyone, in proportion."""
    initial = [state.initial for state in system.states]
    start = list(initial)
    for index in infected:
        homes = _homes(system, infected, index)
        totals = [sum((initial[home] for home in level), start=ZERO) for level in homes]
        is_homeless = ONE
        for level, total in zip(homes, totals, strict=True):
            for home in level:
                start[home] += where(is_homeless & (total > 0), initial[home] / total, 0) * initial[index]
            is_homeless = is_homeless & apply(ops.LE, total, 0)
        for home in homes[0] if homes else []:
            start[home] += where(is_homeless, 1 / len(homes[0]), 0) * initial[index]
    return start


def _homes(system: System, infected: Collection[int], index: int) -> list[list[int]]:
    """The uninfected states that an infected one's members came from, by the number of flows in between."""
    levels, reached, last = [], {index}, {index}
    while last:
        upstream = {
            i for flow in system.flows if flow.target in last for i in _sources(system, infected, flow)
        }
        upstream -= reached
        reached |= upstream
        last = {i for i in upstream if i in infected or _is_in_transit(system, infected, i)}
        levels.append(sorted(upstream - last))
    return [level for level in levels if level]


def _is_in_transit(system: System, infected: Collection[int], index: int) -> bool:
    """Whether only new cases enter a state, as they do a latent class whose outflow is a delay of its inflow."""
    inflows = [flow for flow in system.flows if flow.target == index]
    if not inflows or any(flow.source is None or flow.source in infected for flow in inflows):
        return False
    return all(rate is ZERO for rate in with_zeros((flow.rate for flow in inflows), map(STATE, infected)))


def _sources(system: System, infected: Collection[int], flow: Flow) -> list[int]:
    """A flow's source; or for one from outside, the uninfected states that it needs and that the infected deplete."""
    if flow.source is not None:
        return [flow.source]
    rates, stages = [flow.rate], set[int]()
    while more := {i for i in states_in(rates) - stages if _is_hidden(system, i)}:
        stages |= more
        rates += [system.states[i].rate for i in more]
    used = states_in(rates)
    return [
        i
        for i in used.difference(infected, stages)
        if all(rate is ZERO for rate in with_zeros(rates, map(STATE, [i, *stages])))
        and not _drained_by(system, i).isdisjoint(used.intersection(infected))
    ]
