"""Quantities of pint, astropy and unyt, their printed forms, and the constants behind them."""

import datetime
from fractions import Fraction

import astropy.constants
import astropy.units as u
import numpy as np
import pandas as pd
import pint
import pytest
import unyt
from astropy.table import Column
from click.testing import CliRunner
from helpers import assert_same, python

import pyatom
from pyatom import cli, control, units

REGISTRY = pint.UnitRegistry()
A0, SECOND = 5.29177210544e-11, 2.4188843265864e-17
MAKERS = {
    "pint": REGISTRY.Quantity,
    "astropy": lambda value, unit: np.asarray(value) * u.Unit(unit),
    "unyt": lambda value, unit: np.asarray(value) * unyt.Unit(unit),
}


@pytest.fixture(params=MAKERS)
def q(request):
    return MAKERS[request.param]


@pytest.mark.parametrize(
    ("amount", "unit", "kind", "expected"),
    [
        (1, "fs", "time", 1e-15 / SECOND),
        (0.3, "ps", "time", 3e-13 / SECOND),
        (2, "us", "time", 2e-6 / SECOND),
        (3000, "km/s", "speed", 3e6 * SECOND / A0),
        (3, "Mm/s", "speed", 3e6 * SECOND / A0),
        (3, "mm/s", "speed", 3e-3 * SECOND / A0),
        (3, "nm/fs", "speed", 3e6 * SECOND / A0),
        (1, "angstrom", "length", 1e-10 / A0),
        (1e-8, "cm", "length", 1e-10 / A0),
        (-90, "deg", "angle", -np.pi / 2),
        (1, "rad", "angle", 1),
        (-27.211386245981, "eV", "energy", -1),
    ],
)
def test_a_quantity_and_its_printed_form_give_the_same_bits(q, amount, unit, kind, expected):
    value = q(amount, unit)
    found = units.read("x", value, kind)
    assert found == pytest.approx(expected, rel=1e-11, abs=0)
    assert found == units.read("x", str(value), kind) == units.read("x", f"{amount} {unit}", kind)
    both = units.magnitude("x", q([amount, 2 * amount], unit), kind)
    np.testing.assert_allclose(both, [found, 2 * found], rtol=1e-14)


def test_other_forms_of_a_time():
    for value in (np.timedelta64(1, "fs"), np.timedelta64(1000, "as"), pint.Quantity(1, "fs")):
        assert units.time(value) == units.time("1 fs")
    assert units.time(datetime.timedelta(microseconds=2)) == units.time("2 us")
    assert units.time(pd.Timedelta(3, "ns")) == units.time("3 ns")
    assert units.time(5 * REGISTRY.a_u_time) == units.length(5 * REGISTRY.bohr) == 5
    assert units.speed(0.1 * astropy.constants.c) == units.speed("0.1 c") == units.speed("c/10")
    column, text = (
        pyatom.simulate("1s", "2 fs", dt="1 as", snapshots=given).settings.snapshots
        for given in (Column([1], unit="fs"), ["1 fs"])
    )
    assert column == text


@pytest.mark.parametrize(
    "text",
    [
        "10³ as",
        "10^3 as",
        "10**3 as",
        "1×10⁻¹⁵ s",
        "1 x 10^-15 s",
        "1·10^(−15) s",
        "1 Femtosecond",
        "1000 attoseconds",
        "1e-12 Ms",
    ],
)
def test_spellings_of_a_femtosecond(text):
    assert units.time(text) == units.time("1 fs")


@pytest.mark.parametrize(
    "text", ["2³ as", "110³ as", "1.10³ as", "2 10³ as", "1 fs²", "1½ fs", "fs"]
)
def test_other_powers_are_refused(text):
    with pytest.raises(ValueError, match="time"):
        units.time(text)


def test_capitals_and_speeds():
    assert units.length("1 PM") == units.length("1 Pm") == units.length("1 pm")
    assert units.speed("3 M/S") == units.speed("3 m s⁻¹") == units.speed("3 metres per second")
    assert pyatom.simulate("1s", steps=1, v_max="c").settings.v_max == units.speed("1 c")
    with pytest.raises(ValueError, match="no known unit"):
        units.length("1 MM")


def test_counts_on_the_command_line():
    def run(count):
        line = ["run", "1s + i 2p0", "--steps", "1", "--trajectories", count, "--seed", "1"]
        return CliRunner().invoke(cli.commands, line, catch_exceptions=False).stdout

    printed = run("10²")
    assert "1s + i 2p0" in printed
    assert "100 trajectories" in printed
    with pytest.raises((TypeError, ValueError), match="2³"):
        run("2³")


def test_a_run_is_the_same_in_quantities_and_strings(q):
    common = {"trajectories": 2, "seed": 1}
    given = pyatom.simulate(
        "2p+1",
        q(1, "fs"),
        dt=q(0.001, "fs"),
        v_max=q(3000, "km/s"),
        start=(q(2, "angstrom"), q(90, "deg"), 0.5),
        snapshots=q([0.25, 0.5], "fs"),
        **common,
    )
    typed = pyatom.simulate(
        "2p+1",
        "1 fs",
        dt="1 as",
        v_max="3000 km/s",
        start=("2 Å", np.pi / 2, "0.5 rad"),
        snapshots=["0.25 fs", "0.5 fs"],
        **common,
    )
    assert_same(given, typed)
    lone = pyatom.simulate("1s", "1 fs", dt="1 as", snapshots=q(0.5, "fs"))
    assert lone.settings.snapshots == typed.settings.snapshots[1:]


def test_scan_axes(q):
    scan = pyatom.scan_cutoff("2s", q([3e3, 6e3], "km/s"), [q(1e-4, "fs"), 0.01], q(0.01, "fs"), 2)
    assert scan.settings.v_max == (units.speed("3000 km/s"), units.speed("6000 km/s"))
    assert scan.settings.dt == (units.time("0.1 as"), 0.01)


def test_states_take_quantities(q):
    ground, moving, r = pyatom.state("1s"), pyatom.state("1s + 2p0"), 1e-10 / A0
    exact = pytest.approx(np.exp(-2 * r) / np.pi)
    assert ground.density(q([0.1, 0, 0], "nm")) == exact
    assert ground.density((q(-0.1, "nm"), 0, "0 pm")) == exact
    assert ground.density([q([0.1, 0, 0], "nm"), q([0, 100, 0], "pm")]) == exact
    assert ground.density({"r": q([1], "angstrom"), "theta": q(90, "deg"), "phi": 0}) == exact
    assert ground.marginal("r", q(0.1, "nm")) == pytest.approx(4 * r**2 * np.exp(-2 * r))
    assert ground.marginal("theta", q([30, 90], "deg")) == pytest.approx([0.25, 0.5])
    times = np.array([1, 2]) * 1e-16 / SECOND
    for t in (q([0.1, 0.2], "fs"), ["0.1 fs", q(0.2, "fs")], np.array([100, 200], "m8[as]")):
        assert moving.psi([0, 0, 1], t) == pytest.approx(moving.psi([0, 0, 1], times))
    assert moving.exact(q(0.1, "fs")) == moving.exact("0.1 fs")
    assert control.fields("1s", q([[0.1, 0, 0]], "nm"))["x"].item() == pytest.approx(r)
    assert units.read_degrees("azimuth", q(np.pi / 2, "rad"), 90) == 90


def test_wrong_dimensions_are_refused(q):
    for changes, message in [
        ({"duration": q(1, "nm")}, "duration=.* is not a time: its unit is n"),
        ({"duration": q(1, "deg")}, "is not a time"),
        ({"duration": q([1, 2], "fs")}, "single time"),
        ({"duration": q(-1, "fs")}, "not be negative"),
        ({"duration": q(np.nan, "fs")}, "finite"),
        ({"duration": np.timedelta64("NaT", "s")}, "finite"),
        ({"v_max": np.timedelta64(1, "fs")}, "is not a speed"),
        ({"start": q([1, 0, 0], "nm")}, "one unit for r, theta and phi"),
        ({"start": (1, q(1, "nm"), 0)}, "is not an angle"),
        ({"diffusion": q(1, "m**2/s")}, "pure number"),
        ({"diffusion": q(1, "rad")}, "pure number"),
        ({"trajectories": q(2, "s")}, "pure number"),
        ({"trajectories": np.timedelta64(2, "s")}, "pure number"),
        ({"noise": q(np.zeros((1, 1, 3)), "nm")}, "pure number"),
        ({"noise": [[[q(1, "nm"), 0, 0]]]}, "pure number"),
        ({"noise": np.ma.masked_all((1, 1, 3))}, "masked"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            pyatom.simulate(**{"state": "1s", "duration": "10 zs"} | changes)
    with pytest.raises(TypeError, match="pure number"):
        pyatom.state("1s", Z=q(2, "C"))
    with pytest.raises(ValueError, match="not linear"):
        units.time(1 * u.dex(u.fs))


def test_a_ratio_is_a_pure_number(q):
    assert pytest.approx(2) == pyatom.state("1s", Z=q(1, "nm") / q(500, "pm")).Z
    assert units.length(q(1, "nm") / q(500, "pm")) == pytest.approx(2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.float16, np.float32, np.longdouble, Fraction])
def test_any_real_type_is_read_without_a_warning(kind):
    run = pyatom.simulate("1s", kind(2), dt=kind(0.5), trajectories=kind(2), seed=kind(3))
    assert (run.settings.steps, run.settings.trajectories, run.settings.seed) == (4, 2, 3)


def test_the_largest_seed(tmp_path):
    run, other = (pyatom.simulate("1s", steps=5, seed=2**128 - k) for k in (1, 2))
    assert pyatom.load(run.save(tmp_path / "run")).settings.seed == 2**128 - 1
    assert not run.trajectory.equals(other.trajectory)


def test_constants_are_codata_2022_whatever_scipy_says():
    code = (
        "import sys; sys.modules['scipy.constants'] = None\n"
        "import polars as pl; from pyatom import units\n"
        "one = pl.DataFrame({'E': [1.0], 'L_z': [1.0]})\n"
        "print([units.time('10 zs'), units.speed('1 c'), units.length('1 Å'),"
        " units.convert(one, 'ev')['E'][0], units.to_si(one)['L_z'][0]])\n"
        "print(sorted({'pint', 'astropy', 'unyt'} & set(sys.modules)))"
    )
    expected = [
        1e-20 / SECOND,
        299792458 / 2187691.26216,
        1e-10 / A0,
        4.359744722206e-18 / 1.602176634e-19,
        1.0545718176461565e-34,
    ]
    assert python(code).stdout == f"{expected}\n[]\n"
