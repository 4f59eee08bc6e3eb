"""A state and its paths, to turn and play in the browser."""

import html
import numbers
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyatom import states
from pyatom._base import checks, fork
from pyatom._results.run import Run
from pyatom._storage import folder as disk
from pyatom.plot import _ensembles, _files, _runs
from pyatom.plot._stage import Stage, refuse
from pyatom.plot._view import page, scene
from pyatom.units import Quantity

_MOST_POINTS, _MOST_MOVING_POINTS, _MOST_PATHS = 2_000_000, 200_000, 100
_MOST_SOURCES, _MOST_PANELS = 50, 4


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
        target = _files.read_target(path, _files.PAGES, overwrite=overwrite)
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


def _read_sources(source: object) -> list[states.State | Run]:
    """Return one source or several as a list. A sequence of numbers is one state's (n, l, m)."""
    listed: list[Any] = [source]
    if isinstance(source, Sequence) and not isinstance(source, str | bytes):
        if not source:
            raise ValueError("source is empty: give at least one state or run")
        if not any(isinstance(item, numbers.Number) for item in source):
            listed = list(source)
    if len(listed) > _MOST_SOURCES:
        raise ValueError(f"source holds {len(listed)} items: the limit is {_MOST_SOURCES}")
    return [
        _runs.read(own, stepped=False) if isinstance(own, Run) else states.state(own)
        for own in listed
    ]


def _read_diffusions(diffusion: object, sources: list[states.State | Run]) -> list[float]:
    if diffusion is None:
        return [1.0, 0.0]
    if all(isinstance(source, Run) for source in sources):
        raise ValueError("a run has its own diffusion: leave that out, or give the run's state")
    values = checks.listed(diffusion)
    if not 1 <= len(values) <= _MOST_PANELS:
        given = checks.shown("diffusion", diffusion)
        raise ValueError(f"{given} must be one number, or up to {_MOST_PANELS}")
    return list(dict.fromkeys(checks.number("diffusion", value, 0, 1e3) for value in values))


def _titles(shown: list[states.State], *, details: bool) -> list[str]:
    """Name the states without their arguments, unless those are wanted or tell them apart."""
    short = [_runs.name(own) or own.label.partition("(")[0] for own in shown]
    pairs = zip(shown, short, strict=True)
    return [own.label if details or short.count(name) > 1 else name for own, name in pairs]


def view(
    source: states.StateLike | Run | Sequence[states.StateLike | Run],
    *,
    points: int | None = None,
    paths: int | None = None,
    duration: Quantity | None = None,
    seed: int = 1,
    diffusion: float | Sequence[float] | None = None,
    units: str | None = None,
    details: bool = False,
) -> View:
    """Make an interactive picture of a state: its cloud, with Nelson's paths beside Bohm's.

    The page opens playing. Drag to turn a state in space or to move one in a plane, drag with Shift
    to move either, scroll to zoom, and double-click to start again. A cut opens towards you and
    then stays where it is.

    The cloud's colour is the sign or the phase of ψ, less its steady turning at the mean energy, or
    a component of the local spin. That of a path is its outcome, final spin, particle or start.
    Walls, a driving field and the potential are drawn if the state has them; in space the potential
    is shown on the plane that first faces you. Paths leave hits where they are stopped or absorbed,
    and hits on a straight screen stack up into a histogram. A state on a line is drawn as a
    histogram of its points, with the recent past of each path below it.

    Parameters
    ----------
    source : State, str, Run, or a list of up to 50 of them
        In one, two or three coordinates, or of several particles, which move together along each
        path, over their one-body density. The electrons of a `Molecule` are coloured by spin, and
        its nuclei labelled. A list gets a chooser.
        A run shows its own rows, which move if its state does, or if 500 or more paths relax or
        are stopped. For a still state the cloud is drawn from |ψ|². For a moving one it is an
        ensemble of paths, or fresh draws at each time if a sum of orbitals is too costly to step.
    points : int, optional
        The most that are seen at once in a panel: by default 200,000, up to 2,000,000. A moving
        cloud is kept at 40 times, or up to 240 in a driving field: by default 50,000 points, or
        fewer of a costly state, and up to 200,000.
    paths : int, optional
        Of each process, up to 100. By default four; one of several particles; and sixteen of a
        state that moves on a line or in a plane.
    duration : float or str, optional
        The time to play, in atomic units or with a unit. By default it comes from the state.
    seed : int
        For what is simulated here.
    diffusion : float or list of float, optional
        As in `simulate`, with a panel for each of up to four values. By default there are two: 1
        for Nelson's paths and 0 for Bohm's, from the same starts. They share the cloud of the
        first, since every process keeps the law |ψ|², unless the state has a screen.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those of each state or run.
    details : bool
        Add the arguments of the state to the title, and say how a run was made.

    Returns
    -------
    View

    Notes
    -----
    The page needs JavaScript, WebGL 2 and ``DecompressionStream``: Chrome or Edge 86, Firefox 113,
    Safari 16.4, or later. It says what a browser lacks.

    A still cloud makes a file of about 1.3 MB, and a moving one up to about 12 MB. Its places are
    rounded to about a thousandth of the picture's width, so a page is no store of data.
    """
    fork.refuse_if_unsafe()
    sources = _read_sources(source)
    shown = [own.state if isinstance(own, Run) else own for own in sources]
    for state in shown:
        if len((stage := Stage(state)).names) > 3:
            refuse(state, f"a view needs at most three coordinates for each {stage.noun}")
    most = _MOST_MOVING_POINTS if any(map(scene.moves, sources)) else _MOST_POINTS
    wanted = (
        None if points is None else checks.integer("points", points, 1, most),
        None if paths is None else checks.integer("paths", paths, 0, _MOST_PATHS),
    )
    timed = [_ensembles.read_duration(duration, own.units) for own in sources]
    asked = [(*wanted, length, own.showing(units)) for length, own in timed]
    seed, diffusions = checks.seed(seed), _read_diffusions(diffusion, sources)
    titles = _titles(shown, details=(details := checks.flag("details", details)))
    scenes = (
        scene.of_run(own, *given, details=details)
        if isinstance(own, Run)
        else scene.of_state(own, *given, seed, diffusions)
        for own, given in zip(sources, asked, strict=True)
    )
    return View(", ".join(titles), page.render(titles, scenes))
