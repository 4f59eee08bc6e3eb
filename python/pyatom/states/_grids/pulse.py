"""The electric field of `drive`: a laser pulse, or any function of the time."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks, given_units, unit_names
from pyatom._base.checks import Floats
from pyatom._base.unit_systems import ATOMIC_UNITS, Units
from pyatom._expressions import (
    Graph,
    Tape,
    Traced,
    TraceError,
    call_on_arrays,
    check_trace,
    trace_real,
)
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.fields import finite, scattered, tape_field
from pyatom._solvers.grid.sampling import sample_potential
from pyatom._solvers.partial_waves.choice import FieldSamples
from pyatom.states._parts.parameters import Named

# A Gaussian pulse lasts this many of its widths, and so begins at 2e-4 of its peak.
_GAUSSIAN_WIDTHS = 5.0
# Each is a function of the share of the pulse that has passed.
_ENVELOPES: dict[str, Callable[[Floats], Floats]] = {
    "sin2": lambda x: np.sin(np.pi * x) ** 2,
    "gaussian": lambda x: np.exp(-2 * math.log(2) * (_GAUSSIAN_WIDTHS * (x - 0.5)) ** 2),
    "trapezoid": lambda x: np.minimum(4 * np.minimum(x, 1 - x), 1),
    "flat": np.ones_like,
}


@dataclass(frozen=True)
class Pulse:
    """The field peak × envelope × sin(frequency × t + phase), which `pulse` builds.

    Attributes
    ----------
    peak, frequency, duration, phase : float
        In atomic units and radians. The frequency is angular, and the duration is the whole.
    envelope : str
    units : str
        Those of time and energy in which it was given.
    """

    peak: float
    frequency: float
    duration: float
    envelope: str
    phase: float
    units: Units = field(default=ATOMIC_UNITS, repr=False, compare=False)

    def __call__(self, t: Any) -> Any:
        """Return the field at some times, in atomic units. It is zero outside the pulse."""
        times: Any = t if isinstance(t, Traced) else units.read_array("t", t, "time")
        share = np.clip(times / self.duration, 0, 1)
        height = self.peak * _ENVELOPES[self.envelope](share)
        height = height * ((times >= 0) & (times <= self.duration))
        return height * np.sin(self.frequency * times + self.phase)


def _one_of(**given: object) -> None:
    if sum(value is not None for value in given.values()) != 1:
        raise TypeError(f"a pulse needs either {'= or '.join(given)}=, and not both")


@given_units.noting
def pulse(
    *,
    intensity: units.Quantity | None = None,
    peak: units.Quantity | None = None,
    wavelength: units.Quantity | None = None,
    frequency: units.Quantity | None = None,
    duration: units.Quantity | None = None,
    cycles: float | None = None,
    envelope: str = "sin2",
    phase: units.Quantity = 0,
) -> Pulse:
    """Build the electric field of a laser pulse, for `drive`.

    Give an intensity or a peak, a wavelength or a frequency, and a duration or cycles. Bare numbers
    are atomic units.

    Parameters
    ----------
    intensity : float, str or quantity
        The peak intensity, as in "1e14 W/cm2". A peak field of 1 has the intensity 1.
    peak : float, str or quantity
        The peak field, as in 0.05 or "25 V/nm".
    wavelength : float, str or quantity
        In vacuum, as in "121.6 nm".
    frequency : float, str or quantity
        A photon's energy, as in 0.375 or "10.2 eV", or cycles a second, as in "375 THz".
    duration : float, str or quantity
        The whole length of the pulse, as in "10 fs". For a Gaussian it is the full width at half
        of the peak intensity, and the pulse lasts five times as long.
    cycles : float
        That length, in periods of the carrier.
    envelope : {"sin2", "gaussian", "trapezoid", "flat"}
        The envelope of the field. A trapezoid rises for a quarter of its length, and so falls.
    phase : float, str or quantity
        The carrier is sin(frequency × t + phase), with t counted from the start of the pulse.

    Returns
    -------
    Pulse
        A function of t, with the attributes `peak`, `frequency` and `duration`.

    Examples
    --------
    >>> lyman = pulse(intensity="1e14 W/cm2", wavelength="121.6 nm", cycles=20)
    >>> round(lyman.peak, 4), round(lyman.frequency, 4), round(lyman.duration)
    (0.0534, 0.3747, 335)
    """
    _one_of(intensity=intensity, peak=peak)
    _one_of(wavelength=wavelength, frequency=frequency)
    _one_of(duration=duration, cycles=cycles)
    envelope = checks.choice("envelope", envelope, _ENVELOPES)
    if peak is None:
        strength = math.sqrt(units.read("intensity", intensity, "intensity"))
    else:
        strength = units.read("peak", peak, "field", signed=True)
    if peak is None and strength > 1e3:
        raise ValueError(
            f"{checks.shown('intensity', intensity)} is far beyond any laser, since bare numbers "
            'are atomic units (3.5e16 W/cm2): write its unit, as in "1e14 W/cm2"'
        )
    if frequency is None:
        light = unit_names.LIGHT / unit_names.ATOMIC["speed"]
        angular = math.tau * light / units.read("wavelength", wavelength, "length", positive=True)
    else:
        angular = units.read_frequency("frequency", frequency)
    if cycles is None:
        length = units.read("duration", duration, "time", positive=True)
    else:
        length = checks.number("cycles", cycles, 1e-6, 1e12) * math.tau / angular
    whole = length * (_GAUSSIAN_WIDTHS if envelope == "gaussian" else 1)
    # A wavelength does not say in what the atom is measured.
    given = given_units.so_far().completed({"time": whole}).symbols("time", "energy")
    phase = units.read("phase", phase, "angle")
    return Pulse(strength, angular, whole, envelope, phase, ATOMIC_UNITS.naming(given))


def _called(function: Named, t: Floats) -> Floats:
    """Return the checked values of a field at some times."""
    try:
        values = np.asanyarray(call_on_arrays(function, t))
    except (TypeError, ValueError):
        # Code with `if` or `math.sin` takes one time at once. Any other fault shows again.
        with np.errstate(all="ignore"):
            values = np.asanyarray([*map(function, t.tolist())])
    if values.dtype.kind not in "biuf":
        raise TypeError(f"field returned values of type {values.dtype}: it must be real")
    if values.shape not in (t.shape, ()):
        raise ValueError(
            f"field returned shape {values.shape} for {len(t)} times: it must return one "
            "number for each, the field along z"
        )
    return np.array(np.broadcast_to(np.ma.filled(values.astype(float), np.nan), t.shape))


def read_field(given: Any, duration: float) -> FieldSamples:
    """Return a function of t, or a constant, as checked samples in atomic units.

    If it can be traced, the samples about a jump or a short kick are integrals, which give the true
    impulse. Otherwise it is called on the whole grid of times.
    """
    if not callable(given):
        strength = units.read("field", given, "field", signed=True)
        return lambda steps: np.full(steps + 1, strength)
    function = Named(lambda t: units.magnitude("field", given(t), "field"), ("t",))
    inputs, traced = Graph().inputs("t"), None
    with suppress(TraceError):
        value = trace_real(function, inputs)
        check_trace(function, inputs, value, duration * scattered(1, 8))
        traced = tape_field(Tape.compile(inputs, [value]), None)

    def samples(steps: int) -> Floats:
        times = np.linspace(0, duration, steps + 1)
        values = traced(times[:, None])[0] if traced else _called(function, times)
        if len(bad := times[~(np.abs(values) <= 1e30)]):
            raise ValueError(f"field is not a finite number at {checks.shown('t', bad[0])}")
        if traced:
            axis = GridAxis(0.0, duration, steps + 1, "closed")
            (values,) = sample_potential(finite(traced), [axis], [abs(values).max() + 1e-9]).values
        return np.asarray(values)

    return samples
