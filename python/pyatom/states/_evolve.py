"""Wavefunctions that are found by solving the time-dependent Schrödinger equation."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.errors import AccuracyWarning
from pyatom._solver import box, choice
from pyatom._solver.equation import Equation, tape_field
from pyatom._solver.start import Packet
from pyatom._tape import Graph, Tape, real
from pyatom._waves.gridded import GriddedWave
from pyatom._waves.positions import Amounts
from pyatom.states import _grid_arguments as arguments
from pyatom.states._entries import require_components, shape_of
from pyatom.states._grid_arrays import matched, packet_of
from pyatom.states._gridded import GriddedState
from pyatom.states._parameters import Named, read_function
from pyatom.states._state import State


def _function_packet(function: Named, names: tuple[str, ...]) -> Packet:
    def whole(points: Floats) -> Any:
        found = arguments.call(function, names, points)
        shape = shape_of(found, points.ndim - 1)
        require_components(shape)
        parts = [np.broadcast_to(own, points.shape[:-1]) for own in (found if shape else [found])]
        if any(part.dtype.kind not in "biufc" for part in parts):
            raise TypeError(f"psi0 must give numbers, not {type(found).__name__}")
        return np.array(parts, complex)

    return whole


def _state_packet(state: State) -> Packet:
    def packet(points: Floats) -> Any:
        values = state.psi(points)
        return np.moveaxis(values, -1, 0) if values.ndim == points.ndim else values[None]

    return packet


def _read_start(
    psi0: Any, potential: Any, extent: Any, boundary: Any, mass: Any
) -> tuple[tuple[box.Line, ...], Packet, Any]:
    """Return the coordinates, ψ at t = 0 as a function of points, and the V that goes with it."""
    if isinstance(psi0, State):
        names = arguments.require_names(tuple(psi0.wave.cartesian))
        lines = arguments.read_lines(names, extent, boundary, psi0.mass if mass is None else mass)
        return lines, _state_packet(psi0), potential
    mass = 1 if mass is None else mass
    if callable(psi0):
        function = read_function("psi0", psi0)
        names = arguments.require_names(tuple(name for name in function.names if name != "t"))
        lines = arguments.read_lines(names, extent, boundary, mass)
        return lines, _function_packet(function, names), potential
    named = read_function("potential", potential) if callable(potential) else None
    names = arguments.coordinate_names(extent, named, arrays=(psi0, potential))
    lines = arguments.read_lines(names, extent, boundary, mass)
    psi0, potential = matched(psi0, potential, lines)
    return lines, packet_of(psi0, lines), potential


def _read_time(name: str, value: Any) -> float:
    time = units.read(name, value, "time")
    if not time > 0:
        raise ValueError(f"{checks.shown(name, value)} must be positive")
    return time


def _lowered(tape: Tape, ceiling: float) -> Tape:
    """Return V with its walls as low as the solver has them, since paths enter them as ψ does."""
    inputs = Graph().inputs(*map(str, range(tape.inputs)))
    entries = tape(*inputs)
    return Tape.compile(
        inputs, [*(real.minimum(own, ceiling) for own in entries[:2]), *entries[2:]]
    )


def solve(
    psi0: Any,
    potential: Any,
    extent: Any,
    duration: Any,
    points: Any = None,
    dt: Any = None,
    boundary: Any = "absorbing",
    mass: Any = None,
    vector_potential: Any = None,
    spin_current: Any = True,
    name: str | None = None,
) -> GriddedState:
    """Check the arguments of `evolve`, solve, and warn of the errors."""
    duration = _read_time("duration", duration)
    spin_current = checks.flag("spin_current", spin_current)
    lines, packet, potential = _read_start(psi0, potential, extent, boundary, mass)
    names = tuple(line.name for line in lines)
    name = f"ψ({', '.join(names)}, t)" if name is None else checks.name(name)
    given = choice.Given(
        arguments.read_points(points, names), None if dt is None else _read_time("dt", dt)
    )
    components = len(packet(np.array([[(line.low + line.high) / 2 for line in lines]] * 3)))
    energy = arguments.read_potential(potential, lines, duration)
    if energy.entries > 1 and components == 1:
        raise ValueError(
            "potential is a 2 × 2 matrix, but psi0 has one component: give two, as in "
            "lambda x: (up, down)"
        )
    vector = arguments.read_vector_potential(vector_potential, lines)
    equation = Equation(
        lines,
        packet,
        components,
        energy.tape if energy.tape and energy.timed else energy.field,
        tape_field(vector) if vector else None,
        duration,
    )
    source, (problem, sampled, ceiling) = choice.solve(equation, given)
    for note in source.notes({}):
        warnings.warn(note, AccuracyWarning, stacklevel=3)
    tape = _lowered(energy.tape, ceiling) if energy.tape and ceiling is not None else energy.tape
    absorption = box.absorption(problem.lines)
    hamiltonian = arguments.hamiltonian_of(lines, tape or sampled, vector, spin_current, absorption)
    return GriddedState(GriddedWave(source, hamiltonian, name))


def evolve(
    psi0: Callable[..., Any] | ArrayLike | State,
    potential: Callable[..., Any] | ArrayLike | units.Quantity,
    extent: Amounts | Sequence[Amounts] | Mapping[str, Amounts],
    duration: units.Quantity,
    points: int | Sequence[int] | None = None,
    dt: units.Quantity | None = None,
    boundary: str | Sequence[str] = "absorbing",
    mass: units.Quantity | Sequence[units.Quantity] | None = None,
    vector_potential: Callable[..., Any] | None = None,
    *,
    spin_current: bool = True,
    name: str | None = None,
) -> GriddedState:
    """Solve the time-dependent Schrödinger equation, and return ψ as a state.

    The method is the split-operator one, in one to three dimensions. Trial solutions choose the
    grid, the time step and the absorbers. The state holds no frames: a run solves as it goes.

    Parameters
    ----------
    psi0 : callable, array_like or State
        ψ at t = 0, with any norm and one or two components. A function's parameters name the
        coordinates, in Bohr radii. An array holds ψ at ``np.linspace(low, high, n)`` along each
        coordinate, with ``endpoint=False`` if that is periodic, and has any components last.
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
    boundary : {"absorbing", "wall", "periodic"} or list of them
        An absorber lies outside the extent. Paths end within it.
    mass : float, str or list of them, optional
        In electron masses or with a unit, for all coordinates or for each. It is 1 by default, or
        that of a state that is given as `psi0`.
    vector_potential : callable, optional
        A static A, with one value for each coordinate. Then H = (p + A)²/2m + V.
    spin_current : bool
        Whether the current of two components includes Pauli's spin term.
    name : str, optional
        For titles and messages.

    Returns
    -------
    State
        It is known from t = 0 to `duration`, and its ``grid`` and ``dt`` are those that were used.

    Raises
    ------
    ValueError
        If the grid would need more than half of the memory.

    Warns
    -----
    AccuracyWarning
        If the grid is too coarse, the step too long or the box too small.

    Examples
    --------
    >>> swing = evolve(lambda x: np.exp(-((x - 2) ** 2) / 2), lambda x: x**2 / 2, (-8, 8), np.pi)
    >>> round(swing.exact(np.pi)["x"], 3)
    -2.0
    """
    settings = (points, dt, boundary, mass, vector_potential, spin_current, name)
    return solve(psi0, potential, extent, duration, *settings)
