"""An atom under one of the core's hand-tuned steppers."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._base.columns import dimension_of
from pyatom._engine.path_function import fields_among, places
from pyatom._engine.settings import LABELS
from pyatom._engine.signals import poll_here
from pyatom._engine.task import Model, Result, Task
from pyatom.states import State
from pyatom.states._atoms.orbitals import Orbitals
from pyatom.states._parts import madelung

# The dimensions that hold one over a time, in units in which ħ is 1.
_PER_TIME = ("speed", "energy", "angular rate")


def tuned_orbitals(state: State) -> Orbitals | None:
    """Return the orbitals of a state that these kernels can step."""
    return state.orbitals if state.orbitals and state.orbitals.hand_tuned else None


def _arrays(batch: Any) -> dict[str, Floats]:
    """Return the columns of a batch without polars, which a forked worker must not run."""
    return dict(batch.__reduce__()[1][0])


class AtomModel(Model):
    """The core steps an electron. A mass m with the same ψ moves alike, but m times more slowly."""

    def __init__(
        self,
        state: State,
        dt: float,
        caps: tuple[float, ...],
        stepper: str,
        diffusion: float = 1.0,
        radial_noise: bool = True,
        columns: tuple[str, ...] = (),
    ) -> None:
        """Take a stepper's name in the core. Euler's step of a sum is always the Cartesian one."""
        assert state.orbitals
        self.state, self.dt, self.caps, self._orbitals = state, dt, caps, state.orbitals
        self.tallies += ("acceptance",) if stepper == "metropolis" else ()
        stepper = stepper if state.orbitals.eigenstate or stepper == "metropolis" else "cartesian"
        mass = state.space.mass
        self._step = stepper, dt / mass, [cap * mass for cap in caps], diffusion, radial_noise
        kernel = self._kernel()
        self.layout, self.totals = tuple(kernel.layout), tuple(kernel.totals)
        # The core knows no such columns as v_x, so they are worked out from its positions.
        self._fields = fields_among(state, columns)
        self._to_fields = madelung.tape(state.evaluator, self._fields) if self._fields else None

    def _kernel(self) -> _core.Kernel:
        return _core.Kernel(self._orbitals.core, *self._step)

    def walkers(self, starts: Floats) -> Floats:
        return self._kernel().start(starts).reshape(len(starts), len(self.caps), -1)

    def merging(self, task: Task) -> int | None:
        return self._kernel().merging(task, poll_here)

    def advance(self, task: Task) -> Result:
        if not (task.rows and self._to_fields):
            return self._advance(task)
        (first, every, wanted), axes = task.rows, self.state.space.axes
        asked = [x for x in dict.fromkeys((*wanted, *axes)) if x not in self._fields]
        found = self._advance(replace(task, rows=(first, every, asked)))
        (batch,) = found.rows
        rows = batch if isinstance(batch, dict) else _arrays(batch)
        values = self._to_fields.evaluate(np.column_stack([rows[x] for x in (*axes, "t")]))
        rows |= zip(self._fields, values.T, strict=True)
        return found._replace(rows=[{name: rows[name] for name in (*LABELS, *wanted)}])

    def _advance(self, task: Task) -> Result:
        kernel, mass = self._kernel(), self.state.space.mass
        if task.merging is None:
            (walkers, totals, counts, batch), gained = kernel.advance(task), True
        else:
            (walkers, totals, counts, batch), gained = kernel.advance_in_stretches(
                task, task.merging, poll_here
            )
        if mass == 1:
            return Result(walkers, totals, counts, [batch], gained)
        divisors = [mass if dimension_of(name) in _PER_TIME else 1.0 for name in self.totals]
        totals = totals.reshape(-1, len(divisors)) / np.array(divisors)
        return Result(walkers, totals, counts, [batch and self._slowed(batch)], gained)

    def _slowed(self, batch: _core.Batch) -> dict[str, Floats]:
        rows = _arrays(batch)
        for name, column in rows.items():
            if dimension_of(name) in _PER_TIME:
                column /= self.state.space.mass
        return rows | {"t": rows["step"] * self.dt}

    def places(self, walkers: Floats, times: Floats) -> Floats:
        names = list(places(self.state))
        task = Task(self, walkers, 0, 0, 0, [0], (), (0, 1, names), None, 1)
        return pl.DataFrame(task.run().rows[0]).select(names).to_numpy()
