"""Small value types that states and their callers share."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats

Complexes = NDArray[np.complex128]
# JSON, and the arrays that are stored beside it.
Description = tuple[dict[str, Any], dict[str, Floats]]


class Axis(NamedTuple):
    """The equal bins of one coordinate's histogram."""

    name: str
    low: float
    high: float
    bins: int

    def edges(self) -> Floats:
        """Return the edges of the bins."""
        return np.linspace(self.low, self.high, self.bins + 1)


class Window(NamedTuple):
    """The times start, start + spacing, … over which a run averages."""

    samples: int
    spacing: float
    start: float = 0.0


class RunConditions(NamedTuple):
    """The settings of a run that decide how far its paths can get."""

    duration: float = 0.0
    diffusion: float = 1.0
    starts: Floats | None = None  # None for the Born law


class Note(NamedTuple):
    """A sentence that a summary shows beside some of its quantities."""

    text: str
    quantities: tuple[str, ...]
    withholds: bool = False  # their errors would be falsely small
    warn: bool = True


class Lobes(NamedTuple):
    """The regions between the nodes of one coordinate."""

    coordinate: str  # empty, and with no edges, if only the weights are known
    edges: Floats
    weights: Floats
    # How far each lobe pulls an average from the mean of the others.
    pulls: dict[str, Floats]
    # The averages that have spikes at these nodes.
    spiked: tuple[str, ...]


class Derivatives(NamedTuple):
    """ψ and its derivatives, each still to be multiplied by ``exp(log_scale)``."""

    log_scale: Floats
    psi: Complexes
    gradient: Complexes
    laplacian: Complexes
    rate: Complexes


def nonzero(psi: Complexes) -> Complexes:
    """Move ψ off zero where terms cancel exactly, so that dividing by it gives no NaN."""
    return np.where(np.abs(psi) < 1e-150, 1e-150, psi)


def without_cache(value: object) -> dict[str, Any]:
    """Return the attributes to pickle. Cached ones are rebuilt on first use."""
    return {
        key: item
        for key, item in vars(value).items()
        if not isinstance(getattr(type(value), key, None), cached_property)
    }
