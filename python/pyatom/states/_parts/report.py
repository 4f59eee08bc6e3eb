"""The names of what a run of a state reports."""

from typing import NamedTuple

from pyatom._base.columns import Dimensions, of_axes
from pyatom.states._parts.flow import Flow, Scales, lower_flow
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.space import Space


class Report(NamedTuple):
    """The averages and the columns of a run."""

    # The averages over time.
    quantities: tuple[str, ...]
    # The columns that rows can hold beside trajectory, step and t, and those kept by default.
    columns: tuple[str, ...]
    default_columns: tuple[str, ...]
    # The coordinates that are also averages. If they have not settled, nothing has.
    slow: tuple[str, ...]
    # The dimensions of those columns and averages that `units` does not know by name.
    dimensions: Dimensions
    # The parts of the kinetic energy among the `quantities`.
    kinetic: tuple[str, ...] = ("T",)
    # Averages whose mean is the same everywhere, and which so need no mixing.
    uniform: tuple[str, ...] = ()
    # Whether the kinetic energy is found without the Schrödinger equation, so that E tests a run.
    tests_energy: bool = False
    # Whether the flow removes paths.
    absorbs: bool = False

    @classmethod
    def of(cls, space: Space, quantities: tuple[str, ...], columns: tuple[str, ...]) -> "Report":
        """Return the usual report with these names."""
        kept = tuple(x for x in columns if x in space.coordinates or x not in space.axes)
        slow = tuple(x for x in space.coordinates if x in quantities)
        pooled = space.directions if space.pooled else ()
        lengths = of_axes([*space.axes, *space.unwrapped.values(), *pooled])
        return cls(quantities, columns, kept, slow, lengths)

    @classmethod
    def of_flow(cls, space: Space, flow: Flow, at: Event) -> "Report":
        """Return the report of a flow, which is given at an event."""
        lowered = lower_flow(flow, space, Scales(1, 1), at, 1, None)
        names = (*lowered.integrands,)
        names = (*names, "E") if "V" in names and "E" not in names else names
        found = cls.of(space, names, (*lowered.columns,))
        return found._replace(absorbs=flow.absorption is not None)

    @property
    def energy_groups(self) -> tuple[tuple[str, ...], ...]:
        """The sums of averages that a picture of the energies draws."""
        groups = (self.kinetic[:1], self.kinetic[1:], ("V",), ("E",))
        return tuple(own for own in groups if own and own[0] in self.quantities)
