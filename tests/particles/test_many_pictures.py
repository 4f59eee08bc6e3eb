"""Pictures of many particles show one configuration, over the one-body density."""

import numpy as np
import polars as pl
import pytest
from many_helpers import boson_run, bosons, fermion_starts, fermions, places
from PIL import Image
from view.view_helpers import unpacked

import pyatom
from pyatom import plot


@pytest.fixture(scope="module")
def line():
    starts = fermion_starts(100)
    return pyatom.simulate(fermions(), 0.3, start=starts, trajectories=100, seed=1)


@pytest.fixture(scope="module")
def plane():
    return boson_run(20, 5, 2, 4, dt=0.01)


def drawn(ax):
    return [own.get_xydata() for own in ax.lines if own.get_marker() == "None"]


def first_path(run):
    return places(run.trajectory.filter(trajectory=0), run.state)


def test_on_a_line_one_path_is_ten_world_lines(line):
    ax = plot.paths(line)
    np.testing.assert_equal(np.array(drawn(ax))[..., 1].T, first_path(line)[..., 0])
    (both,) = drawn(plot.paths(line, ("x1", "x2"), count=1))
    np.testing.assert_equal(both, first_path(line)[:, :2, 0])


def test_in_a_plane_all_of_a_path_is_drawn_and_its_end_stands_out(plane):
    lines, path = drawn(plot.paths(plane)), first_path(plane).swapaxes(0, 1)
    faint, latest = np.array(lines[:5]), np.array(lines[5:])
    assert 10 <= latest.shape[1] < path.shape[1] / 2
    np.testing.assert_equal(np.hstack([faint[:, :0:-1], latest]), path)


def test_the_cloud_on_a_line_holds_every_particle_at_every_time(line):
    (image,) = plot.cloud(line).images
    density, (*_, low, high) = image.get_array(), image.get_extent()
    assert density.shape[1] == line.steps_done + 1
    assert density.mean(axis=0).data * (high - low) == pytest.approx(10, rel=0.01)
    with pytest.raises(ValueError, match="lies on a line"):
        plot.cloud(line, azimuth=3)


def test_a_field_is_the_one_body_density():
    (curve,) = drawn(plot.field(bosons(2, 1)))
    x, density = curve.T
    # Each value rests on some 20,000 places, or on fewer where the density is lower.
    assert density == pytest.approx(2 * np.exp(-x * x) / np.pi**0.5, abs=0.04)
    ax = plot.field(bosons(2, 2))
    assert ax.images[0].get_array().max() == pytest.approx(2 / np.pi, rel=0.08)
    assert plot.field(bosons(2, 1), "V").get_xlabel() == "$x_{1}$ ($a_0$)"
    with pytest.raises(ValueError, match="at most three coordinates"):
        plot.field(bosons(2, 2), "V")


def test_histograms_are_of_the_particles_together(plane):
    labels = [ax.get_xlabel() for ax in plot.distributions(plane, instant=True).axes]
    assert labels == [
        f"{name} ($a_0$)"
        for name in (
            "$x$",
            "$y$",
            "distance from the origin, $r$",
            "distance between two, $r_{ij}$",
        )
    ]
    assert plot.convergence(plane, "pair_distance", cumulative=False).axes[2].get_xlim()[0] == 0


def test_numbered_particles_can_be_pooled_at_an_instant():
    pair = pyatom.Wavefunction(lambda z1, z2: np.exp(-((z1 - 3) ** 2) - (z2 + 3) ** 2))
    run = pyatom.simulate(pair, steps=1, trajectories=200, seed=1)
    (ax,) = plot.convergence(run, "pair_distance", [0], instant=True).axes
    density, edges, _ = ax.patches[0].get_data()
    distances = run.trajectory.filter(step=0).select(abs(pl.col("z1") - pl.col("z2")))
    assert density == pytest.approx(np.histogram(distances, edges, density=True)[0])
    with pytest.raises(ValueError, match="give instant=True"):
        plot.convergence(run, "pair_distance")


def test_the_viewer_moves_the_particles_of_one_path_together(line, plane):
    for run in (line, plane):
        data, _, positions = unpacked(pyatom.view(run, duration=run.settings.duration))
        (panel,) = data["panels"]
        shown = np.hstack([positions(own["places"]) for own in panel["paths"]])
        path = first_path(run)
        assert shown[..., : path.shape[-1]] == pytest.approx(path, abs=2e-3)
        assert [own["name"] for own in data["colourMaps"]] == ["density"]


def packet(x, k, t):
    return (1 + 0.5j * t) ** -0.5 * np.exp(
        -((x - k * t) ** 2) / (4 + 2j * t) + 1j * k * (x - k * t / 2)
    )


def singlet(a, b, t):
    return [[0, packet(a, 2, t) * packet(b, -2, t)], [-packet(a, -2, t) * packet(b, 2, t), 0]]


def test_each_particle_is_coloured_by_its_own_spin():
    state = pyatom.Wavefunction(lambda z, t: singlet(*z, t), particles=2)
    data, array, positions = unpacked(
        pyatom.view(pyatom.simulate(state, 3, trajectories=40, seed=1))
    )
    (cloud,), names = data["clouds"], [own["name"] for own in data["colourMaps"]]
    assert names[0] == "spin s_z"
    z, levels = positions(cloud["places"])[-1, :, 0], array(cloud["levels"][0], np.uint8)[-80:]
    np.testing.assert_equal(levels > 127, z > 0)
    last = [array(own["spin"], np.int8)[-1] for own in data["panels"][0]["paths"]]
    assert sorted(last) == [-127, 127]


def test_a_point_of_two_particles_is_coloured_by_either_spin():
    state = pyatom.Wavefunction(lambda z1, z2, t: singlet(z1, z2, t))
    run = pyatom.simulate(state, 3, trajectories=40, seed=1)
    for colour, orange_on_the_right in (("s_z1", True), ("s_z2", False)):
        pixels = plot.cloud(run, colour=colour).images[0].get_array()
        redness = (pixels[..., 0] - pixels[..., 2]).sum(axis=0)
        assert (redness[250:].sum() > 0 > redness[:150].sum()) == orange_on_the_right


@pytest.mark.parametrize(("source", "view"), [("line", "cloud"), ("plane", "circulation")])
def test_a_movie_moves_one_configuration(source, view, request, tmp_path):
    run = request.getfixturevalue(source)
    with Image.open(plot.movie(run, tmp_path / "a.gif", view, frames=2, width=300)) as gif:
        frames = [np.asarray(gif.seek(k) or gif.convert("RGB"), int)[40:] for k in range(2)]
    # Only the first path's particles are vivid, beside keys that stand still.
    first, last = (np.ptp(own, axis=-1) > 80 for own in frames)
    assert (last & (np.abs(frames[1] - frames[0]).max(axis=-1) > 60) & ~first).sum() > 10


def test_arrivals_are_of_all_the_particles():
    state, start = bosons(5, 2), np.zeros((5, 2))
    passage = pyatom.first_passage(
        state, lambda r: r.max() > 1, start=start, trajectories=9, seed=1
    )
    np.testing.assert_equal(
        plot.arrivals(passage).lines[0].get_xydata(), places(passage.times, state).reshape(-1, 2)
    )


@pytest.mark.parametrize("name", ["angular_momentum", "circulation", "dipole", "sphere", "tails"])
def test_pictures_of_one_electron_say_why_not(name, plane):
    with pytest.raises(ValueError, match=r"needs|eigenstates"):
        getattr(plot, name)(plane)
