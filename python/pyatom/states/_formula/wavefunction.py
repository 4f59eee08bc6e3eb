"""Any wavefunction, written as a NumPy function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom._expressions import Node, Tape
from pyatom._expressions.graph import collection_paused
from pyatom._expressions.nodal import may_hide_zeros
from pyatom.states._formula.faults import unwritten_decay
from pyatom.states._formula.reference import FormulaReference
from pyatom.states._formula.tapes import FormulaEvaluator, Tapes, decaying, restarted
from pyatom.states._formula.terms import tapes_of, traces_of
from pyatom.states._parts import parameters, particles
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.pauli import pauli_flow
from pyatom.states._parts.positions import Amounts
from pyatom.states._parts.report import Report
from pyatom.states._parts.space import MOST_COMPONENTS, Space, read_boundary
from pyatom.states._parts.traces import Trace
from pyatom.states._parts.values import (
    Description,
    Places,
    Scene,
    Timeline,
    prefixed,
    unprefixed,
)
from pyatom.states._remembering import remembering_units
from pyatom.states._sampling.sampler import SearchingSampler
from pyatom.states._state import State


def _places(listed: Any) -> Places:
    return tuple(tuple(map(float, place)) for place in listed)


def _read_nuclei(nuclei: Any) -> Places:
    found = units.read_array("nuclei", [] if nuclei is None else nuclei, "length")
    if found.size and (found.ndim > 2 or found.shape[-1:] not in ((2,), (3,))):
        raise ValueError(f"{checks.shown('nuclei', nuclei)} must list points, as in [(0, 0, 1)]")
    return _places(np.atleast_2d(found)) if found.size else ()


def _read_space(
    directions: tuple[str, ...], count: Any, mass: Any, extent: Any, boundary: Any
) -> Space:
    names = directions
    if count is not None:
        names = parameters.require_names(particles.read_axes(count, directions))
        mass = particles.for_each_axis("mass", mass, names, by_particle=True)
        extent = particles.extent_of_axes(extent, names)
        boundary = particles.for_each_axis("boundary", boundary, names)
    masses = tuple(map(units.read_mass, parameters.for_each("mass", mass, names)))
    box = parameters.read_extent(extent, names)
    space = Space(names, masses, box, read_boundary(boundary, names, box), pooled=count is not None)
    if taken := set(names) & set(space.unwrapped.values()):
        raise ValueError(f"psi takes {min(taken)}, which names another column of a run: rename it")
    return space


class Wavefunction(State):
    """A wavefunction of one to six coordinates or of many particles, written as NumPy code.

    The function is traced once and not kept, so the state can be stored and sent to other machines.

    Parameters
    ----------
    psi : callable
        ψ, real or complex and with any norm. Its parameters name the coordinates, which are in Bohr
        radii. One called ``t`` or ``time`` is the time, and any other with a default keeps that.
        Quantities of pint, astropy or unyt inside it are converted to atomic units.
        It may return up to 16 components. Two are a spin, up and down along z, and rows gain the
        local spin ``s_x``, ``s_y`` and ``s_z``. For n particles 2ⁿ are a spin for each, flat or as
        ``[[uu, ud], [du, dd]]``, with ``s_z1``, ``s_z2`` and so on. Any others are levels.
    potential : callable or float, optional
        V in hartree, of any of the same parameters. Paths do not need it; it adds V and E to a run.
        For k components it may be a Hermitian k × k matrix, which holds any Zeeman term.
        A negative imaginary part absorbs, and in a matrix lies on the diagonal. Paths are then
        removed at the rate −2 Im V, and if ψ depends on t its norm must fall to match. `psi`
        and `density` have the norm of the probability that is left, which is 1 at t = 0.
    particles : int, optional
        Up to 128, with 384 coordinates in all. Each parameter of the functions is then an array
        over the particles, and rows have ``x1``, ``y1``, ``x2`` and so on. The vector potential,
        the extent and the boundary are then given for each direction.
    mass : float or str, or a list of those
        In electron masses or with a unit: one for all, or one for each coordinate or particle.
    vector_potential : callable, optional
        A along each coordinate, in atomic units. The charge is −1, so H = (p + A)²/2m + V.
    spin_current : bool
        Whether the current of each particle with a spin includes Pauli's term ∇×(ψ†σψ)/2m. Leave it
        out if the components are levels, though their number is that of spins.
    extent : list of (low, high), optional
        For each coordinate, a range in Bohr radii that holds the density at t = 0. By default it is
        found.
    boundary : {"open", "wall", "periodic"} or list of those, optional
        What the ends of the extent are, for all coordinates or for each; by default "open". No path
        passes a wall. A periodic coordinate x is kept wrapped, and rows gain ``x_unwrapped``.
    name : str, optional
        For titles and messages.
    nuclei : list of points, optional
        Places in Bohr radii for pictures to mark, each with two or three coordinates.
    strict : bool
        A run is refused if, in its times, ψ would lead over 0.3% of the paths astray: as when it
        has the wrong mass or sign of t, jumps, flows through a wall, or does not fit its absorber.
        With False such a run goes ahead, and gives no errors.

    Raises
    ------
    TypeError, ValueError
        If a function does something that cannot be traced, or more than 150,000 operations; or if
        ψ does not join up on a periodic coordinate, Im V is positive, or a matrix is not
        Hermitian off its diagonal.

    Warns
    -----
    AccuracyWarning
        If `extent` cuts off a part of ψ that does not fall off beyond it.

    Examples
    --------
    >>> well = Wavefunction(lambda x: x * np.exp(-(x**2) / 2), lambda x: x**2 / 2)
    >>> well.coordinates, round(well.energy, 12)
    (('x',), 1.5)
    """

    sampler: SearchingSampler

    @remembering_units
    def __init__(
        self,
        psi: Callable[..., Any],
        potential: Callable[..., Any]
        | units.Quantity
        | complex
        | Sequence[Sequence[complex]]
        | None = None,
        *,
        particles: int | None = None,
        mass: units.Quantity | Sequence[units.Quantity] | Mapping[str, units.Quantity] = 1,
        vector_potential: Callable[..., Any] | Sequence[float] | float | None = None,
        spin_current: bool = True,
        extent: Amounts | Sequence[Amounts] | Mapping[str, Amounts] | None = None,
        boundary: str | Sequence[str] | Mapping[str, str] | None = None,
        name: str | None = None,
        nuclei: Amounts | Sequence[Amounts] | None = None,
        strict: bool = True,
    ) -> None:
        function = parameters.read_function("psi", psi)
        space = _read_space(
            parameters.read_coordinates(function), particles, mass, extent, boundary
        )
        name = f"ψ({', '.join(function.names)})" if name is None else checks.name(name)
        flags = checks.flag("spin_current", spin_current), checks.flag("strict", strict)
        self.scene = Scene(_read_nuclei(nuclei))
        with collection_paused():
            traces = traces_of(function, space, potential, vector_potential)
            self._assemble(name, space, tapes := tapes_of(traces), *flags)
            if self.report.absorbs and (rate := unwritten_decay(self.sampler)):
                # Like the phase of a level, its decay need not be written. Every part is made anew.
                scene = self.scene
                vars(self).clear()
                self._assemble(name, space, tapes | {"psi": decaying(tapes["psi"], rate)}, *flags)
                self.scene = scene
            self._check(traces, function.coordinates)

    def _assemble(
        self, name: str, space: Space, tapes: Tapes, spin_current: bool, strict: bool
    ) -> None:
        components = tapes["psi"].outputs[0] // 4
        self.name, self.space = name, replace(space, components=components, particles=())
        self._tapes, self._strict = tapes, strict
        self._spin_current = spin_current or components == 1
        # Means that hold at all times, by the name of the quantity, if its maker knows any.
        self.known: Mapping[str, float] = {}
        energies = ("T", "V", "E") if "potential" in tapes else ("T",)
        columns = (*space.axes, *space.unwrapped.values(), *energies, *self.space.spin_columns)
        self.report = Report.of(self.space, (*space.averaged, *energies), columns)
        self.report = self.report._replace(absorbs="absorber" in tapes)

    def _check(self, traces: list[Trace], given: tuple[str, ...]) -> None:
        """Search the formula, and refuse or warn of what is wrong with it where it matters."""
        # Measuring the scales refuses a ψ that does not fit its rings.
        search, _ = self.sampler, self.scales
        doubtful = parameters.constants_among(given, doubtful=True)
        if doubtful and not search.normalisable:
            warn(f"{self.name} cannot be normalised. {parameters.needs_default('psi', doubtful)}")
        times = np.append(0, search.probe_times[:3])
        for trace in traces:
            trace.check(lambda count: events(search.sample.typical(count), np.resize(times, count)))
        if search.normalisable and "potential" in self._tapes:
            points = search.sample.typical(4096)
            if len(undefined := points[~np.isfinite(self.evaluator.potential(points))]):
                raise ValueError(
                    f"potential is NaN or infinite at {checks.point(undefined[0].round(6))}, "
                    "where ψ is not zero: define it there, or confine ψ with np.where"
                )
        if self.report.absorbs:
            # An absorber often lies far from where ψ starts.
            points = search.sample.typical(1024)
            middle, widths = np.median(points, axis=0), 2.0 ** np.arange(6)[:, None, None]
            points = middle + widths * (points - middle)
            points = np.clip(points, *np.transpose(self.space.extent or [(-np.inf, np.inf)]))
            if gain := self.evaluator.gain(points, 0.0):
                raise ValueError(gain)
        for note in self.reference.cut_off():
            warn(note.text)

    @cached_property
    def evaluator(self) -> FormulaEvaluator:
        """The values of ψ and V at points."""
        return FormulaEvaluator(self, self._tapes, self._spin_current)

    @cached_property
    def reference(self) -> FormulaReference:
        """The exact values that are known."""
        return FormulaReference(self, strict=self._strict)

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        """Return the density and the current velocity as expressions."""
        psi, *terms = self.evaluator.read(point, t)
        flow = pauli_flow(psi, point, self.space, *terms, spin_current=self._spin_current)
        if may_hide_zeros([part for own in psi for part in own.parts()[:3]]):
            present = (
                (abs(own.mantissa.re) + abs(own.mantissa.im) > 0) & (own.exponent.re > -1e99)
                for own in psi
            )
            flow = flow._replace(support=reduce(Node.__or__, present))
        return flow

    def _restart(self, timeline: Timeline) -> State:
        later, space = object.__new__(Wavefunction), self._space_at(timeline.t0)
        spins = len(space.spin_columns) // 3
        tapes = {role: restarted(role, own, timeline, spins) for role, own in self._tapes.items()}
        later._assemble(self.name, space, tapes, self._spin_current, self._strict)
        later.scales, later.known = self.scales.along(timeline), self.known
        return later

    def describe(self) -> Description:
        """Return all that is needed to rebuild the state."""
        space = self.space
        scene = {key: getattr(self.scene, key) for key in ("nuclei", "guide", "screen", "plates")}
        described = {
            "kind": "formula",
            "name": self.name,
            "strict": self._strict,
            "coordinates": space.axes,
            "mass": space.mass,
            "extent": space.extent,
            "boundary": space.boundary,
            "tapes": {role: tape.digest for role, tape in self._tapes.items()},
            "scales": self.scales.to_json(),
            "facts": scene | {"exact": dict(self.known)},
        }
        if space.components > 1 or "vector_potential" in self._tapes or self.mass != space.mass:
            spin_current = self._spin_current and space.components > 1
            described |= {"masses": space.masses, "spin_current": spin_current}
        described |= {"pooled": True} if space.pooled else {}
        return described, prefixed(**{role: tape.to_arrays() for role, tape in self._tapes.items()})

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates, in the order that points have them."""
        return self.space.axes

    @property
    def energy_variance(self) -> float:
        """The variance of the local energy Hψ/ψ at t = 0, in hartree², to one or two digits.

        It is 0 for an eigenstate, infinite if ψ has a kink, and NaN without a potential or a norm.
        """
        return self.reference.energy_variance

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wavefunction) and all(
            getattr(self, key) == getattr(other, key)
            for key in ("_tapes", "space", "_spin_current")
        )

    def __hash__(self) -> int:
        return hash(self._tapes["psi"])

    def __repr__(self) -> str:
        return f"<Wavefunction {self.name}>"


def restore(described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> Wavefunction:
    """Rebuild a formula from `describe`, and refuse tapes that are not the ones described."""
    names, facts = tuple(map(str, described["coordinates"])), described["facts"]
    tapes = {role: Tape(unprefixed(arrays, role)) for role in described["tapes"]}
    count = min(max(1, sum(tapes["psi"].outputs) // 4), MOST_COMPONENTS)
    # The numbers of outputs that each tape may have.
    widths = {"psi": [4 * count], "potential": [1, count**2], "vector_potential": [len(names)]}
    widths["absorber"] = [1, count]
    for role, tape in tapes.items():
        expected = [(described["tapes"][role], len(names) + 1, (width,)) for width in widths[role]]
        if (tape.digest, tape.inputs, tape.outputs) not in expected:
            raise ValueError(f"the tape is damaged: it is not that of this run's {role}")
    masses = tuple(map(float, described.get("masses", [described["mass"]] * len(names))))
    extent = parameters.read_extent(described["extent"], names)
    space = Space(names, masses, extent, read_boundary(described["boundary"], names, extent))
    space = replace(space, pooled=described.get("pooled", False))
    state, spin_current = object.__new__(Wavefunction), described.get("spin_current", True)
    state._assemble(str(described["name"]), space, tapes, spin_current, described["strict"])
    state.known = {str(name): float(value) for name, value in facts["exact"].items()}
    state.scales = Scales.from_json(described["scales"])
    screen, plates = facts["screen"] and float(facts["screen"]), map(_places, facts["plates"])
    state.scene = Scene(_places(facts["nuclei"]), _places(facts["guide"]), screen, (*plates,))
    return state
