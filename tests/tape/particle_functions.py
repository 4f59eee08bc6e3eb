"""Functions of arrays over five particles, as people write them."""

from functools import reduce
from itertools import combinations, permutations

import numpy as np
from scipy import interpolate, linalg, special
from scipy.spatial.distance import pdist

N = 5
UPPER = np.triu_indices(N, 1)
SPRINGS = np.cos(np.add.outer(np.arange(N), np.arange(N)))
SPLINE = interpolate.CubicSpline(np.linspace(-9, 9, 40), np.sin(np.linspace(-9, 9, 40)))


def pairs(x):
    return (x[:, None] - x)[UPPER]


def coulomb_with_a_filled_diagonal(x, y):
    r = np.hypot(x[:, None] - x[None, :], y[:, None] - y[None, :])
    np.fill_diagonal(r, np.inf)
    return np.sum(1 / r) / 2


def jastrow_with_a_filled_diagonal(x, y):
    z = x + 1j * y
    differences = np.subtract.outer(z, z)
    np.fill_diagonal(differences, 1)
    return np.abs(np.prod(differences)) ** 0.25


def loops(x, y):
    total, product = 0, 1.0
    for i in range(len(x)):
        for j in range(i + 1, x.size):
            total += np.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2)
            product *= x[i] - y[j]
    return total + product


def filled_matrix(x, y):
    matrix = np.empty((N, N), dtype=complex)
    for i, (a, b) in enumerate(zip(x, y, strict=True)):
        for k in range(N):
            matrix[i, k] = (a + 1j * b) ** k
    return np.linalg.det(matrix).imag


def filled_columns(x, y):
    matrix = np.ones((x.shape[0], N))
    matrix[:, 1] = 2 * x
    for n in range(2, N):
        matrix[:, n] = 2 * x * matrix[:, n - 1] - 2 * (n - 1) * matrix[:, n - 2]
    return linalg.det(matrix)


def updates(x, y):
    x -= x.mean()
    first = y[0]
    first += 3
    y[1:] *= 2
    y[x > 0] = 1
    force = np.zeros_like(x)
    force[:-1] += np.diff(x)
    force += first
    return np.dot(force, y)


def sorted_in_place(x, y):
    x = x.copy()
    x.sort()
    return x[1] + 2 * x[-1]


def permanent(x, y):
    orbitals = np.exp(-((x[:3, None] - np.arange(3)) ** 2))
    return sum(np.prod(orbitals[np.arange(3), list(own)]) for own in permutations(range(3)))


def positions(x, y):
    points = np.stack([x, y], axis=-1)
    return np.linalg.norm(points[:, None] - points[None], axis=-1)[UPPER].sum()


def normal_modes(x, y):
    springs = np.zeros((N, N))
    springs += SPRINGS
    return np.sum((linalg.eigh(springs)[1].T @ x) ** 2 * y)


def masked(x, y):
    r = np.abs(x[:, None] - x)
    return np.sum(r[~np.eye(N, dtype=bool)] ** 1.5) + r[np.triu(np.ones((N, N), bool), 1)].max()


def like(x, y):
    z, w = np.zeros_like(x, dtype=complex), np.ones_like(x)
    z.real, z.imag = x, y
    return np.abs(np.sum(z * w + np.full_like(x, 2) + np.zeros(N)))


FUNCTIONS = {
    "index": lambda x, y: x[0] * y[-1] + x[1:3].sum() + np.sum(x[[0, 4]]) + x[::-1][1],
    "sum over an axis": lambda x, y: np.sum(np.sum(x[:, None] * y, axis=1) ** 2),
    "two axes": lambda x, y: np.sum(np.outer(x, y)[None] ** 2, axis=(1, 2), keepdims=True).item(),
    "product over an axis": lambda x, y: np.prod(x[:, None] - y, axis=0).sum(),
    "long product": lambda x, y: np.prod(pairs(x) - pairs(y) ** 2),
    "long quotient": lambda x, y: np.prod(pairs(x) / (1 + pairs(y) ** 2)) / -3,
    "long complex product": lambda x, y: np.real(np.prod(pairs(x - 1j * y) / 2) ** 3),
    "moduli": lambda x, y: np.prod(abs(pairs(x + 1j * y)) ** 0.7) + np.prod(abs(pairs(x)) ** 3),
    "conjugates": lambda x, y: np.prod(np.conj(pairs(x + 1j * y)) * pairs(x + 2j * y)).imag,
    "logarithms": lambda x, y: np.exp(np.sum(np.log(pairs(x + 1j * y)))).real,
    "pieces": lambda x, y: np.prod(np.maximum(pairs(x) + pairs(y) + 3, 0)) + 1,
    "Python's own": lambda x, y: sum(x * y) + reduce(lambda a, b: a * b, x + y),
    "combinations": lambda x, y: np.prod([a - b for a, b in combinations(x + y, 2)]),
    "triu": lambda x, y: np.triu(np.abs(x[:, None] - y), 1).sum() + np.tril(np.outer(x, y)).sum(),
    "eye": lambda x, y: np.sum((1 - np.eye(N)) / (np.abs(x[:, None] - x) + np.eye(N))),
    "where": lambda x, y: np.sum(np.where(np.eye(N), 0, 1 / (x[:, None] - x) ** 2)),
    "where of a condition": lambda x, y: (
        np.where(x > y, x, -y).sum() + np.select([x > 0], [y]).sum()
    ),
    "extremes": lambda x, y: x.min() + 2 * np.max(y) + np.ptp(x) + np.abs(pairs(x)).min(),
    "extremes on an axis": lambda x, y: np.min(np.outer(x, y), axis=0).sum() + np.amax(x * y),
    "extreme with a start": lambda x, y: np.max(x, initial=0.5) + np.sum(x, where=y > 0),
    "extremes of lists": lambda x, y: np.min([x[0], y[1], 0.3]) + np.max([x, y], axis=0)[2],
    "elementwise extremes": lambda x, y: np.sum(np.maximum(x, y) - np.clip(x, -1, 1) + y.clip(0)),
    "sort": lambda x, y: np.sort(x) @ np.arange(N) + np.diff(np.sort(x * y)).min(),
    "sort on an axis": lambda x, y: np.sum(np.sort(np.outer(x, y), axis=0) * SPRINGS),
    "sort all": lambda x, y: np.sort(np.outer(x, y), axis=None) @ np.arange(N * N),
    "median": lambda x, y: np.median(x) + np.median(y[1:]),
    "counts": lambda x, y: np.sum(x > 0) + 10 * np.count_nonzero(x < y) + (y > 0).mean(),
    "any and all": lambda x, y: 1.0 * np.any(x > 1) + 2.0 * (y > -1).all() + np.any([x[0] > 0]),
    "moments": lambda x, y: x.mean() + np.var(y) + x.std(ddof=1) + np.average(y, weights=x * x),
    "running": lambda x, y: np.cumsum(x) @ np.cumprod(y) + x.cumsum()[2],
    "neighbours": lambda x, y: np.sum((np.roll(x, 1) - x) ** 2) + np.sum(np.diff(y, 2) ** 2),
    "quadratic form": lambda x, y: x @ SPRINGS @ y + x.dot(SPRINGS.dot(x)) + np.inner(x, y),
    "einsum": lambda x, y: np.einsum("i,ij,j", x, SPRINGS, y) + np.trace(np.outer(x, y)),
    "vdot": lambda x, y: np.vdot(x + 1j * y, y + 2j).imag + np.vecdot(x, y),
    "norms": lambda x, y: np.linalg.norm(x) + np.linalg.norm(y, 1) + np.linalg.norm(x, np.inf),
    "norms of a list": lambda x, y: np.linalg.norm([x, y], axis=0).prod(),
    "norm of a complex array": lambda x, y: np.linalg.norm(x + 1j * y),
    "compiled code": lambda x, y: x @ np.random.default_rng(0).normal(size=N),
    "pdist": lambda x, y: pdist(np.column_stack([x, y])) @ np.arange(10),
    "nansum": lambda x, y: np.nansum(np.where(np.eye(N), np.nan, np.outer(x, y))),
    "array of arrays": lambda x, y: np.max(np.array([x, y]).T ** 2 > 1) + np.asarray(x).max(),
    "joined": lambda x, y: np.concatenate([[0], x, y]).max() + np.append(x[0], y).min(),
    "columns": lambda x, y: np.column_stack([x, y]).max(axis=1).sum() + np.c_[x, y].sum(),
    "r_": lambda x, y: np.diff(np.r_[0, np.sort(x), 9]).min() + np.hstack([x[0], y]).max(),
    "meshgrid": lambda x, y: np.abs(np.subtract(*np.meshgrid(x, y))).min(),
    "tile": lambda x, y: np.sum(np.tile(x, 2) * np.repeat(y, 2)) + np.delete(x, 2).min(),
    "diagonal": lambda x, y: (
        np.linalg.det(np.diag(x) + np.outer(y, y)) + np.diag(np.outer(x, y))[1]
    ),
    "cross": lambda x, y: np.cross(x[:3], y[:3]) @ x[2:],
    "kron": lambda x, y: np.kron(x[:2], y[:2]) @ np.arange(4),
    "complex parts": lambda x, y: np.sum(np.exp(1j * x).real * (y + 1j * x).conj().imag),
    "angles": lambda x, y: np.sum(np.angle(x + 1j * y) + np.arctan2(x, y) + np.sinc(x)),
    "nearest images": lambda x, y: np.sum((pairs(x) - 2 * np.round(pairs(x) / 2)) ** 2 + x[0] % 2),
    "special": lambda x, y: np.sum(special.erf(x) + special.j0(y) + special.expit(x)),
    "spherical Bessel": lambda x, y: np.sum(special.spherical_jn(1, np.abs(x))),
    "polynomials": lambda x, y: np.sum(np.polyval([1, 2, 3], x) + special.hermite(3)(y)),
    "series": lambda x, y: np.sum(np.polynomial.hermite.hermval(x, [1, 0, 2])),
    "splines": lambda x, y: np.sum(SPLINE(pairs(x))) + np.interp(y, [-1, 0, 2], [0, 1, 5]).sum(),
    "kinds": lambda x, y: np.sum((x > 0).astype(float) * x.astype(complex)).real,
    "Slater": lambda x, y: np.linalg.det(special.eval_hermite(np.arange(N), x[:, None])),
    "Slater by lists": lambda x, y: np.linalg.det([[a**k for a in x] for k in range(N)]),
    "Slater by rows": lambda x, y: np.linalg.det(
        np.array([np.sin(k * x + y) for k in range(1, 6)])
    ),
    "Slater with a row of ones": lambda x, y: np.linalg.det([np.ones(N), x, y, x * y, x * x]),
    "Vandermonde": lambda x, y: np.linalg.det(np.vander(x)),
    "Hermite's Vandermonde": lambda x, y: np.linalg.det(np.polynomial.hermite.hermvander(x, 4)),
    "Gaussians": lambda x, y: np.linalg.det(np.exp(-((x[:, None] - np.arange(N) / 3) ** 2))),
    "plane waves": lambda x, y: np.linalg.det(np.exp(1j * np.outer(x, np.arange(N)))).real,
    "two spins": lambda x, y: np.linalg.det(np.vander(x[:3])) * np.linalg.det(np.vander(y[:4])),
    "a stack": lambda x, y: np.linalg.det(np.stack([np.vander(x), np.vander(y)])) @ [1, 2],
    "slogdet": lambda x, y: np.multiply(*np.linalg.slogdet(np.vander(x + y))),
    "a single number": lambda x, y: np.sum(x[0]) + np.prod(np.sum(y)).sum() + np.max(x[1]),
    "log-sum-exp": lambda x, y: np.logaddexp.reduce(x) + np.hypot.reduce(y),
} | {
    function.__name__: function
    for function in (
        coulomb_with_a_filled_diagonal,
        jastrow_with_a_filled_diagonal,
        loops,
        filled_matrix,
        filled_columns,
        updates,
        sorted_in_place,
        permanent,
        positions,
        masked,
        normal_modes,
        like,
    )
}
