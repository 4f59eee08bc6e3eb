"""The check that each lobe was entered often enough to be weighed against the others."""

import abc
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._results.analysis.run_stats import TOO_SHORT, RunStats, enough, rough, times_longer
from pyatom.states import State
from pyatom.states._parts.values import Lobes

_FEWEST_VISITS = 10
# Lobes that together pull an average by less than this many errors need not have been seen.
_NEGLIGIBLE_PULL = 0.25


def too_few_visits(state: State, born_starts: int, crossings: float) -> bool:
    """Say whether the rarest lobe was entered too seldom, by starting in it or by crossing."""
    return any(
        crossings / (2 * state.reference.node_count) + born_starts * own.weights.min()
        < _FEWEST_VISITS
        for own in state.reference.lobes
    )


@dataclass(frozen=True)
class Crossings(abc.ABC):
    """A method's model of how often its paths cross from lobe to lobe."""

    run_stats: RunStats

    def independent_count(self) -> float:
        """Count the crossings that were independent of each other."""
        counts = self.run_stats.totals["crossings"]
        bursts = np.count_nonzero(np.diff(counts, axis=0, prepend=0))
        return float(max(bursts, counts[-1].sum() // 10))

    @abc.abstractmethod
    def expected_count(self) -> float:
        """Estimate the independent crossings, for a run that saw too few to tell."""

    def entries(self, own: Lobes, crossings: float) -> Floats:
        """Estimate how often each lobe was entered across a node."""
        return np.full(
            len(own.weights), crossings / (2 * self.run_stats.state.reference.node_count)
        )

    @abc.abstractmethod
    def remedies(self, own: Lobes, lobe: int) -> list[str]:
        """Return what would help beside a longer run and more trajectories."""

    def history(self) -> str:
        """Say how often nodes were crossed."""
        return f"nodes were crossed {self.run_stats.totals['crossings'][-1].sum():,.0f} times"

    def notes(self) -> Iterator[Note]:
        """Withhold the errors of what lobes that are not weighed could move."""
        run_stats = self.run_stats
        for own in run_stats.state.reference.lobes:
            entries = self.entries(own, self.independent_count())
            starts = run_stats.settings.trajectories * run_stats.born_start * own.weights
            if own.coordinate == "r" and (apart := run_stats.sampled_apart) is not None:
                starts = np.where(apart, np.inf, starts)
                text = (
                    "The rarest shells are seldom reached from the Born law, so further paths were "
                    f"started in {apart.sum()} shells and weighed exactly. Those paths count in "
                    "this summary, and are in none of the run's tables."
                )
                yield Note("notes", text, run_stats.varying(), warn=False)
            if (unweighed := entries + starts < _FEWEST_VISITS).any():
                pulled = {
                    name
                    for name, pulls in own.pulls.items()
                    if np.abs(pulls[unweighed]).sum()
                    > _NEGLIGIBLE_PULL * (run_stats.errors[name] or 1e-9 * run_stats.size(name))
                }
                names = tuple(
                    name for name in run_stats.varying() if name in (*own.spiked, *pulled)
                )
                yield Note("notes", self._text(own, entries, starts), names, withholds=True)

    def _text(self, own: Lobes, entries: Floats, starts: Floats) -> str:
        worst = int(np.argmin(entries + starts))
        which, visits = _lobe_text(own, worst), entries[worst] + starts[worst]
        if entries[worst] == entries.max():
            which = f"{self.history()}, {which}"
        often = "about once" if visits < 1.5 else f"about {visits:.0f} times"
        born = f"use {enough(_FEWEST_VISITS / own.weights[worst])} trajectories with start='born'"
        remedies, seen = [born, *self.remedies(own, worst)], self.independent_count()
        if rate := self.entries(own, seen if seen >= 3 else self.expected_count())[worst]:
            remedies.insert(0, f"run {times_longer((_FEWEST_VISITS - starts[worst]) / rate)}")
        advice = ", or ".join(remedies)
        return (
            f"{TOO_SHORT}: {which} was entered "
            f"{'less than once' if visits < 1 else often}, and weighing it takes "
            f"{_FEWEST_VISITS} entries. {advice[0].upper()}{advice[1:]}."
        )


def _lobe_text(own: Lobes, lobe: int) -> str:
    if not own.coordinate:
        return "the rarest lobe"
    low, high = (f"{edge:.3g}" for edge in own.edges[lobe : lobe + 2])
    unit = units.unit_of(own.coordinate, own=units.of_axes([own.coordinate]))[0]
    where = f"{own.coordinate} from {low} to {high} {unit}"
    return f"the lobe at {where}, with {rough(100 * own.weights[lobe])}% of the probability,"
