"""Plots are in their run's units, have short titles, and let nothing cover or cut the data."""

import inspect

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import constants

import pyatom
from pyatom import plot

BOHR = constants.physical_constants["Bohr radius"][0]
HARTREE = constants.physical_constants["Hartree energy"][0]
TIME = constants.hbar / HARTREE
RUBIDIUM, OMEGA = 86.909 * constants.atomic_mass, 2 * np.pi * 100


def packet(x, t):
    return np.exp(-((x - 2 * t) ** 2) / (2 + 2j * t) + 2j * (x - t)) / np.sqrt(1 + 1j * t)


def gaussian(x, t, speed=2):
    return np.exp(-((x - speed * t) ** 2) / (1 + t**2)) / np.sqrt(np.pi * (1 + t**2))


def cells(image):
    """The middles of an image's cells, across and up."""
    (left, right, low, high), (rows, columns) = image.get_extent(), image.get_array().shape
    x, y = np.linspace(left, right, 2 * columns + 1), np.linspace(low, high, 2 * rows + 1)
    return x[1::2], y[1::2, None]


@pytest.fixture(scope="module")
def free():
    return pyatom.simulate(pyatom.Wavefunction(packet), 3, trajectories=40, diffusion=0, seed=1)


@pytest.fixture(scope="module")
def atom():
    return pyatom.simulate("3p+1", 400, dt=0.02, v_max=7, trajectories=8, seed=1, every=10)


@pytest.fixture(scope="module")
def trap():
    spring = RUBIDIUM * OMEGA**2 * BOHR**2 / HARTREE
    extent = ("-8 um", "8 um")
    return pyatom.eigenstates(lambda x: spring * x**2 / 2, extent, 1, mass="86.909 u")[0]


def test_every_plot_takes_units_and_details():
    for name in plot.__all__:
        parameters = inspect.signature(getattr(plot, name)).parameters
        assert (parameters["units"].default, parameters["details"].default) == (None, False), name


def test_a_trap_is_drawn_in_micrometres_and_milliseconds(trap):
    run = pyatom.simulate(trap, "5 ms", trajectories=20, seed=1)
    variance = constants.hbar / (2 * RUBIDIUM * OMEGA) * 1e12
    ax = plot.paths(run)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$t$ (ms)", "$x$ (μm)")
    rows = run.trajectory.filter(trajectory=0)["t", "x"].to_numpy()
    np.testing.assert_allclose(ax.lines[0].get_xydata(), rows * [TIME * 1e3, BOHR * 1e6], 1e-7)
    (histogram,) = plot.distributions(run).axes
    assert histogram.get_ylabel() == "$P(x)$ (1/μm)"
    behind = cells(ax.images[0])[1], ax.images[0].get_array()
    for x, found in (histogram.lines[0].get_data(), plot.field(trap).lines[0].get_data(), behind):
        exact = np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        np.testing.assert_allclose(found, exact, atol=0.003)
    x, potential = plot.field(trap, "V", units="Hz").lines[0].get_data()
    np.testing.assert_allclose(potential, 100 * x**2 / (4 * variance), 1e-6)


def test_a_weak_field_is_not_taken_for_a_flat_one():
    width = 1e-6 / BOHR
    state = pyatom.Wavefunction(
        lambda x, y: np.exp(-(x**2 + y**2) / (2 * width**2)),
        lambda x, y: (x**2 + y**2) / (2e5 * width**4),
        mass=1e5,
    )
    image = plot.field(state, "V").images[0]
    assert np.ptp(image.norm(image.get_array())) > 0.9


LENGTH, ENERGY, SPEED = BOHR * 1e9, HARTREE / constants.e * 1e3, BOHR / TIME * 1e-6
FS = TIME * 1e15


@pytest.mark.parametrize(
    ("name", "arguments", "panel", "factors", "ends"),
    [
        ("paths", (), 0, (LENGTH, LENGTH), ("(nm)", "(nm)")),
        ("distributions", (), 0, (LENGTH, 1 / LENGTH), ("(nm)", "(1/nm)")),
        ("convergence", ("theta",), 0, (1, 1), ("(rad)", "(1/rad)")),
        ("deviation", (), 0, (FS, 1), ("(fs)", "law")),
        ("tails", (), 0, (ENERGY, 1 / ENERGY), ("(meV)", "(1/meV)")),
        ("energies", (), 0, (FS, ENERGY), ("(fs)", "(meV)")),
        ("angular_momentum", (), 0, (FS, 1), ("(fs)", "(ħ)")),
        ("circulation", (), 0, (FS, SPEED), ("(fs)", "(nm/fs)")),
        ("dipole", (), 0, (FS, LENGTH), ("(fs)", "(nm)")),
        ("mean", ("V", "-1 eV"), 0, (FS, ENERGY), ("(fs)", "(meV)")),
        ("ensemble", ("r", 12.5), 0, (FS, LENGTH), ("(fs)", "(nm)")),
        ("correlation", ("x", "V", 4), 1, (FS, LENGTH * ENERGY * FS), ("(fs)", "× meV × fs)")),
    ],
)
@pytest.mark.filterwarnings("ignore::pyatom.AccuracyWarning")
def test_every_curve_is_in_the_units_of_its_axes(atom, name, arguments, panel, factors, ends):
    draw = getattr(plot, name)
    atomic, shown = (
        draw(atom, *arguments, units=x).figure.axes[panel] for x in (None, "nm fs meV")
    )
    assert shown.get_xlabel().endswith(ends[0])
    assert shown.get_ylabel().endswith(ends[1])
    assert shown.lines
    for before, after in zip(atomic.lines, shown.lines, strict=True):
        own = factors if before.get_transform() == atomic.transData else (1, factors[1])
        np.testing.assert_allclose(after.get_xydata(), before.get_xydata() * own, 1e-7)


def test_the_area_of_an_outcome_is_its_share_and_a_spike_is_set_apart(free):
    stop = {"screen": lambda x: x > 6}
    run = pyatom.simulate(free.state, 3, trajectories=200, stop=stop, diffusion=0, seed=1)
    ax, stopped = plot.outcomes(run, units="as"), run.outcomes["stopped"].is_not_null().mean()
    heights, edges, _ = ax.patches[1].get_data()
    assert heights @ np.diff(edges) == pytest.approx(stopped)
    assert ax.get_legend().texts[-1].get_text() == f"exactly 72.57: {1 - stopped:.1%}"
    (edge,) = plot.paths(run, units="nm").collections
    assert edge.get_paths()[0].vertices[:, 1] == pytest.approx(6 * LENGTH, abs=0.002)


@pytest.mark.parametrize("backward", [False, True])
def test_paths_lie_over_the_density_of_each_moment(free, backward):
    run = (
        pyatom.simulate(free.state, 3, t0=3, backward=True, trajectories=9, seed=1)
        if backward
        else free
    )
    ax = plot.paths(run)
    t, x = cells(ax.images[0])
    np.testing.assert_allclose(ax.images[0].get_array(), gaussian(x, t), atol=1e-4)
    assert ("backward" in ax.get_title()) == backward


@pytest.fixture(scope="module")
def in_space():
    return pyatom.Wavefunction(
        lambda x, y, z, t: packet(x, t) * np.exp(-(y**2 + z**2) / (2 + 2j * t)) / (1 + 1j * t)
    )


def difference(image, exact):
    return np.abs(image.get_array() - exact).sum() / exact.sum()


def test_a_plane_has_the_last_density_integrated_along_its_depth(in_space):
    ax = plot.paths(pyatom.simulate(in_space, 1, trajectories=5, diffusion=0, seed=1))
    assert ax.child_axes[0].get_ylabel().startswith("$|\\psi|^2$ at t = 1 ħ/Eh\nintegrated over z")
    x, y = cells(image := ax.images[0])
    last, first = (difference(image, gaussian(x, t) * gaussian(y, t, 0)) for t in (1, 0))
    assert last < 0.08 < 0.5 < first


# Each value rests on 100 rows, or on thousands of draws, and so has a noise of 10%, or of 3%.
@pytest.mark.parametrize(("paths", "noise"), [(4000, 0.1), (5, 0.03)])
def test_one_coordinate_of_several_has_its_density_against_time(in_space, paths, noise):
    run = pyatom.simulate(in_space, 1, trajectories=paths, diffusion=0, seed=1)
    t, x = cells(image := plot.paths(run, "tx", count=2).images[0])
    assert difference(image, gaussian(x, t)) < 2 * noise
    assert difference(image, gaussian(x, 1 - t)) > 0.5


def test_an_absorber_is_shown_where_it_is():
    state = pyatom.evolve(
        lambda x: packet(x, 0), lambda x: -2j * np.exp(-((x - 3) ** 2)), (-12, 20), 2
    )
    ax = plot.paths(pyatom.simulate(state, trajectories=20, seed=1))
    assert {"absorbed", "absorber"} <= {text.get_text() for text in ax.get_legend().texts}
    tint = ax.images[-1]
    x, shade = cells(tint)[1].ravel(), tint.get_array()[:, 0]
    assert np.average(x, weights=shade) == pytest.approx(3, abs=0.05)


def test_a_title_says_little_unless_asked(free, atom):
    assert plot.paths(free).get_title() == "Bohmian paths"
    assert plot.energies(atom).get_title() == "Nelson's paths, 3p+1"
    assert plot.field(free.state, t="1 fs").get_title() == "t = 1 fs"
    detailed = plot.paths(free, details=True).get_title().splitlines()
    assert detailed == ["Bohmian paths", "ψ(x, t)", "30 of 40 paths, 3 ħ/Eh, diffusion 0, seed 1"]
    with pytest.raises(ValueError, match="'parsnips' is no known unit"):
        plot.paths(free, units="nm parsnips")


def test_no_dot_is_cut_and_no_key_covers_the_axes(free):
    box = pyatom.Wavefunction(lambda x: np.sin(np.pi * x), extent=(0, 1), boundary="wall")
    at_a_wall = pyatom.simulate(box, 1, start=0.001, diffusion=0, seed=1)
    for run in (free, at_a_wall):
        ax = plot.paths(run, ax=Figure((7, 4), layout="constrained").add_subplot())
        ax.figure.draw_without_rendering()
        dots = [line.get_window_extent() for line in ax.lines if line.get_marker() == "o"]
        assert dots
        assert all(ax.bbox.contains(*dot.min) and ax.bbox.contains(*dot.max) for dot in dots)
        keys = [own.get_tightbbox() for own in (*ax.child_axes, ax.get_legend()) if own]
        assert all(key.count_overlaps([ax.bbox, *keys]) == 1 for key in keys)


def test_shared_axes_hold_every_panel_and_the_density_has_no_edge():
    state = pyatom.Wavefunction(lambda x: np.exp(-(x**2) / 2), lambda x: x**2 / 2)
    wide, narrow = Figure().subplots(1, 2, sharey=True)
    plot.paths(pyatom.simulate(state, 20, seed=1), ax=wide)
    assert [text.get_text() for text in wide.get_legend().texts] == ["potential"]
    limits, still = wide.get_ylim(), pyatom.simulate(state, 1, start=0.1, diffusion=0, seed=1)
    plot.paths(still, colour="black", keys=False, ax=narrow)
    assert wide.get_ylim() == limits
    assert (narrow.lines[0].get_color(), narrow.child_axes, narrow.get_legend()) == (
        "#000000",
        [],
        None,
    )
    density = wide.images[0].get_array()
    assert density[[0, -1]].max() < 1e-3 * density.max()


def test_a_detector_is_tinted_beside_the_far_stronger_edge_of_its_box():
    packet = pyatom.evolve(
        lambda x: np.exp(-((x + 10) ** 2) / 8 + 2j * x),
        lambda x: -1j / (1 + np.exp(12 - 2 * x)),
        extent=(-30, 16),
        duration=16,
    )
    ax = pyatom.plot.paths(pyatom.simulate(packet, trajectories=30, diffusion=0, seed=1), count=30)
    (tint,) = (image for image in ax.images if image.cmap.name == "absorber")
    shade = tint.get_array()[:, 0]
    inside, before = np.interp([8, -5], np.linspace(*tint.get_extent()[2:], len(shade)), shade)
    assert inside > 0.9
    assert before < 0.01
