"""Arguments that have several entries: one for each coordinate, or those of a matrix."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base import checks
from pyatom._base.checks import Floats


def for_each(name: str, value: Any, names: Sequence[str]) -> list[Any]:
    """Return one value for each coordinate, from one for all, a list or a mapping."""
    if isinstance(value, Mapping) and value.keys() == set(names):
        return [value[own] for own in names]
    items = checks.listed(value) if checks.is_list(value) else [value] * len(names)
    if len(items) != len(names) or isinstance(value, Mapping):
        raise ValueError(
            f"{checks.shown(name, value)} must be one value, or one for each of {', '.join(names)}"
        )
    return items


def shape_of(value: Any, points: int = 0) -> tuple[int, ...]:
    """Return the shape of what a function gave, less its last axes, which are those of points."""
    if isinstance(value, list | tuple):
        inner = {shape_of(item, points) for item in value}
        return (len(value), *(inner.pop() if len(inner) == 1 else (-1,)))
    return tuple(np.shape(value)[: max(np.ndim(value) - points, 0)])


def hermitian(entries: NDArray[Any]) -> Floats:
    """Return V, or V₀₀, V₁₁, Re V₀₁ and Im V₀₁, from complex entries (entry, ...) in C order."""
    adjoint = entries.conj()[[0] if len(entries) == 1 else [0, 2, 1, 3]]
    with np.errstate(invalid="ignore"):
        if np.any(np.abs(entries - adjoint) > 1e-9 * np.abs(entries).max(axis=0)):
            raise ValueError(
                "potential must be real: take np.real of it, and leave any absorber to evolve"
                if len(entries) == 1
                else "potential is not Hermitian: its diagonal must be real, and V[1][0] the "
                "complex conjugate of V[0][1]"
            )
    if len(entries) == 1:
        return np.array(entries.real, float)
    return np.stack([entries[0].real, entries[3].real, entries[1].real, entries[1].imag])


def require_potential_shape(shape: tuple[int, ...]) -> None:
    if shape not in ((), (2, 2)):
        raise ValueError(
            f"potential gives values of shape {shape}: it must give a number, or a 2 × 2 matrix "
            "for two components"
        )


def require_components(shape: tuple[int, ...]) -> None:
    if shape not in ((), (1,), (2,)):
        count = shape[0] if len(shape) == 1 else f"an array {shape} of"
        raise ValueError(f"psi0 has {count} components, but ψ must have one, or two for a spinor")
