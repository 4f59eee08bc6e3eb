"""Warnings about a solution's errors, each naming the setting to change."""

import math
from collections.abc import Iterator, Sequence

from pyatom._solver.box import Line
from pyatom._solver.errors import Errors

# The errors, as amplitudes, past which a warning is given.
GRID_LIMIT, PHASE_LIMIT, EDGE_LIMIT = 3e-3, 1e-2, 2e-2


def _points(lines: Sequence[Line], coarse: Sequence[bool]) -> str:
    counts = [line.cells * (2 if own else 1) for line, own in zip(lines, coarse, strict=True)]
    return f"points={counts[0] if len(counts) == 1 else tuple(counts)}"


def _names(lines: Sequence[Line], chosen: Sequence[bool]) -> str:
    return " and ".join(line.name for line, own in zip(lines, chosen, strict=True) if own)


def warnings_of(errors: Errors, lines: Sequence[Line], dt: float) -> Iterator[str]:
    """Yield a sentence for each error that is past its limit."""
    if any(coarse := [error > GRID_LIMIT for error in errors.grid]):
        yield (
            f"The grid is too coarse along {_names(lines, coarse)}: ψ has weight near its highest "
            f"wavenumber, for an error of about {min(max(errors.grid), 1):.1g}. Give more "
            f"points, such as {_points(lines, coarse)}."
        )
    if any(thin := [error > PHASE_LIMIT for error in errors.sharp]):
        yield (
            "The potential has a wall or a peak that is too thin for the grid, so the wrong share "
            f"of ψ may pass it. Give more points, such as {_points(lines, thin)}."
        )
    if (error := max(errors.step, errors.frames)) > PHASE_LIMIT:
        shorter = dt * math.sqrt(PHASE_LIMIT / error) / 3
        yield (
            f"The solver's time step of {dt:.3g} is too long: it leaves an error of about "
            f"{min(error, 1):.1g} in ψ. Give evolve a smaller dt, such as dt={shorter:.1g}."
        )
    if any(trapped := [error > EDGE_LIMIT for error in errors.trapped]):
        share = sum(error**2 for error in errors.trapped)
        yield (
            f"The box is too small along {_names(lines, trapped)}: its edge absorbs {share:.1g} of "
            "the probability that the potential would have turned back. Give a larger extent."
        )
    elif any(echoing := [error > EDGE_LIMIT for error in errors.reflected]):
        share = sum(error**2 for error in errors.reflected)
        yield (
            f"The box is too small along {_names(lines, echoing)}: its absorbing edge reflects "
            f"about {share:.1g} of the probability, in slow waves. Give a larger extent."
        )
