"""`Grid`, on frames of states that are known in closed form."""

import pickle
import warnings

import numpy as np
import pytest
from helpers import sigmas

import pyatom
from pyatom import AccuracyWarning, Grid, plot

X, T = np.linspace(-9, 9, 120), np.linspace(0, 3, 46)


def coherent(x, t):
    return np.exp(
        -((x - 2 * np.cos(t)) ** 2) / 2 - 1j * (2 * x * np.sin(t) - np.sin(2 * t) + t / 2)
    )


FRAMES = coherent(X, T[:, None])


def oscillator(x):
    return x**2 / 2


@pytest.fixture(scope="module")
def swinging():
    return Grid(FRAMES, {"x": X}, T, oscillator)


@pytest.fixture(scope="module")
def plane():
    y = np.linspace(-6, 6, 50)
    frames = FRAMES[..., None] * np.exp(-(y**2) / 2 - 0.5j * T[:, None, None])
    return Grid(frames, {"x": X, "y": y}, T, lambda x, y: (x**2 + y**2) / 2)


def test_it_agrees_with_the_formula(swinging):
    x = np.linspace(-1, 3, 9)
    assert swinging.psi(x, 1.03) == pytest.approx(np.pi**-0.25 * coherent(x, 1.03), abs=2e-4)
    assert swinging.drift(x, 0.5)[:, 0] == pytest.approx(
        2 * np.cos(0.5) - x - 2 * np.sin(0.5), abs=3e-3
    )
    assert swinging.energy == pytest.approx(2.5, abs=1e-5)
    assert swinging.exact()["x"] == pytest.approx(2 * np.sin(3) / 3, abs=1e-5)
    run = pyatom.simulate(swinging, start=1.5, diffusion=0)
    rows = run.trajectory
    assert rows["x"].to_numpy() == pytest.approx(2 * np.cos(rows["t"].to_numpy()) - 0.5, abs=1e-3)


def test_nelsons_paths_in_a_plane_keep_h_at_its_floor(plane):
    run = pyatom.simulate(plane, trajectories=1500, seed=1, dt=1)
    relaxation = run.relaxation(cells=6)
    assert (relaxation["H"] < 2 * relaxation["floor"]).all()
    ends = run.trajectory.filter(step=3)
    assert sigmas(ends["x"], 2 * np.cos(3)) < 4 < sigmas(ends["x"], -1.85)
    summary = run.summary().drop_nulls("exact")
    assert ((summary["estimate"] - summary["exact"]).abs() < 4 * summary["stderr"]).all()
    exact = np.exp(-((np.array([-1, 0.4]) - 2 * np.cos(2)) ** 2)) / np.pi**0.5
    assert plane.marginal("x", [-1, 0.4], 2) == pytest.approx(exact, abs=2e-4)
    misplaced = pyatom.simulate(plane, trajectories=1500, seed=1, dt=1, start=(0, 0))
    assert (misplaced.relaxation(cells=6)["H"][:2] > 10 * relaxation["floor"][:2]).all()


@pytest.mark.parametrize(
    "values",
    [
        FRAMES.astype(np.complex64),
        np.asfortranarray(FRAMES),
        FRAMES.astype(">c16"),
        FRAMES[::-1].copy()[::-1],
        1e-200 * FRAMES * np.exp(1j * T[:, None] ** 3 * 100),
        FRAMES.tolist(),
    ],
)
def test_any_precision_layout_norm_and_phase(values, swinging):
    state = Grid(values, [X.astype(np.float32)], T)
    assert state.drift([0.0, 1.0], 1.03) == pytest.approx(
        swinging.drift([0.0, 1.0], 1.03), abs=1e-4
    )
    assert state.density([1.0], 1.03) == pytest.approx(swinging.density([1.0], 1.03), rel=1e-5)


def test_a_memory_map_stays_on_disk_and_a_run_does_without_it(tmp_path, swinging):
    np.save(tmp_path / "psi.npy", FRAMES.T.copy())
    state = Grid(np.load(tmp_path / "psi.npy", mmap_mode="r").T, {"x": X}, T, oscillator)
    assert len(pickled := pickle.dumps(state)) < FRAMES.nbytes / 3
    assert pickle.loads(pickled) == swinging
    given = {"trajectories": 5, "seed": 1, "dt": 0.25}
    pyatom.simulate(state, 1, out=tmp_path / "run", **given)
    resumed = pyatom.resume(tmp_path / "run", 3)
    assert resumed.trajectory.equals(pyatom.simulate(swinging, **given).trajectory)
    assert isinstance(resumed.state, Grid)


def test_frames_that_begin_late_run_from_any_time_and_backward():
    state = Grid(FRAMES[15:], {"x": X}, T[15:], oscillator)
    assert state.energy == pytest.approx(2.5, abs=1e-5)
    x = state.sample(2000, 1)[:, 0]
    assert sigmas(x, 2 * np.cos(1)) < 4 < sigmas(x, 1.2)
    x = state.sample(2000, 1, t=2.5)[:, 0]
    assert sigmas(x, 2 * np.cos(2.5)) < 4 < sigmas(x, -1.5)
    for given, first, last in (({}, 1, 3), ({"t0": 2}, 2, 3), ({"backward": True}, 3, 1)):
        run = pyatom.simulate(state, start=2 * np.cos(first), diffusion=0, **given)
        assert run.trajectory.select("t", "x").row(-1) == pytest.approx(
            (last, 2 * np.cos(last)), abs=1e-3
        )
    run = pyatom.simulate(state, trajectories=2000, seed=1, dt=1, backward=True)
    x = run.trajectory.filter(step=2)["x"]
    assert sigmas(x, 2 * np.cos(1)) < 4 < sigmas(x, 1.2)
    assert run.summary()["exact"][0] == pytest.approx(np.sin(3) - np.sin(1), abs=1e-4)
    assert pyatom.first_passage(state, lambda x: x < -1, trajectories=50, seed=1).times.height == 50
    with pytest.raises(ValueError, match="is known"):
        pyatom.simulate(state, t0=0.5)


def test_a_later_change_to_the_array_changes_nothing():
    values = np.exp(-(X**2) / 2)
    state = Grid(values, X)
    values[:] = 1
    assert pickle.loads(pickle.dumps(state)) == Grid(np.exp(-(X**2) / 2), X)


def test_a_real_state_keeps_its_node_whatever_its_phase():
    state = Grid((1 + 2j) * X * np.exp(-(X**2) / 2), {"q": X})
    run = pyatom.simulate(state, 30, start=0.01, trajectories=20, seed=1)
    assert run.trajectory["q"].min() > 0
    assert state.psi(1.0) == pytest.approx((1 + 2j) * (0.4 / np.e) ** 0.5 * np.pi**-0.25, rel=1e-5)


@pytest.mark.parametrize("endpoint", [False, True])
def test_a_ring_winds_whether_or_not_its_end_is_repeated(endpoint):
    x = np.linspace(0, 2 * np.pi, 64, endpoint=endpoint)
    ring = Grid(np.exp(3j * x), {"x": x}, boundary="periodic")
    run = pyatom.simulate(ring, 10, dt=1, start=1, diffusion=0)
    assert run.trajectory["x_unwrapped"][-1] == pytest.approx(31, abs=1e-3)


def test_walls_reflect_where_psi_does_not_vanish():
    flat = Grid(np.ones(11, int), {"x": np.linspace(0, 1, 11)})
    x = flat.sample(4000, 1)[:, 0]
    assert sigmas(x**2, 1 / 3) < 4 < sigmas(x**2, 0.3)
    passage = pyatom.first_passage(flat, lambda x: x >= 0.5, start=0, trajectories=2000, seed=1)
    assert sigmas(passage.times["time"], 0.25) < 4 < sigmas(passage.times["time"], 0.22)


def test_a_start_in_noise_or_off_the_grid_is_refused():
    noise = 1e-7 * np.random.default_rng(1).normal(size=len(X))
    clean, noisy = (Grid(np.exp(-(X**2) / 2) + own, X) for own in (0, noise))
    assert pyatom.simulate(clean, steps=1, start=5.2).steps_done == 1
    for state, start, cause in ((noisy, 7, "only noise"), (clean, 9.5, "outside")):
        with pytest.raises(ValueError, match=cause):
            pyatom.simulate(state, start=start)


def changed(values, index, value):
    values = values.copy()
    values[index] = value
    return values


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"values": changed(FRAMES, (7, 3), np.nan)}, r"NaN.* frame 7.* \(3,\)"),
        ({"values": 0 * FRAMES}, "zero everywhere"),
        ({"values": FRAMES.T}, "shape.*transpose"),
        ({"values": np.stack([FRAMES] * 17, -1)}, "17 components"),
        ({"values": np.ma.masked_less(FRAMES.real, 0)}, "masked"),
        ({"times": None}, "give times="),
        ({"times": T[::-1]}, "times is not sorted"),
        ({"times": T[:3], "values": FRAMES[:3]}, "4 or more frames"),
        ({"axes": {"x": X[::-1]}}, "not sorted"),
        ({"values": FRAMES[:, ::8], "axes": X[::8]}, "too coarse along x"),
        ({"axes": {"x": np.sinh(X)}}, "uneven"),
        ({"axes": {"x": changed(X, 3, np.nan)}}, "NaN"),
        ({"axes": {"t": X}}, "coordinate"),
        ({"values": FRAMES + X, "boundary": "periodic"}, "does not join up"),
        ({"potential": [[1, 0], [0, 1]]}, "values must give 2 components, not 1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, cause):
    with pytest.raises(ValueError, match=cause):
        Grid(**{"values": FRAMES, "axes": {"x": X}, "times": T} | given)


def test_pictures_show_the_potential(swinging, plane, tmp_path):
    for state in (swinging, plane):
        run = pyatom.simulate(state, trajectories=30, seed=1, dt=0.25)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            _, image = plot.paths(run).images
        heights = image.get_array()
        assert heights[len(heights) // 2, heights.shape[1] // 2] < 0.05 < heights[0, 0]
    assert not plot.paths(pyatom.simulate(Grid(FRAMES, X, T), trajectories=1)).get_legend()
