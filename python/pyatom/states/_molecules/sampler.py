"""A molecule's Born law, as a state's sampler."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._molecules import moves
from pyatom.states._molecules.basis import Integers
from pyatom.states._molecules.chains import Chains, axes_by_spin
from pyatom.states._molecules.slater_jastrow import SlaterJastrow
from pyatom.states._parts import portable
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.sampler import Sampler, Sweep
from pyatom.states._parts.values import Axis, RunConditions

if TYPE_CHECKING:
    from pyatom.states._state import State

# The core shell of argon then has several bins of r.
_BINS = 400
# What the points of a picture may take, in instructions of a tape.
_WORK_OF_TYPICAL = 4e9
# In Bohr radii: how far the bins reach beyond the pilot's points, which do not fill the tails.
_MARGIN = 1.0


class SweepingSampler(Sampler):
    """Draws by Markov chains that move one electron at a time."""

    sweep_dt = moves.SWEEP_DT

    def __init__(self, state: "State", wave: SlaterJastrow) -> None:
        super().__init__(state)
        self._wave, self._typical = wave, np.empty((0, wave.axes))

    @cached_property
    def chains(self) -> Chains:
        """The pilot."""
        return Chains(self._wave)

    @property
    def work(self) -> float:  # type: ignore[override]
        return self.chains.work

    @property
    def parted(self) -> bool:  # type: ignore[override]
        return self.chains.parted

    @property
    def alike(self) -> list[Integers]:
        return axes_by_spin(self._wave)

    def sweep(self, at: Event, kick: float) -> Sweep:
        return moves.sweep(self._wave, at, kick)

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        return self.chains.draw(seed, first, count)

    def typical(self, count: int, t: float = 0.0) -> Floats:
        affordable = len(self.chains.pool) + int(_WORK_OF_TYPICAL / self.chains.moves.work)
        if len(self._typical) < (count := min(count, affordable)):
            self._typical = self.chains.typical(count)
        return self._typical[:count]

    @property
    def _places(self) -> Floats:
        return self.chains.pool.reshape(-1, 3)

    @cached_property
    def size(self) -> float:
        """The largest spread of a coordinate."""
        return portable.rounded(float(self._places.std(axis=0).max()), 2)

    def radius_holding(self, fraction: float) -> float:
        return float(np.quantile(np.sqrt(np.square(self._places).sum(axis=1)), fraction))

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        starts = [] if conditions.starts is None else [conditions.starts.reshape(-1, 3)]
        places = np.vstack([self._places, *starts])
        ends = zip(places.min(axis=0) - _MARGIN, places.max(axis=0) + _MARGIN, strict=True)
        spans = [(float(math.floor(low)), float(math.ceil(high))) for low, high in ends]
        return tuple(Axis(x, *spans[axis % 3], _BINS) for axis, x in enumerate(self.space.axes))
