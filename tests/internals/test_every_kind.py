"""The checks that every kind of state must pass. Add each new kind to `KINDS`."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from new_states import Excited, SpinUp, Swing, Whirl

import pyatom
from pyatom._expressions import Tape, gradient
from pyatom.states._parts.lowered import Event

KINDS = {
    "hydrogen": lambda: pyatom.Hydrogen(2, 1, 1, mass=2),
    "central": lambda: pyatom.CentralState(lambda r: r**2 / 2, l=1, m=1),
    "sum": lambda: pyatom.state("1s + 2p+1"),
    "formula": lambda: pyatom.Wavefunction(
        lambda x, t: np.exp(-(x**2) / 2) * (1 + x * np.exp(-0.5j * t)), mass=2
    ),
    "spinor": lambda: pyatom.Wavefunction(
        lambda x, y: np.exp(-(x**2) - y**2) * np.array([1, x + 1j * y]),
        vector_potential=lambda x, y: (-y, x),
        mass=2,
    ),
    "particles": lambda: pyatom.Wavefunction(
        lambda x: np.exp(-np.sum(x * x) - np.prod(x)), particles=2
    ),
    "absorbed": lambda: pyatom.Wavefunction(
        lambda x, t: np.exp(-(1 - 0.1j) * (x * x + 1j * t) / 2),
        lambda x: (1 - 0.1j) ** 2 * x * x / 2,
    ),
    "molecule": lambda: pyatom.state("H"),
    "dirac": lambda: pyatom.Dirac(2, 1, 1.5, -0.5),
    "driven": lambda: pyatom.drive(pyatom.Hydrogen(2, 1, -1, mass=2), lambda t: 0.01 * t, 4),
    "flow": lambda: Whirl(0.7, mass=3.0),
    "moving flow": lambda: Swing(),
    "flow with a node": lambda: Excited(),
    "spherical flow": lambda: SpinUp(),
}


@pytest.fixture(scope="module", params=KINDS)
def state(request):
    return KINDS[request.param]()


def evaluate(state, at, nodes, points, t):
    return state.evaluator.run(Tape.compile([*at.point, at.t], nodes), points, t)


def test_the_flow_the_kernel_and_the_public_methods_agree(state):
    points, at = state.sample(20, seed=1), Event(len(state.space.axes))
    flow, drift = state.flow(at.point, at.t), state.drift(points, 0.3)
    slopes = gradient(flow.log_density, at.point)
    derived = [
        v + slope / (2 * state.space.mass) for v, slope in zip(flow.velocity, slopes, strict=True)
    ]
    for nodes in (derived, state.lower(at, 1, None).drift):
        np.testing.assert_allclose(
            evaluate(state, at, nodes, points, 0.3), drift, rtol=1e-6, atol=1e-8
        )
    log_density = evaluate(state, at, [flow.log_density], points, 0.3)[:, 0]
    assert np.ptp(log_density - np.log(state.density(points, 0.3))) < 1e-6


def test_draws_follow_the_density(state):
    """Integrating by parts, ρ (2 x·∇ρ/ρ + the number of axes) has the mean 0."""
    points = state.sample(20_000, seed=2)
    density = state.density(points)
    slopes = 2 * state.evaluator.log_gradient(points, np.zeros(len(points))).real
    moment, axes = (points * slopes).sum(axis=1), points.shape[1]
    assert sigmas(density * (2 * moment + axes), 0) < SIGMAS
    assert sigmas(density * (2.4 * moment + axes), 0) > SIGMAS
    assert np.array_equal(state.sampler.draw(2, 5, 3), state.sampler.draw(2, 0, 8)[5:])


def test_paths_keep_the_born_law_and_report_what_is_declared(state):
    options = {"dt": 1, "method": "adaptive", "seed": 3, "every": 1}
    run = pyatom.simulate(state, 2, trajectories=2000, columns=state.report.columns, **options)
    assert run.trajectory.columns[3:] == list(state.report.columns)
    assert run.data.summary.table["quantity"].to_list() == list(state.report.quantities)
    counted = [*state.space.coordinates]
    if state.space.pooled:
        counted = ["x", "pair_distance"] if len(state.space.particles) > 1 else [*"xyzr"]
    assert run.histograms["coordinate"].unique(maintain_order=True).to_list() == counted
    table = run.relaxation()
    assert (table["H"] / table["floor"]).max() < 3
    first = tuple(state.sampler.draw(1, 0, 1)[0])
    table = pyatom.simulate(state, 1, trajectories=2000, start=first, **options).relaxation()
    assert table["H"][0] / table["floor"][0] > 30


def test_a_pickled_copy_takes_the_same_paths(state):
    first, second = (
        pyatom.simulate(own, steps=20, trajectories=3, seed=1, every=1).trajectory
        for own in (state, pickle.loads(pickle.dumps(state)))
    )
    assert first.equals(second)


@pytest.fixture
def no_collection():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_collection")
def test_a_state_goes_with_its_last_reference(state):
    own = pickle.loads(pickle.dumps(state))
    pyatom.simulate(own, steps=2, dt=0.1, t0=0.5, trajectories=2, seed=1).summary()
    found = weakref.ref(own)
    del own
    assert found() is None


@pytest.mark.usefixtures("no_collection")
@pytest.mark.parametrize("runs", [False, True])
def test_so_does_the_array_of_a_grid(runs):
    x, t = np.linspace(-8, 8, 128), np.linspace(0, 1, 21)
    spread = 1 + 1j * t[:, None]
    grid = pyatom.Grid(np.exp(-x * x / (2 * spread)) / np.sqrt(spread), {"x": x}, t)
    if runs:
        pyatom.simulate(grid, 0.5, trajectories=2, seed=1).summary()
    found = weakref.ref(grid), weakref.ref(grid.source.array)
    del grid
    assert [own() for own in found] == [None, None]
