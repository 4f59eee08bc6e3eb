"""A state as expressions: all that a kernel which runs on tapes needs to know of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyatom._expressions import Graph, Node

# It keeps V within 0.1% beside a node, and in a well that is stiff in one direction only.
USUAL_TOLERANCE = 0.06


class Event:
    """The inputs of a state's expressions, all in one new graph."""

    def __init__(self, axes: int) -> None:
        self.graph = Graph()
        self.point, self.t = self._vector("point", axes), self.graph.input("t")
        # Where the step to the point began, and its noise.
        self.before, self.kick = self._vector("before", axes), self._vector("kick", axes)
        # A start, in the state's own coordinates.
        self.start = self._vector("start", axes)

    def _vector(self, name: str, axes: int) -> list[Node]:
        return [self.graph.input(f"{name} {axis}") for axis in range(axes)]

    def counter(self, name: str) -> Node:
        """Return the present value of one of the `Lowered.counters`."""
        return self.graph.input(f"counter {name}")


class Counter(NamedTuple):
    """A number that a path carries along."""

    start: Node | float  # of the start
    increment: Node | float  # of the point, the point before and the kick


@dataclass(frozen=True)
class Lowered:
    """Expressions of the point and the time, at one diffusion and cap.

    The plain numbers decide every bit of a path, so they must be the same on every machine.
    """

    # The point at which a path starts, of the start.
    start: Sequence[Node]
    # v + νu along each axis, after any cap.
    drift: Sequence[Node]
    # |∇ψ/ψ|² with no cap, and |Δψ/ψ| or a bound within a small factor of it.
    steepness: Node
    curvature: Node
    # Changes sign at the nodal surfaces, and nowhere else.
    side: Node | float
    # 1 where the cap acts, else 0.
    capped: Node | float
    # For each quantity, what is averaged over time.
    integrands: Mapping[str, Node | float]
    # The columns of rows, among them the coordinates. They may use the counters.
    columns: Mapping[str, Node]
    # The shortest length on which ψ has structure, apart from its zeros.
    finest: float
    # Whether ψ has no current at any time.
    currentless: bool
    # The length of a step times its rate, where no cap is given.
    tolerance: float = USUAL_TOLERANCE
    # How fast the drift changes in time, if that is faster than the kinetic energy suggests.
    frequency: float = 0.0
    # What is added to that at some times only.
    passing_frequency: Node | float = 0.0
    # log |ψ|² with any norm, for Metropolis.
    log_density: Node | None = None
    counters: Mapping[str, Counter] = field(default_factory=dict)
    # What is added to a quantity's integral over time, of the point and the counters.
    beside: Mapping[str, Node] = field(default_factory=dict)
    # The factor of `side` that closes walls at which ψ vanishes, which are no nodes to count.
    wall_side: Node | float = 1.0
    # The rate 2W at which paths are removed, and whether the steps are known to resolve it.
    absorption: Node | None = None
    absorbs_gently: bool = False
    # A rate that is known to be high enough, and so stands in for the usual one where it is less.
    sufficient_rate: Node | None = None
    # If that counts on the control of the error: how far a step without noise may err.
    step_error: float = 0.0
