"""The fit of a Jastrow factor, by variational Monte Carlo.

J is linear in its coefficients, so each round solves one linear system on new samples. It lowers
the mean of the local energy plus a multiple of its variance, by Newton's method as in Umrigar and
Filippi (2005), without their noisy third moments. The variance leads at first, and later steadies.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pyatom._base.checks import Floats
from pyatom._expressions import Tape, molecular
from pyatom._expressions.molecular import Sequel
from pyatom.states._molecules.chains import Chains
from pyatom.states._molecules.jastrow import Jastrow
from pyatom.states._molecules.moves import Moves, Walkers, on_all_cores
from pyatom.states._molecules.slater_jastrow import SlaterJastrow
from pyatom.states._parts.lowered import Event

_WALKERS = 1024
# The next three are in units of J's length, and so suit an ion's core as they do an anion.
# For each round, the records of all the walkers, and the weight of the variance.
_SCHEDULE = ((4, 1.0), (4, 1.0), (8, 0.1), (8, 0.02), (16, 0.02), (32, 0.02), (48, 0.02))
# The least excitation energy that Newton's method assumes.
_LEAST_GAP = 0.1
# The energy that a coefficient's square costs. It keeps J tame where no sample has been.
_RIDGE = 3e-7
ROUNDS = len(_SCHEDULE)
# The check takes the next of these numbers of records, until the energies differ by so many errors.
_RECORDS_OF_A_CHECK, _SIGMAS = (16, 64, 256), 3.0
# The sweeps after J has changed, and between two records.
_SETTLING, _SPACING = 24, 4
# A round changes J by at most so much, in its standard deviation over the root of the electrons.
_LONGEST_STEP = 0.25
# In median absolute deviations: a local energy further out, as beside a node, has less weight.
_OUTLIER = 10.0


class Energy(NamedTuple):
    """A mean local energy with its standard error, in hartree."""

    mean: float
    error: float

    def is_below(self, other: "Energy") -> bool:
        """Say whether it is lower than another, by more than chance would make it."""
        return other.mean - self.mean > _SIGMAS * math.hypot(self.error, other.error)


def _tape(wave: SlaterJastrow, terms: int = 0) -> Tape:
    """Return the tape of the local energy, and of so many of `Sequel.JASTROW_TERMS`."""
    point = Event(wave.axes).point
    node = wave.node(point, Sequel.JASTROW_TERMS if terms else Sequel.NOTHING)
    laplacian, potential = molecular.results(node, molecular.LAPLACIAN, 2)
    of_terms = molecular.results(node, molecular.GRADIENT + wave.axes, 2 * terms)
    return Tape.compile(point, [potential - laplacian / 2 + wave.repulsion, *of_terms])


class _Sample:
    """Walkers that began as independent draws from a wavefunction, and follow it as it changes."""

    def __init__(self, wave: SlaterJastrow, seed: int, number: int) -> None:
        chains, first = Chains(wave), 2 * number * _WALKERS
        self._jumps, self._walkers = chains.moves.jumps, Walkers(seed, first + _WALKERS, _WALKERS)
        self._points = chains.draw(seed, first, _WALKERS)

    def records(self, wave: SlaterJastrow, count: int, settling: int = 0) -> list[Floats]:
        """Return so many later points of all the walkers."""
        moves, found = Moves(wave, jumps=self._jumps), []
        for sweeps in (settling + _SPACING, *[_SPACING] * (count - 1)):
            self._points = self._walkers.move(moves, self._points, sweeps)
            found.append(self._points)
        return found


def _energy(wave: SlaterJastrow, records: list[Floats]) -> Energy:
    tape = _tape(wave)
    means = np.mean([on_all_cores(tape, points)[:, 0] for points in records], axis=0)
    return Energy(float(means.mean()), float(means.std(ddof=1)) / math.sqrt(len(means)))


def _covariance(wave: SlaterJastrow, ways: Floats, records: list[Floats]) -> Floats:
    """Return that of the local energy, each way's term in J, and each way's slope of the first."""
    assert wave.jastrow
    tape, scale = _tape(wave, len(ways)), wave.jastrow.length**2
    moments, middle = np.zeros((2 + 2 * ways.shape[1],) * 2), None
    for points in records:
        found = on_all_cores(tape, points)
        terms, slopes = found[:, 1::2] @ ways, found[:, 2::2] @ ways
        rows = np.column_stack([scale * found[:, 0], terms, scale * slopes])
        middle = np.median(rows, axis=0) if middle is None else middle
        rows = np.column_stack([np.ones(len(rows)), rows - middle])
        distances = np.abs(rows[:, 1:2])
        rows /= np.hypot(1, distances / (_OUTLIER * np.median(distances)))
        moments += rows.T @ rows
    means = moments[0, 1:] / moments[0, 0]
    return np.asarray(moments[1:, 1:] / moments[0, 0] - np.outer(means, means))


def _optimised(
    bare: SlaterJastrow, jastrow: Jastrow, sample: _Sample, effort: int
) -> Iterator[SlaterJastrow]:
    """Yield the wavefunction after each round."""
    ways, wave = jastrow.freedoms(), replace(bare, jastrow=jastrow)
    terms, slopes = slice(1, 1 + ways.shape[1]), slice(1 + ways.shape[1], None)
    ridge, overlaps = _RIDGE * ways.T, []
    for count, weight in _SCHEDULE:
        covariance = _covariance(wave, ways, sample.records(wave, count * effort, _SETTLING))
        # Steps are measured on all rounds' samples, or J could come back where it has emptied |Ψ|².
        overlaps.append(covariance[terms, terms])
        overlap, mixed = np.mean(overlaps, axis=0), covariance[terms, slopes]
        gradient = covariance[terms, 0] + weight * covariance[slopes, 0]
        hessian = (mixed + mixed.T) / 2 + weight * covariance[slopes, slopes] + _LEAST_GAP * overlap
        step = -np.linalg.solve(hessian + ridge @ ways, gradient + ridge @ jastrow.coefficients)
        step /= max(1, math.sqrt(abs(step @ overlap @ step) / (bare.axes / 3)) / _LONGEST_STEP)
        jastrow = jastrow._replace(coefficients=jastrow.coefficients + ways @ step)
        yield (wave := replace(bare, jastrow=jastrow))


def _normalised(wave: SlaterJastrow, bare: SlaterJastrow, points: Floats) -> SlaterJastrow:
    """Shift J so that the mean of exp(2J) is 1, over points of the determinants' density."""
    with_factor, without = (Moves(own, jumps=False).level(points) for own in (wave, bare))
    log_norm = logsumexp(with_factor - without) - math.log(without.size)
    assert wave.jastrow
    jastrow = wave.jastrow.shifted(-log_norm / 2, bare.determinants.centres, bare.axes // 3)
    return replace(wave, jastrow=jastrow)


def fit(
    bare: SlaterJastrow, seed: int, tick: Callable[[], object], effort: int = 1
) -> tuple[SlaterJastrow, Energy, Energy]:
    """Return the wavefunction with a Jastrow factor, and the energies without and with that.

    Neither energy is measured on samples that the fit has seen. `tick` is called `ROUNDS` + 2
    times, and `effort` multiplies the samples.
    """
    centres, sample = bare.determinants.centres, _Sample(bare, seed, 0)
    plain = np.array(sample.records(bare, _RECORDS_OF_A_CHECK[0]))
    # J varies over about an electron's mean distance from its nearest nucleus.
    length = Moves(bare, jumps=False).distances(plain[0].reshape(-1, 3)).min(axis=1).mean()
    unfitted, wave = copy.deepcopy(sample), bare
    tick()
    for wave in _optimised(bare, Jastrow.of_cusps(centres, length), sample, effort):  # noqa: B007
        tick()

    fresh = _Sample(wave, seed, 1)
    for count in _RECORDS_OF_A_CHECK:
        before = _energy(bare, unfitted.records(bare, count))
        after = _energy(wave, fresh.records(wave, count))
        if after.is_below(before) or before.is_below(after):
            break
    tick()
    return _normalised(wave, bare, plain), before, after
