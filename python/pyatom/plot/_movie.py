"""Movies of a run, as GIF or MP4."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from pyatom import states
from pyatom._base import checks, fork, limits
from pyatom._results.expressions import Expression
from pyatom._results.run import Run
from pyatom._storage import folder as disk
from pyatom.plot import _ensembles, _files, _films, _runs
from pyatom.plot._filming import Film, View
from pyatom.units import Quantity

_TAGS = {
    ".gif": '<img alt="A movie" src="data:image/gif;base64,{}">',
    ".mp4": '<video controls loop style="max-width: 100%" src="data:video/mp4;base64,{}"></video>',
}


# Before Python 3.12, only the class of paths for this system can be extended.
class _MoviePath(type(Path())):  # type: ignore[misc]
    """The path of a movie, which plays in a notebook."""

    def _repr_html_(self) -> str | None:
        # Paths that are made from this one, such as its parent, have its class too.
        if self.suffix.lower() not in _TAGS or not self.is_file():
            return None
        return _TAGS[self.suffix.lower()].format(base64.b64encode(self.read_bytes()).decode())


def _frames(film: Film, view: View, width: int) -> Iterator[_files.Frame]:
    """Draw the background once, and over it in each frame the artists that change."""
    layout = ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.08, compress=True)
    canvas: Any = FigureCanvasAgg(Figure((width / 100, 1), dpi=100, layout=layout))
    background = None
    for changing in view(film, canvas.figure):
        if background is None:
            # The first frame's layout is kept, or the picture would shake.
            canvas.figure.draw_without_rendering()
            canvas.figure.set_layout_engine("none")
            for artist in changing:
                artist.set_visible(False)
            canvas.draw()
            for artist in changing:
                artist.set_visible(True)
            background = canvas.copy_from_bbox(canvas.figure.bbox)
        canvas.restore_region(background)
        for artist in sorted(changing, key=lambda own: own.get_zorder()):
            canvas.figure.draw_artist(artist)
        yield np.asarray(canvas.buffer_rgba())[..., :3].copy()


def movie(
    run: Run | states.StateLike,
    path: disk.PathLike,
    view: str | None = None,
    *,
    frames: int = 60,
    fps: float = 15,
    width: int = 800,
    overwrite: bool = False,
    colour: Expression | None = None,
    units: str | None = None,
    details: bool = False,
    duration: Quantity | None = None,
    seed: int | None = None,
    diffusion: float | None = None,
) -> Path:
    """Write a movie of a run or a state. In a notebook, the path that it returns plays it.

    Parameters
    ----------
    run : Run, State or str
        The paths of a state are simulated here.
    path : path
        Ending in .gif, or in .mp4 with the ``movie`` extra.
    view : {"density", "cloud", "dashboard", "circulation", "dipole", "histograms"}, optional
        "density" shows ``|ψ(t)|²`` with the first paths' particles on it, and is the default if the
        state moves. In space it is integrated along the line of sight, and for several particles
        it is their one-body density. A still state in a plane or in space gets "cloud".
        "cloud" fills in behind the first path while it turns. "dashboard" has the histograms and
        energies so far. "circulation" shows the first turns from above, and "dipole" the ensemble
        and its centre from the side. "histograms" shows the ensemble at each instant. Several
        particles of one path move together, and on a line those of ``particles=`` draw world lines.
    frames : int
        At most this many: a run may have fewer snapshots or rows.
    fps : float
        Frames per second, from 0.1 to 100. The movie lasts its frames divided by this. A GIF
        counts in hundredths of a second, so its delays are mixed to give that length to the
        nearest hundredth, and 0.02 s at least. Viewers slow down a GIF of more than 50 frames a
        second, so above that rate frames are left out evenly; the last is always kept.
    width : int
        In pixels, from 200 to 3840, and even for an MP4. Text and lines grow with it.
    overwrite : bool
        Replace a file that is already at `path`.
    colour : str or polars.Expr, optional
        That of the paths, as in `paths`; or for the view "cloud", as in `cloud`.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those of the run or state.
    details : bool
        Add to the title how the run was made.
    duration, seed, diffusion : optional
        For a state's paths, as in `simulate`. By default the duration comes from the state, the
        seed is 1, and the paths are Nelson's.

    Returns
    -------
    pathlib.Path

    Raises
    ------
    ValueError
        Before anything is drawn, if an MP4 is asked for and ffmpeg is missing or does not work.
    StorageError
        If the movie could not be finished. A file that was at ``path`` is then left as it was.
    """
    fork.refuse_if_unsafe()
    source = _runs.read(run) if isinstance(run, Run) else states.state(run)
    if isinstance(source, Run) and any(own is not None for own in (duration, seed, diffusion)):
        raise ValueError("a run has its own duration, seed and diffusion: leave them out")
    view = (
        _films.usual_views(source)[0] if view is None else checks.choice("view", view, _films.VIEWS)
    )
    if colour is not None and view in ("histograms", "dashboard"):
        raise ValueError(f"the view {view!r} draws no paths: leave out colour")
    length, shown = _ensembles.read_duration(duration, source.units)
    shown, details = shown.showing(units), checks.flag("details", details)
    frames, fps = checks.integer("frames", frames, 1, 2000), checks.number("fps", fps, 0.1, 100)
    width = checks.integer("width", width, 200, 3840)
    target = _files.read_target(path, _files.MOVIES, overwrite=overwrite)
    if is_gif := target.suffix.lower() == ".gif":
        limits.require_memory(3 * frames * width**2, "this GIF", "use fewer frames, or an MP4")
    elif width % 2:
        raise ValueError(f"width={width} must be even for an MP4")
    if not isinstance(source, Run):
        seed, diffusion = 1 if seed is None else seed, 1 if diffusion is None else diffusion
        source = _ensembles.to_film(source, frames, length, shown, seed=seed, diffusion=diffusion)
    drawn = _frames(Film(source, frames, shown, details, colour), _films.VIEWS[view], width)
    try:
        content = (_files.gif if is_gif else _files.mp4)(drawn, fps)
    except OSError as error:
        raise disk.StorageError(f"could not write {target}: {error}") from error
    disk.write_file(target, lambda file: file.write(content))
    return _MoviePath(target)
