"""A user's electric field as checked samples, and what those say of the resolution it needs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.dimensioned import has_unit
from pyatom._expressions import (
    Graph,
    Tape,
    Traced,
    TraceError,
    call_on_arrays,
    check_trace,
    trace_real,
)
from pyatom._solvers.grid import GridAxis, fields
from pyatom._solvers.grid.sampling import sample_potential

# From a number of equal steps to the field at their ends.
Field = Callable[[int], Floats]

_SAMPLES = (2**15, 2**21)
# The chance of absorbing a photon above the highest frequency that is resolved.
_NEGLECTED = 1e-6


def _called(given: Callable[[Any], Any], t: Floats) -> Floats:
    """Return the checked values of a function at some times, in atomic units."""

    def in_atomic_units(t: Any) -> Any:
        return units.magnitude("field", given(t), "field")

    try:
        values = np.asanyarray(call_on_arrays(in_atomic_units, t))
    except (TypeError, ValueError):
        # Code with `if` or `math.sin` takes one time at once. Any other fault shows again.
        with np.errstate(all="ignore"):
            values = np.asanyarray([in_atomic_units(moment) for moment in t.tolist()])
    if values.dtype.kind not in "biuf":
        raise TypeError(f"field returned values of type {values.dtype}: it must be real")
    if values.shape not in (t.shape, ()):
        raise ValueError(
            f"field returned shape {values.shape} for {len(t)} times: it must return one "
            "number for each, the field along z"
        )
    return np.array(np.broadcast_to(np.ma.filled(values.astype(float), np.nan), t.shape))


def _traced(given: Callable[[Any], Any], duration: float) -> Tape | None:
    def function(t: Any) -> Any:
        if isinstance(t, Traced):
            t.dimension = "time"
        return units.magnitude("field", found, "field") if has_unit(found := given(t)) else found

    inputs = Graph().inputs("t")
    try:
        value = trace_real(function, inputs)
        check_trace(function, inputs, value, duration * fields.scattered(1, 8))
    except TraceError:
        return None
    return Tape.compile(inputs, [value])


def read_field(given: Any, duration: float) -> Field:
    """Return a function of t, or a constant, as checked samples in atomic units.

    If it can be traced, the samples about a jump or a short kick are integrals, which give the true
    impulse. Otherwise it is called on the whole grid of times.
    """
    if not callable(given):
        strength = units.read("field", given, "field", signed=True)
        return lambda steps: np.full(steps + 1, strength)
    tape = _traced(given, duration)

    def field(steps: int) -> Floats:
        axis = GridAxis(0.0, duration, steps + 1, "closed")
        times = np.linspace(0, duration, steps + 1)
        values = _called(given, times) if tape is None else tape.evaluate(times[:, None])[:, 0]
        if len(bad := times[~(np.abs(values) <= 1e30)]):
            raise ValueError(f"field is not a finite number at {checks.shown('t', bad[0])}")
        if tape is None:
            return values
        traced = fields.finite(fields.tape_field(tape, None))
        return np.asarray(sample_potential(traced, [axis], [np.abs(values).max() + 1e-9]).values[0])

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
        values, dt = field(count - 1), duration / (count - 1)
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
        # A kick that is too short for any wave to follow acts as it would over a longer time.
        span = max(int(0.2 / (frequency * dt + 1 / count)), 1)
        peak = float(np.abs(ndimage.uniform_filter1d(values, span)).max())
        impulse = np.ptp(np.append(0, np.cumsum(values))) * dt
        reverses = min(values.max(), -values.min()) > 0.1 * peak
        return cls(peak, float(frequency), float(impulse), bool(reverses))
