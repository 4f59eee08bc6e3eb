"""The solver of a driven atom, against reference values, closed forms and its twin."""

import math
import os
import signal
import threading
import warnings

import numpy as np
import pint
import polars as pl
import pytest
from helpers import DATA
from partial_wave_twin import Twin
from platforms import sends_signals
from scipy.special import factorial

import pyatom
from pyatom import CentralState, Hydrogen, _core, drive, pulse

TABLE = pl.read_csv(DATA / "waves.csv")


def reference(words):
    rows = TABLE.filter(pl.col("system").str.contains(words, literal=True))
    return dict(rows["quantity", "value"].rows())


def shares(atom, t=None):
    return dict(atom.populations(t).rows())


def final_waves(source, threads=1):
    evolution = source.evolution(source.initial, threads)
    evolution.advance(source.fields)
    return evolution.psi().reshape(source.initial.shape)


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings(action="error"):
        yield


@pytest.mark.parametrize(("peak", "frequency", "duration"), [(0.02, 0.375, 420), (0.05, 0.8, 80)])
def test_the_reference_pulses(peak, frequency, duration):
    def field(t):
        return peak * np.sin(np.pi * t / duration) ** 2 * np.sin(frequency * t)

    atom, known = drive("1s", field, duration), reference(f"F = {peak} sin^2")
    z, found = atom.exact(duration / 2)["z"], shares(atom)
    assert z == pytest.approx(known[f"<z> at t={duration // 2}"], abs=0.001)
    assert found["ionised"] == pytest.approx(known["share ionised"], abs=1e-4)
    for level in ("1s", "2p"):
        assert found[level] == pytest.approx(known[f"final share of {level}"], abs=1e-4)
    assert sum(found.values()) == pytest.approx(1, abs=1e-9)
    assert shares(atom, 0)["1s"] == pytest.approx(1, abs=1e-9)


def test_charge_and_mass_only_change_the_units():
    usual = drive("2p-1", pulse(peak=0.01, frequency=0.07, duration=100))
    length, energy = 1 / (3 * 207), 207 * 3**2
    scaled = pulse(peak=0.01 * energy / length, frequency=0.07 * energy, duration=100 / energy)
    muonic = drive(Hydrogen(2, 1, -1, Z=3, mass=207), scaled)
    assert shares(usual)["3d"] > 0.1
    assert shares(muonic) == pytest.approx(shares(usual), abs=1e-5)
    assert muonic.exact(60 / energy)["z"] / length == pytest.approx(usual.exact(60)["z"], rel=1e-4)


@pytest.mark.parametrize("m", [0, 2])
def test_a_driven_oscillator_moves_rigidly(m):
    """It follows the classical path, and its quanta along z follow Poisson's law."""
    start = CentralState(lambda r: r**2 / 2, l=m, m=m)
    atom, t = drive(start, lambda t: 0.3 * np.sin(t), 6), 5.03
    z, speed = -0.15 * (np.sin(t) - t * np.cos(t)), -0.15 * t * np.sin(t)
    points = start.sample(200, seed=1)
    moved = points + np.array([0, 0, z])
    assert atom.density(moved, t) == pytest.approx(start.density(points), rel=0.005)
    assert atom.drift(moved, t) == pytest.approx(
        start.drift(points) + speed * np.eye(3)[2], abs=0.003
    )
    assert atom.exact(t)["z"] == pytest.approx(z, abs=0.002)
    found, mean = shares(atom, t), (z**2 + speed**2) / 2
    first, second = ("1s", "2p") if m == 0 else ("3d", "4f")
    poisson = np.exp(-mean) * mean ** np.arange(2) / factorial(np.arange(2))
    assert [found[first], found[second]] == pytest.approx(poisson, abs=0.001)
    assert found["ionised"] < 1e-6


def test_a_central_state_is_known_past_the_end_of_its_table():
    field = pulse(peak=0.05, frequency=0.45, duration=60)
    tabulated, exact = (shares(drive(own, field)) for own in (CentralState(lambda r: -1 / r), "1s"))
    assert exact["5p"] > 1e-3
    assert tabulated == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    "state",
    [
        Hydrogen(1, 0, 0),
        Hydrogen(2, 1, -1),
        pyatom.state("1s + i 2p0 + 3d0"),
        Hydrogen(3, 2, 2, Z=30, mass=207),
        Hydrogen(40, 39, 39),
    ],
    ids=lambda state: state.label,
)
def test_with_no_field_a_state_is_hydrogens(state):
    duration, speed = (
        20 * state.mass / state.scales.wavenumber**2,
        state.scales.wavenumber / state.mass,
    )
    atom, t = drive(state, 0, duration), 0.937 * duration
    for time in (0, t, duration):
        assert atom.exact(time)["E"] == pytest.approx(state.energy, rel=1e-8)
    for name in ("r", "V"):
        assert atom.exact(t)[name] == pytest.approx(state.exact(t)[name], rel=1e-7)

    points = state.sample(300, seed=1)
    assert atom.psi(points, t) == pytest.approx(state.psi(points, t), rel=1e-4)
    radii = np.linalg.norm(points, axis=1)
    for name, values in (("r", radii), ("theta", np.arccos(points[:, 2] / radii)), ("phi", [1])):
        expected = state.marginal(name, values, t)
        assert atom.marginal(name, values, t) == pytest.approx(expected, rel=1e-4)
    # At the cusp and beside the axis too.
    near = np.outer(state.scales.finest * np.logspace(-9, -1, 9), [0.3, -0.4, 0.8])
    points = np.vstack([points, near, points[:20] * (1e-9, 1e-9, 1)])
    expected = state.drift(points, t)
    misses = np.linalg.norm(atom.drift(points, t) - expected, axis=1)
    assert np.all(misses < 3e-4 * (speed + np.linalg.norm(expected, axis=1)))
    assert np.isfinite(atom.drift([[0, 0, 0], [0, 0, radii[0]], [0, 0, -radii[0]]], t)).all()


def test_in_a_field_the_flow_conserves_probability_and_keeps_the_cusp():
    atom = drive("1s", pulse(peak=0.05, frequency=0.375, duration=60), dt=0.05)
    t, h = 31.0, 1e-3
    points = np.vstack([atom.sample(200, seed=1), [[0, 0, 1], [0, 0, -2]]])

    def current(at):
        return (
            atom.density(at, t)[:, None] * atom.evaluator.log_gradient(at, np.full(len(at), t)).imag
        )

    outflow = sum((current(points + h * e) - current(points - h * e)) @ e for e in np.eye(3)) / 2
    change = (atom.density(points, t + h) - atom.density(points, t - h)) / 2
    assert np.linalg.norm(outflow + change) < 0.01 * np.linalg.norm(change)
    # Kato's condition: opposite sides of the nucleus differ by twice the charge.
    for direction in np.eye(3):
        inward, outward = atom.drift([1e-6 * direction, -1e-6 * direction], t)
        assert (inward - outward) @ direction == pytest.approx(-2, abs=0.01)


def test_the_core_matches_its_twin_on_any_threads_and_instructions(monkeypatch):
    given = {"points": 461, "partial_waves": 37, "dt": 0.5}
    with warnings.catch_warnings(action="ignore"):
        source = drive("2p+1", lambda t: 0.1 * np.cos(t), 4, **given).source
    found, weights = final_waves(source), source.hamiltonian.weights
    assert np.sum(np.abs(found - Twin(source).solve()) ** 2 * weights) < 1e-20
    assert np.sum(np.abs(found - source.initial) ** 2 * weights) > 1e-2
    assert np.array_equal(final_waves(source, threads=3), found)
    for name in _core.available_simd():
        monkeypatch.setenv("PYATOM_SIMD", name)
        assert np.array_equal(final_waves(source), found)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"points": 40}, "raise points from 40"),
        ({"partial_waves": 2}, "raise partial_waves from 2"),
        ({"dt": 2}, "lower dt from 2"),
        ({"radius": 7, "absorber": 3}, "raise radius from 7"),
    ],
)
def test_a_poor_setting_is_named(given, named):
    with pytest.warns(pyatom.AccuracyWarning) as caught:
        atom = drive("1s", pulse(peak=0.05, frequency=0.6, duration=40), **given)
    assert any(named in str(warning.message) for warning in caught)
    assert given.items() <= atom.settings.items()


def test_a_narrow_kick_is_resolved():
    """After a sudden impulse q, 1s keeps (1 + q²/4)⁻⁴."""

    def kick(t):
        return 0.3 / (0.01 * np.pi**0.5) * np.exp(-(((t - 1.07) / 0.01) ** 2))

    assert shares(drive("1s", kick, 2))["1s"] == pytest.approx((1 + 0.3**2 / 4) ** -4, abs=1e-4)
    with pytest.warns(pyatom.AccuracyWarning, match="changes within a step"):
        drive("1s", kick, 2, dt=0.25)


def test_every_spelling_of_a_field_gives_the_same_atom():
    units, expected = pint.UnitRegistry(), shares(drive("1s", -0.02, 3))
    for field in (
        "-10.284413502 V/nm",
        "-102.84413502 MV/cm",
        -1.0284413502e10 * units("V/m"),
        lambda t: -0.02,
        lambda t: -0.02 * math.cos(0 * t) if t >= 0 else 0,
        lambda t: np.full_like(t, -10.284413502) * units("V/nm"),
    ):
        atom = drive("1s", field, 3)
        assert shares(atom) == pytest.approx(expected, abs=1e-9)
    # The electron is pushed against the field.
    assert atom.exact(3)["z"] > 0.05
    both = atom.populations([0, "3 au"])
    assert both.filter(t=3).drop("t").equals(atom.populations())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: drive("2px", 0.01, 1), "takes one m"),
        (lambda: drive("helium", 0.01, 1), "needs one electron"),
        (lambda: drive("1s", 0.01), "needs a duration"),
        (lambda: drive("1s", "3 nm", 1), "no known unit of field"),
        (lambda: drive("1s", lambda t: np.sqrt(1 - t), 2), "not a finite number at t=1"),
        (lambda: drive("1s", lambda t: np.exp(1j * t), 2), "must be real"),
        (lambda: drive("1s", lambda t: (0 * t, 0 * t, t), 2), "one number for each"),
        (lambda: drive("1s", 0.05, "1 ns"), "hours"),
        (lambda: drive("1s", 5e9, 10), "memory"),
        (lambda: drive("1s", 0.01, 1, points=10**7, partial_waves=1000), "memory"),
        (lambda: drive("3d0", 0.01, 1, partial_waves=2), "partial_waves"),
        (lambda: drive("3d0", 0.01, 1, radius=5), "cuts into"),
        (lambda: drive("1s", 0.01, 1).populations(1.1), "outside the time"),
        (lambda: drive("1s", 0.01, 1).psi([0, 0, 1], -1), "outside the time"),
        (lambda: pulse(peak=1, intensity=1, frequency=1, cycles=1), "either intensity"),
        (lambda: pulse(peak=1, frequency=1), "either duration"),
        (lambda: pulse(intensity=1e14, frequency=1, cycles=1), "write its unit"),
        (lambda: pulse(intensity="1 W/cm", frequency=1, cycles=1), "no known unit of intensity"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


@sends_signals
def test_a_long_solution_hears_ctrl_c():
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012  (the signal may come at any moment)
        timer.start()
        drive("1s", 0.01, 20_000, partial_waves=64)
    timer.join()


def test_pulses_read_the_units_of_the_laboratory():
    usual = pulse(intensity="3.50945e14 W/cm2", wavelength="800 nm", cycles=4)
    assert (usual.peak, usual.frequency) == pytest.approx((0.1, 45.5633525 / 800), rel=1e-6)
    for other in (
        pulse(intensity="350.945 TW/cm²", frequency="374.74057 THz", duration="10.674051 fs"),
        pulse(intensity="3.50945×10^18 W m^-2", frequency="1.5498025 eV", cycles=4),
        pulse(intensity=3.50945e14 * pint.Quantity("W/cm**2"), wavelength="0.8 μm", cycles=4),
        pulse(peak="51.42207 V/nm", frequency=usual.frequency, duration=usual.duration),
    ):
        t = np.linspace(-10, 500, 99)
        assert other(t) == pytest.approx(usual(t), abs=1e-6)


@pytest.mark.parametrize(
    ("envelope", "fluence"),
    [("sin2", 3 / 8), ("flat", 1), ("trapezoid", 2 / 3), ("gaussian", (np.pi / np.log(16)) ** 0.5)],
)
def test_each_envelope_has_its_fluence(envelope, fluence):
    field = pulse(peak=2, frequency=3, cycles=40, envelope=envelope, phase="90 deg")
    t, dt = np.linspace(-9, field.duration + 9, 200_001, retstep=True)
    assert np.sum(field(t) ** 2) * dt == pytest.approx(2 * fluence * 40 * math.tau / 3, rel=1e-3)
    assert field(field.duration / 2) == pytest.approx(2)


def test_a_shell_that_the_first_state_does_not_reach_is_felt():
    def caged(r):
        return -1 / r + np.exp(-((r - 200) ** 2) / 50)

    start, r = CentralState(caged), np.array([170.0, 195, 200, 220])
    assert start.orbitals.eigenstate.cell_edges[-1] < 170
    driven = drive(start, 0, 0.1, radius=240)
    found = driven.evaluator.potential(np.outer(r, [1, 0, 0]))
    assert found == pytest.approx(caged(r), abs=0.01)
