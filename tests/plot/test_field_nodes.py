"""`plot.field` shows the quantum potential, and marks the nodes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyatom
from pyatom import plot


def bell(x, y):
    return np.exp(-(x**2 + y**2) / 2)


def pixels(ax):
    """Return the places along both axes, and the values."""
    (image,) = ax.images
    (left, right, bottom, top), values = image.get_extent(), image.get_array()
    x, y = np.linspace(left, right, len(values)), np.linspace(bottom, top, len(values))
    return x, y[:, None], values


def test_q_of_a_vortex_is_shown_between_its_pole_and_its_tail():
    ax = plot.field(pyatom.Wavefunction(lambda x, y: (x + 1j * y) * bell(x, y)), "Q")
    x, y, values = pixels(ax)
    squared = x**2 + y**2
    assert_allclose(values, 2 - squared / 2 - 0.5 / squared, rtol=1e-8, atol=1e-10)
    low, high = np.quantile(ax.images[0].norm(values).data, [0.05, 0.95])
    assert 0 < low < 0.3 < 0.65 < high < 1


def test_q_is_shown_with_spin_and_unequal_masses_and_for_atoms():
    state = pyatom.Wavefunction(
        lambda x, y: (np.cos(x) * bell(x, y), np.sin(x) * bell(x, y)), mass=(1, 4)
    )
    x, y, values = pixels(plot.field(state, "quantum_potential"))
    assert_allclose(values, (1 - x**2) / 2 + (1 - y**2) / 8, atol=1e-10)
    x, y, values = pixels(plot.field("2s", "Q"))
    assert_allclose(values, 1 / np.hypot(x, y) - 1 / 8, atol=1e-8)
    assert pixels(plot.field("3dxy", "Q", "xz"))[2].mask.all()


def test_q_is_left_out_where_a_grid_is_faint():
    line = np.linspace(-10, 10, 101)
    state = pyatom.Grid(bell(line[:, None], line), {"x": line, "y": line})
    x, y, values = pixels(plot.field(state, "Q", extent=9))
    assert values.mask[np.hypot(x, y) > 4.4].all()
    assert not values.mask[np.hypot(x, y) < 4.2].any()
    assert np.abs(values - (1 - (x**2 + y**2) / 2)).max() < 0.02


def test_the_nodes_in_view_are_marked_by_winding():
    state = pyatom.Wavefunction(
        lambda x, y: (x + 1j * y - 1j) ** 2 * (x - 1 - 1j * y) * (x + 1j * y - 9) * bell(x, y)
    )
    for plane, order in (("xy", 1), ("yx", -1)):
        ax = plot.field(state, "S", plane)
        marks = {line.get_label(): line.get_xydata()[0, ::order] for line in ax.lines}
        assert [key.get_text() for key in ax.get_legend().texts] == [*marks] == ["+2", "−1"]
        assert_allclose([*marks.values()], [[0, 1], [1, 0]], atol=1e-12)
        assert ax.lines[0].get_markerfacecolor() != ax.lines[1].get_markerfacecolor()
    for bare in (plot.field(state, nodes=False), plot.field(pyatom.Wavefunction(bell))):
        assert not bare.lines
        assert bare.get_legend() is None
    with pytest.raises(TypeError, match="nodes"):
        plot.field(state, nodes="no")


def test_many_marks_leave_the_picture_in_view():
    state = pyatom.Wavefunction(
        lambda x, y: np.sin(10 * x) + 1j * np.sin(10 * y),
        extent=[(0, 2 * np.pi)] * 2,
        boundary="periodic",
    )
    ax = plot.field(state)
    ax.figure.draw_without_rendering()
    assert sum(len(line.get_xdata()) for line in ax.lines) == 400
    side = max(line.get_markersize() for line in ax.lines) * ax.figure.dpi / 72
    assert 400 * side**2 < 0.2 * ax.bbox.width * ax.bbox.height
