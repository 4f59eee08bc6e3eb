"""The space of one particle about a centre, whose coordinates are r, θ and φ."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Node, Tape, real
from pyatom.states._parts import positions
from pyatom.states._parts.lowered import Counter, Event
from pyatom.states._parts.space import Chart, Space
from pyatom.states._parts.values import Axis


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
        return Chart(point, columns, counters)

    def to_points(self, starts: Floats) -> Floats:
        return positions.to_cartesian(starts)

    def to_starts(self, points: Floats) -> Floats:
        # On a tape, whose bits are the same on every machine.
        columns = _columns(at := Event(3))
        return Tape.compile(at.point, [columns[name] for name in self.coordinates]).evaluate(points)

    def read_points(self, name: str, value: Any) -> Floats:
        return positions.read_cartesian(name, value)

    def read_starts(self, name: str, value: Any) -> Floats:
        starts, given = positions.read_spherical(name, value), checks.shown(name, value)
        if starts.shape[-1:] == (3,):
            r, theta, phi = np.moveaxis(starts, -1, 0)
            if np.any(r < 0):
                raise ValueError(f"{given} needs 0 ≤ r")
            if np.any(theta < 0) or np.any(theta > np.pi):
                raise ValueError(f"{given} needs 0 ≤ theta ≤ π: angles are in radians")
            if np.any(np.abs(phi) > 1e9):
                raise ValueError(f"{given} needs |phi| ≤ 1e9 radians")
        return starts

    def derived_columns(self, kept: Collection[str]) -> Mapping[str, pl.Expr]:
        phi = pl.col("phi" if "phi" in kept or "phi_unwrapped" not in kept else "phi_unwrapped")
        r, theta = pl.col("r"), pl.col("theta")
        rho = r * theta.sin()
        return {"x": rho * phi.cos(), "y": rho * phi.sin(), "z": r * theta.cos()}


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
