"""The Metropolis-adjusted Langevin algorithm: the Born law at any step, but no physical time."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._engine.methods.adaptive import energy_rate
from pyatom._engine.methods.hand_tuned import AtomModel, hand_tuned, is_hand_tuned
from pyatom._engine.methods.method import NEEDS_SPHERICAL_STEP, Method
from pyatom._engine.methods.tapes import Scheme, StepSize, TapeModel
from pyatom._engine.settings import Settings
from pyatom._engine.task import Model, Tally
from pyatom._expressions import real
from pyatom._results.analysis import crossings, diagnostics
from pyatom._results.analysis.run_stats import RunStats
from pyatom.states import State
from pyatom.states._parts.lowered import Counter, Event
from pyatom.states._parts.values import Lobes

_TALLIES = (
    Tally("capped"),
    Tally("crossings", averaged=False),
    Tally("acceptance", summarised=True),
)
_LEAST_ACCEPTANCE = 0.1
# Umrigar's a, as in the hand-tuned kernel.
_LIMITING = 4
# About as many as hydrogen's 1s takes in 1 ps.
_DEFAULT_STEPS, _FEWEST_STEPS = 40_000, 1000


def _tape_model(settings: Settings) -> Model:
    """Return the Metropolis-adjusted Langevin step on tapes, with Umrigar's limited drift."""
    wave, dt = settings.state, settings.dt
    state = wave.lower(at := Event(len(wave.space.axes)), settings.diffusion, None)
    assert state.log_density is not None
    variance = settings.diffusion / wave.space.mass
    per_variance = 1 / variance if variance else 0.0
    speed = real.dot(state.drift, state.drift)
    limit = 2 / (1 + real.sqrt(1 + 2 * _LIMITING * dt * per_variance * speed))
    drift = [limit * part for part in state.drift]
    back = [
        old - new - dt * part for old, new, part in zip(at.before, at.point, drift, strict=True)
    ]
    reversal = (real.dot(at.kick, at.kick) - real.dot(back, back)) * (0.5 * per_variance / dt)
    # No step is shortened, and every density is resolved.
    size = StepSize(tolerance=1, ceiling=1e290, longest=dt, variance=variance, reach=0)
    # A move through a wall is a reflection, and crosses no node.
    side = state.side * state.wall_side
    scheme = Scheme("metropolis", size, drift, (state.log_density, side, reversal))
    counted = replace(state, counters={**state.counters, "acceptance": Counter(0.0, 1.0)})
    return TapeModel.compile(settings, at, counted, scheme, _TALLIES)


class Metropolis(Method):
    """Metropolis-adjusted Langevin sampling: unbiased static averages of a stationary state."""

    name = "metropolis"

    def require_fits(self, state: State, *, radial_noise: bool) -> None:
        others = "use method='adaptive'" + " or method='euler'" * is_hand_tuned(state)
        if not state.stationary:
            raise ValueError(
                f"method='metropolis' needs a stationary state, but {state.name} mixes energies, so "
                f"its density moves: {others}"
            )
        if (atom := hand_tuned(state)) and not atom.is_real:
            raise ValueError(
                f"method='metropolis' can follow only a current that turns about z, and that of "
                f"{state.name} does not: {others}"
            )
        if not (
            is_hand_tuned(state) or state.lower(Event(len(state.space.axes)), 1, None).currentless
        ):
            raise ValueError(
                f"method='metropolis' needs a real ψ, and {state.name} is not: {others}"
            )
        if not radial_noise:
            raise ValueError(NEEDS_SPHERICAL_STEP)

    def require_takes_noise(self, state: State) -> None:
        if not is_hand_tuned(state):
            raise ValueError(
                f"method='metropolis' cannot take noise= for {state.name}: give a seed"
            )

    def default_dt(self, state: State, diffusion: float) -> float:
        """Return a step whose kick is about a radian of the wavelength: n²/Z² for hydrogen."""
        if not (atom := hand_tuned(state)):
            # A kick's length grows with the coordinates, of which hydrogen has three.
            return float(f"{min(1, 3 / len(state.space.axes)) / energy_rate(state):.3g}")
        exact = state.reference.means()
        # The innermost shell of an s state stays small as n grows; a long step would stick in it.
        sticky = any(term.l == 0 and len(term.radial_nodes) > 1 for term in atom.terms)
        return float(f"{(0.25 if sticky else 0.5) / (exact['E'] - exact['V']):.6g}")

    def default_steps(self, state: State, diffusion: float, dt: float | None) -> int:
        # The paper's 1 ps is next to nothing for a slow state.
        paper = super().default_steps(state, diffusion, dt) if is_hand_tuned(state) else 0
        if state.space.mass == 1 and paper >= _FEWEST_STEPS:
            return paper
        return _DEFAULT_STEPS

    def model(self, settings: Settings) -> Model:
        state, caps = settings.state, (settings.v_max or math.inf,)
        if is_hand_tuned(state):
            return AtomModel(state, settings.dt, caps, _TALLIES, "metropolis", settings.diffusion)
        return _tape_model(settings)

    def caveats(self, run_stats: RunStats) -> Iterator[Note]:
        yield from diagnostics.sampling(run_stats, _Crossings(run_stats))
        yield diagnostics.by_parts(run_stats)
        acceptance = run_stats.means["acceptance"]
        text = (
            f"Metropolis accepted {acceptance:.1%} of its moves. At a large step only static "
            "averages are physical: the path, its time axis and its crossings are not. "
            "For those, use method='adaptive'."
        )
        yield Note("caveats", text, ("acceptance",), warn=False)
        if acceptance < _LEAST_ACCEPTANCE:
            text = (
                "So few moves are accepted that paths stick, and no error is given: "
                f"lower dt to about {units.time_text(1 / energy_rate(run_stats.state))}."
            )
            yield Note("caveats", text, run_stats.varying(), withholds=True)

    def bias(self, run_stats: RunStats, withheld: Collection[str]) -> Iterator[Note]:
        measured = diagnostics.misses(run_stats, withheld)
        text = (
            f"Beyond their errors, {', '.join(measured.values())}. The method has no bias, so the "
            "run has missed a rare region that matters: lower dt, and run longer."
        )
        yield Note("bias", text, tuple(measured))


class _Crossings(crossings.Crossings):
    """Metropolis's crossings. A move much longer than a shell seldom lands in it."""

    def _kick(self) -> float:
        settings = self.run_stats.settings
        return math.sqrt(settings.dt * settings.diffusion / self.run_stats.state.space.mass)

    def expected_count(self) -> float:
        # The prefactor fits 2s, at small steps.
        settings, kick = (
            self.run_stats.settings,
            self.run_stats.state.scales.wavenumber * self._kick(),
        )
        return 0.05 * min(1.0, kick) ** 3 * self.run_stats.ensemble.step * settings.trajectories

    def entries(self, own: Lobes, crossings: float) -> Floats:
        settings, entries = self.run_stats.settings, super().entries(own, crossings)
        if own.coordinate != "r" or not settings.diffusion:
            return entries
        landing = np.minimum(1, own.edges[1:] / self._kick()) ** 3
        steps = settings.trajectories * self.run_stats.ensemble.step
        return np.asarray(np.minimum(entries, 0.02 * landing * own.weights * steps))

    def remedies(self, own: Lobes, lobe: int) -> list[str]:
        entries = self.entries(own, self.independent_count())
        if entries[lobe] == entries.max():
            return []
        step = self.run_stats.state.space.mass * own.edges[lobe + 1] ** 2
        return [f"lower dt towards {units.time_text(step)}"]
