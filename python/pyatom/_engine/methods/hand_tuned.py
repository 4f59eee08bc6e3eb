"""An atom under one of the core's hand-tuned steppers."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pyatom import _core, units
from pyatom._base.checks import Floats
from pyatom._engine.path_function import places
from pyatom._engine.signals import Poll
from pyatom._engine.task import Advanced, Kernel, Model, Rows, Task
from pyatom.states import State
from pyatom.states._atoms.orbitals import Orbitals


def hand_tuned(state: State) -> Orbitals | None:
    """Return the orbitals of a state that these kernels can step."""
    return state.orbitals if state.orbitals and state.orbitals.hand_tuned else None


def is_hand_tuned(state: State) -> bool:
    """Say whether these kernels can step a state."""
    return hand_tuned(state) is not None


# The dimensions that hold one over a time, in units in which ħ is 1.
_PER_TIME = ("speed", "energy", "angular rate")


@dataclass(frozen=True)
class AtomModel(Model):
    """An atom and a hand-tuned stepper, which is given by its name in the core."""

    stepper: str
    diffusion: float = 1.0
    radial_noise: bool = True

    def kernel(self) -> Kernel:
        mass, orbitals = self.state.space.mass, hand_tuned(self.state)
        assert orbitals
        caps = [cap * mass for cap in self.caps]
        electron = _core.Kernel(
            orbitals.core, self.stepper, self.dt / mass, caps, self.diffusion, self.radial_noise
        )
        return electron if mass == 1 else _OtherMass(electron, mass, self.dt)

    def places(self, walkers: Floats, times: Floats) -> Floats:
        names = list(places(self.state))
        task = Task(self, walkers, 0, 0, 0, [0], (), (0, 1, names), None, 1)
        return pl.DataFrame(task.run().rows).select(names).to_numpy()


class _OtherMass:
    """The kernel of an electron with the same ψ, read on a clock that is `mass` times slower."""

    def __init__(self, electron: _core.Kernel, mass: float, dt: float) -> None:
        self._electron, self._mass, self._dt = electron, mass, dt
        self.layout, self.totals = electron.layout, electron.totals

    def _divisor(self, name: str) -> float:
        return self._mass if units.dimension_of(name) in _PER_TIME else 1.0

    def start(self, starts: Floats) -> Floats:
        return self._electron.start(starts)

    def advance(self, task: Task) -> Advanced:
        return self._slowed(self._electron.advance(task))

    def merging(self, task: Task, poll: Poll) -> int | None:
        return self._electron.merging(task, poll)

    def leap(self, task: Task, merging: int, poll: Poll) -> tuple[Advanced, bool]:
        advanced, paid = self._electron.leap(task, merging, poll)
        return self._slowed(advanced), paid

    def _slowed(self, advanced: Advanced) -> Advanced:
        walkers, totals, counts, rows = advanced
        totals = totals.reshape(-1, len(self.totals)) / np.array([*map(self._divisor, self.totals)])
        return walkers, totals.ravel(), counts, self._rows(rows)

    def _rows(self, batch: Rows) -> Rows:
        if not isinstance(batch, _core.Batch):
            return batch
        # As arrays, since a forked worker must not run polars.
        (rows,) = batch.__reduce__()[1]
        for name, column in rows.items():
            if self._divisor(name) != 1:
                column /= self._mass
        return rows | {"t": rows["step"] * self._dt}
