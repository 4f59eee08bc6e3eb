"""The loop that refines a solver's settings until its errors meet a tolerance.

A solver measures the errors of each trial solution, and says which setting governs each. The loop
makes them very small where that is cheap, and no larger than the tolerance in any case.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from pyatom._base import checks, limits
from pyatom._base.notes import Note, warn

TOLERANCE = 0.003
# In nominal seconds, which are counted from the operations so that every machine decides alike: the
# longest trial that refinement leads to unless the first was long too, and the longest of all.
PATIENCE, LONGEST = 120.0, 3600.0
# An error's law is trusted to show that the tolerance is out of reach once a trial costs this much.
_TELLING = 5.0
_MOST_TRIALS = 60
# Errors scatter with the place of a step in its cell, so their estimate is raised by a margin.
_MARGIN = 1.2

Plan = TypeVar("Plan")
Solution = TypeVar("Solution", covariant=True)


class Error(NamedTuple):
    """An estimated error: absolute in a probability, or relative in an energy."""

    size: float
    # The start of a sentence, such as "The grid is too coarse along x", and what would mend it.
    cause: str
    remedy: str
    # The settings that pyatom may refine to lower it. There are none if the user has fixed them.
    settings: tuple[str, ...] = ()
    # It falls as this power of their refinement, of which one trial takes at most this factor.
    order: float = 2.0
    most: float = 2.0
    # The size that is worth reaching where that is cheap.
    aim: float = math.inf


class Cost(NamedTuple):
    """What a trial takes: nominal seconds, and bytes."""

    seconds: float
    memory: float
    # Its size in words, and how the user can lessen it.
    what: str
    remedy: str
    # Whether it is within any limit of the solver's own.
    allowed: bool = True


class Solver(Protocol[Plan, Solution]):
    """What the loop needs of a solver. A plan holds all the settings of one trial."""

    # Factors by which the aims may be relaxed, and the nominal seconds that each is worth.
    aims: Sequence[tuple[float, float]]

    def attempt(self, plan: Plan) -> tuple[Solution, list[Error]]:
        """Solve, and measure the errors."""

    def finer(self, plan: Plan, factors: Mapping[str, float]) -> Plan:
        """Return the plan with some settings refined by these factors."""

    def cost(self, plan: Plan) -> Cost:
        """Return what a trial would take."""


def read_tolerance(value: Any) -> float:
    """Check the argument `tolerance`."""
    return checks.number("tolerance", value, 1e-10, 0.3)


def energy_scale(energy: float, kinetic: float) -> float:
    """Return what an energy's error is relative to: itself, as far as V's zero is not to blame."""
    return min(max(abs(energy), kinetic / 30), kinetic)


def richardson(changes: Iterable[float], ratios: Iterable[float], order: float) -> float:
    """Estimate a grid's error from how far it differs from grids that are so many times coarser."""
    return max(
        _MARGIN * change / (ratio**order - 1) if ratio > 1 else math.inf
        for change, ratio in zip(changes, ratios, strict=True)
    )


@cache
def _thread_pools() -> Any:
    """Find the BLAS of NumPy and of SciPy, which takes longer than a small solution."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """Return a context in which the bits of BLAS's sums do not depend on the number of cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


def as_notes(texts: Iterable[str]) -> tuple[Note, ...]:
    """Return sentences on the errors of a solution as notes."""
    return tuple(Note("solver error", str(text)) for text in texts)


def reported(errors: Iterable[Error], tolerance: float) -> tuple[Note, ...]:
    """Warn of the errors that are past the tolerance, and return those warnings."""
    notes = as_notes(
        f"{error.cause}, for an error of up to {min(error.size, 1):.1g}: {error.remedy}."
        for error in errors
        if error.size > tolerance
    )
    for note in notes:
        warn(note.text)
    return notes


def _require_affordable(cost: Cost) -> None:
    """Refuse a first trial that is too large or would take over an hour; announce a long one."""
    seconds, memory, what, remedy, allowed = cost
    limits.require_memory(memory, what, remedy)
    if seconds > LONGEST:
        raise ValueError(f"{what} would take about {seconds / 3600:.2g} hours to solve: {remedy}")
    if not allowed:
        raise ValueError(f"{what} are too many: {remedy}")
    if seconds > PATIENCE:
        warn(f"{what} will take about {seconds / 60:.0f} minutes to solve.", UserWarning)


def _factors(targets: Iterable[tuple[Error, float]], *, whole: bool = False) -> dict[str, float]:
    """Return how much to refine each setting, for one trial or for the `whole` way."""
    factors: dict[str, float] = {}
    for error, target in targets:
        if error.size > target:
            needed = max(1.1 * min(error.size / target, 1e6) ** (1 / error.order), 1.2)
            factor = needed if whole else min(needed, error.most)
            factors |= {name: max(factors.get(name, 1), factor) for name in error.settings}
    return factors


def _refusal(errors: Iterable[Error], tolerance: float) -> ValueError:
    """Return the refusal that names the worst error, and offers it rounded up as a tolerance."""
    size, cause, remedy, *_ = max(errors, key=lambda error: error.size)
    size = 1.1 * min(size, 1)
    unit = 10.0 ** math.floor(math.log10(size))
    reached = f"{math.ceil(size / unit) * unit:.1g}"
    outcome = (
        f"An error of about {reached} can be reached: accept it with tolerance={reached}, or"
        if float(reached) <= 0.3
        else "No useful accuracy can be reached:"
    )
    return ValueError(
        f"tolerance={tolerance:g} cannot be met with the time and memory allowed. {cause}. "
        f"{outcome} {remedy}"
    )


def _next(
    solver: Solver[Plan, Any],
    plan: Plan,
    errors: Sequence[Error],
    tolerance: float,
    most: float,
    gain: float,
) -> Plan:
    """Return the next plan, of at most so many seconds. It is the same if it is good enough."""

    def seconds(plan: Plan) -> float:
        cost = solver.cost(plan)
        return cost.seconds if cost.allowed and cost.memory < limits.memory() / 2 else math.inf

    # Nothing is gained by going below an error that the user's settings leave.
    needed = max([tolerance, *(error.size for error in errors if not error.settings)])
    ours, lenient = [error for error in errors if error.settings], max(tolerance / TOLERANCE, 1)
    # While one error is large, it is not yet known what a small aim would cost.
    unmet = (error.size for error in ours if error.size > min(error.aim, needed))
    least = min(max(unmet, default=0) / 10, needed / 3)
    for slack, worth in solver.aims:
        targets = [(error, min(max(error.aim * slack * lenient, least), needed)) for error in ours]
        if all(error.size <= min(gain * target, needed) for error, target in targets):
            return plan
        if seconds(proposed := solver.finer(plan, _factors(targets))) <= min(worth, most):
            return proposed
    targets = [(error, needed) for error in ours]
    if not (factors := _factors(targets)):
        return plan
    proposed, last = solver.finer(plan, factors), solver.finer(plan, _factors(targets, whole=True))
    if seconds(proposed) > most or (seconds(plan) > _TELLING and seconds(last) > 10 * most):
        raise _refusal(ours, tolerance)
    return proposed


def refine(
    solver: Solver[Plan, Solution], plan: Plan, tolerance: float, gain: float = 1.0
) -> tuple[Solution, tuple[Note, ...]]:
    """Return a solution within the tolerance, and warn of what the user's settings spoil.

    Once the trials have cost more than the first aim is worth, one that is within the tolerance is
    replaced only if that would lower an error by the factor `gain`.

    Raises
    ------
    ValueError
        If a setting that is left to pyatom cannot be made fine enough.
    """
    _require_affordable(first := solver.cost(plan))
    most = min(max(PATIENCE, 30 * first.seconds), LONGEST)
    spent = 0.0
    with one_blas_thread():
        for _ in range(_MOST_TRIALS):
            solution, errors = solver.attempt(plan)
            spent += solver.cost(plan).seconds
            wanted = gain if spent > solver.aims[0][1] else 1.0
            tried, plan = plan, _next(solver, plan, errors, tolerance, most, wanted)
            if plan == tried:
                break
    spoilt = [error for error in errors if error.size > tolerance]
    if spoilt and all(error.settings for error in spoilt):
        raise _refusal(spoilt, tolerance)
    return solution, reported(spoilt, tolerance)
