"""The Hamiltonian by second-order finite differences, as a sparse matrix."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import Field
from pyatom._solvers.grid.kinetic import link_phases


def links_of(field: Field | None, lines: Sequence[Line]) -> dict[int, Floats]:
    """Return `link_phases` for each axis along which there is a vector potential."""
    found = {axis: link_phases(field, lines, axis) for axis in range(len(lines))} if field else {}
    return {axis: links for axis, links in found.items() if links is not None}


def _kinetic(lines: Sequence[Line], links: Mapping[int, Floats]) -> Any:
    """Return T, with Peierls's phases for a vector potential."""
    shape = tuple(line.cells for line in lines)
    size = math.prod(shape)
    numbers = np.arange(size).reshape(shape)
    hopping, diagonal = sparse.csr_array((size, size)), np.zeros(shape)
    for axis, line in enumerate(lines):
        strength, joined = 1 / (2 * line.mass * line.spacing**2), np.ones(shape, bool)
        diagonal += 2 * strength
        if line.boundary == "wall":
            # Beyond a wall lies the last point's image, of the opposite sign.
            np.moveaxis(joined, axis, 0)[-1] = False
            np.moveaxis(diagonal, axis, 0)[[0, -1]] += strength
        rows, columns = numbers[joined], np.roll(numbers, -1, axis)[joined]
        turns = np.ones(len(rows))
        if axis in links:
            turns = np.exp(1j * np.moveaxis(links[axis], -1, axis)[joined])
        forward = sparse.csr_array((-strength * turns, (rows, columns)), (size, size))
        hopping = hopping + forward + forward.conj().T
    return hopping + sparse.diags_array(diagonal.ravel())


def hamiltonian(lines: Sequence[Line], links: Mapping[int, Floats], entries: Floats) -> Any:
    """Return T + V for states that are flattened from [component, *point]."""
    kinetic, entries = _kinetic(lines, links), entries.reshape(len(entries), -1)
    blocks = [[kinetic + sparse.diags_array(own)] for own in entries[:2]]
    if len(entries) > 1:
        coupling = entries[2] + 1j * entries[3] if entries[3].any() else entries[2]
        blocks[0].append(sparse.diags_array(coupling))
        blocks[1].insert(0, sparse.diags_array(coupling.conj()))
    return sparse.block_array(blocks, format="csr")
