"""The solvers take `threads`, and give the same bits on any number."""

import numpy as np
import pytest
from scipy import fft

import pyatom
from pyatom import _core
from pyatom._solvers.grid import frames

POINTS = np.random.default_rng(1).normal(size=(20, 3))


def evolved(threads):
    packet = lambda x, y: np.exp(-x * x - y * y + 1j * x)  # noqa: E731
    state = pyatom.evolve(packet, lambda x, y: x * x + y * y, [(-7, 7)] * 2, 1, threads=threads)
    return state.psi(POINTS[:, :2], 0.7)


def level(threads):
    potential = lambda x, y: np.cos(x) + np.cos(x + y)  # noqa: E731
    box = [(0, 2 * np.pi)] * 2
    levels = pyatom.eigenstates(potential, box, 6, 128, "periodic", threads=threads)
    return levels[0].psi(POINTS[:, :2])


def driven(threads):
    return pyatom.drive("1s", 0.01, 5, threads=threads).psi(POINTS, 3)


@pytest.mark.parametrize("solve", [evolved, level, driven])
def test_threads_reach_the_solver_and_change_no_bit(solve, monkeypatch):
    seen = set()

    def watch(module, name, threads_of):
        real = getattr(module, name)

        def watched(*arguments, **options):
            seen.add(threads_of(arguments))
            return real(*arguments, **options)

        monkeypatch.setattr(module, name, watched)

    watch(_core, "Frame", lambda arguments: arguments[-1])
    watch(_core, "PartialWaveEvolution", lambda arguments: arguments[-1])
    if solve is level:
        watch(fft, "ifft", lambda _: fft.get_workers())
    one = solve(1)
    assert seen == {1}
    vars(frames._recent).clear()
    assert np.array_equal(solve(3), one)
    assert 3 in seen
    with pytest.raises(ValueError, match="threads=0 must be at least 1"):
        solve(0)
