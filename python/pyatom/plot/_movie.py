"""Movies of a run, as GIF or MP4."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pyatom._base import checks, limits
from pyatom._results.run import Run
from pyatom._storage import folder as disk
from pyatom.plot import _encoders, _particles, _scenes, _style, _targets
from pyatom.plot._notebook import MoviePath
from pyatom.states import State

VIEWS: dict[str, _scenes.View] = {
    "cloud": _scenes.cloud,
    "dashboard": _scenes.dashboard,
    "circulation": _scenes.circulation,
    "dipole": _scenes.dipole,
    "histograms": _scenes.histograms,
}


def usual_views(run: Run) -> list[str]:
    """Return the views to make of a run when none is named."""
    spatial = _particles.fills_space(run.state)
    return ["cloud", "dashboard", "circulation"] if spatial else ["histograms", "dashboard"]


def best_view(state: State) -> str:
    """Return the one view that shows most of a state."""
    if not _particles.fills_space(state):
        return "histograms"
    return "cloud" if state.stationary else "dipole"


def _frames(run: Run, draw: _scenes.View, count: int, width: int) -> Iterator[_encoders.Frame]:
    canvas: Any = FigureCanvasAgg(Figure((width / 100, 1), dpi=100))
    canvas.figure.set_layout_engine("none")
    background = None
    for changing in draw(run, canvas.figure, count):
        if not isinstance(changing, list):
            canvas.draw()
        else:
            if background is None:
                for artist in changing:
                    artist.set_visible(False)
                canvas.draw()
                background = canvas.copy_from_bbox(canvas.figure.bbox)
            canvas.restore_region(background)
            for artist in sorted(changing, key=lambda own: own.get_zorder()):
                artist.set_visible(True)
                canvas.figure.draw_artist(artist)
        yield np.asarray(canvas.buffer_rgba())[..., :3].copy()


def read_target(path: disk.PathLike, *, overwrite: bool) -> Path:
    """Return where a movie may be written."""
    target = _targets.read(path, _encoders.ENCODERS, overwrite=overwrite)
    if target.suffix.lower() == ".mp4":
        _encoders.require_mp4()
    return target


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
        and its centre from the side. "histograms" shows the ensemble at each instant.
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
    run, draw = _style.read_run(run), VIEWS[checks.choice("view", view, VIEWS)]
    frames, fps = checks.integer("frames", frames, 1, 2000), checks.number("fps", fps, 0.1, 100)
    width, target = (
        checks.integer("width", width, 200, 3840),
        read_target(path, overwrite=overwrite),
    )
    if width % 2 and target.suffix.lower() == ".mp4":
        raise ValueError(f"width={width} must be even for an MP4")
    if target.suffix.lower() == ".gif":
        limits.require_memory(3 * frames * width**2, "this GIF", "use fewer frames, or an MP4")
    try:
        content = _encoders.ENCODERS[target.suffix.lower()](_frames(run, draw, frames, width), fps)
    except _encoders.EncodingError as error:
        raise disk.StorageError(f"could not write {target}: {error}") from error
    disk.write_file(target, lambda file: file.write(content))
    return MoviePath(target)
