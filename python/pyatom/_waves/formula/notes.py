"""The warnings and notes that the analysis of a formula gives rise to."""

from collections.abc import Iterator

from pyatom._waves.formula.analysis import Analysis
from pyatom._waves.formula.continuity import Violation
from pyatom._waves.formula.portable import rounded
from pyatom._waves.values import Note

_MOST_CUT_OFF = 1e-5


def _violation_text(found: Violation) -> str:
    size = (
        f"ψ does not conserve probability: at t = {found.time:.3g}, ∂|ψ|²/∂t + ∇·j misplaces "
        f"{found.rate:.2g} of it per unit of time, which is {rounded(100 * found.share, 2):g}% of "
        "those terms."
    )
    if found.uniform:
        return f"{size} Only the norm changes, which paths do not feel: a factor in t is missing."
    return f"{size} Paths will not keep to |ψ|²: check the sign of each t, the phases and the mass."


def problems(analysis: Analysis, duration: float | None = None) -> Iterator[str]:
    """Yield the reasons why paths may leave the Born law within this time."""
    if violation := analysis.violation_until(duration):
        yield _violation_text(violation)
    if analysis.born and analysis.born.cut_off > _MOST_CUT_OFF:
        yield (
            f"The extent cuts off about {analysis.born.cut_off:.1g} of the probability or more, "
            "and ψ does not fall off beyond it. Paths may leave it and not return."
        )
    for own in analysis.ends_until(duration).values():
        if own.misfit:
            yield f"{own.misfit} Paths will not keep to |ψ|²."
    if analysis.discontinuities.jump:
        yield (
            "ψ jumps where two of its pieces meet, or where it ceases to be defined. Paths feel "
            "only its slope, and may not keep to |ψ|²: make it continuous."
        )


def of_run(analysis: Analysis, quantities: tuple[str, ...], duration: float) -> Iterator[Note]:
    """Yield the notes of a run."""
    for text in problems(analysis, duration):
        yield Note(text, quantities, warn=True)
    if analysis.discontinuities.kink:
        text = (
            f"ψ has a kink{', or a slope at a wall' * ('wall' in analysis.space.boundary)}, so T "
            "is the mean of ½m(u² + v²), whose error is too small if ψ also has a node or a wall. "
            "V holds no delta function."
        )
        yield Note(text, tuple(name for name in ("T", "E") if name in quantities), warn=False)
    if analysis.born and (endless := analysis.born.without_mean):
        named = tuple(quantities[axis] for axis in endless)
        text = (
            f"|ψ|² falls off so slowly that {', '.join(named)} has no mean: its average over the "
            "paths does not settle, and has no error."
        )
        yield Note(text, named, withholds=True, warn=False)
    if not analysis.born:
        text = f"ψ has no Born law to compare the paths with, since {analysis.failure}."
        yield Note(text, quantities, warn=False)
    elif "E" in quantities and not analysis.discontinuities.kink:
        verdict = "is an eigenstate of V"
        if analysis.eigenvalue is None:
            verdict = (
                "is no eigenstate of V"
                + ", and E is that of a trial function" * analysis.stationary
            )
        text = f"The local energy has the variance {analysis.energy_variance:.3g} Eh²: ψ {verdict}."
        yield Note(text, ("E",), warn=False)
