"""An atom to turn in the browser."""

import html
from pathlib import Path

from pyatom import states, units
from pyatom._base import checks, fork
from pyatom._results.run import Run
from pyatom._storage import folder as disk
from pyatom._view import page, scene
from pyatom.plot import _particles, _style, _targets

_MOST_POINTS, _MOST_MOVING_POINTS, _MOST_PATHS = 2_000_000, 200_000, 100


def read_target(path: disk.PathLike, *, overwrite: bool) -> Path:
    """Return where a view may be written."""
    return _targets.read(path, (".html", ".htm"), overwrite=overwrite)


class View:
    """An interactive picture from `pyatom.view`. A notebook shows it with no extension.

    Attributes
    ----------
    html : str
        The whole page.
    """

    def __init__(self, title: str, content: str) -> None:
        self._title, self.html = title, content

    def save(self, path: disk.PathLike, *, overwrite: bool = False) -> Path:
        """Write the view as one file, which needs no network.

        Parameters
        ----------
        path : path
            Ending in .html.
        overwrite : bool
            Replace a file that is there.

        Returns
        -------
        pathlib.Path
        """
        target = read_target(path, overwrite=overwrite)
        disk.write_file(target, lambda file: file.write(self.html.encode(errors="replace")))
        return target

    def _repr_html_(self) -> str:
        # A frame keeps the page's scripts and styles apart from the notebook's.
        return (
            f'<iframe title="{html.escape(self._title)}" sandbox="allow-scripts" '
            f'style="width: 100%; height: 600px; border: 0" srcdoc="{html.escape(self.html)}">'
            "</iframe>"
        )

    def __repr__(self) -> str:
        return f'<View of {self._title}: open it in a browser after .save("view.html")>'


def view(
    source: states.StateLike | Run,
    *,
    points: int | None = None,
    paths: int | None = None,
    duration: units.Quantity | None = None,
    seed: int = 1,
) -> View:
    """Make a cloud to turn, zoom and cut open, with a few paths to play. Needs the view extra.

    Parameters
    ----------
    source : State, str or Run
        In two or three coordinates, or of two electrons. A run shows its own rows. For a state the
        cloud is drawn from |ψ|² and the paths are simulated; if it moves, so is the cloud.
    points : int, optional
        The most that are seen at once: by default 200,000, up to 2,000,000. A moving cloud is kept
        at 40 times: by default 50,000, or fewer of a costly state, and up to 200,000.
    paths : int, optional
        By default four, or one of two electrons; up to 100.
    duration : float or str, optional
        The time to play, in atomic units or with a unit. By default it comes from the state.
    seed : int
        For what is simulated here.

    Returns
    -------
    View
    """
    checks.require_extra("k3d", "view", "pyatom.view")
    fork.refuse_if_unsafe()
    run = _style.read_run(source, stepped=False) if isinstance(source, Run) else None
    state = source.state if isinstance(source, Run) else states.state(source)
    _particles.require_space(state.wave, "a view")
    most = _MOST_MOVING_POINTS if scene.moves(run or state) else _MOST_POINTS
    wanted = (
        None if points is None else checks.integer("points", points, 1, most),
        None if paths is None else checks.integer("paths", paths, 0, _MOST_PATHS),
        None if duration is None else units.read("duration", duration, "time", positive=True),
    )
    seed = checks.seed(seed)
    shown = scene.of_run(run, *wanted) if run else scene.of_state(state, *wanted, seed)
    return View(state.label, page.render(shown))
