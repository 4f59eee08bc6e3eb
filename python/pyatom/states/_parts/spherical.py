"""The space of one particle about a centre, whose coordinates are r, θ and φ."""

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks, dimensioned
from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Node, Tape, real
from pyatom.states._parts.lowered import Counter, Event
from pyatom.states._parts.positions import Names, kind_of, listed, read_table
from pyatom.states._parts.space import Chart, Space
from pyatom.states._parts.values import Axis

# Added to x, so that on the axis and at the nucleus every pole is huge, but finite.
_OFF_AXIS = 1e-40


class SphericalPoint:
    """The spherical coordinates of a Cartesian point, and its directions along r, θ and φ."""

    def __init__(self, point: Sequence[Node]) -> None:
        self.point = point
        self.x, self.y, self.z = point[0] + _OFF_AXIS, point[1], point[2]
        self.planar = self.x * self.x + self.y * self.y
        self.r, self.rho = real.sqrt(self.planar + self.z * self.z), real.sqrt(self.planar)
        self.inverse_r, self.inverse_planar = 1 / self.r, 1 / self.planar
        self.inverse_rho = self.rho * self.inverse_planar
        self.cos, self.sin = self.z * self.inverse_r, self.rho * self.inverse_r
        self._turn = Complex(self.x * self.inverse_rho, self.y * self.inverse_rho)

    def to_cartesian(self, vector: Sequence[Node]) -> list[Node]:
        """Return the x, y and z components of a vector given along r, θ and φ."""
        radial, polar, azimuthal = vector
        planar = Complex(radial * self.sin + polar * self.cos, azimuthal) * self._turn
        return [planar.re, planar.im, radial * self.cos - polar * self.sin]

    def to_spherical(self, vector: Sequence[Node]) -> list[Node]:
        """Return the r, θ and φ components of a vector given along x, y and z."""
        x, y, z = vector
        planar = Complex(x, y) * self._turn.conj()
        return [planar.re * self.sin + z * self.cos, planar.re * self.cos - z * self.sin, planar.im]


@dataclass(frozen=True)
class Spherical(Space):
    """Points are (x, y, z) and starts are (r, θ, φ). Rows also hold `phi_unwrapped`."""

    axes: tuple[str, ...] = ("x", "y", "z")

    spherical = True
    coordinates = ("r", "theta", "phi")
    periodic = ("phi",)

    def lower(self, at: Event) -> Chart:
        columns = _columns(at)
        r, theta, phi = at.start
        rho = r * real.sin(theta)
        point = [rho * real.cos(phi), rho * real.sin(phi), r * real.cos(theta)]
        angle = real.atan2(point[1], point[0])
        turns = real.floor((phi - angle) / math.tau + 0.5)

        (x, y, _), (new_x, new_y, _) = at.before, at.point
        # The angle jumps where a step meets y = 0 at negative x: going down there gains a turn.
        down = (new_y < 0) - (y < 0)
        counters = {
            "turns": Counter(turns, real.where(down * (x * new_y - y * new_x) > 0, down, 0)),
            # The noise's part of L_z. The chord's x × Δx holds the drift's only to first order.
            "swept": Counter(0.0, x * at.kick[1] - y * at.kick[0]),
            "start_phi": Counter(math.tau * turns + angle, 0.0),
        }
        return point, columns, counters

    def to_points(self, starts: Floats) -> Floats:
        r, theta, phi = np.moveaxis(starts, -1, 0)
        rho = r * np.sin(theta)
        return np.stack([rho * np.cos(phi), rho * np.sin(phi), r * np.cos(theta)], axis=-1)

    def to_starts(self, points: Floats) -> Floats:
        # On a tape, whose bits are the same on every machine.
        columns = _columns(at := Event(3))
        return Tape.compile(at.point, [columns[name] for name in self.coordinates]).evaluate(points)

    def _read_table(self, name: str, value: Any, unnamed: Names) -> tuple[Floats | None, ...]:
        """Return the points and the starts that a table holds. Either or both may be None."""
        found = read_table(name, value, [self.axes, self.coordinates], unnamed, _spelt)
        points, starts = found.get(self.axes), found.get(self.coordinates)
        starts = starts if starts is None else _in_range(name, starts)
        if points is None or starts is None:
            return points, starts
        if np.any(np.abs(points - self.to_points(starts)) > 1e-3 * starts[..., :1]):
            raise ValueError(f"{name} has x, y, z and r, theta, phi that disagree: select one set")
        return points, starts

    def read_points(self, name: str, value: Any) -> Floats:
        points, starts = self._read_table(name, value, self.axes)
        if points is not None:
            return points
        return units.read_array(name, value, "length") if starts is None else self.to_points(starts)

    def read_starts(self, name: str, value: Any) -> Floats:
        points, starts = self._read_table(name, value, self.coordinates)
        if starts is None and points is not None:
            x, y, z = np.moveaxis(points, -1, 0)
            rho, phi = np.hypot(x, y), np.arctan2(y, x) % math.tau
            starts = np.stack([np.hypot(rho, z), np.arctan2(rho, z), phi], axis=-1)
        if starts is None:
            starts = _in_atomic_units(name, value)
        elif starts.shape == (1, 3):
            starts = starts[0]
        if starts.shape[-1:] != (3,):
            return starts
        if np.any(np.abs(starts[..., 2]) > 1e9):
            raise ValueError(f"{checks.shown(name, value)} needs |phi| ≤ 1e9 radians")
        return listed(value, _in_range(checks.shown(name, value), starts))

    def derived_columns(self, kept: Collection[str]) -> Mapping[str, pl.Expr]:
        phi = pl.col("phi" if "phi" in kept or "phi_unwrapped" not in kept else "phi_unwrapped")
        r, theta = pl.col("r"), pl.col("theta")
        rho = r * theta.sin()
        return {"x": rho * phi.cos(), "y": rho * phi.sin(), "z": r * theta.cos()}


def _spelt(key: Any) -> str:
    return checks.plain_text(str(key)).translate({ord("θ"): "theta", ord("φ"): "phi"})


def _in_range(given: str, starts: Floats) -> Floats:
    if np.any(starts[..., 0] < 0):
        raise ValueError(f"{given} needs 0 ≤ r")
    # Single precision rounds π upwards.
    if np.any(starts[..., 1] < 0) or np.any(starts[..., 1] > np.float32(np.pi)):
        raise ValueError(f"{given} needs 0 ≤ theta ≤ π: angles are in radians")
    return np.minimum(starts, [np.inf, np.pi, np.inf])


def _in_atomic_units(name: str, value: Any) -> Floats:
    """Convert a point (r, θ, φ), or a list of them."""
    with contextlib.suppress(TypeError):
        return checks.array(name, value)
    if dimensioned.has_unit(value):
        raise ValueError(
            f"{checks.shown(name, value)} has one unit for r, theta and phi: give a tuple of "
            'three quantities, or Cartesian points as {"x": ..., "y": ..., "z": ...}'
        )
    items = checks.listed(value)
    if any(checks.is_list(item) for item in items):
        return checks.array(name, [_in_atomic_units(name, item) for item in items])
    kinds = zip(items, map(kind_of, ["r", *["theta"] * len(items)]), strict=False)
    return checks.array(name, [units.read_array(name, item, kind) for item, kind in kinds])


def _columns(at: Event) -> dict[str, Node]:
    x, y, z = at.point
    planar, angle = x * x + y * y, real.atan2(y, x)
    phi = real.where(angle < 0, angle + math.tau, angle)
    return {
        "r": real.sqrt(planar + z * z),
        "theta": real.atan2(real.sqrt(planar), z),
        "phi": real.where(phi < math.tau, phi, 0),
        "phi_unwrapped": math.tau * at.counter("turns") + angle,
    } | dict(zip("xyz", at.point, strict=True))


def spherical_axes(r_max: float, radial: int, polar: int, azimuthal: int) -> tuple[Axis, ...]:
    """Return histogram axes with these numbers of bins in r, θ and φ."""
    return (
        Axis("r", 0.0, r_max, radial),
        Axis("theta", 0.0, math.pi, polar),
        Axis("phi", 0.0, math.tau, azimuthal),
    )
