"""The stored form of a run's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.columns import describe_outcomes
from pyatom._base.unit_systems import Units
from pyatom._engine import path_function
from pyatom._engine.settings import Goal, Settings
from pyatom.states._parts.values import Axis, prefixed, unprefixed
from pyatom.states._stored import restore

S = TypeVar("S", bound=Settings)
_FUNCTIONS = ("stop", "observables")


@dataclass(frozen=True)
class Header:
    """What a run is, apart from how far it has got."""

    content: Mapping[str, Any]
    arrays: Mapping[str, Floats]
    # Of the state's own columns, for the metadata of frames.
    dimensions: Mapping[str, str] = field(default_factory=dict)
    outcome_units: Mapping[str, str] = field(default_factory=dict)


def to_stored(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return settings as JSON, and the arrays for which "array" stands in it or its state needs."""
    described, tables = settings["state"].describe()
    described = {**described, "units": settings["state"].units}
    arrays = {key: value for key, value in settings.items() if isinstance(value, np.ndarray)}
    return {**settings, **dict.fromkeys(arrays, "array"), "state": described}, arrays | tables


def from_stored(stored: Mapping[str, Any], arrays: Mapping[str, Floats]) -> dict[str, Any]:
    """Undo `to_stored`."""
    settings: dict[str, Any] = {
        key: arrays[key] if value == "array" else tuple(value) if isinstance(value, list) else value
        for key, value in stored.items()
    }
    state = settings["state"] = restore(stored["state"], arrays)
    vars(state)["units"] = Units(stored["state"]["units"])  # some states are frozen
    return settings | ({"units": Units(stored["units"])} if "units" in stored else {})


def make_header(settings: Settings, axes: tuple[Axis, ...]) -> Header:
    """Return the stored form of a run."""
    stored, arrays = to_stored({**dict(settings), "units": settings.units})
    for role in _FUNCTIONS:
        stored[role], tapes = path_function.describe(role, settings[role])
        arrays |= tapes
    content: dict[str, Any] = {"settings": stored, "axes": axes}
    if goal := settings.goal:
        start, tables = (None, {}) if goal.start is None else goal.start.describe()
        content["goal"] = goal._asdict() | {"start": start}
        arrays |= prefixed(start_state=tables)
    state = settings.state
    outcomes = path_function.dimensions(state, settings.observables, settings.fields)
    return Header(content, arrays, state.report.dimensions, describe_outcomes(outcomes))


def read_header(
    index: Mapping[str, Any], arrays: Mapping[str, Floats], kind: type[S]
) -> tuple[S, tuple[Axis, ...]]:
    """Undo `make_header`."""
    stored = from_stored(index["settings"], arrays)
    stored.pop("duration", None)
    stored |= {role: path_function.restore(role, stored[role], arrays) for role in _FUNCTIONS}
    if goal := index.get("goal"):
        start = goal["start"] and restore(goal["start"], unprefixed(arrays, "start_state"))
        stored["goal"] = Goal(float(goal["precision"]), goal["given"], (*goal["automatic"],), start)
    return kind(**stored), tuple(
        Axis(str(name), float(low), float(high), int(bins))
        for name, low, high, bins in index["axes"]
    )
