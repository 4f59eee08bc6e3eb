"""The argument `start`, which says where the trajectories begin."""

from typing import Any

from pyatom import states
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.states._atoms import names as _names


def _named_state(text: str, state: states.State, expected: str) -> states.State:
    given = checks.shown("start", text)
    if _names.is_triple(checks.plain_text(text)):
        raise ValueError(f'{given} may be a point or a state: give a tuple, or a name like "2p+1"')
    try:
        return states.state(text, getattr(state, "Z", None), mass=state.space.mass)
    except ValueError as error:
        raise ValueError(f"{given} is not known: {expected}. Read as {error}") from None


def _expected(state: states.State, trajectories: int | str) -> str:
    names = state.space.coordinates
    return (
        f'give "born", a state, ({", ".join(names)}), or a frame or array of shape '
        f"({trajectories}, {len(names)})"
    )


def other_state(value: Any, state: states.State) -> states.State | None:
    """Return the state that starts are to be drawn from, unless that is the Born law or none."""
    if isinstance(value, str) and not checks.is_word(value, "born"):
        value = _named_state(value, state, _expected(state, "trajectories"))
    is_other = isinstance(value, states.State) and not state.sampler.has_density_of(value)
    return value if is_other else None


def read_start(
    value: Any, state: states.State, trajectories: int, seed: int, t0: float = 0.0
) -> str | tuple[float, ...] | Floats:
    """Return "born", one start for all trajectories, or one for each."""
    wave, width = state, len(state.space.coordinates)
    if isinstance(value, str | states.State):
        if (source := other_state(value, state)) is None:
            return "born"
        other = source
        if not set(wave.space.axes) <= set(other.space.axes):
            raise ValueError(
                f"start is a state of {', '.join(other.space.axes)}, but {wave.name} needs "
                f"{', '.join(wave.space.axes)}: give both the same coordinates"
            )
        value = other.sampler.draw(seed, 0, trajectories, t0)
        if other.space.coordinates != wave.space.coordinates:
            value = dict(zip(other.space.axes, other.space.to_points(value).T, strict=True))
    starts = wave.sampler.read_starts("start", value, t0)
    if starts.shape not in ((width,), (trajectories, width)):
        raise ValueError(f"start has shape {starts.shape}: {_expected(state, trajectories)}")
    return tuple(starts.tolist()) if starts.ndim == 1 else starts.copy()
