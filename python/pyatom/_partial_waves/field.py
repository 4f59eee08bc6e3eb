"""A user's electric field as checked samples, and what those say of the resolution it needs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats

Field = Callable[[Floats], Floats]

_SAMPLES = (2**15, 2**21)
# The chance of absorbing a photon above the highest frequency that is resolved.
_NEGLECTED = 1e-6


def read_field(given: Any) -> Field:
    """Return a function of t, or a constant, as a checked function in atomic units."""
    if not callable(given):
        strength = units.read("field", given, "field", signed=True)
        return lambda t: np.full(t.shape, strength)

    def in_atomic_units(t: Any) -> Any:
        with np.errstate(all="ignore"):
            return units.magnitude("field", given(t), "field")

    def field(t: Floats) -> Floats:
        try:
            values = np.asanyarray(in_atomic_units(t.copy()))
        except (TypeError, ValueError):
            # Code with `if` or `math.sin` takes one time at once. Any other fault shows again.
            values = np.asanyarray([in_atomic_units(moment) for moment in t.tolist()])
        if values.dtype.kind not in "biuf":
            raise TypeError(f"field returned values of type {values.dtype}: it must be real")
        if values.shape not in (t.shape, ()):
            raise ValueError(
                f"field returned shape {values.shape} for {len(t)} times: it must return one "
                "number for each, the field along z"
            )
        values = np.broadcast_to(np.ma.filled(values.astype(float), np.nan), t.shape)
        if len(bad := t[~(np.abs(values) <= 1e30)]):
            raise ValueError(f"field is not a finite number at {checks.shown('t', bad[0])}")
        return np.array(values)

    return field


class FieldScales(NamedTuple):
    """What a field can do to an electron."""

    peak: float
    # The highest frequency at which it drives the atom noticeably.
    frequency: float
    # The largest momentum that it gives to a free electron.
    impulse: float
    # Whether it turns round, and so brings electrons back.
    reverses: bool

    @classmethod
    def of(cls, field: Field, duration: float, energy: float, size: float) -> "FieldScales":
        """Measure a field, for an atom of this binding energy and size."""
        wanted = np.clip(64 * duration * energy, *_SAMPLES)
        count = 2 ** math.ceil(math.log2(wanted))
        values, dt = field(np.linspace(0, duration, count)), duration / (count - 1)
        peak = float(np.abs(values).max())
        if peak == 0:
            return cls(0.0, 0.0, 0.0, False)
        # The field starts at t = 0, but does not stop at the end, so it is mirrored there.
        spectrum = np.abs(np.fft.rfft(np.append(values, values[::-1]), 4 * count) * dt) ** 2 / 2
        frequencies = math.tau * np.fft.rfftfreq(4 * count, dt)
        # First-order perturbation theory, with hydrogen's fall of the dipole strength.
        strength = size**2 / energy * (energy / np.maximum(frequencies, energy)) ** 4
        beyond = np.cumsum((spectrum * strength)[::-1])[::-1] * frequencies[1]
        frequency = frequencies[beyond >= _NEGLECTED * min(1, 100 * beyond[0])][-1]
        impulse = np.ptp(np.append(0, np.cumsum(values))) * dt
        reverses = min(values.max(), -values.min()) > 0.1 * peak
        return cls(peak, float(frequency), float(impulse), bool(reverses))
