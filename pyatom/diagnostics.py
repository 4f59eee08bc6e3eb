"""The reasons not to trust an average: too short a run, too few crossings, the cap and the step.

docs/statistics.md gives the grounds for each threshold.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyatom import frames, stats
from pyatom._checks import Floats
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.task import Counts
from pyatom.settings import FEW_TRAJECTORIES, Settings
from pyatom.states import Eigenstate, State
from pyatom.states.base import AVERAGES

KINETIC = ("T_r", "T_theta", "T_phi")
_FEWEST_VISITS = 10
_LARGEST_DEVIATION = 0.25
_LARGEST_BIAS = 0.02
_DRIFT_SIGMAS = 4


class Note(NamedTuple):
    """Something to know about some quantities."""

    text: str
    quantities: tuple[str, ...]
    withholds: bool = False  # their errors would be falsely small
    warn: bool = True


@dataclass(frozen=True)
class Evidence:
    """What the diagnostics look at."""

    settings: Settings
    ensemble: Ensemble
    steps: Counts
    totals: dict[str, Floats]  # [step, trajectory]
    means: dict[str, float]
    errors: dict[str, float | None]

    @property
    def few(self) -> bool:
        """Whether errors come from blocks in time."""
        return self.settings.trajectories < FEW_TRAJECTORIES

    @property
    def born_start(self) -> bool:
        """Whether the trajectories began in equilibrium."""
        return isinstance(self.settings.start, str)

    @property
    def kinetic(self) -> float:
        """The mean kinetic energy."""
        return sum(self.means[name] for name in KINETIC)

    def varying(self, names: tuple[str, ...] = AVERAGES) -> tuple[str, ...]:
        """Return the names whose value depends on where the electron has been.

        L_z does not, since its mean is m everywhere, and neither does a term that is always zero.
        """
        exempt = "L_z" if isinstance(self.settings.state, Eigenstate) else ""
        return tuple(name for name in names if name != exempt and self.totals[name][-1].any())


def diagnose(evidence: Evidence) -> list[Note]:
    """Return every note that applies, but only the first reason to withhold each error."""
    method = _metropolis if evidence.settings.method == "metropolis" else _euler_bias
    notes: list[Note] = []
    for check in (_incomplete, _not_ergodic, _rare_crossings, _too_short, _fixed_start, method):
        for note in check(evidence):
            withheld = {name for old in notes if old.withholds for name in old.quantities}
            if note.quantities and not (note.withholds and withheld.issuperset(note.quantities)):
                notes.append(note)
    return notes


def _incomplete(evidence: Evidence) -> Iterator[Note]:
    ensemble = evidence.ensemble
    if not ensemble.complete:
        yield Note(
            f"The run is incomplete: {ensemble.step:,} of {ensemble.plan.steps:,} steps.", AVERAGES
        )


def _not_ergodic(evidence: Evidence) -> Iterator[Note]:
    settings = evidence.settings
    if not settings.radial_noise:
        text = "Without radial noise the paths do not sample the Born law, so no error is given."
        yield Note(text, evidence.varying(), withholds=True)
    elif settings.diffusion == 0 and (evidence.few or not evidence.born_start):
        text = (
            "Without diffusion each path keeps to its own orbit, so no error is given: "
            "use many trajectories with start='born'."
        )
        yield Note(text, evidence.varying(), withholds=True)


@functools.lru_cache(maxsize=8)
def node_weights(state: State) -> tuple[int, float, tuple[str, ...]]:
    """Return the nodes, the probability of the rarest lobe, and what depends on crossing them."""
    if not isinstance(state, Eigenstate):
        # The lobes of a sum are not known, so each term's count stands in for them.
        nodes = max(term.l + len(term.radial_nodes) for term, _ in state._terms)
        if len(state._terms) == 1:
            return node_weights(state._terms[0][0])
        return (nodes, 0.05 / max(nodes, 1), AVERAGES) if state._wave.is_real() else (0, 1.0, ())
    radial, polar, integrals = state.radial_nodes, state.polar_nodes, state._integrals
    coherence, rarest = [integrals.coherence_forever()], 1.0
    for coordinate, zeros, end in (("r", radial, integrals.extent), ("theta", polar, np.pi)):
        if len(zeros):
            rarest = min(
                rarest, integrals.masses(coordinate, np.array([0, *zeros, end]), coherence).min()
            )
    # The two lobes of a single polar node are mirror images, which leaves only the spikes of T_θ.
    angular = (
        ("T_theta", "E") if len(polar) == 1 else ("T_theta", "T_phi", "E", "b_phi", "winding_rate")
    )
    return len(radial) + len(polar), rarest, AVERAGES if len(radial) else angular


def too_few_visits(state: State, born_starts: int, crossings: float) -> bool:
    """Say whether the rarest lobe was entered too seldom, by starting in it or by crossing."""
    nodes, rarest, _ = node_weights(state)
    return nodes > 0 and crossings / (2 * nodes) + born_starts * rarest < _FEWEST_VISITS


def _inner_crossings(evidence: Evidence) -> float:
    """Estimate the crossings if every node were as hard to cross as the innermost.

    A kick much longer than that shell seldom lands in it, however often outer nodes are crossed.
    """
    settings, state = evidence.settings, evidence.settings.state
    if not isinstance(state, Eigenstate) or not len(state.radial_nodes) or not settings.diffusion:
        return math.inf
    nodes, rarest, _ = node_weights(state)
    landing = min(1.0, (state.radial_nodes[0] / math.sqrt(settings.dt * settings.diffusion)) ** 3)
    return float(2 * nodes * 0.02 * landing * rarest * settings.trajectories * evidence.steps[-1])


def _rare_crossings(evidence: Evidence) -> Iterator[Note]:
    settings = evidence.settings
    crossings = evidence.totals["crossings"]
    total = int(crossings[-1].sum())
    # With small steps a path crosses back and forth at once, and such a burst is one occasion.
    occasions = float(np.count_nonzero(np.diff(crossings, axis=0, prepend=0)))
    if settings.method == "metropolis" or len(crossings) < 32:
        occasions = max(occasions, total // 10)
    if settings.method == "metropolis":
        occasions = min(occasions, _inner_crossings(evidence))
    if too_few_visits(settings.state, settings.trajectories * evidence.born_start, occasions):
        text = (
            f"Too short for an honest error: nodes were crossed {total:,} times, too rarely to "
            "weigh the lobes against each other. Run longer or add trajectories"
            + ("." if settings.method == "metropolis" else ", or use method='metropolis'.")
        )
        yield Note(text, evidence.varying(node_weights(settings.state)[2]), withholds=True)


def _too_short(evidence: Evidence) -> Iterator[Note]:
    if not evidence.few:
        return
    failed = {name for name, error in evidence.errors.items() if error is None}
    # Spikes can hide a quantity's slow drift, but r and its histogram show it.
    deviation = frames.deviation(frames.histograms(evidence.ensemble.plan, evidence.ensemble.now))
    if "r" in failed or deviation["deviation"][0] > _LARGEST_DEVIATION:
        failed.update(evidence.varying())
    text = (
        "Too short for an honest error: the run spans too few correlation times. "
        f"Run longer, or use at least {FEW_TRAJECTORIES} trajectories."
    )
    yield Note(text, tuple(name for name in evidence.errors if name in failed), withholds=True)


def _fixed_start(evidence: Evidence) -> Iterator[Note]:
    if evidence.born_start:
        return
    steps, drifting = evidence.steps, []
    middle = int(np.abs(steps - steps[-1] / 2).argmin())
    if evidence.settings.state.stationary and not evidence.few and 0 < steps[middle] < steps[-1]:
        for name in evidence.varying():
            totals = evidence.totals[name]
            change = totals[-1] / steps[-1] - totals[middle] / steps[middle]
            if abs(change.mean()) > _DRIFT_SIGMAS * (stats.bootstrap_stderr(change) or math.inf):
                drifting.append(name)
    if "r" in drifting:
        drifting = list(evidence.varying())
    text = (
        "Too short for an honest error: the first half differs from the whole, so the start is "
        "not yet forgotten. Run longer, or use start='born'."
    )
    yield Note(text, tuple(drifting), withholds=True)
    text = "The paths did not start from the Born law, and the averages include their relaxation."
    yield Note(text, evidence.varying(), warn=False)


def _euler_bias(evidence: Evidence) -> Iterator[Note]:
    settings, kinetic = evidence.settings, evidence.kinetic
    state, v_max, dt = settings.state, settings.v_max, settings.dt * settings.diffusion
    exact = state.exact()
    wavenumber = math.sqrt(2 * (exact["E"] - exact["V"]))
    errors = [evidence.errors[name] for name in KINETIC]
    noise = (
        math.inf if None in errors or not kinetic else math.hypot(*filter(None, errors)) / kinetic
    )
    matters = min(_LARGEST_BIAS, max(2 * noise, 1e-4))
    affected = evidence.varying((*KINETIC, "E"))

    if node_weights(state)[0]:
        # The prefactors are those of 2s, from the exact stationary law of its discrete chain.
        low, high = 2.6 * wavenumber / v_max, 0.55 * wavenumber * v_max * dt
    else:
        low = evidence.means["capped"] * 0.5 * v_max**2 / kinetic if kinetic else 0.0
        finest = min(term._length * (term.l + 1) for term, _ in state._terms)
        high = dt / finest**2
    remedy = "or use method='metropolis'." if state._wave.is_real() else "and compare."
    if low > matters and node_weights(state)[0]:
        text = f"The cap may bias the kinetic energy low, by {_roughly(low)}: raise v_max, {remedy}"
        yield Note(text, affected)
    elif low > matters:
        text = (
            f"The cap may bias the kinetic energy: capped steps hold {_roughly(low)} of it. "
            f"Lower dt and raise v_max, {remedy}"
        )
        yield Note(text, affected)
    if high > matters:
        text = f"The step may bias the kinetic energy, by {_roughly(high)}: lower dt, {remedy}"
        yield Note(text, affected if high < 0.1 else evidence.varying())


def _roughly(fraction: float) -> str:
    return f"roughly {float(f'{100 * fraction:.1g}'):g}%" if fraction < 0.3 else "a large part"


def _metropolis(evidence: Evidence) -> Iterator[Note]:
    text = (
        "Kinetic energies use the integrated-by-parts estimator, which is unbiased and, "
        "unlike ½b², has finite variance at a node."
    )
    if len(evidence.settings.state._terms) > 1:
        text += " For a superposition it is the local energy, so E is exact by construction."
    yield Note(text, (*KINETIC, "E"), warn=False)
    acceptance = evidence.means["acceptance"]
    text = (
        f"Metropolis accepted {acceptance:.1%} of its moves. At a large step only static averages "
        "are physical: the path, its time axis and its crossings are not."
    )
    yield Note(text, ("acceptance",), warn=False)
    if acceptance < 0.1:
        text = "So few moves are accepted that paths stick, and no error is given: lower dt."
        yield Note(text, evidence.varying(), withholds=True)
