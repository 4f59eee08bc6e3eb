"""Whether paths reach a state's lobes often enough to weigh them, and further paths if not."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyatom._base.advice import either, rough, time_argument
from pyatom._base.checks import Floats
from pyatom._base.columns import of_axes, unit_of
from pyatom._base.notes import Note
from pyatom._engine import methods
from pyatom._engine.driver import drive
from pyatom._engine.ensemble import Ensemble, Record
from pyatom._engine.settings import Settings, snapshot_steps
from pyatom._results import remedies
from pyatom._results.averages import Averages, Totals
from pyatom.states import State
from pyatom.states._parts.values import Lobes
from pyatom.stats._estimator import of_values

FEWEST_VISITS = 10
# So many Born starts find every lobe that is large enough to be missed in a picture.
_MANY_PATHS = 1000
# Lobes that together pull an average by less than this many errors need not have been seen.
_NEGLIGIBLE_PULL = 0.25
# A dip in a marginal parts two lobes if it is this much lower than the peaks on both sides.
_DEEP = 0.25
# A lobe with less than this share of its due was grazed, and not entered.
_GRAZED = 0.02
_MOST_MISSED = 0.03

# Born starts alone weigh a lobe of this probability to 1% within the work of a bare call.
_TOO_RARE = 0.002
# If any is rarer, all lobes below this probability are sampled apart.
_RARE = 0.01
_FEWEST_PATHS = 64
_CELLS = 2000


def _entered(born: Floats, counted: Floats) -> list[float]:
    """Cut a marginal at its deep dips, and return the weights of the pieces that were entered."""
    dips = [k for k in range(1, len(born) - 1) if born[k - 1] > born[k] <= born[k + 1]]
    peaks = [piece.max() for piece in np.split(born, dips)]
    deep = [dip for k, dip in enumerate(dips) if born[dip] < _DEEP * min(peaks[k : k + 2])]
    pieces = zip(np.split(born, deep), np.split(counted, deep), strict=True)
    # The first bin of a piece holds the node, and so belongs to both sides.
    entered = (due for due, found in pieces if found[1:].sum() > _GRAZED * due[1:].sum())
    return [float(due.sum() / born.sum()) for due in entered]


def confined(settings: Settings, ensemble: Ensemble, time: float = math.inf) -> str | None:
    """Say if the paths had kept to some of the lobes, at the first snapshot from a time on."""
    if not ensemble.step or ensemble.departure:
        return None
    later = [step for step in snapshot_steps(settings) if step and step + 0.5 > time / settings.dt]
    record = Record._make(part[:1] for part in ensemble.at(later[:1]))
    found = Totals(ensemble.plan, record)
    return confinement(settings, found.totals, found.histograms())


def confinement(
    settings: Settings, totals: dict[str, Floats], histograms: pl.DataFrame
) -> str | None:
    """Say if paths with these sums and histograms kept to some of the lobes."""
    one_start = settings.trajectories == 1 or isinstance(settings.start, tuple)
    # This also finds the lobes that no marginal shows.
    if one_start and settings.state.reference.node_count and not totals["crossings"].any():
        return "never left one lobe"
    share, entered = 1.0, 1
    for (coordinate,), bins in histograms.group_by("coordinate"):
        born, counted = bins["born"].to_numpy(), bins["density"].to_numpy()
        if coordinate in settings.state.space.periodic:
            born, counted = (np.roll(values, -int(born.argmin())) for values in (born, counted))
        weights = _entered(born, counted)
        share, entered = share * sum(weights), entered * len(weights)
    if entered and share < 1 - _MOST_MISSED:
        return "never left one lobe" if entered == 1 else "missed some of the lobes"
    return None


def paths_to_weigh(state: State) -> float:
    """Return the number of Born starts that weigh every lobe, or many if those are not known."""
    counts = (FEWEST_VISITS / own.weights.min() for own in state.reference.lobes)
    return max(counts, default=_MANY_PATHS)


def confined_note(settings: Settings, how: str) -> Note:
    """Return the note for what `confined` found."""
    paths, show = ("path", "shows") if settings.trajectories == 1 else ("paths", "show")
    text = f"The {paths} {how}, and so {show} only part of {settings.state.label}"
    advice = remedies.open_to(settings)
    count = min(paths_to_weigh(settings.state), _MANY_PATHS)
    count = count if advice.could_be_born else max(count, 10 * settings.trajectories)
    return Note("confined", f"{text}.{either(advice.born_ensemble(count))}")


def are_closed(settings: Settings) -> bool:
    """Say whether only the starts weigh the lobes. Only a cap lets a true path through a node."""
    near_nodes = settings.state.reference.near_nodes
    return settings.method == "adaptive" and (settings.v_max is None or near_nodes)


def _independent_crossings(averages: Averages) -> float:
    """Count the crossings. Small steps cross back and forth, and such a burst counts once."""
    counts = averages.totals["crossings"]
    bursts = np.count_nonzero(np.diff(counts, axis=0, prepend=0))
    if averages.settings.method == "euler" and len(counts) >= 32:
        return float(bursts)
    return float(max(bursts, counts[-1].sum() // 10))


def _kick(settings: Settings) -> float:
    return math.sqrt(settings.dt * settings.diffusion / settings.state.space.mass)


def _expected_crossings(averages: Averages) -> float:
    """Estimate them for a run that saw too few to tell. The prefactors fit 2s, at small steps."""
    settings, state = averages.settings, averages.state
    mass, k = state.space.mass, state.scales.wavenumber
    if settings.method == "metropolis":
        return 0.05 * min(1.0, k * _kick(settings)) ** 3 * float(averages.lived[-1].sum())
    # The distance from a node within which the cap, or Euler's step, lets a path through.
    reach = 0.064 / (mass * (settings.v_max or math.inf))
    if settings.method == "euler":
        reach = max(reach, 0.051 * _kick(settings))
    return reach * k**3 * settings.diffusion / mass * averages.elapsed * settings.trajectories


def _entries(averages: Averages, lobes: Lobes, crossings: float) -> Floats:
    """Estimate how often each lobe was entered across a node."""
    settings = averages.settings
    entries = np.full(len(lobes.weights), crossings / (2 * averages.state.reference.node_count))
    if settings.method == "metropolis" and lobes.coordinate == "r" and settings.diffusion:
        # A move much longer than a shell seldom lands in it.
        landing = np.minimum(1, lobes.edges[1:] / _kick(settings)) ** 3
        entries = np.minimum(entries, 0.02 * landing * lobes.weights * averages.lived[-1].sum())
    return entries


def unweighed(averages: Averages) -> Iterator[Note]:
    """Withhold the errors of what lobes that were seldom entered could move."""
    for lobes in averages.state.reference.lobes:
        entries = _entries(averages, lobes, _independent_crossings(averages))
        starts = averages.settings.trajectories * averages.born_start * lobes.weights
        if lobes.coordinate == "r" and (apart := averages.sampled_apart) is not None:
            starts = np.where(apart, np.inf, starts)
            text = (
                "The rarest shells are seldom reached from the Born law, so further paths were "
                f"started in {apart.sum()} shells and weighed exactly. Those paths count in "
                "this summary, and are in none of the run's tables."
            )
            yield Note("stratified", text, averages.varying(), warn=False)
        if (seldom := entries + starts < FEWEST_VISITS).any():
            pulled = [
                name
                for name, pulls in lobes.pulls.items()
                if np.abs(pulls[seldom]).sum()
                > _NEGLIGIBLE_PULL * (averages.errors[name] or 1e-9 * averages.size(name))
            ]
            names = tuple(name for name in averages.varying() if name in (*lobes.spiked, *pulled))
            text = _unweighed_text(averages, lobes, entries, starts)
            yield Note("lobe not weighed", text, names, withholds=True)


def _unweighed_text(averages: Averages, lobes: Lobes, entries: Floats, starts: Floats) -> str:
    settings, state, worst = averages.settings, averages.state, int(np.argmin(entries + starts))
    which, weight = "the rarest lobe", lobes.weights[worst]
    if name := lobes.coordinate:
        unit, edges = unit_of(name, settings.units, of_axes([name])), lobes.edges[worst:][:2]
        # A node at 0 is found only to within rounding.
        low, high = np.where(np.abs(edges) < 1e-6 * np.ptp(edges), 0, edges) / unit.size
        which = f"the lobe at {name} from {low:.3g} to {high:.3g} {unit.name}"
        which += f", with {rough(100 * weight)}% of the probability,"
    advice = remedies.open_to(settings)
    ways = [advice.born_ensemble(FEWEST_VISITS / weight)]
    ways += ["use method='metropolis'"] * (settings.method == "euler")
    if entries[worst] < entries.max():
        why = "Most moves are longer than it is wide."
        step = state.space.mass * lobes.edges[worst + 1] ** 2
        ways.append(f"lower dt towards {time_argument('dt', step, settings.units)}")
    elif not are_closed(settings):
        why = f"Nodes were crossed {averages.totals['crossings'][-1].sum():,.0f} times."
    elif state.reference.near_nodes:
        why = "A path seldom crosses a near-node."
    else:
        why = "A path never crosses a node, so only those that start there visit it."
    if (crossings := _independent_crossings(averages)) < 3:
        crossings = _expected_crossings(averages)
    if rate := _entries(averages, lobes, crossings)[worst]:
        ways.insert(0, advice.longer((FEWEST_VISITS - starts[worst]) / rate))
    visits = entries[worst] + starts[worst]
    often = "less than one" if visits < 1 else f"about {visits:.0f}"
    return (
        f"Too {'few paths' if are_closed(settings) else 'short'} for an honest error: {which} is "
        f"seldom visited. Weighing it takes {FEWEST_VISITS} visits, and this run can expect "
        f"{often}. {why}{either(*ways)}"
    )


def _radii(state: State, ends: Floats, uniform: Floats) -> Floats:
    """Draw from the Born law between two radii, by inverting its distribution function."""
    edges = np.linspace(ends[0], ends[1], _CELLS + 1)
    density = state.reference.marginal("r", (edges[1:] + edges[:-1]) / 2, 0.0)
    shares = np.append(0, np.cumsum(density))
    return np.asarray(np.interp(uniform * shares[-1], shares, edges))


def _sample(
    settings: Settings, lobes: Lobes, rare: NDArray[np.intp]
) -> Iterator[tuple[Floats, dict[str, Floats]]]:
    """Yield the weights of some lobes, and the averages of their paths as [lobe, path]."""
    state, first = settings.state, settings.trajectories
    count = max(_FEWEST_PATHS, settings.trajectories // len(rare))
    random = np.random.default_rng(settings.seed)
    bare = replace(settings, steps=1, every=None, snapshots=(), stop={}, observables={}, t0=0.0)
    # A path is followed for about the time in which it crosses its lobe. Lobes within a factor of
    # ten of each other share a run.
    crossing = state.space.mass * np.diff(lobes.edges)[rare] ** 2 / max(settings.diffusion, 1)
    decades = np.floor(np.log10(crossing))
    if state.reference.near_nodes:
        decades[:] = decades.min()
    for decade in np.unique(decades):
        own = rare[decades == decade]
        # The angles do not depend on r.
        starts = state.sampler.draw(settings.seed, first, count * len(own))
        starts[:, 0] = np.concatenate(
            [_radii(state, lobes.edges[lobe : lobe + 2], random.random(count)) for lobe in own]
        )
        short = replace(bare, trajectories=len(starts), start=starts, dt=10.0**decade)
        # No other path has their noise.
        plan = replace(methods.plan(short), first_trajectory=first)
        drive(ensemble := Ensemble.begin(plan))
        found = Totals(plan, ensemble.now).totals
        yield lobes.weights[own], {name: found[name].reshape(-1, count) for name in found}
        first += len(starts)


def stratify(averages: Averages) -> None:
    """Mend the means and errors of a run at a precision, by stratified sampling of rare lobes.

    The inner shells of a Rydberg state hold next to no probability and yet much of its energy. No
    path crosses a node, so each can be sampled by paths of its own, and weighed by its exact
    probability. Those paths follow from the run's settings, and are not stored.

    Paths do leak through the near-nodes of Dirac's states. What leaves one lobe is made up by what
    enters it only if all are followed for the same time, so there all are sampled apart, briefly.
    """
    settings, state = averages.settings, averages.state
    in_equilibrium = averages.born_start and averages.keeps_born_law and not averages.few
    if not (settings.goal and in_equilibrium and settings.v_max is None):
        return
    lobes = next((own for own in state.reference.lobes if own.coordinate == "r"), None)
    if lobes is None or lobes.weights.min() >= _TOO_RARE:
        return
    apart = lobes.weights < _RARE
    names = [name for name in state.report.quantities if name not in averages.constant]
    if state.reference.near_nodes:
        # The run's own paths are the longer, and serve wherever the rare lobes do not matter.
        pulls = {name: np.abs(lobes.pulls[name][apart]).sum() for name in names}
        names = [name for name in names if pulls[name] > (averages.errors[name] or 0) / 4]
        apart[:] = True
    strata = [*_sample(settings, lobes, np.flatnonzero(apart))]
    if not apart.all():
        common = ~apart[np.searchsorted(lobes.edges[1:-1], averages.ensemble.starts[:, 0])]
        if common.sum() < 2:
            return
        ends = {name: averages.totals[name][-1:, common] / averages.steps[-1] for name in names}
        strata.append((lobes.weights[~apart].sum(keepdims=True), ends))
    for name in names:
        parts = [(weights, of_values(found[name].T)) for weights, found in strata]
        averages.means[name] = float(sum(weights @ own.mean for weights, own in parts))
        variance = sum(weights**2 @ own.raw_error**2 for weights, own in parts)
        averages.errors[name], averages.flaws[name] = float(np.sqrt(variance)), ""
    averages.sampled_apart = apart
