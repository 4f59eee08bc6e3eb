"""The `Wave` of a formula."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, TypeGuard

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._expressions import Node, Tape
from pyatom._expressions.graph import ancestors
from pyatom.states._formula import faults, lobes, notes
from pyatom.states._formula.expression import Expression
from pyatom.states._formula.metadata import Metadata
from pyatom.states._formula.pauli_expression import PauliExpression, expression_of
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.pauli import SPIN_COLUMNS
from pyatom.states._parts.space import Space, read_boundary
from pyatom.states._parts.values import (
    FROM_ZERO,
    Axis,
    Complexes,
    Description,
    Lobes,
    Timeline,
    Window,
)
from pyatom.states._parts.wave import OPERATIONS_IN_A_STEP, Wave

# With none of these, the drift itself shows where ψ is zero or undefined.
_HIDE_ZEROS = {"where", "minimum", "maximum", "lookup", "floor", "lt", "le", "log", "log1p"}


class Formula(Wave):
    """ψ as a tape of Cartesian coordinates and the time. A start is a point."""

    has_phase = True

    def __init__(
        self,
        expression: Expression,
        space: Space,
        name: str,
        metadata: Metadata,
        scales: Scales | None = None,
    ) -> None:
        self.expression, self.name, self.metadata = expression, name, metadata
        self.space = replace(space, masses=expression.masses)
        self.has_phase = self.spin_components == 1
        energies = ("T",) if expression.potential is None else ("T", "V", "E")
        self.quantities = (*space.axes, *energies)
        spin = () if self.has_phase else SPIN_COLUMNS
        self.columns = (*space.axes, *space.unwrapped.values(), *energies, *spin)
        self.nuclei, self.guide = metadata.nuclei, metadata.guide
        self.screen, self.plates = metadata.screen, metadata.plates
        self.cost = max(1, sum(expression.psi.operations) * 4 / OPERATIONS_IN_A_STEP)
        self.scales = scales or self.analysis.scales()
        self.duration = metadata.duration or self.scales.duration

    def __eq__(self, other: object) -> bool:
        return self.has_density_of(other) and self.expression == other.expression

    def __hash__(self) -> int:
        return hash(self.expression)

    def has_density_of(self, other: object) -> TypeGuard["Formula"]:
        return isinstance(other, Formula) and (
            self.expression.psi == other.expression.psi
            and self.space == replace(other.space, masses=self.space.masses)
        )

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        flow, psi = self.expression.flow(point, t), self.expression.components(point, t)
        if any(node.op in _HIDE_ZEROS for own in psi for node in ancestors(own.parts()[:3])):
            present = (
                (abs(own.mantissa.re) + abs(own.mantissa.im) > 0) & (own.exponent.re > -1e99)
                for own in psi
            )
            flow = flow._replace(support=reduce(Node.__or__, present))
        return flow

    @property
    def spin_components(self) -> int:
        return self.expression.component_count

    def components(self, points: Floats, t: Floats) -> Complexes:
        if self.has_phase:
            return super().components(points, t)
        size = np.exp(self.derivatives(points, t).log_scale)[..., None]
        return np.asarray(size * self.expression.direction(self.space.wrap(points), t))

    def _restart(self, timeline: Timeline) -> "Formula":
        expression, space = self.expression.restarted(timeline), self._space_at(timeline.t0)
        return Formula(expression, space, self.name, self.metadata, self.scales)

    def _from_zero(self, windows: list[Window]) -> tuple[Wave, list[Window]] | None:
        """Return the restarted state and its windows, unless these already go forward from 0."""
        if not windows or (timeline := Timeline.of(windows)) == FROM_ZERO:
            return None
        return self.restarted(timeline), [Window(own.samples, abs(own.spacing)) for own in windows]

    @property
    def energy(self) -> float:
        if "E" in self.metadata.exact:
            return self.metadata.exact["E"]
        if self.analysis.eigenvalue is not None:
            return self.analysis.eigenvalue
        return super().energy if "E" in self.quantities else math.nan

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        """The lobes at t = 0."""
        if not self.normalisable:
            return ()
        return lobes.find(self.analysis, self.scales.planes)

    def describe(self) -> Description:
        expression, tapes = self.expression, self.expression.tapes
        arrays = {
            f"{role}_{key}": array
            for role, tape in tapes.items()
            for key, array in tape.to_arrays().items()
        }
        described = {
            "kind": "formula",
            "name": self.name,
            "strict": self.strict,
            "coordinates": self.coordinates,
            "mass": self.mass,
            "extent": self.space.extent,
            "boundary": self.space.boundary,
            "tapes": {role: tape.digest for role, tape in tapes.items()},
            "scales": self.scales.to_json(),
            "facts": self.metadata.to_json(),
        }
        if isinstance(expression, PauliExpression):
            described |= {"masses": expression.masses, "spin_current": expression.spin_current}
        return described, arrays

    @classmethod
    def restore(cls, described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Formula":
        """Rebuild a formula from `describe`, and refuse tapes that are not the ones described."""
        names, tapes = tuple(map(str, described["coordinates"])), {}
        pauli = "masses" in described
        # The numbers of outputs that each tape may have, with one component and with two.
        widths = {"psi": (4, 8), "potential": (1, 4), "vector_potential": (len(names),)}
        for role, digest in described["tapes"].items():
            own = (key for key in arrays if key.startswith(f"{role}_"))
            tapes[role] = tape = Tape({key.removeprefix(f"{role}_"): arrays[key] for key in own})
            expected = [(digest, len(names) + 1, (width,)) for width in widths[role][: 1 + pauli]]
            if (tape.digest, tape.inputs, tape.outputs) not in expected:
                raise ValueError(f"the tape is damaged: it is not that of this run's {role}")
        extent = described["extent"]
        extent = extent and tuple((float(low), float(high)) for low, high in extent)
        masses = described["masses"] if pauli else [described["mass"]] * len(names)
        space, spin_current = Space(names, (*map(float, masses),)), described.get("spin_current")
        wave = cls(
            expression_of(tapes, space, spin_current=spin_current is not False),
            Space(names, (), extent, read_boundary(described.get("boundary"), names, extent)),
            str(described["name"]),
            Metadata.from_json(described["facts"]),
            Scales.from_json(described["scales"]),
        )
        # A run that was stored before states were strict must still resume.
        wave.strict = described.get("strict") is True
        return wave

    def _named(self, found: Floats | None) -> dict[str, float]:
        values = [math.nan] * len(self.quantities) if found is None else found.tolist()
        means = dict(zip(self.quantities, values, strict=False))
        if self.analysis.eigenvalue is not None:
            means["E"] = self.analysis.eigenvalue
        return means | dict(self.metadata.exact)

    @property
    def _integrates(self) -> bool:
        return bool(self.analysis.born) and not self.metadata.exact.keys() >= set(self.quantities)

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        if isinstance(when, Window):
            return self.means_over([when])[0]
        if not self._integrates:
            return self._named(None)
        averages = self.analysis.averages
        return self._named(averages.forever() if when is None else averages.at(np.array([when]))[0])

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        if other := self._from_zero(windows):
            return other[0].means_over(other[1])
        if not self._integrates:
            return [self._named(None) for _ in windows]
        ends = np.array([window.samples * window.spacing for window in windows])
        return [self._named(row) for row in self.analysis.averages.until(ends)]

    def notes(self, duration: float, timeline: Timeline = FROM_ZERO) -> Iterator[Note]:
        return notes.of_run(self.restarted(timeline).analysis, self.quantities)

    @cached_property
    def _faults(self) -> dict[tuple[float, Timeline, float], str | None]:
        return {}

    def fault(
        self, duration: float, timeline: Timeline, diffusion: float, noticeable: float = 1.0
    ) -> str | None:
        if (run := (duration, timeline, diffusion)) not in self._faults:
            self._faults[run] = faults.first_fault(self.restarted(timeline).analysis, *run)
        return self._faults[run]

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        if t < 0:
            return self.restarted(Timeline(0.0, backward=True)).marginal(coordinate, values, -t)
        self._born()
        return self.analysis.marginals.density(self.coordinates.index(coordinate), values, t)

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        if other := self._from_zero(windows):
            return other[0].masses(axis, other[1])
        if not (self.analysis.born and windows):
            return super().masses(axis, windows)
        return self.analysis.marginals.masses(
            self.coordinates.index(axis.name), axis.edges(), windows
        )
