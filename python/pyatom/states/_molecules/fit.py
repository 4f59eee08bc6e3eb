"""The fit of a Jastrow factor, by variational Monte Carlo.

J is linear in its coefficients, so each round solves one linear system on new samples. It lowers the
mean of the local energy plus a multiple of its variance, by Newton's method as in Umrigar and Filippi
(2005), without their noisy third moments. The variance leads at first, and later only steadies it.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._expressions import Tape, molecular
from pyatom._expressions.molecular import Sequel
from pyatom.states._molecules.chains import Chains
from pyatom.states._molecules.jastrow import Jastrow
from pyatom.states._molecules.moves import Moves, Walkers
from pyatom.states._molecules.slater_jastrow import SlaterJastrow
from pyatom.states._parts.lowered import Event

_WALKERS = 1024
# For each round, the records of all the walkers, and the weight of the variance, in 1/hartree.
_SCHEDULE = ((4, 1.0), (4, 1.0), (8, 0.1), (8, 0.02), (16, 0.02), (32, 0.02), (48, 0.02))
ROUNDS = len(_SCHEDULE)
_RECORDS_OF_A_CHECK = 16
# The sweeps after J has changed, and between two records.
_SETTLING, _SPACING = 24, 4
# A round changes J by at most so much, in its standard deviation over the root of the electrons.
_LONGEST_STEP = 0.25
# In hartree, the least excitation energy that Newton's method assumes.
_LEAST_GAP = 0.1
# In hartree, the cost of a coefficient's square. It keeps J tame where no sample has been.
_RIDGE = 3e-7
# In median absolute deviations: a local energy further out, as beside a node, has less weight.
_OUTLIER = 10.0


class Energy(NamedTuple):
    """A mean local energy with its standard error, in hartree."""

    mean: float
    error: float


def _tape(wave: SlaterJastrow, terms: int = 0) -> Tape:
    """Return the tape of the local energy, and of so many of `Sequel.JASTROW_TERMS`."""
    point = Event(wave.axes).point
    node = wave.node(point, Sequel.JASTROW_TERMS if terms else Sequel.NOTHING)
    laplacian, potential = molecular.results(node, molecular.LAPLACIAN, 2)
    of_terms = molecular.results(node, molecular.GRADIENT + wave.axes, 2 * terms)
    return Tape.compile(point, [potential - laplacian / 2 + wave.repulsion, *of_terms])


def _evaluate(tape: Tape, points: Floats) -> Floats:
    with ThreadPoolExecutor(cores := limits.cores()) as pool:
        return np.concatenate([*pool.map(tape.evaluate, np.array_split(points, cores))])


class _Sample:
    """Walkers that began as independent draws from a wavefunction, and can follow it as it changes."""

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
    means = np.mean([_evaluate(tape, points)[:, 0] for points in records], axis=0)
    return Energy(float(means.mean()), float(means.std(ddof=1)) / math.sqrt(len(means)))


def _improved(wave: SlaterJastrow, records: list[Floats], weight: float) -> Jastrow:
    """Return the Jastrow factor after one round, on samples of this wavefunction."""
    jastrow = wave.jastrow
    assert jastrow
    ways, tape = jastrow.freedoms(), _tape(wave, len(jastrow.coefficients))
    # Each row is the local energy, then each way's term in J, then its slope of the local energy.
    moments, first = np.zeros((2 + 2 * ways.shape[1],) * 2), None
    for points in records:
        found = _evaluate(tape, points)
        rows = np.column_stack([found[:, 0], found[:, 1::2] @ ways, found[:, 2::2] @ ways])
        first = np.median(rows, axis=0) if first is None else first
        rows = np.column_stack([np.ones(len(rows)), rows - first])
        distances = np.abs(rows[:, 1:2])
        rows /= np.hypot(1, distances / (_OUTLIER * np.median(distances)))
        moments += rows.T @ rows
    means = moments[0, 1:] / moments[0, 0]
    covariance = moments[1:, 1:] / moments[0, 0] - np.outer(means, means)

    terms, slopes = slice(1, 1 + ways.shape[1]), slice(1 + ways.shape[1], None)
    overlap, ridge = covariance[terms, terms], _RIDGE * ways.T
    gradient = covariance[terms, 0] + weight * covariance[slopes, 0] + ridge @ jastrow.coefficients
    hessian = (covariance[terms, slopes] + covariance[slopes, terms]) / 2
    hessian += weight * covariance[slopes, slopes] + _LEAST_GAP * overlap + ridge @ ways
    step = -np.linalg.solve(hessian, gradient)
    length = math.sqrt(max(step @ overlap @ step, 0) / (wave.axes / 3))
    step /= max(1, length / _LONGEST_STEP)
    return jastrow._replace(coefficients=jastrow.coefficients + ways @ step)


def fit(
    bare: SlaterJastrow, seed: int, tick: Callable[[], object], effort: int = 1
) -> tuple[SlaterJastrow, Energy, Energy]:
    """Return the wavefunction with a Jastrow factor, and the energies without and with that.

    Neither energy is measured on samples that the fit has seen. `tick` is called `ROUNDS` + 2 times,
    and `effort` multiplies the samples.
    """
    centres, sample = bare.determinants.centres, _Sample(bare, seed, 0)
    before = _energy(bare, plain := sample.records(bare, _RECORDS_OF_A_CHECK))
    tick()
    wave = replace(bare, jastrow=Jastrow.of_cusps(centres))
    for count, weight in _SCHEDULE:
        records = sample.records(wave, count * effort, _SETTLING)
        wave = replace(wave, jastrow=_improved(wave, records, weight))
        tick()
    after = _energy(wave, _Sample(wave, seed, 1).records(wave, _RECORDS_OF_A_CHECK * effort))

    # The norm is the mean of exp(2J) over the determinants' density.
    with_factor, without = (Moves(own, jumps=False).level(np.array(plain)) for own in (wave, bare))
    log_norm = logsumexp(with_factor - without) - math.log(without.size)
    assert wave.jastrow
    tick()
    jastrow = wave.jastrow.shifted(-log_norm / 2, centres, bare.axes // 3)
    return replace(wave, jastrow=jastrow), before, after
