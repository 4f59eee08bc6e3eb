"""Any wavefunction, written as a NumPy function."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.notes import AccuracyWarning
from pyatom._expressions import TraceError
from pyatom._expressions.graph import collection_paused
from pyatom.states._former import WaveState, from_wave
from pyatom.states._formula import notes
from pyatom.states._formula.expression import events
from pyatom.states._formula.formula_wave import Formula
from pyatom.states._formula.metadata import Metadata, Places, places
from pyatom.states._formula.pauli_expression import expression_of
from pyatom.states._parts.entries import for_each
from pyatom.states._parts.parameters import (
    constants_among,
    needs_default,
    read_coordinates,
    read_extent,
    read_function,
    read_term,
)
from pyatom.states._parts.positions import Amounts
from pyatom.states._parts.space import Space, read_boundary
from pyatom.states._parts.traces import PotentialTrace, PsiTrace, Trace, VectorPotentialTrace


def _read_nuclei(nuclei: Any) -> Places:
    found = units.read_array("nuclei", [] if nuclei is None else nuclei, "length")
    if found.size and (found.ndim > 2 or found.shape[-1:] not in ((2,), (3,))):
        raise ValueError(f"{checks.shown('nuclei', nuclei)} must list points, as in [(0, 0, 1)]")
    return places(np.atleast_2d(found)) if found.size else ()


def _typical_events(wave: Formula, count: int) -> Floats:
    """Return events where the probability is, at first and soon after."""
    points = wave.analysis.sample.typical(count)
    return events(points, np.resize(np.append(0, wave.analysis.probe_times[:3]), len(points)))


def _require_defined(wave: Formula) -> None:
    points = wave.analysis.sample.typical(4096)
    if wave.analysis.born and (undefined := ~np.isfinite(wave.potential(points))).any():
        raise ValueError(
            f"potential is NaN or infinite at {tuple(points[undefined][0].round(6).tolist())}, "
            "where ψ is not zero: define it there, or confine ψ with np.where"
        )


def _formula(
    psi: Any,
    potential: Any,
    mass: Any,
    extent: Any,
    boundary: Any,
    name: Any,
    metadata: Metadata,
    vector_potential: Any = None,
    spin_current: Any = True,
) -> Formula:
    function = read_function("psi", psi)
    names = read_coordinates(function)
    energy = None if potential is None else read_term("potential", potential, names, "energy")
    masses = tuple(map(units.read_mass, for_each("mass", mass, names)))
    box, spin_current = read_extent(extent, names), checks.flag("spin_current", spin_current)
    space = Space(names, masses, box, read_boundary(boundary, names, box))
    if taken := set(names) & set(space.unwrapped.values()):
        raise ValueError(f"psi takes {min(taken)}, which names another column of a run: rename it")
    name = f"ψ({', '.join(function.names)})" if name is None else checks.name(name)
    doubtful = constants_among(names, doubtful=True)
    try:
        traces: list[Trace] = [PsiTrace(function, names)]
    except TraceError as error:
        if doubtful:
            raise TraceError(f"{error}. Also, {needs_default('psi', doubtful)}") from error
        raise
    if energy:
        traces.append(PotentialTrace(energy, names))
        if traces[1].shape and not traces[0].shape:
            raise ValueError(
                "potential is a 2 × 2 matrix, so psi must give two components, not one"
            )
    if vector_potential is not None:
        field = read_term("vector_potential", vector_potential, names, None)
        traces.append(VectorPotentialTrace(field, names))
    tapes = {one.role: one.tape for one in traces}
    wave = Formula(expression_of(tapes, space, spin_current=spin_current), space, name, metadata)
    if doubtful and not wave.normalisable:
        advice = needs_default("psi", doubtful)
        warnings.warn(f"{name} cannot be normalised. {advice}", AccuracyWarning, stacklevel=3)
    for one in traces:
        one.check(partial(_typical_events, wave))
    if energy:
        _require_defined(wave)
    for problem in notes.cut_off(wave.analysis):
        warnings.warn(problem, AccuracyWarning, stacklevel=3)
    return wave


class Wavefunction(WaveState):
    """A wavefunction of one to six Cartesian coordinates, written as ordinary NumPy code.

    The function is traced once and not kept, so the state can be stored and sent to other machines.

    Parameters
    ----------
    psi : callable
        ψ, real or complex and with any norm. Its parameters name the coordinates, which are in Bohr
        radii. One called ``t`` or ``time`` is the time, and any other with a default keeps that.
        Quantities of pint, astropy or unyt inside it are converted to atomic units.
        For a spinor it returns two components, up and down along z, and rows gain the local spin
        ``s_x``, ``s_y`` and ``s_z``.
    potential : callable or float, optional
        V in hartree, of any of the same parameters. Paths do not need it; it adds V and E to a run.
        For a spinor it may be a Hermitian 2 × 2 matrix, which holds any Zeeman term.
    mass : float or str, or a list of those
        In electron masses or with a unit, for all coordinates or for each.
    vector_potential : callable, optional
        A along each coordinate, in atomic units. The charge is −1, so H = (p + A)²/2m + V.
    spin_current : bool
        Whether a spinor's current includes Pauli's term ∇×(ψ†σψ)/2m. Leave it out if the components
        are two levels, and not a spin.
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
        has the wrong mass or sign of t, jumps, or flows through a wall. With False such a run goes
        ahead, and gives no errors.

    Raises
    ------
    TypeError, ValueError
        If a function does something that cannot be traced, or more than 100,000 operations; or if
        ψ does not join up on a periodic coordinate, or a matrix is not Hermitian.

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

    wave: Formula

    def __init__(
        self,
        psi: Callable[..., Any],
        potential: Callable[..., Any] | units.Quantity | Sequence[Sequence[complex]] | None = None,
        *,
        mass: units.Quantity | Sequence[units.Quantity] | Mapping[str, units.Quantity] = 1,
        vector_potential: Callable[..., Any] | Sequence[float] | float | None = None,
        spin_current: bool = True,
        extent: Amounts | Sequence[Amounts] | Mapping[str, Amounts] | None = None,
        boundary: str | Sequence[str] | Mapping[str, str] | None = None,
        name: str | None = None,
        nuclei: Amounts | Sequence[Amounts] | None = None,
        strict: bool = True,
    ) -> None:
        metadata = Metadata(_read_nuclei(nuclei))
        with collection_paused():
            self.wave = _formula(
                psi,
                potential,
                mass,
                extent,
                boundary,
                name,
                metadata,
                vector_potential,
                spin_current,
            )
        self.wave.strict = checks.flag("strict", strict)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates, in the order that points have them."""
        return self.wave.coordinates

    @property
    def energy_variance(self) -> float:
        """The variance of the local energy Hψ/ψ at t = 0, in hartree², to about two digits.

        It is 0 for an eigenstate, infinite if ψ has a kink, and NaN without a potential or a norm.
        """
        analysis = self.wave.analysis
        return analysis.energy_variance if "V" in self.wave.quantities else math.nan

    def __repr__(self) -> str:
        return f"<Wavefunction {self.name}>"


def with_metadata(
    metadata: Metadata,
    psi: Callable[..., Any],
    potential: Callable[..., Any] | None = None,
    *,
    mass: units.Quantity = 1,
    extent: Any = None,
    name: str | None = None,
) -> Wavefunction:
    """Return a `Wavefunction` of which more is known than its formula."""
    return from_wave(Wavefunction, _formula(psi, potential, mass, extent, None, name, metadata))
