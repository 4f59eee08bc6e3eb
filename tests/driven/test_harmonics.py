"""The dipole acceleration of a driven atom, against an independent solver and closed forms."""

import numpy as np
import pytest
from harmonic_cases import CASES, known, power

import pyatom
from pyatom import CentralState, drive

pytestmark = pytest.mark.filterwarnings("error")


def solved(case):
    make, field, _ = CASES[case]
    atom, t = drive(make(), field), np.linspace(0, field.duration, 1024)
    table = atom.exact(t)
    return atom, table, lambda values, orders: power(values, t, field, orders)


def test_the_plateau_and_the_cut_off_of_hydrogen():
    (_, table, spectrum), (orders, theirs) = solved("800 nm"), known("800 nm")
    assert orders.tolist() == [*range(1, 26)]
    assert spectrum(table["acceleration"], orders) == pytest.approx(theirs, rel=0.02, abs=0)
    # Between whole orders too. Few of the times are those of frames.
    tail, least = np.arange(35, 50.1, 0.25), theirs[10:21].min()
    assert spectrum(table["acceleration"], tail).max() < 1e-8 * least
    from_dipole = spectrum(table["z"], tail) * (tail * CASES["800 nm"][1].frequency) ** 4
    assert from_dipole.max() > 1e-8 * least


def test_a_step_in_the_potential_exerts_its_force():
    (atom, table, spectrum), (orders, theirs) = solved("well"), known("well")
    assert spectrum(table["acceleration"], orders) == pytest.approx(theirs, rel=0.01, abs=0)
    # The step needs no very fine mesh, and the only level no large one.
    assert atom.settings["points"] < 1000
    assert atom.populations()["level"].to_list() == ["1s", "ionised"]


def test_what_is_absorbed_still_counts_with_any_charge_mass_and_m():
    (atom, table, spectrum), (orders, theirs) = solved("heavy ion"), known("heavy ion")
    # The second order is 1e-16 of the first.
    assert spectrum(table["acceleration"], orders[::2]) == pytest.approx(theirs[::2], rel=1e-3)
    r = np.linspace(0, 100, 5001)
    assert np.trapezoid(atom.marginal("r", r, atom.duration), r) < 0.8


@pytest.mark.parametrize(("l", "m"), [(2, -2), (5, 1)])
def test_an_oscillator_accelerates_as_a_classical_one(l, m):
    trap = CentralState(lambda r: r**2, l=l, m=m, mass=2)
    atom, t = drive(trap, lambda t: 0.6 * np.sin(t), 6), np.linspace(0, 6, 38)
    expected = -0.15 * (np.sin(t) + t * np.cos(t))
    assert atom.exact(t)["acceleration"].to_numpy() == pytest.approx(expected, abs=1e-3)
    assert atom.exact(t[9])["acceleration"] == pytest.approx(expected[9], abs=1e-3)
    # Over all time it is the final speed over the duration.
    assert atom.exact()["acceleration"] == pytest.approx(-0.15 * np.sin(6), abs=1e-3)


def test_with_no_field_a_sum_of_two_levels_rings():
    mixed, t = "1s + 2p0", np.linspace(0, 20, 31)
    expected = -(0.375**2) * 128 * 2**0.5 / 243 * np.cos(0.375 * t)
    assert drive(mixed, 0, 20).exact(t)["acceleration"].to_numpy() == pytest.approx(
        expected, abs=1e-6
    )


def test_a_slow_field_is_all_but_cancelled_by_the_nucleus():
    """What is left is the second derivative of −αF, with α = 9/2 + 319ω²/12."""
    atom = drive("1s", lambda t: 1e-3 * np.sin(0.01 * t) ** 4, 200)
    t = np.linspace(50, 200, 16)
    field = [(-1 / 2, 0.02), (1 / 8, 0.04)]
    expected = sum(1e-3 * c * (4.5 + 319 / 12 * w * w) * w * w * np.cos(w * t) for c, w in field)
    table = atom.exact(t)
    assert table["acceleration"].to_numpy() == pytest.approx(expected, abs=2e-8)
    assert np.abs(expected).max() > 1e-6
    si = pyatom.to_si(table)["acceleration"].to_numpy()
    assert si == pytest.approx(9.044216e22 * table["acceleration"].to_numpy(), rel=1e-6)
