"""The statistics of a run's averages, and helpers that word the notes on them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.settings import FEW_TRAJECTORIES, Settings
from pyatom._engine.task import Counts
from pyatom._results.analysis import survivors
from pyatom.states import State

# Long sums and tabulated states are good to this, relative to a quantity's natural size.
ROUNDING = 1e-7
# How a note begins if more paths or time would give the errors that it withholds.
TOO_SHORT = "Too short for an honest error"


@dataclass(frozen=True)
class RunStats:
    """A run's sums, means, errors and exact values, which the diagnostics read."""

    settings: Settings
    ensemble: Ensemble
    steps: Counts
    totals: dict[str, Floats]  # [step, trajectory], as if no path had ended early
    means: dict[str, float]
    errors: dict[str, float | None]
    exact: dict[str, float]
    # Which of the radial lobes the means take from paths of their own, if any.
    sampled_apart: NDArray[np.bool_] | None = None

    @property
    def state(self) -> State:
        """The state."""
        return self.settings.state

    @property
    def few(self) -> bool:
        """Whether errors come from blocks in time."""
        return self.settings.trajectories < FEW_TRAJECTORIES

    @property
    def born_start(self) -> bool:
        """Whether the trajectories began in equilibrium."""
        return isinstance(self.settings.start, str)

    @cached_property
    def keeps_born_law(self) -> bool:
        """Whether paths from the Born law would keep to it, so that the exact values apply."""
        return survivors.departure(self.ensemble) is None

    @property
    def elapsed(self) -> float:
        """The time that each trajectory has covered."""
        return self.ensemble.step * self.settings.dt

    def size(self, name: str) -> float:
        """Return a quantity's natural size, which is not zero even where its exact value is."""
        return float(np.fmax(abs(self.exact[name]), natural_size(self.state, name)))

    @cached_property
    def constant(self) -> tuple[str, ...]:
        """The quantities that had their exact value all along, such as T_r of 1s."""
        steps = self.steps[:, None]
        return tuple(
            name
            for name in self.state.report.quantities
            if np.all(
                np.abs(self.totals[name] - self.exact[name] * steps)
                <= ROUNDING * self.size(name) * steps
            )
        )

    def varying(self, names: tuple[str, ...] | None = None) -> tuple[str, ...]:
        """Return the quantities, or those named, that depend on where the paths have been."""
        exempt = (*self.constant, *self.state.report.uniform)
        return tuple(name for name in names or self.state.report.quantities if name not in exempt)


def natural_size(state: State, name: str) -> float:
    """Return the size that a state's kinetic energy gives a quantity of this dimension."""
    kinetic = state.scales.wavenumber**2 / (2 * state.space.mass)
    speed = math.sqrt(kinetic / state.space.mass)
    sizes = {"length": 1 / (state.space.mass * speed), "action": 1.0, "speed": speed}
    return sizes.get(units.dimension_of(name, state.report.dimensions), kinetic)


def rough(number: float) -> str:
    """Write a number to one digit."""
    return f"{float(f'{number:.1g}'):,.15g}"


def enough(number: float) -> str:
    """Write a number to one digit, rounded up."""
    decade = 10.0 ** math.floor(math.log10(number))
    return rough(math.ceil(number / decade - 1e-9) * decade)


def times_longer(factor: float) -> str:
    """Say how much more to run. An estimate below two would only invite a second refusal."""
    return f"about {enough(max(2.0, factor))} times as long"
