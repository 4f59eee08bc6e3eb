"""The points that a run visited, as a cloud."""

from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks
from pyatom._results.run import Run
from pyatom.plot import _camera, _colouring, _rows, _runs, _style
from pyatom.plot._projection import Projection
from pyatom.plot._stage import Stage


def cloud(
    run: Run,
    until: units.Quantity | None = None,
    *,
    cutaway: bool | None = None,
    azimuth: float | None = None,
    elevation: float | None = None,
    colour: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw all kept positions as a cloud, with a view and a cut that show the state's shape.

    Parameters
    ----------
    run : Run
        In two or three coordinates, or of two electrons.
    until : float or str, optional
        In atomic units or with a unit; by default the whole run.
    cutaway : bool, optional
        True removes the quarter that faces the viewer, as the paper does, and False nothing. By
        default a state with shells inside shells is cut in half, and any other is left whole.
    azimuth, elevation : float, optional
        The direction of the viewer, in degrees: about z from the x axis, and above the xy plane.
        By default it is chosen from the state. With one of them, or with ``cutaway=True``, those
        not given are 45 and 15.
    colour : {"sign", "phase", "r", "electron", "s_x", "s_y", "s_z"}, optional
        "sign" and "phase" are the same: a real ψ shows its sign, and a complex one its phase. That
        is the default, but it is "r" if the state moves or its phase is too fine to see, and
        "electron" for several electrons. With spin it is any component that varies, or "r".
    ax : matplotlib Axes, optional
        Ordinary two-dimensional axes.

    Returns
    -------
    matplotlib Axes
    """
    end, stage = _runs.read_until(_runs.read(run, stepped=False), until), Stage(run.state)
    stage.require_space("a cloud")
    cutaway = None if cutaway is None else checks.flag("cutaway", cutaway)
    azimuth = None if azimuth is None else units.read_degrees("azimuth", azimuth)
    elevation = None if elevation is None else units.read_degrees("elevation", elevation, 90)
    if stage.flat and (cutaway or (azimuth, elevation) != (None, None)):
        name = run.state.name
        raise ValueError(f"{name} lies in a plane: leave out cutaway, azimuth and elevation")
    sample = _camera.Sample.of_run(run, end)
    colouring = _colouring.read(colour, sample)
    camera = _camera.choose(sample, cutaway, azimuth, elevation)
    view = Projection(sample, camera, colouring, pixels=400, cells=100)
    for piece in _rows.pieces(run, stage.columns, end):
        points = piece.select(stage.columns).to_numpy()
        view.add(points, colouring.tones(points, piece["t"].to_numpy()))
    ax = _style.axes(ax, (5.6, 4.6))
    view.show(ax, view.image(), run.settings.timeline.at(end))
    colouring.draw_key(ax)
    return _style.title(ax, _runs.describe(run, end) if end else run.state.label)
