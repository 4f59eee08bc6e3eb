"""The notes on averages that are, or may be, off by more than their errors."""

import math
from collections.abc import Collection, Iterator

from pyatom._base.advice import rough
from pyatom._base.columns import dimension_of
from pyatom._base.notes import Note
from pyatom._results.averages import Averages
from pyatom._solvers.refinement import TOLERANCE

_MISS_SIGMAS = 4
_LARGEST_BIAS = 0.02
# An exact value below this share of its natural size is zero but for rounding or quadrature.
_NEXT_TO_NOTHING = 1e-3


def notes(averages: Averages, withheld: Collection[str]) -> Iterator[Note]:
    """Yield the misses with their likely cause, which depends on the method."""
    settings, misses = averages.settings, _misses(averages, withheld)
    if settings.method == "euler":
        yield from _of_euler(averages, misses, withheld)
        return
    if settings.method == "metropolis":
        cause = (
            "The method has no bias, so the run has missed a rare region that matters: lower dt, "
            "and run longer."
        )
    elif averages.state.sources and averages.state.scales.kinked:
        cause = "ψ has a kink, at which the values from its grid err too: use more points."
    elif settings.v_max is None:
        cause = (
            f"If the inner steps are the cause, refine={2 * settings.refine:g} quarters that. "
            "Otherwise the run has missed a rare region: use more trajectories."
        )
    else:
        cause = "The cap changes the process: raise v_max, or leave it out."
        text = "With v_max the paths follow the capped process, whose law is not quite |ψ|²."
        yield Note("capped", text, averages.varying(), warn=False)
    yield Note("miss", f"Beyond their errors, {', '.join(misses.values())}. {cause}", (*misses,))


def _floor(averages: Averages, name: str) -> float:
    """Return the miss that is within the accuracy which pyatom promises, of steps and of solvers.

    It is a share of the average's natural size, since its value may be what is left of terms that
    cancel. Nothing cancels in a part of the kinetic energy, but a solver errs by a share of all.
    """
    state, exact, size = averages.state, abs(averages.exact[name]), averages.size(name)
    on_its_own = name in state.report.kinetic and not state.sources
    return TOLERANCE * (exact if on_its_own and exact > _NEXT_TO_NOTHING * size else size)


def _misses(averages: Averages, withheld: Collection[str]) -> dict[str, str]:
    """Describe each average from a Born start that misses by more than chance and its floor."""
    state, found = averages.state, {}
    for name in state.report.quantities if averages.born_start and averages.keeps_born_law else ():
        exact, error, size = averages.exact[name], averages.errors[name], averages.size(name)
        if error is None or name in (*withheld, *averages.constant):
            continue
        allowed = _MISS_SIGMAS * error + _floor(averages, name)
        if abs(miss := averages.means[name] - exact) > allowed:
            dimension = dimension_of(name, state.report.dimensions)
            amount = averages.settings.units.text(abs(miss), dimension, 2)
            # A percentage of next to nothing would only alarm.
            if abs(exact) > _NEXT_TO_NOTHING * size:
                amount = f"{100 * abs(miss / exact):,.3g}%"
            found[name] = f"{name} is {amount} too {'high' if miss > 0 else 'low'}"
    return found


def _of_euler(
    averages: Averages, misses: dict[str, str], withheld: Collection[str]
) -> Iterator[Note]:
    """Blame the cap or the step for the misses, and warn of a bias that the run could hide."""
    orbitals = averages.state.orbitals
    assert orbitals
    expected = _expected(averages, orbitals.stiffness)
    others = ", or use method='adaptive'" + " or method='metropolis'" * orbitals.is_real
    # No other method takes these.
    others *= averages.settings.radial_noise and averages.settings.noise is None
    remedies = {"cap": f"raise v_max and lower dt{others}", "step": f"lower dt{others}"}
    cause = max(expected, key=lambda cause: expected[cause]["E"])
    text = (
        f"The {cause} may bias these averages: beyond their errors, {', '.join(misses.values())}."
    )
    yield Note("miss", f"{text} To mend that, {remedies[cause]}.", (*misses,))
    for cause, fractions in expected.items():
        doubtful = tuple(
            name
            for name in averages.varying(tuple(fractions))
            if name not in misses and _may_be_off(averages, name, fractions[name], withheld)
        )
        fraction = max((fractions[name] for name in doubtful), default=0)
        size = f"roughly {rough(100 * fraction)}%" if fraction < 0.3 else "a large part"
        text = f"The {cause} may bias {', '.join(doubtful)}, by up to {size} of the kinetic energy"
        yield Note("expected bias", f"{text}: {remedies[cause]}.", doubtful)


def _expected(averages: Averages, stiffness: float) -> dict[str, dict[str, float]]:
    """Return the bias to expect in each energy, over its kinetic part, of the cap and the step."""
    settings, state, mass = averages.settings, averages.state, averages.state.space.mass
    # The cap, and the variance of a step, with which an electron would move alike.
    v_max, dt = (settings.v_max or math.inf) * mass, settings.dt * settings.diffusion / mass
    k, kinetic, lobes = state.scales.wavenumber, state.report.kinetic, state.reference.lobes
    # The prefactors fit T_r of 2s and V of 1s; the step's 3 lies between 1s and an oscillator.
    cap = dict.fromkeys(kinetic, 0 if lobes else averages.means["capped"] * (v_max / k) ** 2)
    cap["V"] = 9 * (stiffness / v_max) ** 2 * bool(dt)
    step = dict.fromkeys((*kinetic, "V"), 3 * dt * stiffness**2)
    for name in kinetic:
        if any(name in own.spiked for own in lobes):
            cap[name], step[name] = 2.6 * k / v_max, max(step[name], 0.55 * k * v_max * dt)
    return {"cap": cap | {"E": max(cap.values())}, "step": step | {"E": max(step.values())}}


def _may_be_off(averages: Averages, name: str, fraction: float, withheld: Collection[str]) -> bool:
    """Say whether a bias of this relative size would matter, and the run does not rule it out."""
    error, exact, kinetic = averages.errors[name], averages.exact, averages.state.report.kinetic
    if error is None or name in withheld:
        return fraction > _LARGEST_BIAS
    bias = fraction * sum(exact[part] for part in ((name,) if name in kinetic else kinetic))
    miss = abs(averages.means[name] - exact[name])
    ruled_out = averages.born_start and miss + 2 * error < bias / 2
    return not ruled_out and (
        fraction > _LARGEST_BIAS or bias > max(2 * error, _floor(averages, name))
    )
