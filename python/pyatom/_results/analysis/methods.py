"""What each method of stepping may get wrong: its caveats, its bias and its node crossings."""

import abc
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods.features import Singularity
from pyatom._engine.methods.step_size import energy_rate, narrow_features
from pyatom._engine.settings import Settings
from pyatom._results.analysis import crossings, diagnostics
from pyatom._results.analysis.run_stats import RunStats, rough
from pyatom.states._parts.lowered import USUAL_TOLERANCE
from pyatom.states._parts.values import Lobes
from pyatom.states._sampling.misplacement import LEAST_MISPLACED

_LARGEST_BIAS = 0.02
_LEAST_ACCEPTANCE = 0.1
# Of all paths' time. In a short run it must also be more than a few steps beside a node explain.
_MOST_UNRESOLVED, _FEWEST_STEPS = 1e-4, 2
# Fewer findings of one power are segments that passed very close to a vortex.
_FEWEST_FINDINGS = 3
# Where |ψ| goes as the distance to a lower power than these, T is infinite, its mean converges too
# slowly, and paths come as near as the shortest step.
_FINITE_ENERGY, _CONVERGENT_ENERGY, _OUT_OF_REACH = 0.505, 0.85, 1.25


class MethodNotes(abc.ABC):
    """The notes that a method adds to a result."""

    def unresolved(self, settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
        """Yield the notes on what the steps could not resolve, which hold for any statistic."""
        return iter(())

    @abc.abstractmethod
    def caveats(self, run_stats: RunStats) -> Iterator[Note]:
        """Yield the notes that may withhold errors: most come from `diagnostics.sampling`."""

    @abc.abstractmethod
    def bias(self, run_stats: RunStats, withheld: Collection[str]) -> Iterator[Note]:
        """Yield the notes on averages that are, or may be, off by more than their errors."""


class _Adaptive(MethodNotes):
    def unresolved(self, settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
        state, time = settings.state, float(ensemble.slot("unresolved").sum())
        found = (
            () if state.scales.smooth else narrow_features(state, settings.timeline).singularities
        )
        yield from _of_singularities(settings, found)
        yield from _of_state(settings, ensemble)
        elapsed = ensemble.step * settings.dt * settings.trajectories
        if ensemble.plan.model.has_clocks:
            elapsed = float(ensemble.slot("ended").sum())
        yield from _of_steps(settings, time, elapsed, USUAL_TOLERANCE / energy_rate(state))

    def caveats(self, run_stats: RunStats) -> Iterator[Note]:
        for note in self.unresolved(run_stats.settings, run_stats.ensemble):
            yield note._replace(quantities=run_stats.varying(note.quantities))
        closed, near = run_stats.settings.v_max is None, run_stats.state.reference.near_nodes
        if (closed or near) and run_stats.state.reference.node_count:
            text = (
                "A path seldom crosses a near-node, and such crossings are not counted."
                if near
                else "With no v_max a path never crosses a node, so one path samples one lobe."
            )
            text += " The lobes are weighed by where the paths start."
            yield Note("caveats", text, run_stats.varying(), warn=False)
        model = _Closed if closed or near else _CappedCrossings
        yield from diagnostics.sampling(run_stats, model(run_stats))
        if closed:
            yield diagnostics.by_parts(run_stats)

    def bias(self, run_stats: RunStats, withheld: Collection[str]) -> Iterator[Note]:
        measured, settings = diagnostics.misses(run_stats, withheld), run_stats.settings
        cause = (
            f"The inner steps leave a bias of about 0.1%, which refine={2 * settings.refine:g} "
            "would quarter. If it is more, the run has missed a rare region: use more trajectories."
        )
        if settings.v_max is not None:
            cause = "The cap changes the process: raise v_max, or leave it out."
            text = "With v_max the paths follow the capped process, whose law is not quite |ψ|²."
            yield Note("bias", text, run_stats.varying(), warn=False)
        yield Note(
            "bias", f"Beyond their errors, {', '.join(measured.values())}. {cause}", tuple(measured)
        )


class _CappedCrossings(crossings.Crossings):
    """Only the cap lets a path through a node."""

    def expected_count(self) -> float:
        # The prefactor fits the capped 2s.
        settings, state = self.run_stats.settings, self.run_stats.state
        rate = 0.064 * state.scales.wavenumber**3 * settings.diffusion / state.space.mass**2
        return rate / (settings.v_max or math.inf) * self.run_stats.elapsed * settings.trajectories

    def remedies(self, own: Lobes, lobe: int) -> list[str]:
        return []


class _Closed(_CappedCrossings):
    """No node is crossed, so only starts weigh the lobes."""

    def history(self) -> str:
        near = self.run_stats.state.reference.near_nodes
        return "near-nodes are seldom crossed" if near else "no node can be crossed"


def _of_state(settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
    """Withhold errors if the state has led its paths away from the Born law."""
    state = settings.state
    # Four standard errors of a share of the paths.
    noticeable = max(2 / math.sqrt(settings.trajectories), LEAST_MISPLACED)
    followed = float(ensemble.lived.max())
    if fault := state.reference.fault(followed, settings.timeline, settings.diffusion, noticeable):
        yield Note(
            "of state", f"{fault} No error is given.", state.report.quantities, withholds=True
        )


def _of_steps(settings: Settings, unresolved: float, elapsed: float, step: float) -> Iterator[Note]:
    """Withhold errors if much of the time that all paths have run was unresolved."""
    if unresolved > max(_MOST_UNRESOLVED * elapsed, _FEWEST_STEPS * step):
        share = unresolved / max(elapsed, unresolved)
        text = (
            f"For {share:.2%} of the time the paths were at a singularity or a "
            "sharp feature of ψ that their steps did not resolve, so no error is given: start "
            "them further from it, or make ψ smoother."
        )
        yield Note("of steps", text, settings.state.report.quantities, withholds=True)


def _of_singularities(settings: Settings, found: Sequence[Singularity]) -> Iterator[Note]:
    """Name each kind of jump, zero or pole of ψ that no step is short enough for."""
    state, counts = settings.state, Counter((own.power, own.signed) for own in found)
    energies = tuple(
        name for name in (*state.report.kinetic, "E") if name in state.report.quantities
    )
    for point, power, signed in {(own.power, own.signed): own for own in found[::-1]}.values():
        # Without noise no path runs into a zero, and a cap keeps the drift finite there.
        harmless = not settings.diffusion or (power and settings.v_max is not None)
        if harmless or counts[power, signed] < _FEWEST_FINDINGS:
            continue
        values = (
            round(value / state.sampler.size, 6) * state.sampler.size + 0.0 for value in point
        )
        place = ", ".join(f"{x} = {v:.3g}" for x, v in zip(state.space.axes, values, strict=True))
        law = f"Near {place}, |ψ| goes as the distance to the power {power:g}"
        remedy = "Write it as a factor that changes sign, or as np.abs of one."
        if not power:
            text = f"ψ jumps at {place}, and paths feel only its slope, so no error is given."
            yield Note(
                "of singularities",
                f"{text} Make it continuous.",
                state.report.quantities,
                withholds=True,
            )
        elif power < _FINITE_ENERGY:
            text = f"{law}. The kinetic energy is infinite, and no step resolves that place"
            yield Note(
                "of singularities",
                f"{text}, so no error is given.",
                state.report.quantities,
                withholds=True,
            )
        elif power < _CONVERGENT_ENERGY and not signed:
            text = f"{law}. Steps cross this zero, which true paths do not, so no error is given."
            yield Note(
                "of singularities", f"{text} {remedy}", state.report.quantities, withholds=True
            )
        elif power < _CONVERGENT_ENERGY:
            text = f"{law}. Much of the kinetic energy lies nearer to it than any step resolves"
            yield Note(
                "of singularities", f"{text}, so no error is given.", energies, withholds=True
            )
        elif power < _OUT_OF_REACH and not signed and state.stationary:
            text = f"{law}. Now and then a step crosses this zero, which true paths do not."
            yield Note("of singularities", f"{text} {remedy}", state.report.quantities)


class _Euler(MethodNotes):
    def caveats(self, run_stats: RunStats) -> Iterator[Note]:
        return diagnostics.sampling(run_stats, _EulerCrossings(run_stats))

    def bias(self, run_stats: RunStats, withheld: Collection[str]) -> Iterator[Note]:
        expected, measured = _expected(run_stats), diagnostics.misses(run_stats, withheld)
        alternative = ", or use method='adaptive'"
        alternative += " or method='metropolis'" * bool(
            run_stats.state.orbitals and run_stats.state.orbitals.is_real
        )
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


class _EulerCrossings(crossings.Crossings):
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
    settings, atom = run_stats.settings, run_stats.state.orbitals
    assert atom
    (v_max, dt), k = _as_electron(settings), settings.state.scales.wavenumber
    # The prefactors fit T_r of 2s and V of 1s; the step's 3 lies between 1s and an oscillator.
    capped = 0 if settings.state.reference.lobes else run_stats.means["capped"] * (v_max / k) ** 2
    cap = dict.fromkeys(settings.state.report.kinetic, capped)
    cap["V"] = 9 * (atom.stiffness / v_max) ** 2 * bool(dt)
    step = dict.fromkeys((*settings.state.report.kinetic, "V"), 3 * dt * atom.stiffness**2)
    for name in settings.state.report.kinetic:
        if any(name in own.spiked for own in settings.state.reference.lobes):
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


def _as_electron(settings: Settings) -> tuple[float, float]:
    """Return the cap, and the variance of a step, with which an electron would move alike."""
    mass = settings.state.space.mass
    return (settings.v_max or math.inf) * mass, settings.dt * settings.diffusion / mass


class _Metropolis(MethodNotes):
    def caveats(self, run_stats: RunStats) -> Iterator[Note]:
        yield from diagnostics.sampling(run_stats, _MetropolisCrossings(run_stats))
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


class _MetropolisCrossings(crossings.Crossings):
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


METHOD_NOTES: dict[str, MethodNotes] = {
    "adaptive": _Adaptive(),
    "euler": _Euler(),
    "metropolis": _Metropolis(),
}
