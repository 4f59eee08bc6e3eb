"""An atom under one of the core's hand-tuned steppers."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pyatom import _core, units
from pyatom._base.checks import Floats
from pyatom._engine.path_function import places
from pyatom._engine.signals import poll_here
from pyatom._engine.task import Model, Result, Tally, Task
from pyatom.states import State
from pyatom.states._atoms.orbitals import Orbitals
from pyatom.states._parts.values import FROM_ZERO

# The dimensions that hold one over a time, in units in which ħ is 1.
_PER_TIME = ("speed", "energy", "angular rate")


def hand_tuned(state: State) -> Orbitals | None:
    """Return the orbitals of a state that these kernels can step."""
    return state.orbitals if state.orbitals and state.orbitals.hand_tuned else None


@dataclass(frozen=True)
class AtomModel(Model):
    """The core steps an electron. A mass m with the same ψ moves alike, but m times more slowly."""

    atom: Orbitals
    stepper: str  # its name in the core
    diffusion: float
    radial_noise: bool

    @classmethod
    def build(
        cls,
        state: State,
        dt: float,
        caps: tuple[float, ...],
        tallies: tuple[Tally, ...],
        stepper: str,
        diffusion: float = 1.0,
        radial_noise: bool = True,
    ) -> "AtomModel":
        """Return the model. Euler's step of a sum of orbitals is Cartesian, whichever is named."""
        atom = hand_tuned(state)
        assert atom
        stepper = stepper if atom.eigenstate or stepper == "metropolis" else "cartesian"
        bare = cls(
            state, dt, caps, tallies, FROM_ZERO, (), (), atom, stepper, diffusion, radial_noise
        )
        kernel = bare._kernel()
        return replace(bare, layout=tuple(kernel.layout), totals=tuple(kernel.totals))

    def _kernel(self) -> _core.Kernel:
        mass = self.state.space.mass
        dt, caps = self.dt / mass, [cap * mass for cap in self.caps]
        return _core.Kernel(
            self.atom.core, self.stepper, dt, caps, self.diffusion, self.radial_noise
        )

    def walkers(self, starts: Floats) -> Floats:
        return self._kernel().start(starts).reshape(len(starts), len(self.caps), -1)

    def merging(self, task: Task) -> int | None:
        return self._kernel().merging(task, poll_here)

    def advance(self, task: Task) -> Result:
        kernel, mass = self._kernel(), self.state.space.mass
        if task.merging is None:
            (walkers, totals, counts, batch), gained = kernel.advance(task), True
        else:
            (walkers, totals, counts, batch), gained = kernel.leap(task, task.merging, poll_here)
        if mass == 1:
            return Result(walkers, totals, counts, [batch], gained)
        divisors = [mass if units.dimension_of(name) in _PER_TIME else 1.0 for name in self.totals]
        totals = totals.reshape(-1, len(divisors)) / np.array(divisors)
        return Result(walkers, totals, counts, [batch and self._slowed(batch)], gained)

    def _slowed(self, batch: _core.Batch) -> dict[str, Floats]:
        # As arrays, since a forked worker must not run polars.
        (rows,) = batch.__reduce__()[1]
        for name, column in rows.items():
            if units.dimension_of(name) in _PER_TIME:
                column /= self.state.space.mass
        return rows | {"t": rows["step"] * self.dt}

    def places(self, walkers: Floats, times: Floats) -> Floats:
        names = list(places(self.state))
        task = Task(self, walkers, 0, 0, 0, [0], (), (0, 1, names), None, 1)
        return pl.DataFrame(task.run().rows[0]).select(names).to_numpy()
