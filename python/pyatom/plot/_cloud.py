"""The points that a run visited, summed into pixels so that any number of them draws at once."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, zoom

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _camera, _colouring, _one_body, _potential, _rows, _runs, _style
from pyatom.plot._camera import Camera, Sample
from pyatom.plot._colouring import Colouring
from pyatom.plot._filming import within
from pyatom.plot._stage import Stage, refuse
from pyatom.states._parts.values import Complexes
from pyatom.units import Quantity, read_degrees

# The depth of the layer behind each cut face that is drawn in full colour, over the view's reach.
_SKIN = 0.04
# The share of the points that the lit surface of a whole cloud encloses.
_ENCLOSED = 0.6
# A layer that is fainter than this cannot be seen, and is not worth its time.
_FAINTEST = 0.02
_MOST_ROWS = 100_000
# Where the small axes meet, and their length, as shares of the picture.
_CORNER, _ARM = 0.115, 0.065
_LIGHT = np.array([0.72, 0.55, -0.42])  # towards the viewer, upwards and to the right


class _Bins:
    """The number of points in each cell of a square or cube from −1 to 1, and their tones."""

    def __init__(self, side: int, dimensions: int) -> None:
        self._shape, self._side = (side,) * dimensions, side
        self._sums = np.zeros((3, side**dimensions), np.float32)

    @property
    def total(self) -> float:
        return float(self._sums[0].sum())

    def add(self, spots: Floats, tones: Complexes) -> None:
        inside = np.abs(spots).max(axis=1) < 1 - 1e-9
        cells = ((spots[inside] + 1) * self._side / 2).astype(np.int64)
        index, tones = np.ravel_multi_index(tuple(cells.T[::-1]), self._shape), tones[inside]
        for sums, weights in zip(self._sums, (None, tones.real, tones.imag), strict=True):
            sums += np.bincount(index, weights, len(sums))

    def blurred(self, width: float) -> tuple[Floats, Complexes]:
        """Return the counts and the mean tones, with the last coordinate first."""
        count, real, imaginary = (
            gaussian_filter(sums.reshape(self._shape), width, truncate=3) for sums in self._sums
        )
        return count, (real + 1j * imaginary) / np.maximum(count, 1e-20)


class Projection:
    """An orthographic view that gathers points.

    Seen through, a cloud hides its nodes. So it is drawn pale, and over it in full colour either
    the points just behind the faces of its cut or, if it is whole, its dense part, lit from a side.
    Several electrons share their space, and so are only seen through.
    """

    def __init__(
        self, sample: Sample, camera: Camera, colouring: Colouring, pixels: int, cells: int
    ) -> None:
        self._sample, self._camera, self._colouring = sample, camera, colouring
        self._stage, self._pixels, self._cells = sample.stage, pixels, cells
        self.screen = camera.direction.frame[:2]
        self._trace, self._haze, self._faces = (_Bins(pixels, 2) for _ in range(3))
        lit = not (self._stage.flat or self._stage.several or len(camera.faces))
        self._solid = _Bins(cells, 3) if lit else None

    def add(self, points: Floats, tones: Complexes, *, faint: bool = False) -> None:
        """Gather points (count, axis). Those still to come in a movie are `faint`, and not cut."""
        scaled = (self._stage.places(points) - self._sample.centre) / self._sample.reach
        scaled, tones = scaled.reshape(-1, 3), np.broadcast_to(tones, scaled.shape[:2]).ravel()
        spots = scaled @ self._camera.direction.frame.T
        if faint:
            self._trace.add(spots[:, :2], tones)
            return
        if self._solid:
            self._solid.add(spots, tones)
        if len(self._camera.faces):
            depth = -np.min(self._camera.faces @ scaled.T, axis=0)
            skin = (depth >= 0) & (depth < _SKIN)
            self._faces.add(spots[skin, :2], tones[skin])
            spots, tones = spots[depth >= 0], tones[depth >= 0]
        self._haze.add(spots[:, :2], tones)

    def _see_through(self, bins: _Bins, share: float) -> tuple[Floats, Floats]:
        # Blur over about the distance between points, so that a sparse layer is not just dust.
        blur = 0.5 * self._pixels / np.sqrt(bins.total / share)
        count, tones = bins.blurred(float(np.clip(blur, 0.6, self._pixels / 160)))
        typical = np.exp(np.average(np.log(count + 1e-30), weights=count)) / share
        if self._colouring.name == _colouring.DENSITY:
            high = np.quantile(count, 0.97, weights=count, method="inverted_cdf") / share
            tones = np.asarray(count / high, complex)
            if self._stage.elements:
                # A core may be a thousand times denser than the bonds.
                low = min(_one_body.faintest(self._stage, count) / share, high / 2)
                tones = np.asarray(np.log(np.maximum(count / low, 1)) / np.log(high / low), complex)
        # An outer electron is spread far more thinly than an inner one.
        depth = 2.2 * (count / typical) ** (0.5 if self._stage.several else 1)
        return -np.expm1(-depth)[..., None], self._colouring.colours(tones)

    def _lit(self, bins: _Bins, share: float) -> tuple[Floats, Floats]:
        blur = self._cells / 100 * np.clip(150 / np.cbrt(bins.total), 1.5, 2.5)
        count, tones = bins.blurred(float(blur))
        levels = np.sort(count[count > 0], axis=None)
        level = levels[np.cumsum(levels, dtype=float).searchsorted((1 - _ENCLOSED) * bins.total)]
        # From the viewer inwards, each cell takes its part of the light that is left.
        thickness = np.minimum(count[::-1] / level, 3) ** 4 * (share * 40 / len(count))
        seen = np.exp(thickness - np.cumsum(thickness, axis=0)) * -np.expm1(-thickness)
        seen, opacity = seen[::-1], seen.sum(axis=0)
        inwards: NDArray[np.float32] = np.array(np.gradient(gaussian_filter(count, 1)))
        facing = -np.tensordot(_LIGHT, inwards, 1) / (np.linalg.norm(inwards, axis=0) + 1e-20)
        light, tone = (
            (seen * values).sum(axis=0) / np.maximum(opacity, 1e-20)
            for values in (np.maximum(facing, 0), tones)
        )
        colours = self._colouring.colours(tone) * (0.45 + 0.6 * light[..., None])
        layer = np.dstack([opacity, colours + 0.3 * light[..., None] ** 10])
        factor = self._pixels / len(layer)
        layer = zoom(layer, (factor, factor, 1), order=1, grid_mode=True, mode="nearest").clip(0, 1)
        return layer[..., :1], layer[..., 1:]

    def image(self, share: float = 1.0) -> Floats:
        """Return RGB pixels. A `share` below one thins the cloud, for one that is still filling."""
        image = np.ones((self._pixels, self._pixels, 3))
        covered = bool(self._solid or len(self._camera.faces))
        layers = [
            (self._trace, self._see_through, 1.0, 0.25 * (1 - share)),
            (self._haze, self._see_through, share, 1 - 0.75 * share**4 * covered),
            (self._faces, self._see_through, share, 1.0),
            (self._solid, self._lit, share, share**4),
        ]
        for bins, render, filled, strength in layers:
            if bins and strength > _FAINTEST and bins.total:
                opacity, colours = render(bins, filled)
                image += strength * opacity * (colours - image)
        return image

    def show(self, ax: Axes, image: Floats | NDArray[np.uint8], t: float) -> None:
        """Show an `image` of this view, with the axes and the scenery at a time."""
        stage, reach = self._stage, self._sample.reach
        corners = np.add.outer([-reach, reach], self.screen @ self._sample.centre)
        extent = tuple(corners.T.ravel() / stage.length.size)
        ax.imshow(image, origin="lower", extent=extent, interpolation="bilinear")
        if stage.flat:
            stage.draw_plates(ax)
        else:
            self._draw_axes(ax)
        stage.draw_landmarks(ax, self.screen)
        stage.label(ax, corners, self.screen)
        if stage.flat:
            _potential.draw(ax, stage, t, outline=True)

    def _draw_axes(self, ax: Axes) -> None:
        """Show how the axes lie, in a corner that the cloud leaves free."""
        # Axes whose tips fall together share a label.
        tips: dict[str, Floats] = {}
        for name, tip in zip(map(_style.symbol, self._stage.names), self.screen.T, strict=True):
            if np.linalg.norm(tip) > 0.2:
                ax.plot(
                    *(_CORNER + np.outer(tip, [0, _ARM])), "0.25", lw=0.8, transform=ax.transAxes
                )
                spot = tip + 0.4 * tip / np.linalg.norm(tip)
                near = next((x for x in tips if np.linalg.norm(tips[x] - spot) < 0.55), None)
                tips[f"{near},{name}" if near else name] = tips.pop(near) if near else spot
        for name, spot in tips.items():
            x, y = _CORNER + _ARM * spot
            ax.text(x, y, f"${name}$", ha="center", va="center", transform=ax.transAxes)


def cloud(
    run: Run,
    until: Quantity | None = None,
    *,
    cutaway: bool | None = None,
    azimuth: float | None = None,
    elevation: float | None = None,
    colour: str | None = None,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw all kept positions as a cloud, with a view and a cut that show the state's shape.

    Parameters
    ----------
    run : Run
        In two or three coordinates, or of several particles, whose cloud is their one-body density.
        On a line, that of ``particles=`` is drawn against time.
    until : float or str, optional
        In atomic units or with a unit; by default the whole run.
    cutaway : bool, optional
        True removes the quarter that faces the viewer, as the paper does, and False nothing. By
        default a state with shells inside shells is cut in half, and any other is left whole.
    azimuth, elevation : float, optional
        The direction of the viewer, in degrees: about z from the x axis, and above the xy plane.
        By default it is chosen from the state. With one of them, or with ``cutaway=True``, those
        not given are 45 and 15.
    colour : {"sign", "phase", "r", "electron", "density", "spin", "s_x", "s_y", "s_z"}, optional
        "sign" and "phase" are the same: a real ψ shows its sign, and a complex one its phase. That
        is the default, but it is "r" if the state moves or its phase is too fine to see. Several
        particles get "electron", also called "particle", or "density" if they were given as
        ``particles=`` and are alike. With spin it is any component that varies, or "r". Each
        particle shows its own spin, and a name such as "s_z2" colours all by that one's. A
        `Molecule` gets "density", under the last places of the first path's electrons, and "spin"
        shows where those with spin up or down prevail.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those of the run.
    details : bool
        Add to the title how the run was made.
    ax : matplotlib Axes, optional
        Ordinary two-dimensional axes.

    Returns
    -------
    matplotlib Axes
    """
    end, stage = _runs.read_until(_runs.read(run, stepped=False), until), Stage(run.state)
    shown = run.units.showing(units)
    when = "" if until is None else f"up to {_runs.moment(run, shown, end)}"
    title = _runs.title(run, shown, checks.flag("details", details), end, when)
    if stage.crowd and len(stage.names) == 1:
        if any(own is not None for own in (cutaway, azimuth, elevation, colour)):
            options = "cutaway, azimuth, elevation and colour"
            raise ValueError(f"{run.state.name} lies on a line: leave out {options}")
        _one_body.draw_in_time(ax := _style.axes(ax, (6.4, 4.2)), run, end, shown)
        return _style.title(ax, title)
    if not stage.fills_space:
        refuse(run.state, f"a cloud needs two or three coordinates for each {stage.noun}")
    cutaway = None if cutaway is None else checks.flag("cutaway", cutaway)
    azimuth = None if azimuth is None else read_degrees("azimuth", azimuth)
    elevation = None if elevation is None else read_degrees("elevation", elevation, 90)
    if stage.flat and (cutaway or (azimuth, elevation) != (None, None)):
        name = run.state.name
        raise ValueError(f"{name} lies in a plane: leave out cutaway, azimuth and elevation")
    sample = Sample.of_run(run, end, shown)
    colouring = _colouring.read(colour, sample)
    camera = _camera.choose(sample, cutaway, azimuth, elevation)
    view = Projection(sample, camera, colouring, pixels=400, cells=100)
    for piece in _rows.pieces(run, stage.columns, end):
        points = piece.select(stage.columns).to_numpy()
        view.add(points, colouring.tones(points, piece["t"].to_numpy()))
    ax = _style.axes(ax, (5.6, 4.6))
    view.show(ax, view.image(), run.settings.timeline.at(end))
    if stage.species and colouring.name in (_colouring.DENSITY, "species"):
        path = _rows.paths(run, stage.columns, end, _MOST_ROWS, 1).lines[0]
        x, y = within(ax, stage.places(path[-1]) @ view.screen.T / sample.stage.length.size).T
        ax.scatter(x, y, c=stage.colours(), edgecolors="white", zorder=3, clip_on=False)
        stage.draw_legend(ax)
    colouring.draw_key(ax)
    return _style.title(ax, title)
