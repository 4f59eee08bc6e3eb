"""Arrays as other programs save them give what clean ones give."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import unyt
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text
from platforms import changes_a_mapped_file
from scipy import io, special

import pyatom
from pyatom import Grid, eigenstates, evolve, plot

X, Y, T = np.linspace(-9, 9, 60), np.linspace(-7, 8, 60), np.linspace(0, 1, 16)
BOX = [(-9, 9), (-7, 8)]
NM = 0.0529177210544


def coherent(x, t, a=2):
    phase = a * x * np.sin(t) - a * a * np.sin(2 * t) / 4 + t / 2
    return np.exp(-((x - a * np.cos(t)) ** 2) / 2 - 1j * phase)


LINE = coherent(X, T[:, None])
PLANE = xr.DataArray(
    LINE[:, :, None] * coherent(Y, T[:, None], -1)[:, None], {"t": T, "x": X, "y": Y}
)
BOWL = xr.DataArray((X[:, None] ** 2 + (Y - 1) ** 2) / 2, {"x": X, "y": Y})


def in_nanometres(array):
    return array.assign_coords({x: (x, array[x].data * NM, {"units": "nm"}) for x in "xy"})


@pytest.mark.parametrize(
    "make",
    [
        Grid,
        lambda da: Grid(da, da.coords),
        lambda da: Grid(da, {"x": X, "y": Y}, T),
        lambda da: Grid(da.drop_vars(["x", "y"]), [X, Y]),
        lambda da: Grid(da, [da.x, da.y], da.t),
        lambda da: Grid(own := da.rename(t="time").assign_coords(run=3), own.coords),
        lambda da: Grid(own := da.isel(y=slice(None, None, -1)), own.coords),
        lambda da: Grid(own := da.isel(y=slice(None, None, -1)), {"x": own.x, "y": own.y}),
        lambda da: Grid(in_nanometres(da)),
        lambda da: Grid(xr.concat([da, 2 * da], xr.DataArray(["up", "down"], dims="spin"))),
        lambda da: Grid(PLANE.data, PLANE.coords),
        lambda da: Grid(PLANE.data, {"t": T, "x": X, "y": Y}),
    ],
)
def test_a_grid_goes_by_the_names_of_dimensions(make):
    state = make(PLANE.transpose("y", "t", "x"))
    assert state.coordinates == ("x", "y")
    assert [state.exact(1)[x] for x in "xy"] == pytest.approx(np.cos(1) * np.array([2, -1]))


def test_so_does_one_frame_and_its_potential():
    frame = PLANE.isel(t=0).T
    in_ev = (27.211386246 * BOWL.T).assign_attrs(units="eV")
    assert Grid(frame, frame.coords, potential=in_ev).exact()["V"] == pytest.approx(4.5, rel=1e-4)
    with pytest.raises(ValueError, match="points that values has along y"):
        Grid(frame, [Y, X])
    with pytest.raises(ValueError, match="order is unclear"):
        Grid(frame.data, frame.coords)
    with pytest.raises(ValueError, match="another order"):
        Grid(frame.T[:, 5:], potential=BOWL.T.data[5:])


@pytest.mark.parametrize("spell", [lambda da: in_nanometres(da.T)[::-1], lambda da: da.T[1:-1, 1:]])
def test_the_solvers_go_by_them_too(spell):
    found = evolve(spell(PLANE[0]), spell(BOWL), BOX, 0.01, 48, 0.01, "wall").exact(0)
    assert [found[x] for x in "xyV"] == pytest.approx([2, -1, 4.5], rel=1e-3)


def test_dimensions_name_the_coordinates_of_a_solver():
    ground = eigenstates(BOWL.isel(x=0).rename(y="z"), BOX[1], 1, points=24)[0]
    assert ground.exact()["z"] == pytest.approx(1, abs=1e-3)
    found = evolve(PLANE[0].T.rename(x="z1", y="x2"), 0, BOX, 0.01, 48, 0.01, "wall").exact(0)
    assert list(found.items())[:2] == [("z1", pytest.approx(2)), ("x2", pytest.approx(-1))]


@pytest.mark.parametrize(
    ("psi0", "potential", "cause"),
    [
        (PLANE.data[0, :, 5:], BOWL.data[:, 5:].T, "another order"),
        (PLANE[0].T, BOWL.data, "order is unclear"),
        (PLANE[0, :, 9:], 0, "holds y from .* but the extent"),
        (PLANE[0].assign_coords(x=np.sinh(X / 3)), 0, "uneven"),
        (np.ma.masked_less(PLANE.data[0].real, 0.5), 0, "psi0 holds masked values"),
        (lambda x, y: (x / x.max(), (y, y)), 0, "equally long"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(psi0, potential, cause):
    with pytest.raises(ValueError, match=cause):
        evolve(psi0, potential, BOX, 0.1)


@pytest.mark.parametrize(("endpoint", "shift"), [(True, 0), (True, 1), (False, 1)])
def test_the_end_of_a_ring_may_be_repeated(endpoint, shift):
    x, ring = np.linspace(0, 2 * np.pi, 33, endpoint=endpoint), (0, 2 * np.pi)
    v = 3 * np.cos(x - shift)
    for given in (v, v[None], xr.DataArray(v, {"x": x})):
        energy = eigenstates(given, ring, 1, 32, "periodic")[0].energy
        assert energy == pytest.approx(special.mathieu_a(0, 12) / 8, rel=1e-4)
    # The packet is nothing at the joint, and only V shows how the points lie.
    packet = np.exp(-4 * (x - 3) ** 2)
    for state in (
        evolve(packet, v, ring, 0.01, 48, 0.01, "periodic"),
        Grid(packet, x, potential=v, boundary="periodic"),
    ):
        assert state.exact(0)["x"] == pytest.approx(3, abs=1e-4)
        assert state.exact(0)["V"] == pytest.approx(3 * np.cos(3 - shift) / np.e ** (1 / 32), 1e-3)


def test_a_kink_at_the_joint_is_repeated_but_an_even_function_at_midpoints_is_not():
    x = np.linspace(-6, 6, 41)
    assert eigenstates(x**2 / 2, (-6, 6), 1, 32, "periodic").energies == pytest.approx([0.5], 1e-3)
    packet = evolve(np.exp(-2 * x**2), 0, (-6, 6), 0.01, boundary="periodic")
    assert packet.exact(0)["x"] == pytest.approx(0, abs=1e-6)
    midpoints = (np.arange(32) + 0.5) * np.pi / 16
    (energy,) = eigenstates(3 * np.cos(midpoints), (0, 2 * np.pi), 1, 32, "periodic").energies
    assert energy == pytest.approx(special.mathieu_a(0, 12) / 8, rel=1e-4)


def test_v_loses_the_last_point_that_psi_repeats_even_if_it_jumps_there():
    x = np.linspace(0, 2 * np.pi, 65)
    psi = np.exp(-2 * np.cos(x) + 1j * np.sin(x))
    solved = evolve(psi, x, (0, 2 * np.pi), 0.01, 64, 0.01, "periodic")
    for state in (solved, Grid(psi, x, potential=x, boundary="periodic")):
        assert state.exact(0)["V"] == pytest.approx(np.pi, abs=1e-3)


@pytest.mark.parametrize("vectors", ["row", "column"])
def test_what_matlab_saves(tmp_path, vectors):
    io.savemat(tmp_path / "a.mat", {"psi": LINE, "x": X, "t": T, "V": X**2 / 2}, oned_as=vectors)
    saved = io.loadmat(tmp_path / "a.mat")
    clean = Grid(LINE, X, T, X**2 / 2)
    assert Grid(saved["psi"], {"x": saved["x"]}, saved["t"], saved["V"]) == clean
    assert Grid(saved["psi"], saved["x"], saved["t"], saved["V"]) == clean
    assert Grid(saved["psi"][:1], [saved["x"]]) == Grid(LINE[0], X)
    assert Grid(LINE * unyt.nm**-0.5, X, T, X**2 / 2) == clean


@pytest.mark.parametrize("rounding", [0, 2e-16, -2e-16, 1e-7, -1e-6])
def test_a_frame_that_a_restart_repeats_is_passed_over(rounding, tmp_path):
    order = [0, *range(8), 7, 7, *range(8, 16), 15]
    times = T[order] + rounding * (np.diff(order, prepend=-1) == 0)
    state = Grid(LINE[order].astype(np.complex128), X, times)
    run = pyatom.simulate(state, trajectories=4, seed=1, out=tmp_path / "run")
    assert run.trajectory.equals(
        pyatom.simulate(Grid(LINE, X, T), trajectories=4, seed=1).trajectory
    )
    assert pyatom.load(tmp_path / "run").state == state
    with pytest.raises(ValueError, match="frames 7 and 8 are both at"):
        Grid(LINE, X, np.where(np.arange(16) == 8, T[7] + rounding / 10, T))


def test_too_many_frames_are_refused_at_once():
    with pytest.raises(ValueError, match="10,000,000 frames, past the limit"):
        Grid(np.broadcast_to(LINE[0], (10**7, 60)), X, np.arange(10**7))


def mapped(path, amplitude):
    np.save(path, coherent(X, T[:, None], amplitude))
    return Grid(np.load(path, mmap_mode="r"), X, T)


@pytest.mark.parametrize("other", [LINE[:, ::-1], LINE[:1]], ids=["same size", "shorter"])
@changes_a_mapped_file
def test_a_memory_map_that_is_rewritten_is_noticed(tmp_path, other):
    path = tmp_path / "psi.npy"
    state, view = mapped(path, 1.9), np.load(path, mmap_mode="r")
    np.save(path, other)
    for more in ({}, {"out": tmp_path / "run"}):
        with pytest.raises(ValueError, match=r"psi\.npy no longer holds"):
            pyatom.simulate(state, **more)
    if other.size < view.size:
        with pytest.raises(ValueError, match=r"psi\.npy no longer holds"):
            Grid(view, X, T)
    assert pyatom.simulate(mapped(tmp_path / "again.npy", 1.9), trajectories=1).steps_done


@changes_a_mapped_file
def test_workers_name_a_file_that_is_replaced_or_missing(tmp_path):
    path = tmp_path / "psi.npy"
    state, given = mapped(path, 1.8), {"trajectories": 4, "seed": 1}
    assert len(pickle.dumps(state)) < LINE.nbytes
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        np.save(tmp_path / "new.npy", LINE[:, ::-1])
        path.rename(tmp_path / "old.npy")
        with pytest.raises(ValueError, match=r"cannot open .*psi\.npy"):
            pyatom.simulate(state, executor=pool, **given)
        (tmp_path / "new.npy").rename(path)
        with pytest.raises(ValueError, match="no longer holds"):
            pyatom.simulate(state, executor=pool, **given)
        here = pyatom.simulate(state, **given).trajectory
        (tmp_path / "old.npy").replace(path)
        assert pyatom.simulate(state, executor=pool, **given).trajectory.equals(here)


@pytest.mark.parametrize(
    "x",
    [
        np.linspace(0, 1, 41),
        np.linspace(0, 1, 41)[1:-1],
        np.linspace(0, 1, 41)[:-1],
        np.linspace(0, 1, 41)[1:],
        (np.arange(40) + 0.5) / 40,
    ],
)
def test_a_box_may_leave_out_the_points_on_its_walls(x):
    times = np.linspace(0, 0.2, 21)[:, None]
    modes = [np.sin(n * np.pi * x) * np.exp(-0.5j * (n * np.pi) ** 2 * times) for n in (1, 2)]
    still = Grid(modes[0][0], x, potential=3 * x)
    assert still.energy == pytest.approx(np.pi**2 / 2 + 1.5, rel=1e-4)
    run = pyatom.simulate(Grid(sum(modes), x, times), start=0.3, diffusion=0)

    def below(x, t):
        sines = np.sin(np.pi * x * np.arange(1, 5)) / (np.pi * np.arange(1, 5))
        return x - (sines[1] + sines[3]) / 2 + (sines[0] - sines[2]) * np.cos(1.5 * np.pi**2 * t)

    assert below(run.outcomes["x_end"][0], 0.2) == pytest.approx(below(0.3, 0), abs=1e-3)


def test_a_slope_at_a_wall_counts_in_the_kinetic_energy():
    x = np.linspace(0, 12, 121)
    run = pyatom.simulate(Grid(np.exp(-x), x), 2, trajectories=16, seed=1)
    assert run.summary().filter(quantity="T")["estimate"][0] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("^x.*$", "pattern"), ("*", "pattern"), ("", "printed"), ("step", "another column")],
)
def test_a_name_that_would_select_another_column_is_refused(name, cause):
    with pytest.raises(ValueError, match=cause):
        Grid(PLANE.data, {"x": X, name: Y}, T)
    with pytest.raises(ValueError, match=cause):
        eigenstates(0, {name: (0, 1)}, 1)


def test_t_is_never_a_coordinate():
    with pytest.raises(ValueError, match="would be the times"):
        Grid(PLANE.data, {"x": X, "t": Y}, T)


@pytest.mark.parametrize("name", ["$x$ and $y$", "a_{%#^\\"])
def test_any_other_name_is_drawn_as_text(name):
    state = Grid(PLANE.data, {name: X, "y": Y}, T)
    run = pyatom.simulate(state, trajectories=10, seed=1)
    for draw, given in ((plot.paths, run), (plot.deviation, run), (plot.field, state)):
        figure = draw(given, ax=Figure().add_subplot()).figure
        figure.draw_without_rendering()
        assert any(name in text.get_text().replace("\\$", "$") for text in figure.findobj(Text))
