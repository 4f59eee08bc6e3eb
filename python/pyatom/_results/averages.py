"""A run's averages over time, with the errors that the numbers alone give."""

import math
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyatom._base.columns import dimension_of
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.settings import FEW_TRAJECTORIES, Settings, block_steps, snapshot_steps
from pyatom._results import frames, survivors
from pyatom.states import State
from pyatom.stats._estimator import ROUNDING, estimate

# Long sums and tabulated states are good to this, relative to a quantity's natural size.
EXACTLY = 1e-7


class Averages:
    """What the summary's checks read. The run must have taken a step."""

    def __init__(self, settings: Settings, ensemble: Ensemble, exact: dict[str, float]) -> None:
        self.settings, self.ensemble, self.state = settings, ensemble, settings.state
        self.exact, self.elapsed = exact, ensemble.step * settings.dt
        # If paths are few, errors come from blocks in time.
        self.few = settings.trajectories < FEW_TRAJECTORIES
        self.born_start = isinstance(settings.start, str)
        self.keeps_born_law = survivors.departure(ensemble) is None
        # Which of the radial lobes the means take from paths of their own, if any.
        self.sampled_apart: NDArray[np.bool_] | None = None

        record = ensemble.at(self._recorded_blocks() if self.few else snapshot_steps(settings))
        # The sums from the start, and the steps in them, as [record, trajectory].
        self.totals = frames.by_name(ensemble.plan, record.totals[:, :, 0])
        self.steps, self.lived = record.steps, survivors.lived(ensemble.plan, record)
        steps = self.lived[-1].sum()
        self.means = {name: float(own[-1].sum() / steps) for name, own in self.totals.items()}
        # The quantities that had their exact value all along, such as T_r of 1s.
        self.constant = tuple(filter(self._is_constant, self.state.report.quantities))
        self.errors: dict[str, float | None] = {}
        self.flaws: dict[str, str] = {}
        for name in summarised(ensemble):
            self._find_error(name)

    def _recorded_blocks(self) -> range:
        """Return the finest blocks on record. A run that was cut short began with coarser ones."""
        recorded = {int(step) for record in self.ensemble.history for step in record.steps}
        length, end = block_steps(self.settings.steps).step, self.ensemble.step
        while not recorded.issuperset(range(length, end, length)):
            length *= 2
        return range(length, end, length)

    def _is_constant(self, name: str) -> bool:
        miss = np.abs(self.totals[name] - self.exact[name] * self.lived)
        return bool(np.all(miss <= EXACTLY * self.size(name) * self.lived))

    def _find_error(self, name: str) -> None:
        if name in self.constant:
            # Its only error is that of rounding, which no scatter can show.
            error = abs(self.means[name] - self.exact[name])
        else:
            own = self.totals[name], self.lived
            sums, counts = (np.diff(x, axis=0, prepend=0) if self.few else x[-1:] for x in own)
            found = estimate(sums, counts, mean_exists=True)
            error, self.flaws[name] = float(found.error), found.flaw
        least = ROUNDING * abs(self.means[name])
        self.errors[name] = None if math.isnan(error) else max(error, least)

    @cached_property
    def histograms(self) -> pl.DataFrame:
        """The histograms of the whole run."""
        return frames.histograms(self.ensemble.plan, self.ensemble.now)

    def size(self, name: str) -> float:
        """Return a quantity's natural size, which is not zero even where its exact value is."""
        return float(np.fmax(abs(self.exact[name]), natural_size(self.state, name)))

    def varying(self, names: tuple[str, ...] | None = None) -> tuple[str, ...]:
        """Return the quantities, or those named, that depend on where the paths have been."""
        exempt = (*self.constant, *self.state.report.uniform)
        return tuple(name for name in names or self.state.report.quantities if name not in exempt)


def summarised(ensemble: Ensemble) -> tuple[str, ...]:
    """Return the names of the averages in a summary."""
    model = ensemble.plan.model
    return *model.state.report.quantities, *(own.name for own in model.tallies if own.summarised)


def natural_size(state: State, name: str) -> float:
    """Return the size that a state's kinetic energy gives a quantity of this dimension."""
    kinetic = state.scales.wavenumber**2 / (2 * state.space.mass)
    speed = math.sqrt(kinetic / state.space.mass)
    sizes = {"length": 1 / (state.space.mass * speed), "action": 1.0, "speed": speed}
    return sizes.get(dimension_of(name, state.report.dimensions), kinetic)
