"""Knyazev's locally optimal block preconditioned conjugate gradient method.

See SIAM J. Sci. Comput. 23, 517 (2001). It works on a block of vectors, so it finds all of a
degenerate level. Each step takes the best vectors in the span of the last ones X, their last moves
P, and their preconditioned residuals W. X and P are kept orthonormal, after Duersch, Shao, Yang and
Gu (SIAM J. Sci. Comput. 40, C655, 2018), so H between them is known without applying it. A vector
that has converged stays in X, but has no P or W. Vectors are rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats

Rows = NDArray[Any]

# A new direction is dropped if less than this share of its square lies outside the others.
_DEPENDENT = 1e-8


def _overlaps(bras: Rows, kets: Rows) -> Rows:
    return np.asarray(bras @ kets.conj().T).conj()


def _orthonormal(gram: Rows, squares: Floats) -> Rows:
    """Return coefficients that make vectors orthonormal. They had these squared norms at first."""
    scales = squares[:, None] ** -0.5
    sizes, vectors = np.linalg.eigh(scales * gram * scales.T)
    kept = sizes > _DEPENDENT
    return np.asarray(scales * vectors[:, kept] / np.sqrt(sizes[kept]))


def lobpcg(
    apply: Callable[[Rows], Rows],
    precondition: Callable[[Rows, Floats], Rows],
    allowed: Callable[[Floats], Floats],
    start: Rows,
    steps: int,
) -> tuple[Floats, Rows, Floats]:
    """Return the lowest eigenvalues and their vectors, and the squared error of each vector.

    `apply` is Hermitian. `precondition` takes residuals and their eigenvalues, and returns about
    the errors of the vectors. `allowed` takes all the eigenvalues, and returns the squared errors
    that will do. `start` is nearly orthonormal, or at least well conditioned.
    """
    acted, gram = apply(start), _overlaps(start, start)
    basis = _orthonormal(gram, gram.diagonal().real)
    values, turn = np.linalg.eigh(basis.conj().T @ _overlaps(start, acted) @ basis)
    # Counted from among them, a large constant in the values does not magnify any rounding.
    count, shift = len(values), values[-1]
    rows, spare = np.empty((2, 3 * count, start.shape[1]), start.dtype)
    np.matmul((basis @ turn).T, start, out=rows[:count])
    known, errors = np.diag(values - shift), np.full(count, np.inf)
    for remaining in reversed(range(steps + 1)):
        limits = allowed(values)
        if not len(active := np.flatnonzero(errors > limits)):
            break
        residuals = apply(vectors := rows[active])
        residuals -= np.multiply(vectors, values[active, None], out=vectors)
        new = precondition(residuals, values[active])
        errors[active] = np.vecdot(new, new).real
        going = errors[active] > limits[active]
        if not (remaining and going.any()):
            break
        active, old = active[going], len(known)
        new = np.compress(going, new, 0, out=rows[old : old + len(active)])
        span = rows[: old + len(new)]
        gram = _overlaps(span, new)
        energy = _overlaps(span, apply(new)) - shift * gram

        # W is made orthonormal to X and P only in these small matrices.
        fresh = _orthonormal(gram[old:] - gram[:old].conj().T @ gram[:old], errors[active])
        basis = np.eye(len(span), old + fresh.shape[1], dtype=gram.dtype)
        basis[:, old:] = np.vstack([-gram[:old] @ fresh, fresh])
        whole = np.vstack([np.hstack([known, energy[:old]]), energy.conj().T])
        ritz, turn = np.linalg.eigh(basis.conj().T @ whole @ basis)
        # P spans what the active vectors have left behind.
        moves = np.linalg.qr(turn[active, count:].conj().T)[0]
        mixture = basis @ np.hstack([turn[:, :count], turn[:, count:] @ moves])
        np.matmul(mixture.T, span, out=spare[: mixture.shape[1]])
        rows, spare, values = spare, rows, ritz[:count] + shift
        known = np.diag(ritz[: mixture.shape[1]]).astype(gram.dtype)
        known[count:, count:] = moves.conj().T @ (ritz[count:, None] * moves)
        # A vector is looked at again if it has moved, or has mixed with one that is further off.
        weights = np.abs(turn[:, :count]) ** 2
        errors = errors @ weights[:count] + weights[count:].sum(axis=0)
    return values, rows[:count].copy(), errors
