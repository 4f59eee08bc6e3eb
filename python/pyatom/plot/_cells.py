"""The even cells at whose middles pictures evaluate a density or a potential."""

from collections.abc import Sequence

import numpy as np

from pyatom._base.checks import Floats


def middles(ends: Sequence[float] | Floats, cells: int) -> Floats:
    """Return the middles of so many equal cells."""
    return np.linspace(ends[0], ends[1], 2 * cells + 1)[1::2]
