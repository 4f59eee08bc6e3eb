"""Wavefunctions that are found by solving the time-dependent Schrödinger equation."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from pyatom import units
from pyatom._base import checks, limits
from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape, real
from pyatom._solvers.grid.box import Line, absorption
from pyatom._solvers.grid.exchange import NO_EXCHANGE
from pyatom._solvers.grid.fields import HUGE, Field, probes
from pyatom._solvers.refinement import TOLERANCE, read_tolerance
from pyatom._solvers.split_operator import choice
from pyatom._solvers.split_operator.equation import Discretised, Equation
from pyatom.states._grids import absorbers, arguments, functions, identical
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._grids.hamiltonian import BOUNDARIES, Hamiltonian
from pyatom.states._parts.positions import Amounts
from pyatom.states._remembering import remembering_units
from pyatom.states._state import State


def _read_lines(psi0: Any, potential: Any, extent: Any, boundary: Any, mass: Any) -> list[Line]:
    """Return the box. Unless told otherwise, a state keeps its masses and its rings."""
    space = psi0.space if isinstance(psi0, State) else None
    if space and len(space.axes) > len(arguments.AXES):
        raise ValueError(
            f"{psi0.name} has {len(space.axes)} coordinates, {checks.some(space.axes)}, but a grid "
            "has three at most, as three particles on a line do: write a larger ψ as a formula of t"
        )
    if space:
        names, mass = space.axes, space.masses if mass is None else mass
    elif callable(psi0):
        names = arguments.names_taken("psi0", psi0)
    else:
        names = arguments.coordinate_names(extent, psi0=psi0, potential=potential)
    edges, mass = "absorbing" if boundary is None else boundary, 1 if mass is None else mass
    lines = list(arguments.read_lines(names, extent, edges, mass, [*BOUNDARIES]))
    for axis in space.unwrapped if space and boundary is None else ():
        (low, high), line = psi0.space.bounded[axis], lines[axis]
        if math.isclose(line.high - line.low, high - low, rel_tol=1e-6):
            lines[axis] = line._replace(boundary="periodic")
    return lines


def _along_paths(energy: Field, solved: Discretised) -> Tape | Floats:
    """Return the V that paths feel, apart from hard walls. A thin peak is as the solver has it."""
    sampled, count = solved.sampled, energy.layout.diagonals
    real_part, energy = slice(energy.layout.losses.start), absorbers.hermitian_part(energy)
    peaked = sampled.has_sheets or (sampled.values[:count, sampled.thin] > 0).any()
    if energy.tape is None or (peaked and not energy.timed):
        return (sampled.values - sampled.walls)[real_part]
    if not (peaked or sampled.lowered.any()):
        return energy.tape
    inputs = Graph().inputs(*map(str, range(energy.tape.inputs)))
    entries, top = energy.tape(*inputs), solved.ceiling if sampled.lowered.any() else HUGE
    # A wall that moves is as high as the solver has it, since paths enter it as ψ does.
    inside = 0.0 if sampled.walls.any() else solved.ceiling
    diagonal = (real.where(own < top, own, inside) for own in entries[:count])
    return Tape.compile(inputs, [*diagonal, *entries[count:]])


def _absorber(energy: Field, solved: Discretised) -> Tape | Floats | None:
    """Return the W that removes paths. If the solver has changed it, they share that change."""
    if solved.absorber is None:
        return None
    if energy.tape is None or solved.absorber.blurred:
        return solved.sampled.values[energy.layout.losses]
    return absorbers.tape_of(energy, solved.absorber.strongest)


def _with_exchange(equation: Equation, counts: Sequence[int] | None, *, required: bool) -> Equation:
    """Return the equation with the largest symmetry of exchange that both ψ and H have."""
    lines, packet, potential, gauge, duration, _ = equation
    for exchange in identical.symmetries(packet, lines):
        cause = identical.obstacle(exchange, lines, counts, potential, gauge, duration)
        if cause is None:
            return equation._replace(lines=exchange.alike(lines), exchange=exchange)
        if required:
            raise _told_apart(cause)
    return equation


def _told_apart(cause: str) -> ValueError:
    return ValueError(
        f"psi0 is a state of identical particles, but {cause}. If they are meant to differ, give "
        "psi0 as a function or an array"
    )


@remembering_units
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
    threads: int | None = None,
) -> GriddedState:
    """Solve the time-dependent Schrödinger equation, and return ψ as a state.

    The method is the split-operator one, in one to three dimensions. Trial solutions refine the
    grid, the time step and the absorbers until they meet the tolerance. The latest state keeps up
    to 80 MiB of the last trial's frames, and beyond those a run solves as it goes.

    Parameters
    ----------
    psi0 : callable, array_like or State
        ψ at t = 0, with any norm and up to 16 components. A function's parameters name the
        coordinates, in Bohr radii. An array holds ψ at ``np.linspace(low, high, n)`` along each
        coordinate, with ``endpoint=False`` if that is periodic, and has any components last. A
        state brings its masses, rings, vector potential and spin current, unless others are given.
        If ψ is that of bosons or fermions x1, x2, and H treats them alike, it stays so exactly.
    potential : callable, array_like or float
        V in hartree, as a function of the coordinates and ``t``, or an array like that of `psi0`.
        It may have steps and infinite walls. For k components it may be a Hermitian k × k matrix.
        For particles x1, x2 it may take ``x``, the array over them. A negative imaginary part
        absorbs, and in a matrix lies on the diagonal. Paths are then removed at the rate −2 Im V,
        and `psi` and `density` have the norm of the probability that is left, which is 1 at first.
    extent : list of (low, high)
        The box, in Bohr radii or with a unit. Particles on a line may share one range.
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
        Whether the current of a particle with a spin includes Pauli's term, as it does by default.
    tolerance : float
        The largest error: absolute in any probability, and relative in the energy. Where it is
        cheap, as for most smooth potentials, the errors are made far smaller.
    name : str, optional
        For titles and messages.
    threads : int, optional
        The most threads that the solver may use: by default, all cores. It changes no result.

    Returns
    -------
    State
        It is known from t = 0 to `duration`, and its ``grid`` and ``dt`` are those that were used.

    Raises
    ------
    ValueError
        If the tolerance cannot be met. The message says why, and what could be reached. Also
        if `psi0` is a state of identical particles, and H tells them apart, or if Im V is positive.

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
    duration = units.read("duration", duration, "time", positive=True)
    lines = _read_lines(psi0, potential, extent, boundary, mass)
    name = f"ψ({', '.join(x.name for x in lines)}, t)" if name is None else checks.name(name)
    counts, tolerance = arguments.read_points(points, lines), read_tolerance(tolerance)
    threads = checks.threads(threads)
    step = None if dt is None else units.read("dt", dt, "time", positive=True)
    field: Any = vector_potential
    if isinstance(psi0, State):
        field = psi0.evaluator.vector_potential if field is None else field
        spin_current = psi0.evaluator.spin_current if spin_current is None else spin_current
    spin_current = spin_current is None or checks.flag("spin_current", spin_current)

    psi0, potential = arguments.matched(psi0, potential, lines)
    packet = functions.read_packet(psi0, lines, counts)
    components = len(packet.values(probes(lines, 3)))
    energy = functions.read_potential(potential, lines, duration, counts, ("psi0", components))
    gauge = functions.read_vector_potential(field, lines)
    required = isinstance(psi0, State) and any(own.species for own in psi0.space.particles)
    equation = Equation(tuple(lines), packet, energy, gauge, duration)
    equation = _with_exchange(equation, counts, required=required)
    with limits.on_threads(threads):
        source, trial = choice.solve(equation, counts, step, tolerance)
    source.threads = threads
    if required and source.exchange != equation.exchange:
        raise _told_apart(
            "potential is not symmetric at some time or place, and gives ψ a part of the other "
            f"symmetry with the amplitude {trial.asymmetry:.1g}"
        )
    grid, walls = source.problem.lines, trial.grid.sampled.walls[: energy.layout.losses.start]
    terms = _along_paths(energy, trial.grid), gauge, walls, absorption(grid)
    layout, absorber = energy.layout.hermitian, _absorber(energy, trial.grid)
    hamiltonian = Hamiltonian(grid, spin_current, *terms, layout, source.exchange, absorber)
    state = GriddedState(source, hamiltonian, name)
    state.keeps_apart = source.exchange != NO_EXCHANGE and trial.keeps_apart
    return state
