"""A state that gives only a space and a flow can do all that the others can."""

import json
import math

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import flying
from clocks.timeline_helpers import assert_born_law, fits
from helpers import DATA, SIGMAS, sigmas
from matplotlib.figure import Figure
from new_states import Excited, SpinUp, Swing, Whirl
from numpy.testing import assert_allclose
from scipy import special

import pyatom
from pyatom._expressions import real
from pyatom.states import State
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Timeline

WHIRL = Whirl(1.5)


@pytest.fixture(scope="module")
def run():
    return pyatom.simulate(WHIRL, 10, trajectories=400, seed=1)


def test_it_samples_and_has_a_density_and_a_drift():
    squares = np.square(WHIRL.sample(20_000, seed=1))
    assert sigmas(squares, 0.5).max() < SIGMAS < sigmas(squares, 0.55).min()
    assert WHIRL.density([1, 0]) == pytest.approx(math.exp(-1) / math.pi, rel=1e-5)
    assert WHIRL.drift([1, 0]) == pytest.approx([-1, 1.5])
    with pytest.raises(ValueError, match="no single ψ"):
        WHIRL.psi([1, 0])
    assert np.isnan(pyatom.control.fields(WHIRL, [1, 0])["S"][0])


def test_it_is_summarised_without_exact_values(run):
    table = run.summary()
    assert table["quantity"].to_list() == ["x", "y", "T", "square"]
    assert table["exact"].null_count() == run.histograms["born"].is_null().all() * 4 == 4
    _, estimate, error = table["quantity", "estimate", "stderr"].row(2)
    assert abs(estimate - (1 + 1.5**2) / 2) < SIGMAS * error < abs(estimate - 0.5)
    assert run.averages["square"].mean() == pytest.approx(table["estimate"][3])


def test_it_finds_a_passage():
    found = pyatom.first_passage(
        WHIRL, lambda x, y: x**2 + y**2 >= 1, start=(0, 0), trajectories=4000, seed=1
    )
    times, exact = found.times["time"], (special.expi(1) - np.euler_gamma) / 2
    assert sigmas(times, exact) < SIGMAS < sigmas(times, 0.5)


def test_its_clocks_run():
    inside = {"inside": lambda x, y: x**2 + y**2 < 1, "out": pyatom.first_time(lambda x: x > 0)}
    ends = pyatom.simulate(WHIRL, 2, trajectories=2000, seed=1, observables=inside).outcomes
    assert sigmas(ends["inside"], 2 * (1 - math.exp(-1))) < SIGMAS < sigmas(ends["inside"], 1.15)
    assert (ends["out"] == 0).fill_null(False).equals(ends["x_start"] > 0, check_names=False)


def test_the_state_in_the_manual_runs_is_timed_stored_and_drawn(tmp_path):
    page = (DATA.parents[1] / "docs/appendix/extending.md").read_text(encoding="utf-8")
    source, names = page.split("```py\n")[1].split("```")[0], {}
    assert len(source.splitlines()) <= 40
    exec(source, names)
    clock = {"right": lambda x: x > 0}
    pyatom.simulate(names["Whirl"](), 1, trajectories=400, seed=1, observables=clock, out=tmp_path)
    run = pyatom.resume(tmp_path, 2)
    assert sigmas(run.outcomes["right"], 1) < SIGMAS < sigmas(run.outcomes["right"], 0.7)
    assert pyatom.plot.paths(run, ax=Figure().add_subplot()).has_data()


def test_the_base_of_a_state_is_small():
    members = {*dir(pyatom.State), *pyatom.State.__annotations__}
    assert len([name for name in members if not name.startswith("_")]) <= 29


def test_it_is_drawn(run, tmp_path):
    for name in ("distributions", "convergence"):
        getattr(pyatom.plot, name)(run, fig=Figure())
    for name in ("paths", "cloud", "energies"):
        assert getattr(pyatom.plot, name)(run, ax=Figure().add_subplot()).has_data()
    assert pyatom.plot.field(WHIRL, "v", ax=Figure().add_subplot()).has_data()
    pyatom.view(run).save(tmp_path / "view.html")
    assert "whirl" in (tmp_path / "view.html").read_text(encoding="utf-8")
    for refused in (pyatom.plot.deviation, pyatom.plot.dipole):
        with pytest.raises(ValueError, match="whirl"):
            refused(run)


def test_a_real_state_has_a_psi_and_keeps_to_its_lobe():
    state = Excited()
    x = np.array([-1.0, 0.5])
    assert state.psi(x) == pytest.approx((4 / math.pi) ** 0.25 * x * np.exp(-(x**2) / 2))
    run = pyatom.simulate(state, 5, trajectories=50, start=(0.01,), seed=1, every=1)
    assert run.trajectory["x"].min() > 0
    assert run.averages["E"].to_numpy() == pytest.approx(1.5)


def test_the_current_moves_bohms_paths():
    rows = pyatom.simulate(Swing(), 3, start=(2.5,), diffusion=0, every=1).trajectory
    assert rows["q"].to_numpy() == pytest.approx(0.5 + 2 * np.cos(rows["t"].to_numpy()), abs=1e-4)
    rows = pyatom.simulate(SpinUp(), 20, start=(2, 1, 0), diffusion=0, every=1).trajectory
    assert rows["phi_unwrapped"].to_numpy() == pytest.approx(rows["t"].to_numpy() / 2, abs=1e-3)


def test_what_a_state_declares_reaches_the_kernel():
    class Leaky(Whirl):
        scales = Scales(1, 1, tolerance=0.015)

        def flow(self, point, t):
            return super().flow(point, t)._replace(absorption=point[0] * point[0])

    at = Event(2)
    lowered = Leaky(1).lower(at, 1, None)
    assert (lowered.tolerance, lowered.absorption) == (0.015, at.point[0] * at.point[0])
    assert Whirl(1).lower(Event(2), 1, None).absorption is None


@pytest.mark.parametrize("state", [WHIRL, Swing(), Excited(), SpinUp()], ids=lambda own: own.name)
def test_it_is_stored_and_resumed_with_no_code_of_its_own(state, tmp_path):
    options = {"dt": 0.1, "trajectories": 8, "seed": 1, "every": 1}
    pyatom.simulate(state, 1, out=tmp_path / "run", **options)
    resumed, whole = pyatom.resume(tmp_path / "run", 2), pyatom.simulate(state, 2, **options)
    assert (resumed.state.name, resumed.state.space) == (state.name, state.space)
    assert resumed.trajectory.equals(whole.trajectory)


def test_a_state_that_is_more_than_its_flow_is_not_stored_as_one(tmp_path):
    class Slowed(Whirl):
        def lower(self, at, diffusion, v_max):
            return super().lower(at, diffusion / 2, v_max)

    with pytest.raises(ValueError, match="more than its flow"):
        pyatom.simulate(Slowed(1), 1, out=tmp_path / "run")


def test_each_axis_diffuses_by_its_own_mass():
    uneven = Whirl(0)
    uneven.space = Space(("x", "y"), (9, 1))
    run = pyatom.simulate(uneven, 2, trajectories=4000, dt=2, start=(1, 1), seed=1, every=1)
    ends = run.trajectory.filter(step=1).select("x", "y").to_numpy()
    centres = np.exp(-2 / np.array([9, 1]))
    assert sigmas(ends, centres).max() < SIGMAS < sigmas(ends, centres[::-1]).min()
    assert sigmas((ends - centres) ** 2, (1 - centres**2) / 2).max() < SIGMAS


def test_a_state_says_what_its_own_columns_measure():
    state = Whirl(1)
    state.space = Space(("east", "north"))
    state.report.dimensions["square"] = "action"
    run = pyatom.simulate(state, 20, trajectories=16, seed=1)
    assert run.summary("si")["unit"].to_list() == ["m", "m", "J", "J s"]
    assert Swing().report.dimensions["q"] == "length"
    pyatom.Wavefunction(lambda east: np.exp(-(east**2)))
    with pytest.raises(ValueError, match="'east' is not known"):
        pyatom.to_si(pl.DataFrame({"east": [1.0]}))


def test_a_stored_frame_has_the_unit_of_a_named_coordinate(tmp_path):
    state = pyatom.Wavefunction(lambda gap: np.exp(-(gap**2)))
    pyatom.simulate(state, steps=1, every=1, out=tmp_path / "run")
    for name in ("averages.parquet", "trajectory/part-00000000.parquet"):
        assert json.loads(pl.read_parquet_metadata(tmp_path / "run" / name)["units"])["gap"] == "a0"


class Decaying(State):
    name, space = "decaying", Space(("x",))

    def flow(self, point, t):
        return Flow(-point[0] * point[0] - t * t, [0.0], absorption=2 * t)


def test_an_absorber_removes_paths_at_its_rate():
    ends = pyatom.simulate(Decaying(), 1.5, trajectories=8000, seed=1, every=None).outcomes
    assert set(ends["stopped"]) == {"absorbed", None}
    for t in (0.3, 1, 1.4):
        alive = ends["t_end"] > t
        assert sigmas(alive, np.exp(-t * t)) < SIGMAS < sigmas(alive, np.exp(-1.5 * t * t))


class Flying(State):
    name, space = "flying", Space(("x",))

    def flow(self, point, t):
        x, squared = point[0] - 2 * t, 1 + t * t
        return Flow(-x * x / squared - 0.5 * real.log(squared), [2 + x * t / squared])


def test_the_restarted_state_has_the_reversed_flow_with_spin_and_fields():
    wave = pyatom.Wavefunction(
        lambda x, y, t: (
            np.exp(-x * x - y * y + 1j * x * t),
            (x + 1j * t) * np.exp(-x * x - y * y),
        ),
        potential=lambda x, y, t: [[x * t, y - 2j * t], [y + 2j * t, -x]],
        vector_potential=lambda x, y, t: (-y * t, x),
    )
    back, points = wave.restarted(Timeline(2.0, backward=True)), np.array([[0.3, -0.4], [1, 0.2]])
    late, early = np.full(2, 1.5), np.full(2, 0.5)
    assert_allclose(
        back.evaluator.log_gradient(points, early), wave.evaluator.log_gradient(points, late).conj()
    )
    assert_allclose(back.evaluator.potential(points, early), wave.evaluator.potential(points, late))


def test_a_flow_keeps_its_born_law_backward_and_gives_another_state_its_starts():
    assert_born_law(Flying(), 3, backward=True, exact=False)
    grid = pyatom.evolve(lambda x: flying(x, 0), 0, (-12, 24), duration=3)
    run = pyatom.simulate(grid, 0.1, t0=2, start=Flying(), trajectories=2000, seed=1)
    assert fits(run.outcomes["x_start"], 2)
    assert not fits(run.outcomes["x_start"], 0)
