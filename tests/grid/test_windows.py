"""The loop over windows of frames, on a source whose frames are a free packet in closed form."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import sigmas

import pyatom
from pyatom._solvers.grid import Source, frames
from pyatom._solvers.grid.box import GridAxis, Line
from pyatom.states._grids import gridded as _gridded


def packet(x, t):
    return np.pi**-0.25 * (1 + 1j * t) ** -0.5 * np.exp(-(x**2) / (2 + 2j * t))


class Packet(Source):
    """Its solver can only go forward, and all of them together count their steps."""

    axes, components = (GridAxis(-24, 24, 256, "periodic"),), 1
    advances = 0

    def __init__(self, count):
        self.times = np.linspace(0, 4, count)
        self.phases = self.times / 4

    def describe(self):
        return {"kind": "packet", "count": len(self.times)}, {}

    def solver(self, index, snapshot, threads):
        assert index == (0 if snapshot is None else snapshot["index"][0])
        return Stepper(self, index)


class Stepper:
    def __init__(self, source, index):
        self.source, self.index = source, index

    def advance(self):
        self.index += 1
        Packet.advances += 1

    def values(self):
        return packet(self.source.axes[0].nodes(), self.source.times[self.index])[None]

    def snapshot(self):
        return {"index": np.full(256, float(self.index))}


def state(count=201):
    hamiltonian = _gridded.Hamiltonian([Line("x", -20.0, 20.0, "absorbing", 1.0)])
    return _gridded.GriddedState(Packet(count), hamiltonian, "packet")


def forget():
    vars(frames._recent).clear()
    Packet.advances = 0


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    """Hold as few frames and snapshots as for the largest grid."""
    monkeypatch.setattr(frames, "_WINDOW_BYTES", 0)
    monkeypatch.setattr(frames, "_CACHE_BYTES", 0)
    monkeypatch.setitem(_gridded.SOURCES, "packet", lambda stored, _: Packet(stored["count"]))
    forget()
    yield
    forget()


@pytest.mark.parametrize("dt", [None, 0.05, 2.0])
def test_bohms_paths_spread_with_the_packet_in_one_pass_of_the_solver(dt):
    starts = np.array([[-2.0], [0.3], [1.0]])
    run = pyatom.simulate(state(), start=starts, trajectories=3, diffusion=0, dt=dt, every=1)
    rows = run.trajectory
    assert rows["step"].to_list() == np.repeat(np.arange(run.settings.steps + 1), 3).tolist()
    assert rows["t"].max() == pytest.approx(4, rel=1e-12)
    exact = np.tile(starts[:, 0], run.settings.steps + 1) * np.hypot(1, rows["t"].to_numpy())
    assert rows["x"].to_numpy() == pytest.approx(exact, abs=1e-5)
    counts = run.histograms.filter(t=run.histograms["t"].max())["count"]
    assert counts.sum() == 3 * run.settings.steps
    assert len(frames.frames_of(Packet(201))._frames) <= 9


def test_the_solver_makes_each_frame_once():
    pyatom.simulate(state(), trajectories=50, dt=0.5)
    assert 200 <= Packet.advances <= 210


def test_nelsons_paths_keep_the_born_law():
    run = pyatom.simulate(state(), trajectories=3000, seed=1, dt=1, every=4)
    x = run.trajectory.filter(step=4)["x"].to_numpy()
    assert sigmas(x**2, 8.5) < 4 < sigmas(x**2, 7.5)
    summary = run.summary().filter(quantity="T")
    assert summary["exact"][0] == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize("dt", [0.02, 1.0])
def test_threads_workers_strides_and_resuming_change_no_bit(dt, tmp_path):
    given = {"trajectories": 40, "seed": 5, "dt": dt, "every": 2}
    first = pyatom.simulate(state(61), threads=1, **given).trajectory
    with ThreadPoolExecutor(3) as pool:
        shared = pyatom.simulate(pickle.loads(pickle.dumps(state(61))), executor=pool, **given)
    assert shared.trajectory.equals(first)
    sparse = pyatom.simulate(state(61), threads=2, **given | {"every": 4}).trajectory
    assert sparse.equals(first.filter(first["step"] % 4 == 0))

    pyatom.simulate(state(61), 3, out=tmp_path, **given)
    forget()
    assert pyatom.resume(tmp_path, 4).trajectory.equals(first)


def test_a_checkpoint_spares_the_solver_the_time_before_it(tmp_path):
    run = pyatom.simulate(state(), 3, trajectories=2, dt=0.5, out=tmp_path)
    bookmark = pyatom.load(tmp_path).data.ensemble.bookmark
    assert 136 <= bookmark.frame <= 149
    forget()
    (task,) = run.data.ensemble.tasks(7, 2, 1)
    task.run()
    assert Packet.advances < 40


def test_going_backward_repeats_little_and_holds_few_snapshots():
    own, x = state(601), Packet.axes[0].nodes()
    for t in np.linspace(4, 0, 200):
        assert own.psi(x, t) == pytest.approx(packet(x, t), abs=1e-7)
        assert len(frames.frames_of(own.source)._snapshots) <= 8
    assert Packet.advances < 8 * 600


@pytest.mark.parametrize("dt", [0.05, 2.0])
def test_a_backward_run_retraces_bohms_paths_through_the_windows(dt):
    run = pyatom.simulate(state(), start=17**0.5, diffusion=0, dt=dt, backward=True)
    t, x = run.trajectory.select("t", "x").to_numpy().T
    assert t[[0, -1]] == pytest.approx([4, 0])
    assert x == pytest.approx(np.hypot(1, t), abs=1e-4)


def test_no_run_outlasts_its_state():
    for given in ({"duration": 4.1}, {"steps": 9, "dt": 0.5}, {"dt": 5}):
        with pytest.raises(ValueError, match="for which packet is known"):
            pyatom.simulate(state(), **given)
    with pytest.raises(ValueError, match="for which packet is known"):
        pyatom.first_passage(state(), lambda x: x > 3, limit=5)
    with pytest.raises(ValueError, match="from 0 ħ/Eh to 4 ħ/Eh"):
        state().density([0.0], 4.5)
    assert pyatom.simulate(state(), dt=0.7).settings.steps == 5


def test_a_passage_ends_with_its_state():
    starts = np.array([[1.0], [0.1]])
    found = pyatom.first_passage(
        state(), lambda x: x > 3, start=starts, trajectories=2, diffusion=0
    )
    assert found.times["time"].to_list() == [pytest.approx(8**0.5, rel=1e-4), None]


def test_draws_follow_the_density_at_any_time():
    own = state()
    x = own.sampler.draw(3, 0, 20_000, 2.01)[:, 0]
    assert sigmas(x**2, (1 + 2.01**2) / 2) < 4 < sigmas(x**2, 2.35)
    assert np.array_equal(own.sampler.draw(3, 4000, 200, 2.01)[:, 0], x[4000:4200])
