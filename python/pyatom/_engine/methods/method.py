"""`Method`, the base class of the ways to take a step."""

import abc

import numpy as np

from pyatom import units
from pyatom._engine.ensemble import Plan
from pyatom._engine.settings import (
    FEW_TRAJECTORIES,
    Settings,
    block_steps,
    nearest_step,
    snapshot_steps,
)
from pyatom._engine.task import Model
from pyatom._expressions.graph import collection_paused
from pyatom.states import State
from pyatom.states._parts.values import Axis

# The paper's 1 ps in steps of 10 zs. A finer default step covers less time, and takes no longer.
_DEFAULT_STEPS = 10**8
NEEDS_SPHERICAL_STEP = (
    "radial_noise=False needs the spherical step: use an eigenstate and method='euler'"
)


class Method(abc.ABC):
    """A way to step. All numbers are in atomic units."""

    name: str
    # Whether it has inner steps, for `refine` to shorten.
    refines = False

    @abc.abstractmethod
    def require_fits(self, state: State, *, radial_noise: bool) -> None:
        """Refuse what the method cannot do, and say what can."""

    def require_takes_noise(self, state: State) -> None:  # noqa: B027
        """Refuse given noise, unless each step takes one normal for each axis."""

    def require_dt(self, state: State, dt: float, shown: str) -> None:
        """Refuse a step that the state's arithmetic cannot bear."""
        if dt > (largest := 1000 * state.space.mass * state.sampler.size**2):
            raise ValueError(
                f"{shown} would jump far across the whole atom in one step: "
                f"use much less than {units.time_text(largest)}"
            )

    @abc.abstractmethod
    def default_dt(self, state: State, diffusion: float) -> float:
        """Return a step that suits the state."""

    def dt_dividing(self, duration: float, dt: float) -> float:
        """Fit the default step to a duration, if no accuracy depends on the step."""
        return dt

    def default_cap(self, state: State) -> float | None:
        """Return a cap that suits the state."""
        return units.speed("1 c")

    def default_steps(self, state: State, diffusion: float, dt: float | None) -> int:
        """Return the length of a run. With no `dt` given, it should take seconds."""
        steps = nearest_step(units.time("1 ps"), dt or self.default_dt(state, diffusion))
        return steps if dt else min(steps, _DEFAULT_STEPS)

    @abc.abstractmethod
    def model(self, settings: Settings) -> Model:
        """Return the model from which the kernel is built."""

    @collection_paused()
    def plan(self, settings: Settings, axes: tuple[Axis, ...]) -> Plan:
        """Return the plan of the run, for the engine."""
        blocks = block_steps(settings.steps) if settings.trajectories < FEW_TRAJECTORIES else ()
        return Plan(
            self.model(settings),
            settings.seed,
            settings.trajectories,
            settings.steps,
            tuple(sorted({*snapshot_steps(settings), *blocks})),
            axes,
            settings.every,
            settings.columns,
            None if isinstance(settings.start, str) else np.asarray(settings.start),
            settings.noise,
        )
