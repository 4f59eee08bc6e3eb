"""Movies of a run, as GIF or MP4."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pyatom._base import checks, limits
from pyatom._results.run import Run
from pyatom._storage import folder as disk
from pyatom.plot import _files, _films, _runs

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


def _frames(run: Run, view: _films.View, count: int, width: int) -> Iterator[_files.Frame]:
    """Draw the background once, and over it in each frame the artists that change."""
    canvas: Any = FigureCanvasAgg(Figure((width / 100, 1), dpi=100))
    canvas.figure.set_layout_engine("none")
    background = None
    for changing in view(run, canvas.figure, count):
        if background is None:
            for artist in changing:
                artist.set_animated(True)
            canvas.draw()
            background = canvas.copy_from_bbox(canvas.figure.bbox)
        canvas.restore_region(background)
        for artist in sorted(changing, key=lambda own: own.get_zorder()):
            canvas.figure.draw_artist(artist)
        yield np.asarray(canvas.buffer_rgba())[..., :3].copy()


def movie(
    run: Run,
    path: disk.PathLike,
    view: str = "cloud",
    *,
    frames: int = 60,
    fps: float = 15,
    width: int = 800,
    overwrite: bool = False,
) -> Path:
    """Write a movie of a run. In a notebook, the path that it returns plays the movie.

    Parameters
    ----------
    run : Run
    path : path
        Ending in .gif, or in .mp4 with the ``movie`` extra.
    view : {"cloud", "dashboard", "circulation", "dipole", "histograms"}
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
    run, draw = _runs.read(run), _films.VIEWS[checks.choice("view", view, _films.VIEWS)]
    frames, fps = checks.integer("frames", frames, 1, 2000), checks.number("fps", fps, 0.1, 100)
    width = checks.integer("width", width, 200, 3840)
    target = _files.read_target(path, _files.MOVIES, overwrite=overwrite)
    if is_gif := target.suffix.lower() == ".gif":
        limits.require_memory(3 * frames * width**2, "this GIF", "use fewer frames, or an MP4")
    elif width % 2:
        raise ValueError(f"width={width} must be even for an MP4")
    try:
        content = (_files.gif if is_gif else _files.mp4)(_frames(run, draw, frames, width), fps)
    except OSError as error:
        raise disk.StorageError(f"could not write {target}: {error}") from error
    disk.write_file(target, lambda file: file.write(content))
    return _MoviePath(target)
