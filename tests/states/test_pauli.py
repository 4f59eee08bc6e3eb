"""Pauli's flow against finite differences of the same formulas in NumPy."""

import numpy as np
import pytest

from pyatom._expressions import Graph, Tape, trace, trace_real
from pyatom.states._parts.pauli import pauli_flow
from pyatom.states._parts.space import Space

SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
POINT = np.array([0.3, -0.7, 0.5])
MATRIX = np.array([[0.4, 0.2 - 0.7j], [0.2 + 0.7j, -1.1]])


def up(x, y, z):
    return (1 + x * y + 1j * z) * np.exp(-x * x - 0.5 * y * y - z * z + 1j * x * z)


def down(x, y, z):
    return np.exp(-((x - 1) ** 2) - y * y - z**4 - 2j * y) + 0.3j * z * np.exp(-x * x)


FIELD = (lambda x, y, z: x * x - y, lambda x, y, z: x * z, lambda x, y, z: np.sin(z + y))


def slopes(function, point, h=1e-4):
    return np.array([function(point + d) - function(point - d) for d in h * np.eye(3)]) / (2 * h)


@pytest.mark.parametrize("masses", [(2.0, 2.0, 2.0), (3.0, 1.5, 7.0)])
@pytest.mark.parametrize("parts", [(up,), (up, down)])
def test_the_flow_is_that_of_the_textbook(parts, masses):
    point = Graph().inputs("x", "y", "z")
    entries = [0.4, -1.1, 0.2, -0.7][: len(parts) ** 2]
    flow = pauli_flow(
        [trace(part, point) for part in parts],
        point,
        Space(("x", "y", "z"), masses, components=len(parts)),
        [*map(point[0].graph.constant, entries)],
        [trace_real(part, point) for part in FIELD],
    )
    outputs = [flow.log_density, flow.potential, flow.steepness, flow.laplacian.re]
    outputs += [flow.laplacian.im, *flow.osmotic, *flow.velocity, *flow.columns.values()]
    found = Tape.compile(point, outputs).evaluate(POINT)

    def psi(x):
        return np.array([part(*x) for part in parts])

    def covariant(function, x):
        return slopes(function, x) + 1j * np.multiply.outer([a(*x) for a in FIELD], function(x))

    def spin(x):
        return (psi(x).conj() @ SIGMA @ psi(x)).real

    m, value, first = np.array(masses), psi(POINT), covariant(psi, POINT)
    density, weights = np.vdot(value, value).real, m.min() / m
    twice = np.einsum("iic->ic", covariant(lambda x: covariant(psi, x), POINT))
    second, momentum = weights @ twice @ value.conj() / density, first @ value.conj() / density
    velocity, local_spin = momentum.imag / m, []
    if len(parts) == 2:
        d = slopes(spin, POINT) / np.sqrt(m)[:, None]
        curl = np.array([d[1, 2] - d[2, 1], d[2, 0] - d[0, 2], d[0, 1] - d[1, 0]])
        velocity += curl / (2 * np.sqrt(m) * density)
        local_spin = spin(POINT) / (2 * density)
    potential = np.vdot(value, MATRIX[: len(parts), : len(parts)] @ value).real / density
    steepness = weights @ np.square(np.abs(first)).sum(axis=1) / density
    expected = [np.log(density), potential, steepness, second.real, second.imag]
    expected += [*(momentum.real / m), *velocity, *local_spin]
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-6)
