"""Points summed into pixels, so that any number of them draws at once."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, zoom

from pyatom._base.checks import Floats
from pyatom.plot import _hits, _particles, _style
from pyatom.plot._camera import Camera
from pyatom.plot._colouring import Colouring
from pyatom.states._parts.values import Complexes

# The depth of the layer behind each cut face that is drawn in full colour, over the view's reach.
SKIN = 0.04
# The share of the points that the lit surface of a whole cloud encloses.
_ENCLOSED = 0.6
# A layer that is fainter than this cannot be seen, and is not worth its time.
_FAINTEST = 0.02
_LIGHT = np.array([0.72, 0.55, -0.42])  # towards the viewer, upwards and to the right


def _label(names: tuple[str, ...], direction: Floats) -> str:
    """Name the coordinate along a direction, or the sum of several if the view is oblique."""
    if direction.max() > 1 - 1e-9:
        return _style.length_label(names[int(direction.argmax())])
    pairs = sorted(zip(direction, names, strict=True), reverse=True)
    terms = [
        f"{'−+'[int(part > 0)]} {abs(part):.2f} {name}" for part, name in pairs if abs(part) > 0.005
    ]
    return _style.plain(" ".join(terms).removeprefix("+ ")) + " (a₀)"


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
        self, camera: Camera, colouring: Colouring, pixels: int = 400, cells: int = 100
    ) -> None:
        self._cells = cells
        self._camera, self._colouring, self._pixels = camera, colouring, pixels
        self._flat, self._mixed = (
            _particles.is_flat(colouring.state),
            len(_particles.electrons(colouring.state)) > 1,
        )
        self._trace, self._haze, self._faces = (_Bins(pixels, 2) for _ in range(3))
        lit = not (self._flat or self._mixed or len(camera.faces))
        self._solid = _Bins(cells, 3) if lit else None

    def _scaled(self, points: Floats) -> Floats:
        places = _particles.places(self._colouring.state, points).reshape(-1, 3)
        return (places - self._camera.centre) / self._camera.reach

    def add_faint(self, points: Floats, tones: Complexes) -> None:
        """Gather points that are still to come, to be drawn faintly behind the rest."""
        self._trace.add(self._scaled(points) @ self._camera.direction.frame[:2].T, tones.ravel())

    def add(self, points: Floats, tones: Complexes) -> None:
        """Gather points (count, axis), whose tones are (count, electron)."""
        camera, scaled, tones = self._camera, self._scaled(points), tones.ravel()
        spots = scaled @ camera.direction.frame.T
        if self._solid:
            self._solid.add(spots, tones)
        if len(camera.faces):
            depth = -np.min(camera.faces @ scaled.T, axis=0)
            skin = (depth >= 0) & (depth < SKIN)
            self._faces.add(spots[skin, :2], tones[skin])
            spots, tones = spots[depth >= 0], tones[depth >= 0]
        self._haze.add(spots[:, :2], tones)

    def _see_through(self, bins: _Bins, share: float) -> tuple[Floats, Floats]:
        # Blur over about the distance between points, so that a sparse layer is not just dust.
        blur = 0.5 * self._pixels / np.sqrt(bins.total / share)
        count, tones = bins.blurred(float(np.clip(blur, 0.6, self._pixels / 160)))
        typical = np.exp(np.average(np.log(count + 1e-30), weights=count)) / share
        # An outer electron is spread far more thinly than an inner one.
        depth = 2.2 * (count / typical) ** (0.5 if self._mixed else 1)
        return -np.expm1(-depth)[..., None], self._colouring.colours(tones)

    def _lit(self, bins: _Bins, share: float) -> tuple[Floats, Floats]:
        blur = self._cells / 100 * np.clip(150 / np.cbrt(bins.total), 1.5, 2.5)
        count, tones = bins.blurred(float(blur))
        levels = np.sort(count[count > 0], axis=None)
        level = levels[
            np.searchsorted(np.cumsum(levels, dtype=float), (1 - _ENCLOSED) * bins.total)
        ]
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

    def draw(self, ax: Axes) -> None:
        """Show the image, the axes, the nuclei and what the colours mean."""
        self.show(ax, self.image())
        self._colouring.draw_key(ax)

    def show(self, ax: Axes, image: Floats | NDArray[np.uint8]) -> None:
        """Show an `image` of this view, with the axes and the nuclei."""
        state, reach, screen = (
            self._colouring.state,
            self._camera.reach,
            self._camera.direction.frame[:2],
        )
        middle = screen @ self._camera.centre
        extent = np.add.outer(middle, [-reach, reach]).ravel()
        ax.imshow(image, origin="lower", extent=tuple(extent), interpolation="bilinear")
        if self._flat:
            across, up = map(_style.length_label, _particles.space(state))
            ax.set(xlabel=across, ylabel=up)
            _hits.draw_plates(ax, state)
        else:
            self._draw_axes(ax, middle)
            across, up = (_label(_particles.space(state), direction) for direction in screen)
            ax.set(xlabel=across, ylabel=up)
        _style.draw_landmarks(
            ax, _particles.nuclei(state) @ screen.T, _particles.guide(state) @ screen.T
        )
        limits = extent.reshape(2, 2).T
        if self._flat and state.space.bounded and len(state.space.axes) == 2:
            limits = state.space.clip(limits)
        ax.set(xlim=limits[:, 0], ylim=limits[:, 1])
        ax.locator_params(nbins=6)

    def _draw_axes(self, ax: Axes, middle: Floats) -> None:
        names, tips = _particles.space(self._colouring.state), self._camera.direction.frame[:2].T
        start = self._camera.origin @ tips
        # Axes that fall on one line share a label, if they are foreshortened alike.
        lines: dict[tuple[float, ...], dict[str, float]] = {}
        for name, tip in zip(names, tips, strict=True):
            if (length := float(np.linalg.norm(tip))) > 0.2:
                lines.setdefault(tuple((tip / length).round(6)), {})[name] = length
        for key, lengths in lines.items():
            way, least = np.array(key), 0.9 * max(lengths.values())
            shared = [_style.symbol(name) for name in lengths if lengths[name] > least]
            end = start + (0.82 * self._camera.reach + (middle - start) @ way) * way
            ax.plot(*np.transpose([start, end]), color="0.25", linewidth=0.6)
            x, y = end + 0.04 * (1 + len(shared)) * self._camera.reach * way
            ax.text(x, y, f"${','.join(shared)}$", ha="center", va="center")
