"""The reasons not to trust the error of an average.

docs/appendix/errors.md gives the grounds for each threshold.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from pyatom._base import checks
from pyatom._base.advice import Advice, either, time_argument
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods.step_size import energy_rate, narrow_features
from pyatom._engine.settings import FEW_TRAJECTORIES, Settings
from pyatom._results import lobes, remedies
from pyatom._results.averages import Averages, deviation, natural_size
from pyatom._solvers.refinement import TOLERANCE
from pyatom.states._parts.lowered import USUAL_TOLERANCE
from pyatom.states._sampling.misplacement import LEAST_MISPLACED
from pyatom.stats._estimator import (
    FLAWS,
    ONLY_AN_ENSEMBLE,
    ROUNDING,
    deviations,
    flaw_note,
    standard_error,
)

# The codes of the notes whose errors more paths, from the Born law, would give.
MENDED_BY_MORE_PATHS = {*FLAWS, "lobe not weighed", "start not forgotten"}
_LARGEST_DEVIATION = 0.25
_DRIFT_SIGMAS = 4
_LEAST_ACCEPTANCE = 0.1

# Of all paths' time. In a short run it must also be more than a few steps beside a node explain.
_MOST_UNRESOLVED, _FEWEST_STEPS = 1e-4, 2
# Fewer findings of one power are segments that passed very close to a vortex.
_FEWEST_FINDINGS = 3
# Where |ψ| goes as the distance to a lower power than these, T is infinite, its mean converges too
# slowly, and paths come as near as the shortest step.
_FINITE_ENERGY, _CONVERGENT_ENERGY, _OUT_OF_REACH = 0.505, 0.85, 1.25


def notes(averages: Averages) -> Iterator[Note]:
    """Yield the notes on whether the paths have sampled the state, the most basic first."""
    settings, state, varying = averages.settings, averages.state, averages.varying()
    for note in unresolved(settings, averages.ensemble):
        yield note._replace(quantities=averages.varying(note.quantities))
    if lobes.are_closed(settings) and state.reference.node_count:
        text = "With no v_max a path never crosses a node, so one path samples one lobe."
        if state.reference.near_nodes:
            text = "A path seldom crosses a near-node, and such crossings are not counted."
        text += " The lobes are weighed by where the paths start."
        yield Note("closed lobes", text, varying, warn=False)
    yield from _coverage(averages)
    yield from _early_ends(averages)
    # From a given start to a stop, paths are not meant to sample the state.
    if averages.born_start or averages.keeps_born_law:
        yield from lobes.unweighed(averages)
        yield from _too_short(averages)
        yield from _fixed_start(averages)
    yield from _of_method(averages)
    advice = remedies.open_to(settings)
    yield from (flaw_note(flaw, name, advice) for name, flaw in averages.flaws.items() if flaw)


def _coverage(averages: Averages) -> Iterator[Note]:
    settings, ensemble, state = averages.settings, averages.ensemble, averages.state
    if not ensemble.complete:
        text = f"The run is incomplete: {ensemble.step:,} of {ensemble.plan.steps:,} steps."
        yield Note("incomplete", text, state.report.quantities)
    if not settings.radial_noise:
        text = "Without radial noise the paths do not sample the Born law, so no error is given."
        yield Note("not ergodic", text, averages.varying(), withholds=True)
    elif settings.diffusion == 0 and (averages.few or not averages.born_start):
        text = "Without diffusion each path keeps to its own orbit, so no error is given."
        if state.sampler.normalisable:
            text += f" For the state's averages, {remedies.open_to(settings).born_ensemble(1000)}."
        yield Note("not ergodic", text, averages.varying(), withholds=True)
    if names := state.reference.unreachable:
        text = (
            "V is so near collapse that the energies lie largely at radii no run reaches, "
            "so no error is given: take their exact values."
        )
        yield Note("unreachable", text, averages.varying(names), withholds=True)
    if averages.keeps_born_law and (
        how := lobes.confinement(settings, averages.totals, averages.last_histograms)
    ):
        yield lobes.confined_note(settings, how)._replace(quantities=averages.varying())
    elif (averages.few or isinstance(settings.start, tuple)) and state.sampler.parted:
        note = lobes.confined_note(
            settings, "may have kept to some of the separate regions of |ψ|²"
        )
        yield note._replace(quantities=averages.varying(), withholds=averages.born_start)


def _early_ends(averages: Averages) -> Iterator[Note]:
    ended, varying = np.count_nonzero(averages.ensemble.causes), averages.varying()
    if ended and averages.few:
        text = f"Where paths end early, an honest error takes {FEW_TRAJECTORIES} trajectories."
        yield Note("few that end", text, varying, withholds=True)
    if reason := averages.ensemble.departure:
        text = f"{reason}. Averages cover each path until its end, and have no exact values."
        yield Note("not the born law", text, varying, warn=False)
    elif ended:
        text = (
            f"{ended:,} of {averages.settings.trajectories:,} paths were absorbed. Averages cover "
            "each path until its end, and the exact values are those of the probability that is "
            "left."
        )
        yield Note("absorbed", text, varying, warn=False)


def _too_short(averages: Averages) -> Iterator[Note]:
    if not averages.few:
        return
    settings, factors = averages.settings, []
    failed = {name for name, flaw in averages.flaws.items() if flaw in ("too short", "too few")}
    # Spikes can hide a quantity's slow drift, but the coordinates and their histograms show it.
    for name in averages.state.report.slow:
        bins = averages.last_histograms.filter(coordinate=name)
        if bins["born"].has_nulls() or not bins["born"].sum():
            continue
        if name in failed or deviation(bins)["deviation"][0] > _LARGEST_DEVIATION:
            left, born = bins.select("left", "born").to_numpy().T
            # Blocking takes some thousand times the time in which diffusion crosses the spread.
            variance = float(np.cov(left, aweights=born, ddof=0))
            needed = 1000 * variance * averages.state.space.mass / (settings.diffusion or 1)
            factors.append(needed / (averages.elapsed * settings.trajectories))
    failed.update(averages.varying() if factors else ())
    advice = remedies.open_to(settings)
    note = flaw_note("too short", "", advice, factor=max(factors, default=4.0))
    if lobes.are_closed(settings) and averages.state.reference.lobes:
        remedy = advice.born_ensemble(lobes.paths_to_weigh(averages.state))
        note = note._replace(text=ONLY_AN_ENSEMBLE + either(remedy))
    yield note._replace(quantities=tuple(name for name in averages.errors if name in failed))


def drift(sums: Floats, counts: Floats, negligible: float = 0.0) -> float:
    """Return by how many errors the two halves of [half, path] differ.

    That is 0 if they differ by chance, or by a `negligible` amount.
    """
    (early, late), parts = deviations(sums.T[None], counts.T[None])
    error = max(standard_error(parts[0, :, 0] - parts[0, :, 1]), ROUNDING * abs(early), 1e-300)
    sigmas = float(min(abs(early - late), 1000 * error) / error)
    return sigmas if sigmas > _DRIFT_SIGMAS and abs(early - late) > negligible else 0.0


def not_forgotten(sigmas: float, advice: Advice, names: tuple[str, ...] = ()) -> Note:
    """Return the note on a `drift`. The start's share of a mean falls as 1/t, the error as 1/√t."""
    text = (
        "Too short for an honest error: the first half differs from the whole, so the start is "
        f"not yet forgotten.{either(advice.longer(sigmas**2), advice.born())}"
    )
    return Note("start not forgotten", text, names, withholds=True)


def _fixed_start(averages: Averages) -> Iterator[Note]:
    state, steps, varying = averages.state, averages.steps, averages.varying()
    if averages.born_start or not state.sampler.normalisable:
        return
    middle = int(np.abs(steps - steps[-1] / 2).argmin())

    def halves(totals: Floats) -> Floats:
        return np.diff(totals[[middle, -1]], axis=0, prepend=0)

    if state.stationary and not averages.few and 0 < steps[middle] < steps[-1]:
        lived = halves(averages.lived)
        drifts = {
            name: drift(halves(averages.totals[name]), lived, TOLERANCE * natural_size(state, name))
            for name in varying
        }
        if names := tuple(filter(drifts.get, drifts)):
            spoilt = varying if {*names} & {*state.report.slow} else names
            yield not_forgotten(max(drifts.values()), remedies.open_to(averages.settings), spoilt)
    text = "The paths did not start from the Born law, and the averages include their relaxation."
    yield Note("fixed start", text, varying, warn=False)


def _of_method(averages: Averages) -> Iterator[Note]:
    settings, state, report = averages.settings, averages.state, averages.state.report
    uncapped = settings.method == "adaptive" and settings.v_max is None
    if (uncapped or settings.method == "metropolis") and not state.scales.kinked:
        text = (
            "Kinetic energies use the integrated-by-parts estimator, which scatters less at a node."
        )
        if not report.tests_energy and "E" in report.quantities:
            text += " For this state it gives the local energy, so E is little test of the paths."
        names = tuple(name for name in (*report.kinetic, "E") if name in report.quantities)
        yield Note("by parts", text, names, warn=False)
    if settings.method == "metropolis":
        sweep_dt = state.sampler.sweep_dt
        text = (
            f"Metropolis accepted {averages.means['acceptance']:.1%} of its moves. "
            f"{'In a sweep' if sweep_dt else 'At a large step'} only static averages are physical: "
            "the path, its time axis and its crossings are not. For those, use method='adaptive'."
        )
        yield Note("acceptance", text, ("acceptance",), warn=False)
        if averages.means["acceptance"] < _LEAST_ACCEPTANCE:
            step = min(sweep_dt or 1 / energy_rate(state), settings.dt / 2)
            text = (
                "So few moves are accepted that paths stick, and no error is given: lower dt, to "
                f"about {time_argument('dt', step, settings.units)}."
            )
            yield Note("stuck", text, averages.varying(), withholds=True)


def unresolved(settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
    """Yield the notes on singularities of ψ, on a fault of the state, and on steps too long.

    They spoil every statistic of an adaptive run.
    """
    if settings.method != "adaptive":
        return
    state, lived, everything = settings.state, ensemble.lived, settings.state.report.quantities
    # Without noise no path runs into a zero.
    if settings.diffusion and not state.scales.smooth:
        yield from _singularities(settings)

    # Four standard errors of a share of the paths.
    noticeable = max(2 / math.sqrt(settings.trajectories), LEAST_MISPLACED)
    course = float(lived.max()), settings.timeline, settings.diffusion
    if fault := state.reference.fault(*course, noticeable):
        yield Note("fault of the state", f"{fault} No error is given.", everything, withholds=True)

    time, usual_step = ensemble.slot("unresolved").sum(), USUAL_TOLERANCE / energy_rate(state)
    if time > max(_MOST_UNRESOLVED * lived.sum(), _FEWEST_STEPS * usual_step):
        text = (
            f"For {time / max(lived.sum(), time):.2%} of the time the paths were at a singularity "
            "or a sharp feature of ψ that their steps did not resolve, so no error is given."
        )
        given = not isinstance(settings.start, str)
        text += either(
            "use refine=1" * (settings.refine < 1),
            "start them further from it" * given,
            "make ψ smoother",
        )
        yield Note("unresolved", text, everything, withholds=True)


def _singularities(settings: Settings) -> Iterator[Note]:
    """Name each kind of jump, zero or pole of ψ that no step is short enough for."""
    state, size = settings.state, settings.state.sampler.size
    found = narrow_features(state, settings.timeline).singularities
    counts = Counter((own.power, own.signed) for own in found)
    for point, power, signed in {(own.power, own.signed): own for own in found[::-1]}.values():
        # A cap keeps the drift finite at a zero.
        if (power and settings.v_max is not None) or counts[power, signed] < _FEWEST_FINDINGS:
            continue
        values = (round(value / size, 6) * size + 0.0 for value in point)
        lengths = (settings.units.text(value, "length", 3) for value in values)
        place = checks.some([f"{x} = {v}" for x, v in zip(state.space.axes, lengths, strict=True)])
        text = f"Near {place}, |ψ| goes as the distance to the power {power:g}. "
        names, lost = state.report.quantities, ", so no error is given."
        remedy = " Write it as a factor that changes sign, or as np.abs of one."
        if not power:
            text = f"ψ jumps at {place}, and paths feel only its slope{lost} Make it continuous."
        elif power < _FINITE_ENERGY:
            text += f"The kinetic energy is infinite, and no step resolves that place{lost}"
        elif power < _CONVERGENT_ENERGY and not signed:
            text += f"Steps cross this zero, which true paths do not{lost}{remedy}"
        elif power < _CONVERGENT_ENERGY:
            text += f"Much of the kinetic energy lies nearer to it than any step resolves{lost}"
            names = tuple(name for name in (*state.report.kinetic, "E") if name in names)
        elif power < _OUT_OF_REACH and not signed and state.stationary:
            text += f"Now and then a step crosses this zero, which true paths do not.{remedy}"
        else:
            continue
        yield Note("singularity", text, names, withholds=power < _CONVERGENT_ENERGY)
