"""The precision that a run is to reach, and the work that it may spend on that."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

from pyatom._engine.settings import Settings
from pyatom.states import State

DEFAULT_PRECISION = 0.01
# In inner steps of hydrogen's 1s: some five seconds on two cores, and a minute or two.
USUAL_WORK, MOST_WORK = 5e8, 1e10
MOST_TRAJECTORIES = 2_000_000
# Drawing a start and keeping its sums take as long as this many steps.
_STEPS_FOR_A_START = 300
# A step that looks ψ up in frames takes so many times as long as its arithmetic alone.
_LOOKING_UP = 4
# So few paths leave lanes idle, and take as long as this many.
_FEWEST_LANES = 32


class Goal(NamedTuple):
    """What a call asked for that its settings do not say, since it holds for every round."""

    precision: float
    given: bool  # or else it is the default
    # Those of `every` and `snapshots` that were "auto", and so follow the number of paths.
    automatic: tuple[str, ...]
    # Another state, from which the starts are drawn.
    start: State | None

    @property
    def most_work(self) -> float:
        """The work that one round may take."""
        return MOST_WORK if self.given else USUAL_WORK


@dataclass(frozen=True, eq=False)
class RoundSettings(Settings):
    """The settings of one round of a run whose number of paths follows from a precision."""

    goal: Goal = dataclasses.field(kw_only=True, repr=False)

    def keys(self) -> list[str]:
        """Leave the goal out, so that `simulate` repeats just this round from the keys."""
        return [name for name in super().keys() if name != "goal"]  # noqa: SIM118


def work(state: State, inner_steps: float, trajectories: int) -> float:
    """Return the work of paths that each take so many inner steps, in those of hydrogen's 1s."""
    cost = state.evaluator.cost * (_LOOKING_UP if state.sources else 1)
    return (inner_steps + _STEPS_FOR_A_START) * max(trajectories, _FEWEST_LANES) * cost
