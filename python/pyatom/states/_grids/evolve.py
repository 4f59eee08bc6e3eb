"""Wavefunctions that are found by solving the time-dependent Schrödinger equation."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape, real
from pyatom._solvers import refinement
from pyatom._solvers.grid import box
from pyatom._solvers.grid.fields import HUGE, probes, tape_field
from pyatom._solvers.refinement import TOLERANCE
from pyatom._solvers.split_operator import choice, start
from pyatom._solvers.split_operator.equation import Discretised, Equation
from pyatom._solvers.split_operator.start import Landmarks, Packet
from pyatom.states._grids import GriddedWave, arguments, functions
from pyatom.states._grids.arrays import matched, packet_of
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._parts.entries import require_components
from pyatom.states._parts.parameters import read_function
from pyatom.states._parts.positions import Amounts
from pyatom.states._state import State

# The points that are drawn from a state, so that no narrow part of it is overlooked.
_DRAWS = 4096


def _state_packet(state: State) -> tuple[Packet, Landmarks]:
    require_components((state.space.components,))

    def packet(points: Floats) -> Any:
        values = state.psi(points)
        return np.moveaxis(values, -1, 0) if values.ndim == points.ndim else values[None]

    points = state.sample(_DRAWS if state.sampler.normalisable else 0, 0, 0)
    density = (np.abs(packet(points)) ** 2).sum(axis=0)
    # Each stands for an equal share of the probability, unless it lies beside a node.
    return packet, Landmarks(points, 1 / (_DRAWS * (density + 0.01 * density.sum() / _DRAWS)))


def _inherited(state: State) -> tuple[Tape | None, bool]:
    """Return a state's vector potential, and whether it has a spin current."""
    if isinstance(wave := getattr(state, "wave", None), GriddedWave):
        return wave.hamiltonian.vector_potential, wave.hamiltonian.spin_current
    if hasattr(state, "wave"):
        return None, True
    return state.evaluator.vector_potential, state.evaluator.spin_current


def _state_lines(state: State, extent: Any, boundary: Any, mass: Any) -> tuple[box.Line, ...]:
    """Return the box for a state. Unless told otherwise, it keeps its masses and its rings."""
    names, space = arguments.require_names(state.space.axes), state.space
    edges = "absorbing" if boundary is None else boundary
    lines = arguments.read_lines(names, extent, edges, state.mass if mass is None else mass)
    if boundary is not None or space.extent is None:
        return lines
    return tuple(
        line._replace(boundary=edge)
        if edge == "periodic" and math.isclose(line.high - line.low, high - low, rel_tol=1e-6)
        else line
        for line, edge, (low, high) in zip(lines, space.boundary, space.extent, strict=True)
    )


def _read_lines(
    psi0: Any, potential: Any, extent: Any, boundary: Any, mass: Any
) -> tuple[box.Line, ...]:
    if isinstance(psi0, State):
        return _state_lines(psi0, extent, boundary, mass)
    if callable(psi0):
        taken = read_function("psi0", psi0).names
        names = arguments.require_names(tuple(name for name in taken if name != "t"))
    else:
        named = read_function("potential", potential) if callable(potential) else None
        names = arguments.coordinate_names(extent, named, arrays=(psi0, potential))
    edges = "absorbing" if boundary is None else boundary
    return arguments.read_lines(names, extent, edges, 1 if mass is None else mass)


def _read_packet(
    psi0: Any, lines: Sequence[box.Line], points: Sequence[int] | None
) -> tuple[Packet, Landmarks]:
    if isinstance(psi0, State):
        return _state_packet(psi0)
    if callable(psi0):
        return functions.read_packet(read_function("psi0", psi0), lines, points)
    return (packet := packet_of(psi0, lines)), start.landmarks(packet, lines)


def _read_time(name: str, value: Any) -> float:
    time = units.read(name, value, "time")
    if not time > 0:
        raise ValueError(f"{checks.shown(name, value)} must be positive")
    return time


def _along_paths(energy: functions.Potential, solved: Discretised) -> Tape | Floats:
    """Return the V that paths feel, apart from hard walls. A thin peak is as the solver has it."""
    sampled = solved.sampled
    peaked = sampled.has_sheets or (sampled.values[:2, sampled.thin] > 0).any()
    if energy.tape is None or (peaked and not energy.timed):
        return sampled.values - sampled.walls
    if not (peaked or sampled.lowered.any()):
        return energy.tape
    inputs = Graph().inputs(*map(str, range(energy.tape.inputs)))
    entries, top = energy.tape(*inputs), solved.ceiling if sampled.lowered.any() else HUGE
    # A wall that moves is as high as the solver has it, since paths enter it as ψ does.
    inside = 0.0 if sampled.walls.any() else solved.ceiling
    diagonal = (real.where(own < top, own, inside) for own in entries[:2])
    return Tape.compile(inputs, [*diagonal, *entries[2:]])


def solve(
    psi0: Any,
    potential: Any,
    extent: Any,
    duration: Any,
    points: Any = None,
    dt: Any = None,
    boundary: Any = None,
    mass: Any = None,
    vector_potential: Any = None,
    spin_current: Any = None,
    tolerance: Any = TOLERANCE,
    name: str | None = None,
) -> GriddedState:
    """Check the arguments of `evolve`, solve, and warn of the errors that they leave."""
    duration, tolerance = _read_time("duration", duration), refinement.read_tolerance(tolerance)
    field, spinning = _inherited(psi0) if isinstance(psi0, State) else (None, True)
    spin_current = spinning if spin_current is None else checks.flag("spin_current", spin_current)
    lines = _read_lines(psi0, potential, extent, boundary, mass)
    names = tuple(line.name for line in lines)
    name = f"ψ({', '.join(names)}, t)" if name is None else checks.name(name)
    points, dt = arguments.read_points(points, names), None if dt is None else _read_time("dt", dt)
    if points:
        box.require_memory(points)
    psi0, potential = matched(psi0, potential, lines)
    packet, landmarks = _read_packet(psi0, lines, points)
    components = len(packet(probes(lines, 3)))
    energy = functions.read_potential(potential, lines, duration, points)
    if energy.entries > 1 and components == 1:
        raise ValueError(
            "potential is a 2 × 2 matrix, but psi0 has one component: give two, as in "
            "lambda x: (up, down)"
        )
    field = field if vector_potential is None else vector_potential
    vector = functions.read_vector_potential(field, lines)
    equation = Equation(
        lines,
        packet,
        landmarks,
        components,
        energy.tape if energy.tape and energy.timed else energy.field,
        tape_field(vector) if vector else None,
        duration,
    )
    source, solved = choice.solve(equation, points, dt, tolerance)
    terms = _along_paths(energy, solved), vector, spin_current, box.absorption(source.problem.lines)
    hamiltonian = arguments.hamiltonian_of(lines, *terms, walls=solved.sampled.walls)
    return GriddedState(GriddedWave(source, hamiltonian, name))


def evolve(
    psi0: Callable[..., Any] | ArrayLike | State,
    potential: Callable[..., Any] | ArrayLike | units.Quantity,
    extent: Amounts | Sequence[Amounts] | Mapping[str, Amounts],
    duration: units.Quantity,
    points: int | Sequence[int] | None = None,
    dt: units.Quantity | None = None,
    boundary: str | Sequence[str] | None = None,
    mass: units.Quantity | Sequence[units.Quantity] | None = None,
    vector_potential: Callable[..., Any] | None = None,
    *,
    spin_current: bool | None = None,
    tolerance: float = TOLERANCE,
    name: str | None = None,
) -> GriddedState:
    """Solve the time-dependent Schrödinger equation, and return ψ as a state.

    The method is the split-operator one, in one to three dimensions. Trial solutions refine the
    grid, the time step and the absorbers until they meet the tolerance. The state holds no frames:
    a run solves as it goes.

    Parameters
    ----------
    psi0 : callable, array_like or State
        ψ at t = 0, with any norm and one or two components. A function's parameters name the
        coordinates, in Bohr radii. An array holds ψ at ``np.linspace(low, high, n)`` along each
        coordinate, with ``endpoint=False`` if that is periodic, and has any components last. A
        state brings its masses, rings, vector potential and spin current, unless others are given.
    potential : callable, array_like or float
        V in hartree, as a function of the coordinates and ``t``, or an array like that of `psi0`.
        It may have steps and infinite walls. For a spinor it may be a Hermitian 2 × 2 matrix.
    extent : list of (low, high)
        The box, in Bohr radii or with a unit.
    duration : float or str
        In atomic units or with a unit.
    points : int or list of int, optional
        The grid's points within the extent, for all coordinates or for each.
    dt : float or str, optional
        The solver's longest time step.
    boundary : {"absorbing", "wall", "periodic"} or list of them, optional
        By default an absorber lies outside the extent, and paths end within it.
    mass : float, str or list of them, optional
        In electron masses or with a unit, for all coordinates or for each. It is 1 by default.
    vector_potential : callable, optional
        A static A, with one value for each coordinate. Then H = (p + A)²/2m + V.
    spin_current : bool, optional
        Whether the current of two components includes Pauli's spin term, as it does by default.
    tolerance : float
        The largest error: absolute in any probability, and relative in the energy. Where it is
        cheap, as for most smooth potentials, the errors are made far smaller.
    name : str, optional
        For titles and messages.

    Returns
    -------
    State
        It is known from t = 0 to `duration`, and its ``grid`` and ``dt`` are those that were used.

    Raises
    ------
    ValueError
        If the tolerance cannot be met. The message says why, and what could be reached.

    Warns
    -----
    AccuracyWarning
        If the `points`, `dt` or `extent` that you gave leave a larger error.

    Examples
    --------
    >>> swing = evolve(lambda x: np.exp(-((x - 2) ** 2) / 2), lambda x: x**2 / 2, (-8, 8), np.pi)
    >>> round(swing.exact(np.pi)["x"], 3)
    -2.0
    """
    settings = (points, dt, boundary, mass, vector_potential, spin_current, tolerance, name)
    return solve(psi0, potential, extent, duration, *settings)
