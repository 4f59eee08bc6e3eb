"""The paper's method: Euler–Maruyama, with a cap on each drift term."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from pyatom import units
from pyatom._base.notes import Note
from pyatom._engine.methods.hand_tuned import AtomModel, hand_tuned
from pyatom._engine.methods.method import NEEDS_SPHERICAL_STEP, Method
from pyatom._engine.settings import Settings
from pyatom._engine.task import Model, Tally
from pyatom._results.analysis import crossings, diagnostics
from pyatom._results.analysis.run_stats import RunStats, rough
from pyatom.states import State
from pyatom.states._atoms.atom import Atom
from pyatom.states._parts.values import Lobes

_TALLIES = (Tally("capped"), Tally("crossings", averaged=False))
_LARGEST_BIAS = 0.02


def _atom(state: State) -> Atom:
    if not (atom := hand_tuned(state)):
        raise ValueError(
            "method='euler' takes eigenstates of a central potential and sums of hydrogen's, and "
            f"{state.name} is neither: use method='adaptive'"
        )
    return atom


def _cap(settings: Settings) -> float:
    return settings.v_max or math.inf


def _as_electron(settings: Settings) -> tuple[float, float]:
    """Return the cap, and the variance of a step, with which an electron would move alike."""
    mass = settings.state.space.mass
    return _cap(settings) * mass, settings.dt * settings.diffusion / mass


def refined_cap(cap: str, state: State) -> float:
    """Return one of the paper's caps, raised to suit a state."""
    return units.speed(cap) * max(1.0, _atom(state).stiffness / state.space.mass)


def refined_time(time: str, state: State) -> float:
    """Return one of the paper's times, shortened to suit a state."""
    return units.time(time) / max(1.0, _atom(state).stiffness ** 2 / state.space.mass)


def _stepper(atom: Atom, quantity: str | None = None) -> str:
    """Choose the coordinates that move: all, or only those on which a quantity depends."""
    if not atom.eigenstate:
        return "cartesian"
    return {"T_r": "radial", "T_theta": "polar"}.get(quantity or "", "spherical")


def scan_model(state: State, quantity: str, dt: float, caps: tuple[float, ...]) -> Model:
    """Return the model of a scan at one step."""
    return AtomModel(state, dt, caps, _TALLIES, _stepper(_atom(state), quantity))


class Euler(Method):
    """The Euler–Maruyama method: physical paths, with a bias from the step and the cap."""

    name = "euler"

    def require_fits(self, state: State, *, radial_noise: bool) -> None:
        if not (_atom(state).eigenstate or radial_noise):
            raise ValueError(NEEDS_SPHERICAL_STEP)

    def default_dt(self, state: State, diffusion: float) -> float:
        return refined_time("10 zs", state)

    def default_cap(self, state: State) -> float:
        return refined_cap("1 c", state)

    def model(self, settings: Settings) -> Model:
        atom = _atom(settings.state)
        step = (_stepper(atom), settings.diffusion, settings.radial_noise)
        return AtomModel(settings.state, settings.dt, (_cap(settings),), _TALLIES, *step)

    def caveats(self, run_stats: RunStats) -> Iterator[Note]:
        return diagnostics.sampling(run_stats, _Crossings(run_stats))

    def bias(self, run_stats: RunStats, withheld: Collection[str]) -> Iterator[Note]:
        expected, measured = _expected(run_stats), diagnostics.misses(run_stats, withheld)
        alternative = ", or use method='adaptive'"
        alternative += " or method='metropolis'" * _atom(run_stats.state).is_real
        remedies = {"cap": "raise v_max and lower dt", "step": "lower dt"}
        cause = max(expected, key=lambda cause: expected[cause]["E"])
        text = (
            f"The {cause} may bias these averages: beyond their errors, "
            f"{', '.join(measured.values())}. To mend that, {remedies[cause]}{alternative}."
        )
        yield Note("bias", text, tuple(measured))
        for cause, fractions in expected.items():
            doubtful = tuple(
                name
                for name in run_stats.varying(tuple(fractions))
                if name not in measured and _may_be_off(run_stats, name, fractions[name], withheld)
            )
            fraction = max((fractions[name] for name in doubtful), default=0)
            size = f"roughly {rough(100 * fraction)}%" if fraction < 0.3 else "a large part"
            text = (
                f"The {cause} may bias {', '.join(doubtful)}, by up to {size} of the kinetic "
                f"energy: {remedies[cause]}{alternative}."
            )
            yield Note("bias", text, doubtful)


class _Crossings(crossings.Crossings):
    """Euler's crossings. Small steps cross back and forth, and such a burst counts once."""

    def independent_count(self) -> float:
        counts = self.run_stats.totals["crossings"]
        bursts = float(np.count_nonzero(np.diff(counts, axis=0, prepend=0)))
        return bursts if len(counts) >= 32 else super().independent_count()

    def expected_count(self) -> float:
        # The prefactors fit the exact discrete chain of 2s.
        settings, state = self.run_stats.settings, self.run_stats.state
        v_max, dt = _as_electron(settings)
        reach = max(0.094 * math.sqrt(dt), 0.119 / v_max)
        rate = 0.54 * state.scales.wavenumber**3 * settings.diffusion * reach / state.space.mass
        return rate * self.run_stats.elapsed * settings.trajectories

    def remedies(self, own: Lobes, lobe: int) -> list[str]:
        return ["use method='metropolis'"]


def _expected(run_stats: RunStats) -> dict[str, dict[str, float]]:
    """Return the bias to expect in each energy, over its kinetic part, of the cap and the step."""
    settings, atom = run_stats.settings, _atom(run_stats.state)
    (v_max, dt), k = _as_electron(settings), atom.wavenumber
    # The prefactors fit T_r of 2s and V of 1s; the step's 3 lies between 1s and an oscillator.
    capped = 0 if atom.lobes else run_stats.means["capped"] * (v_max / k) ** 2
    cap = dict.fromkeys(atom.kinetic, capped)
    cap["V"] = 9 * (atom.stiffness / v_max) ** 2 * bool(dt)
    step = dict.fromkeys((*atom.kinetic, "V"), 3 * dt * atom.stiffness**2)
    for name in atom.kinetic:
        if any(name in own.spiked for own in atom.lobes):
            cap[name], step[name] = 2.6 * k / v_max, max(step[name], 0.55 * k * v_max * dt)
    return {"cap": cap | {"E": max(cap.values())}, "step": step | {"E": max(step.values())}}


def _may_be_off(run_stats: RunStats, name: str, fraction: float, withheld: Collection[str]) -> bool:
    """Say whether a bias of this relative size would matter, and the run does not rule it out."""
    error, exact, kinetic = (
        run_stats.errors[name],
        run_stats.exact[name],
        run_stats.state.report.kinetic,
    )
    if error is None or name in withheld:
        return fraction > _LARGEST_BIAS
    bias = fraction * sum(
        run_stats.exact[part] for part in ((name,) if name in kinetic else kinetic)
    )
    ruled_out = run_stats.born_start and abs(run_stats.means[name] - exact) + 2 * error < bias / 2
    return not ruled_out and (fraction > _LARGEST_BIAS or bias > 2 * error)
