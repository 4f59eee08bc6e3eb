"""The warnings and notes that the analysis of a formula gives rise to."""

from collections.abc import Iterator

from pyatom._base.notes import Note
from pyatom.states._formula.analysis import Analysis

_MOST_CUT_OFF = 1e-5


def cut_off(analysis: Analysis) -> Iterator[str]:
    """Yield a warning if the user's extent holds only a part of ψ."""
    if analysis.born and analysis.born.cut_off > _MOST_CUT_OFF:
        yield (
            f"The extent cuts off about {analysis.born.cut_off:.1g} of the probability or more, "
            "and ψ does not fall off beyond it. Paths may leave it and not return."
        )


def of_run(analysis: Analysis, quantities: tuple[str, ...]) -> Iterator[Note]:
    """Yield the notes of a run."""
    for text in cut_off(analysis):
        yield Note("of run", text, quantities, warn=True)
    energies = tuple(name for name in ("T", "E") if name in quantities)
    if analysis.discontinuities.jump:
        text = "ψ jumps, so its kinetic energy is infinite. T leaves that out, and has no error."
        yield Note("of run", text, energies, withholds=True)
    elif analysis.discontinuities.kink:
        text = (
            f"ψ has a kink{', or a slope at a wall' * ('wall' in analysis.space.boundary)}, so T "
            "is the mean of ½m(u² + v²). V holds no delta function."
        )
        yield Note("of run", text, energies, warn=False)
    if analysis.born and (endless := analysis.born.without_mean):
        named = tuple(quantities[axis] for axis in endless)
        text = (
            f"|ψ|² falls off so slowly that {', '.join(named)} has no mean: its average over the "
            "paths does not settle, and has no error."
        )
        yield Note("of run", text, named, withholds=True, warn=False)
    if not analysis.born:
        text = f"ψ has no Born law to compare the paths with, since {analysis.failure}."
        yield Note("of run", text, quantities, warn=False)
    elif "E" in quantities and not analysis.discontinuities.kink:
        verdict = "is an eigenstate of V"
        if analysis.eigenvalue is None:
            verdict = (
                "is no eigenstate of V"
                + ", and E is that of a trial function" * analysis.stationary
            )
        text = f"The local energy has the variance {analysis.energy_variance:.3g} Eh²: ψ {verdict}."
        yield Note("of run", text, ("E",), warn=False)
