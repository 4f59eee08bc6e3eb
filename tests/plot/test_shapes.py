"""Default pictures show the shape that a textbook gives, and nothing is cut off."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy import ndimage

import pyatom
from pyatom import plot

POSITIVE, NEGATIVE = "#E8691A", "#2A8FD0"
ELECTRONS = "#0072B2", "#D55E00"


def filled(state, count=40_000):
    return pyatom.simulate(state, steps=0, trajectories=count, seed=1, snapshots=1)


def patches(ax, colour):
    """The sizes of the pieces of a cloud that have this hue, largest first, in % of the picture."""
    pixels = ndimage.gaussian_filter(np.asarray(ax.images[0].get_array()), (2, 2, 0))
    hue = np.array(to_rgb(colour)) - np.mean(to_rgb(colour))
    labels, _ = ndimage.label(pixels @ hue / (hue @ hue) > 0.4)
    sizes = 100 * np.bincount(labels.ravel())[1:] / labels.size
    return sorted(sizes[sizes > 0.4], reverse=True)


def signs(ax):
    return tuple(len(patches(ax, colour)) for colour in (POSITIVE, NEGATIVE))


@pytest.mark.parametrize(
    ("name", "lobes"), [("2px", (1, 1)), ("3pz", (2, 2)), ("3dz2", (2, 1)), ("sp3", (1, 1))]
)
def test_a_cloud_has_its_lobes_with_their_signs(name, lobes):
    ax = plot.cloud(filled(name))
    assert signs(ax) == lobes
    if name == "sp3":
        assert patches(ax, POSITIVE)[0] > 2 * patches(ax, NEGATIVE)[0]


@pytest.mark.parametrize("name", ["3dxy", "3dx2-y2"])
def test_a_clover_has_four_leaves_which_the_papers_cut_hides(name):
    def leaves(ax):
        pixels = np.asarray(ax.images[0].get_array())
        angle = np.linspace(0, 2 * np.pi, 200)
        ring = pixels[tuple((200 + 75 * np.array([np.sin(angle), np.cos(angle)])).astype(int))]
        warmth = ring[:, 0] - ring[:, 2]
        sides = np.sign(warmth[np.abs(warmth) > 0.25])
        return np.sum(sides != np.roll(sides, 1))

    run = filled(name)
    assert leaves(plot.cloud(run)) == 4 > leaves(plot.cloud(run, cutaway=True))


def test_shells_are_round_and_the_papers_cut_is_not():
    def oblong(ax):
        ink = 1 - np.asarray(ax.images[0].get_array()).min(axis=-1)
        line = np.linspace(-1, 1, len(ink)) ** 2
        return abs(np.log((ink.sum(axis=0) @ line) / (ink.sum(axis=1) @ line)))

    run = filled("3s")
    assert oblong(plot.cloud(run)) < 0.08 < oblong(plot.cloud(run, cutaway=True))


def test_the_cutaway_shows_the_node():
    ax = plot.cloud(filled("2p0", 100_000), cutaway=True, elevation=0, colour="r")
    ink = 1 - np.asarray(ax.images[0].get_array())[:, 170:230].mean(axis=(1, 2))
    assert ink[198:202].mean() < 0.25 * ink[250:270].mean()


def test_one_lobe_of_an_ion_says_both():
    run = pyatom.simulate(pyatom.state("3d0", 2), steps=2000, seed=1)
    with pytest.warns(pyatom.AccuracyWarning, match="one lobe"):
        title = plot.cloud(run).get_title()
    assert "never left one lobe" in title
    assert "Z = 2" in title


@pytest.mark.parametrize(
    ("name", "bright"), [("3dxy", 4), ("3dx2-y2", 4), ("4fxyz", 4), ("2py", 2), ("3s", 3)]
)
def test_a_field_passes_through_the_lobes_and_shows_each(name, bright):
    image = plot.field(name).images[0]
    assert image.norm.vmin == 0
    assert ndimage.label(image.norm(image.get_array()) > 0.25)[1] == bright


def test_a_nodal_plane_is_named_and_has_no_negative_density():
    ax = plot.field("3dxy", plane="xz")
    assert "vanishes" in ax.get_title()
    assert ax.images[0].norm.vmin >= 0


@pytest.mark.parametrize("state", ["30s", pyatom.state("1s", 92)], ids=["large", "small"])
def test_no_label_is_cut_off(state):
    for ax in (plot.cloud(filled(state, 2000)), plot.field(state)):
        ax.figure.draw_without_rendering()
        drawn, page = ax.get_tightbbox(), ax.figure.bbox
        assert page.contains(*drawn.min)
        assert page.contains(*drawn.max)


def test_two_electrons_have_two_colours_about_their_nuclei():
    def pair(x1, y1, x2, y2):
        return np.exp(-((x1 - 2) ** 2 + y1**2 + (x2 + 2) ** 2 + y2**2))

    state = pyatom.Wavefunction(pair, nuclei=[(2, 0), (-2, 0)])
    run = pyatom.simulate(state, steps=10, trajectories=500, seed=1)
    cloud, paths = plot.cloud(run), plot.paths(run)
    pixels = np.asarray(cloud.images[0].get_array())
    left, right = cloud.get_xlim()
    for electron, x in enumerate([2, -2]):
        colour = ELECTRONS[electron]
        found = pixels[200, round(400 * (x - left) / (right - left))]
        np.testing.assert_allclose(found, to_rgb(colour), atol=0.1)
        line = paths.lines[2 * electron]
        assert line.get_color() == colour
        own = run.trajectory.filter(trajectory=0)[f"x{electron + 1}"]
        np.testing.assert_array_equal(line.get_xdata(), own)
    for ax in (cloud, paths):
        np.testing.assert_array_equal(ax.lines[-1].get_xydata(), [(2, 0), (-2, 0)])
