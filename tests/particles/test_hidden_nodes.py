"""Complex wavefunctions of fermions have nodes that no factor shows, and no path crosses them."""

import numpy as np
import pytest

import pyatom

RING = {"extent": (0, 2 * np.pi), "boundary": "periodic"}
SHELL = np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])


def packet(x, t, centre, speed):
    shift = x - centre - speed * t
    return (
        np.exp(-(shift**2) / (4 + 2j * t) + 1j * speed * (x - speed * t / 2)) / (2 + 1j * t) ** 0.5
    )


def pair(x1, x2, t):
    return packet(x1, t, -1, 1) * packet(x2, t, 1, -1) - packet(x2, t, -1, 1) * packet(x1, t, 1, -1)


def packets(x, t):
    return np.linalg.det(packet(x[:, None], t, np.linspace(-3, 3, 4), np.linspace(1, -1, 4)))


def current(x):
    return np.linalg.det(np.exp(1j * np.outer(x, np.arange(4))))


def shell(x, y, t):
    waves = np.exp(1j * (np.outer(x, SHELL[0]) + np.outer(y, SHELL[1])))
    return np.linalg.det(waves) * np.exp(0.7j - 2j * t)


def frames(psi):
    x, t = np.linspace(-9, 9, 73), np.linspace(0, 1.4, 29)
    return pyatom.Grid(psi(x[:, None], x, t[:, None, None]), {"x1": x, "x2": x}, t)


def order(points):
    return np.argsort(points, axis=1)


def turns_apart(points):
    return np.floor((points[:, :, None] - points[:, None]) / (2 * np.pi)).reshape(len(points), -1)


def sign_of_shell(points):
    values = [shell(own[::2], own[1::2], 0) * np.exp(-0.7j) for own in points]
    return np.sign(np.real(values) + np.imag(values))[:, None]


CASES = {
    "two packets": (lambda: pyatom.Wavefunction(pair), order),
    "frames": (lambda: frames(pair), order),
    "four packets": (lambda: pyatom.Wavefunction(packets, particles=4), order),
    "a current on a ring": (lambda: pyatom.Wavefunction(current, particles=4, **RING), turns_apart),
    "a closed shell": (lambda: pyatom.Wavefunction(shell, particles=5, **RING), sign_of_shell),
}


def crossers(state, cell, **options):
    """The number of paths that leave their nodal cell, from by its edge and with steps too long."""
    start = np.random.default_rng(0).uniform(0, 3, state.space.by_particle.shape)
    start[1], start[2:3] = start[0] + 0.01, start[0] + 0.3
    options |= {"trajectories": 200, "refine": 0.25, "every": None, "seed": 1}
    run = pyatom.simulate(state, 0.3, start=start.ravel(), **options)
    names = [f"{x}_unwrapped" if state.space.periodic else x for x in state.coordinates]
    start, end = (run.outcomes.select(f"{x}_{end}" for x in names) for end in ("start", "end"))
    return (cell(start.to_numpy()) != cell(end.to_numpy())).any(axis=1).sum()


@pytest.mark.parametrize("name", CASES)
def test_no_path_leaves_its_nodal_cell(name, tmp_path):
    make, cell = CASES[name]
    state = make()
    assert crossers(state, cell, out=tmp_path) == 0
    assert crossers(pyatom.load(tmp_path).state, cell, t0=1.3, backward=True) == 0
    # Control: without what was measured, many do.
    open_ = make()
    open_.scales = state.scales._replace(meetings=(), phase=None)
    assert crossers(open_, cell) > 3


def test_bosons_and_unlike_particles_pass_each_other():
    def bosons(x1, x2, t):
        return pair(x1, x2, t) + 2 * packet(x2, t, -1, 1) * packet(x1, t, 1, -1)

    def two_kinds(x, t):
        return pair(x[0], x[1], t) * pair(x[2], x[3], t)

    assert crossers(pyatom.Wavefunction(bosons), order) > 10
    assert crossers(frames(bosons), order) > 10
    state = pyatom.Wavefunction(two_kinds, particles=4)
    assert crossers(state, lambda points: order(points[:, 1:3])) > 3
    assert crossers(state, lambda points: np.c_[order(points[:, :2]), order(points[:, 2:])]) == 0


def test_psi_takes_the_distances_from_the_origin():
    atoms = pyatom.Wavefunction(
        lambda x, y, z, r: np.exp(-np.sum(r)), lambda r: -np.sum(1 / r), particles=3
    )
    assert len(atoms.coordinates) == 9
    assert atoms.energy == pytest.approx(-1.5)
