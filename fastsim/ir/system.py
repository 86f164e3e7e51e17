"""What a model means, apart from how it was written: scalar inputs, states and named results."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from fastsim.formatting import format_number
from fastsim.ir.graph import ZERO, Node

INITIAL_PREFIX = "initial_"
METHOD_NAMES = ("rk4", "euler", "dop853", "dopri5")


@dataclass(frozen=True)
class Bounds:
    low: float = -math.inf
    high: float = math.inf

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __str__(self) -> str:
        return f"[{format_number(self.low)}, {format_number(self.high)}]"


@dataclass(frozen=True, kw_only=True)
class Input:
    """A number that a sweep can set: a parameter, or a state's initial value."""

    name: str
    default: float  # NaN for an initial value that is worked out from the parameters
    bounds: Bounds
    unit: str
    description: str


class Settable(NamedTuple):
    """The inputs behind one name, in C order."""

    dims: tuple[str, ...]
    inputs: list[int]


@dataclass(frozen=True, kw_only=True)
class State:
    name: str
    initial: Node
    rate: Node
    jump: Node = ZERO  # what instant transfers add to it; zero except at their times
    bounds: Bounds = field(default_factory=Bounds)
    is_clamped: bool = False
    is_assigned: bool = False  # then `rate` is no rate, but its value after this step


@dataclass(frozen=True, kw_only=True)
class Variable:
    """Anything with a name that a sweep can ask for."""

    name: str
    kind: str  # "param", "state", "flow" or "variable"
    dims: tuple[str, ...]
    nodes: tuple[Node, ...]  # in C order
    unit: str
    description: str


@dataclass(frozen=True, kw_only=True)
class Flow:
    """An amount per unit of time that leaves one state and enters another; None is the outside."""

    source: int | None
    target: int | None
    rate: Node


@dataclass(frozen=True, kw_only=True)
class Case:
    values: dict[int, float]  # by the index of the input
    description: str


@dataclass(frozen=True, kw_only=True)
class Timing:
    start: float = 0.0
    stop: float | None = None
    step: float | None = None
    unit: str = ""
    method: str | None = None
    is_only_method: bool = False  # the equations hold for this method and step alone
    save_every: float | None = None
    stop_input: int | None = None  # the inputs that follow the sweep's stop and step, if the model names them
    step_input: int | None = None


@dataclass(kw_only=True)
class System:
    """Its nodes are built on TIME, START, symbol("input", i) and symbol("state", i) alone."""

    name: str
    description: str = ""
    citation: str = ""
    timing: Timing = field(default_factory=Timing)
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    inputs: list[Input] = field(default_factory=list)
    states: list[State] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    infected: list[int] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    calendars: dict[str, Variable] = field(default_factory=dict)
    cases: dict[str, Case] = field(default_factory=dict)
    settable: dict[str, Settable] = field(default_factory=dict)
