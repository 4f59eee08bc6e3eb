"""A flow as plain data, so that any state can be stored with no code of its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from pyatom._expressions import Complex, Node, Tape
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.lowered import Event


class CompiledFlow(NamedTuple):
    """A tape of the point and the time, and which of its outputs is which part of the flow."""

    tape: Tape
    # The fields of `Flow`, with the number of an output in place of each expression.
    layout: dict[str, Any]
    has_spin: bool

    @classmethod
    def of(cls, flow: Flow, at: Event) -> "CompiledFlow":
        """Compile a flow that is given at an event."""
        outputs: list[Node] = []

        def number(value: Node | float) -> int:
            outputs.append(at.graph.node(value))
            return len(outputs) - 1

        fields = {key: own for key, own in flow._asdict().items() if key != "has_spin"}
        fields["laplacian"] = flow.laplacian and [flow.laplacian.re, flow.laplacian.im]
        layout = _each(fields, number)
        return cls(Tape.compile([*at.point, at.t], outputs), layout, flow.has_spin)

    def __call__(self, point: Sequence[Node], t: Node) -> Flow:
        """Return the flow at a point and a time."""
        fields = _each(self.layout, self.tape(*point, t).__getitem__)
        fields["laplacian"] = fields["laplacian"] and Complex(*fields["laplacian"])
        return Flow(**fields, has_spin=self.has_spin)


def _each(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, Mapping):
        return {key: _each(item, change) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [_each(item, change) for item in value]
    return None if value is None else change(value)
