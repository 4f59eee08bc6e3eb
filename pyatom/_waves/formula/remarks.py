"""What is wrong with a formula, or worth knowing of it, in words."""

from collections.abc import Iterator

from pyatom._waves.formula.findings import Findings
from pyatom._waves.formula.portable import rounded
from pyatom._waves.formula.soundness import Leak
from pyatom._waves.values import Note

_SPILLS = 1e-5


def _leak_text(leak: Leak) -> str:
    size = (
        f"ψ does not conserve probability: at t = {leak.time:.3g}, ∂|ψ|²/∂t + ∇·j misplaces "
        f"{leak.rate:.2g} of it per unit of time, which is {rounded(100 * leak.share, 2):g}% of "
        "those terms."
    )
    if leak.uniform:
        return f"{size} Only the norm changes, which paths do not feel: a factor in t is missing."
    return f"{size} Paths will not keep to |ψ|²: check the sign of each t, the phases and the mass."


def faults(findings: Findings, duration: float | None = None) -> Iterator[str]:
    """Yield the reasons why paths may leave the Born law within this time."""
    if leak := findings.leak_until(duration):
        yield _leak_text(leak)
    if findings.born and findings.born.spill > _SPILLS:
        yield (
            f"The extent cuts off about {findings.born.spill:.1g} of the probability or more, and "
            "ψ does not fall off beyond it. Paths may leave it and not return."
        )
    if findings.seams.jump:
        yield (
            "ψ jumps where two of its pieces meet, or where it ceases to be defined. Paths feel "
            "only its slope, and may not keep to |ψ|²: make it continuous."
        )


def of_run(findings: Findings, quantities: tuple[str, ...], duration: float) -> Iterator[Note]:
    """Yield the notes of a run."""
    for text in faults(findings, duration):
        yield Note(text, quantities, warn=True)
    if findings.seams.kink:
        text = (
            "ψ has a kink, so T is the mean of ½m(u² + v²), whose error is too small if ψ also has "
            "a node or a wall. V holds no delta function."
        )
        yield Note(text, tuple(name for name in ("T", "E") if name in quantities), warn=False)
    if findings.born and (endless := findings.born.without_mean):
        named = tuple(quantities[axis] for axis in endless)
        text = (
            f"|ψ|² falls off so slowly that {', '.join(named)} has no mean: its average over the "
            "paths does not settle, and no error bar holds for it."
        )
        yield Note(text, named, warn=False)
    if not findings.born:
        text = f"ψ has no Born law to compare the paths with, since {findings.obstacle}."
        yield Note(text, quantities, warn=False)
    elif "E" in quantities and not findings.seams.kink:
        verdict = "is an eigenstate of V"
        if findings.eigenvalue is None:
            verdict = (
                "is no eigenstate of V"
                + ", and E is that of a trial function" * findings.stationary
            )
        text = f"The local energy has the variance {findings.energy_variance:.3g} Eh²: ψ {verdict}."
        yield Note(text, ("E",), warn=False)
