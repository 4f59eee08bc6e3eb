"""The argument `start`, which says where the trajectories begin."""

from typing import Any

from pyatom import states
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.states import _names


def _named_state(text: str, state: states.State, expected: str) -> states.State:
    given = checks.shown("start", text)
    if _names.is_triple(checks.plain_text(text)):
        raise ValueError(f'{given} may be a point or a state: give a tuple, or a name like "2p+1"')
    try:
        return states.state(text, getattr(state, "Z", None), mass=state.wave.mass)
    except ValueError as error:
        raise ValueError(f"{given} is not known: {expected}. Read as {error}") from None


def read_start(
    value: Any, state: states.State, trajectories: int, seed: int, t0: float = 0.0
) -> str | tuple[float, ...] | Floats:
    """Return "born", one start for all trajectories, or one for each."""
    wave, width = state.wave, len(state.wave.coordinates)
    expected = (
        f'give "born", a state, ({", ".join(wave.coordinates)}), or a frame or array of shape '
        f"({trajectories}, {width})"
    )
    if checks.is_word(value, "born"):
        return "born"
    if isinstance(value, str):
        value = _named_state(value, state, expected)
    if isinstance(value, states.State):
        if wave.has_density_of(value.wave):
            return "born"
        other = value.wave
        if not set(wave.cartesian) <= set(other.cartesian):
            raise ValueError(
                f"start is a state of {', '.join(other.cartesian)}, but {wave.name} needs "
                f"{', '.join(wave.cartesian)}: give both the same coordinates"
            )
        value = other.draw(seed, 0, trajectories, t0)
        if other.coordinates != wave.coordinates:
            value = dict(zip(other.cartesian, other.to_points(value).T, strict=True))
    starts = wave.read_starts("start", value, t0)
    if starts.shape not in ((width,), (trajectories, width)):
        raise ValueError(f"start has shape {starts.shape}: {expected}")
    return tuple(starts.tolist()) if starts.ndim == 1 else starts.copy()
