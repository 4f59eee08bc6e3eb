"""The parts of a state: its space, flow, sampler, exact values and scene."""

import weakref
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from pyatom.states._state import State


class Part:
    """What a state builds on first use and then keeps: its sampler, evaluator or reference.

    It refers back weakly, so that a state's arrays are freed with its last reference. So whoever
    uses a part must hold the state.
    """

    def __init__(self, state: "State") -> None:
        # It is emptied with the state, since its own caches may refer to it and so keep it alive.
        self._state = weakref.ref(state, lambda _: vars(self).clear())
        self.space = state.space

    @property
    def state(self) -> "State":
        """The state that it belongs to."""
        return cast("State", self._state())
