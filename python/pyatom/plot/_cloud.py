"""The points that a run visited, as a cloud."""

from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks
from pyatom._results.run import Run
from pyatom.plot import _camera, _colouring, _particles, _potential, _rows, _style
from pyatom.plot._projection import Projection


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
    end = _style.read_until(_style.read_run(run, stepped=False), until)
    state = run.state
    _particles.require_space(state, "a cloud")
    given = (
        None if cutaway is None else checks.flag("cutaway", cutaway),
        None if azimuth is None else units.read_degrees("azimuth", azimuth),
        None if elevation is None else units.read_degrees("elevation", elevation, 90),
    )
    if _particles.is_flat(state) and (given[0] or given[1:] != (None, None)):
        raise ValueError(f"{state.name} lies in a plane: leave out cutaway, azimuth and elevation")
    sample = _camera.Sample.of_run(run, end)
    colouring = _colouring.read(colour, sample)
    view = Projection(_camera.choose(sample, *given), colouring)
    for piece in _rows.pieces(run, list(state.space.axes), end):
        points = piece.select(state.space.axes).to_numpy()
        view.add(points, colouring.tones(points, piece["t"].to_numpy()))
    ax = _style.axes(ax, (5.6, 4.6))
    view.draw(ax)
    if _particles.is_flat(state):
        _potential.outline(ax, state, state.space.axes, run.settings.timeline.at(end))
    _style.title(ax, _style.describe(run, end) if end else run.state.label)
    return ax
