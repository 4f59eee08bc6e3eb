"""A state that gives only a space and a flow can do all that the others can, in any dimension."""

import json
import math

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import flying
from clocks.timeline_helpers import assert_born_law, fits
from helpers import DATA, SIGMAS, UNLIKELY, sigmas
from matplotlib.figure import Figure
from new_states import Excited, SpinUp, Swing, Whirl
from numpy.testing import assert_allclose
from PIL import Image
from scipy import special, stats

import pyatom
from pyatom import plot
from pyatom._expressions import real
from pyatom.states import State
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.space import Particle, Space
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
    assert len([name for name in members if not name.startswith("_")]) <= 25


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


def test_too_many_coordinates_for_cells_are_refused():
    class Gas(pyatom.State):
        name, space = "gas", Space.of_particles(6)

        def flow(self, point, t):
            return Flow(-sum(x * x for x in point), [0] * 18)

    with pytest.raises(ValueError, match="two parts of each coordinate"):
        pyatom.simulate(Gas(), steps=0, start=(0.0,) * 18).relaxation()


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


AXES = 120
ORIGIN = (0.0,) * AXES


class Gas(pyatom.State):
    """Forty bosons in the ground state of a trap: an Ornstein–Uhlenbeck process on each axis."""

    name, space = "gas", Space.of_particles(40, species="boson")

    def flow(self, point, t):
        square = sum(x * x for x in point)
        return Flow(-square, [0] * AXES, potential=square / 2)


GAS = Gas()


def are_uncorrelated(samples):
    """Hold the largest correlation among the columns, and the sum of all squares, to chance."""
    scores = np.corrcoef(samples.T)[np.triu_indices(samples.shape[1], 1)] * math.sqrt(len(samples))
    chances = (
        len(scores) * 2 * stats.norm.sf(np.abs(scores).max()),
        stats.chi2.sf(scores @ scores, len(scores)),
    )
    return min(chances) > UNLIKELY


@pytest.mark.parametrize(
    ("names", "axes", "directions"),
    [
        ("x y z", [(0, 1, 2)], ("x", "y", "z")),
        ("z1 z2", [(0,), (1,)], ("z",)),
        ("x_1 x_2 y_1 y_2", [(0, 2), (1, 3)], ("x", "y")),
        ("x1 x10 x11", [(0,), (1,), (2,)], ("x",)),
        ("x y q1", [(0, 1), (2,)], ()),
    ],
)
def test_a_number_says_whose_a_coordinate_is(names, axes, directions):
    space = Space(tuple(names.split()))
    assert ([own.axes for own in space.particles], space.directions) == (axes, directions)


def test_a_space_declares_masses_spins_and_species():
    space = Space.of_particles(2, 2, mass=(1, 3), spin=0.5, species="electron")
    assert (space.axes, space.masses) == (("x1", "y1", "x2", "y2"), (1, 1, 3, 3))
    assert {(own.spin, own.species) for own in space.particles} == {(0.5, "electron")}
    with pytest.raises(ValueError, match="exactly one particle"):
        Space(("a", "b", "c"), particles=space.particles[:1])
    with pytest.raises(ValueError, match="masses needs one entry"):
        Space(("a", "b"), (1.0,))


def test_the_steps_along_120_axes_are_uncorrelated():
    options = {"dt": 1e-4, "steps": 8, "trajectories": 500, "every": 1, "seed": 1}
    rows = pyatom.simulate(GAS, start=ORIGIN, **options).trajectory.sort("trajectory", "step")
    steps = np.diff(rows.select(GAS.space.axes).to_numpy().reshape(500, 9, AXES), axis=1) / 0.01
    assert sigmas(steps.ravel() ** 2, 1) < SIGMAS < sigmas(steps.ravel() ** 2, 1.02)
    each = steps.reshape(-1, AXES)
    assert are_uncorrelated(each)
    # Nor is one step's noise that of the next step, or of the next path, along any axis.
    assert are_uncorrelated(steps.reshape(-1, 2 * AXES))
    assert are_uncorrelated(steps.transpose(1, 0, 2).reshape(-1, 2 * AXES))
    assert not are_uncorrelated(np.column_stack([each, each[:, 7] + 5 * each[::-1, 0]]))


def test_a_passage_is_found_between_the_steps_of_a_late_axis():
    """An Ornstein–Uhlenbeck path from 0 leaves (−a, a) after a²(1 + a²/3 + 4a⁴/45) on average."""
    found = pyatom.first_passage(
        GAS, lambda z40: abs(z40) >= 0.2, start=ORIGIN, trajectories=2000, seed=1
    ).times
    assert found["z40"].abs().to_numpy() == pytest.approx(0.2)
    assert sigmas(found["time"], 0.04054) < SIGMAS < sigmas(found["time"], 0.047)
    # The axes share the random time of the arrival, which is divided out.
    assert are_uncorrelated(found.select(pl.col(GAS.space.axes) / pl.col("time").sqrt()).to_numpy())


def test_observing_changes_no_path_and_a_stored_run_resumes(tmp_path):
    options = {"dt": 0.1, "trajectories": 200, "start": ORIGIN, "seed": 1, "every": 1}
    plain = pyatom.simulate(GAS, 1, **options)
    pyatom.simulate(GAS, 0.5, observables={"up": lambda y33: y33 > 0}, out=tmp_path, **options)
    watched = pyatom.resume(tmp_path, 1)
    assert watched.trajectory.equals(plain.trajectory)
    assert sigmas(watched.outcomes["up"], 0.5) < SIGMAS < sigmas(watched.outcomes["up"], 0.7)
    assert plain.averages["E"].to_numpy() == pytest.approx(AXES / 2)


class Trap(pyatom.State):
    name, stationary, scales = "trap", True, Scales(1, 1)

    def __init__(self, space):
        self.space = space

    def flow(self, point, t):
        square = sum(x * x for x in point)
        return Flow(-square, [0] * len(point), potential=square / 2)


def run_in(space):
    starts = np.random.default_rng(1).normal(size=(4, len(space.axes)))
    return pyatom.simulate(Trap(space), 0.2, dt=0.1, trajectories=4, start=starts, seed=1)


def drawn_lines(ax):
    return [line.get_xydata() for line in ax.lines if line.get_marker() == "None"]


@pytest.fixture(scope="module")
def gas():
    return run_in(Space.of_particles(40))


def test_two_particles_on_a_line_are_one_point_of_a_plane():
    run = run_in(Space.of_particles(2, 1))
    (line,) = drawn_lines(plot.paths(run, count=1))
    np.testing.assert_equal(line, run.trajectory.filter(trajectory=0)["x1", "x2"].to_numpy())
    ax = plot.cloud(run)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x_{1}$ ($a_0$)", "$x_{2}$ ($a_0$)")


def test_declared_particles_need_no_numbers_in_their_names():
    particles = Particle((0, 2), ("x", "y")), Particle((3, 1), ("x", "y"))
    run = run_in(Space(("a", "b", "c", "d"), particles=particles))
    rows, ax = run.trajectory.filter(trajectory=0), plot.paths(run)
    np.testing.assert_equal(drawn_lines(ax), [rows["a", "c"].to_numpy(), rows["d", "b"].to_numpy()])
    assert [text.get_text() for text in ax.get_legend().texts] == ["electron 1", "electron 2"]


def test_forty_particles_share_their_space(gas, tmp_path):
    ax, rows = plot.paths(gas), gas.trajectory.filter(trajectory=0)
    np.testing.assert_equal(
        drawn_lines(ax), [rows[f"x{k}", f"y{k}"].to_numpy() for k in range(1, 41)]
    )
    assert ax.get_legend() is None
    assert plot.cloud(gas).child_axes[0].get_ylabel() == "$r$ ($a_0$)"
    assert '"shown": 480' in pyatom.view(gas).html
    for view in ("cloud", "circulation"):
        with Image.open(
            plot.movie(gas, tmp_path / f"{view}.gif", view, frames=1, width=200)
        ) as gif:
            assert np.mean(np.ptp(gif.convert("RGB"), axis=-1) > 40) > 0.005


def test_forty_particles_get_twelve_histograms_and_short_refusals(gas):
    assert len(plot.distributions(gas).axes) == 12
    for draw, given in ((plot.sphere, gas), (plot.field, gas.state), (pyatom.view, gas.state)):
        with pytest.raises(ValueError, match="trap has") as refusal:
            draw(given)
        assert len(str(refusal.value)) < 200


class Product(pyatom.State):
    """A Gaussian along each axis, each with a centre and a width of its own."""

    name = "product"

    def __init__(self, count):
        self.space = Space.of_particles(count, 1)
        self.centres, self.widths = 3.0 * np.arange(count), np.geomspace(0.01, 10, count)

    def flow(self, point, t):
        scaled = (np.array(point) - self.centres) / self.widths
        return Flow(-0.5 * (scaled * scaled).sum(), [0] * len(point))


def test_draws_are_exact_in_eight_coordinates():
    state = Product(8)
    squares = np.square((state.sample(10_000, 1) - state.centres) / state.widths).sum(axis=1)
    assert stats.kstest(squares, "chi2", (8,)).pvalue > UNLIKELY
    assert stats.kstest(squares, "chi2", (8.5,)).pvalue < UNLIKELY


@pytest.mark.parametrize("count", [9, 120])
def test_in_more_they_are_refused_but_the_scales_are_found(count):
    state = Product(count)
    with pytest.raises(ValueError, match=f"{count} coordinates, .* only in up to 8"):
        state.sample(1)
    # The width of a peak is measured in powers of two.
    assert 0.5 < state.scales.wavenumber / np.linalg.norm(0.5 / state.widths) < 2
