"""An atom's drift, averages and columns as expressions."""

from pyatom._expressions import Node, real
from pyatom.states._atoms.frame import Frame
from pyatom.states._atoms.local_orbital import local_orbital
from pyatom.states._atoms.local_sum import local_sum
from pyatom.states._parts.flow import capped
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.wave import Wave


def lower_atom(
    atom: Wave, at: Event, diffusion: float, v_max: float | None, *, is_real: bool
) -> Lowered:
    """Lower an atom. As in the paper, the cap and the parts of T lie along r, θ and φ."""
    terms, mass = atom.terms, atom.mass
    frame, (first, *others) = Frame(at.point), terms
    if others:
        local = local_sum(terms, frame, at.t, mass, is_real=is_real)
    else:
        local = local_orbital(first, frame, mass)

    u, v = ([part / mass for part in parts] for parts in (local.osmotic, local.current))
    acts: Node | float = 0.0
    if v_max is not None:
        u, v, acts = capped(u, v, v_max)
    b = [along + diffusion * across for across, along in zip(u, v, strict=True)]
    kinetic = [0.5 * mass * (p * p + q * q) for p, q in zip(u, v, strict=True)]
    if v_max is None:
        drift = [(part.im + diffusion * part.re) / mass for part in local.gradient]
    else:
        drift = frame.to_cartesian(b)

    start, columns, counters = atom.space.lower(at)
    columns = dict(columns) | dict(zip(("b_r", "b_theta", "b_phi"), b, strict=True))
    columns |= dict(zip(atom.kinetic, kinetic, strict=True))
    columns |= {"V": local.potential, "E": real.total(kinetic, local.potential)}
    definite = v_max is None and not others
    return Lowered(
        start=start,
        drift=drift,
        steepness=local.steepness,
        curvature=local.curvature,
        side=local.side,
        capped=acts,
        integrands={
            **dict(zip(atom.kinetic, local.kinetic if v_max is None else kinetic, strict=True)),
            "V": local.potential,
            "r": frame.r,
            "b_phi": b[2],
            "L_z": float(first.m) if definite else mass * frame.rho * b[2],
            "winding_rate": 0.0,
        },
        columns=columns,
        finest=min(orbital.length for orbital in terms),
        currentless=all(part.im.equals(0) for part in local.gradient),
        tolerance=atom.tolerance,
        log_density=local.log_density,
        counters=counters,
        beside={
            "L_z": mass * at.counter("swept"),
            "winding_rate": columns["phi_unwrapped"] - at.counter("start_phi"),
        },
    )
