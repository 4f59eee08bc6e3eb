"""A state and a run answer in the units in which they were given. Constants are SciPy's."""

import functools
import pickle

import astropy.units as au
import numpy as np
import pint
import polars as pl
import pytest
import unyt
from click.testing import CliRunner
from helpers import sigmas
from scipy import constants as si

import pyatom
from pyatom import units
from pyatom.cli import commands

PINT = pint.UnitRegistry()
HARTREE, BOHR = si.value("Hartree energy"), si.value("Bohr radius")
JIFFY = si.hbar / HARTREE
RUBIDIUM = 86.909 * si.atomic_mass


def close(found, expected, within=1e-7):
    return np.allclose(found, expected, rtol=within, atol=0)


@functools.cache
def barrier():
    return pyatom.systems.barrier(
        "0.3 eV", "5 nm", energy="0.35 eV", spread="6 nm", shape="square", mass=0.067
    )


@functools.cache
def barrier_run():
    return pyatom.simulate(barrier(), trajectories=2000, diffusion=0, seed=1, every=50)


def well(extent=(-8, 8), **options):
    return pyatom.eigenstates(lambda x: x**2 / 2, extent, 2, **options)


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (units.energy, "25 meV", 25e-3 * si.e / HARTREE),
        (units.energy, "2 MeV", 2e6 * si.e / HARTREE),
        (units.energy, "-0.3 eV", -0.3 * si.e / HARTREE),
        (units.energy, "3 µeV", 3e-6 * si.e / HARTREE),
        (units.energy, "3 ueV", 3e-6 * si.e / HARTREE),
        (units.energy, "3 millielectronvolts", 3e-3 * si.e / HARTREE),
        (units.energy, "24 GHz", 24e9 * si.h / HARTREE),
        (units.energy, "50 nK", 50e-9 * si.k / HARTREE),
        (units.energy, "0.79 cm⁻¹", 79 * si.h * si.c / HARTREE),
        (units.energy, "0.79 cm^-1", 79 * si.h * si.c / HARTREE),
        (units.energy, "5 kcal/mol", 5e3 * si.calorie / si.N_A / HARTREE),
        (units.energy, "5 mev", None),
        (units.energy, 25 * PINT.meV, 25e-3 * si.e / HARTREE),
        (units.frequency, "100 Hz", 2 * np.pi * 100 * JIFFY),
        (units.frequency, 100 * PINT.Hz, 2 * np.pi * 100 * JIFFY),
        (units.frequency, 0.1 * au.kHz, 2 * np.pi * 100 * JIFFY),
        (units.frequency, 100 * unyt.Hz, 2 * np.pi * 100 * JIFFY),
        (units.frequency, "628 rad/s", 628 * JIFFY),
        (units.frequency, 628 * au.rad / au.s, 628 * JIFFY),
        (units.frequency, 628 * PINT.rad / PINT.s, 628 * JIFFY),
        (units.frequency, 100 / PINT.s, None),
        (units.mass, "86.909 u", RUBIDIUM / si.m_e),
        (units.magnetic_field, "-2 T", -2 / si.value("atomic unit of mag. flux density")),
        (units.magnetic_field, "5 G", 5e-4 / si.value("atomic unit of mag. flux density")),
        (units.magnetic_field, 5 * au.mT, 5e-3 / si.value("atomic unit of mag. flux density")),
        (units.magnetic_field, "2 V/m", None),
        (units.electric_field, "10 kV/cm", 1e6 / si.value("atomic unit of electric field")),
        (units.time, "40 ħ/Eh", 40),
    ],
)
def test_quantities_for_formulas(read, text, expected):
    if expected is None:
        with pytest.raises(ValueError, match="unit"):
            read(text)
    else:
        assert close(read(text), expected)


def test_plain_numbers_get_atomic_units():
    run = pyatom.simulate("1s", 40, trajectories=8, seed=1)
    assert run.units == run.state.units == "au"
    assert "40 ħ/Eh" in repr(run)
    with pytest.raises(ValueError, match="at 40 ħ/Eh"):
        pyatom.simulate("1s", 40, snapshots=[50])
    # The paper's default step and cap are pyatom's own quantities, and not the user's.
    assert pyatom.simulate("1s", steps=1).units == "au"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"duration": "2 fs"}, "fs"),
        ({"duration": 2 * PINT.fs}, "fs"),
        ({"duration": 2 * au.fs, "start": (1 * au.AA, 1, 1)}, "Å fs"),
        ({"duration": np.timedelta64(2, "fs")}, "fs"),
        ({"duration": "40 au"}, "au"),
        ({"dt": "1 as", "duration": "0.1 fs", "v_max": "0.1 c"}, "fs c"),
    ],
)
def test_a_run_remembers_its_own_units(arguments, expected):
    assert pyatom.simulate("1s", **arguments, trajectories=1, seed=1).units == expected


def test_a_step_or_a_start_does_not_overrule_the_state():
    run = pyatom.simulate(barrier(), dt="500 as", start="-400 Å", seed=1)
    assert run.units == "nm fs eV"
    assert pyatom.simulate(barrier(), "0.01 ps", trajectories=1).units == "nm ps eV"


def test_text_takes_another_prefix_only_where_it_must():
    run = pyatom.simulate("1s", "0.002 ps", dt="10 zs", seed=1, every=None)
    assert "of 2 fs, dt 10 zs" in repr(run)
    assert "of 1200 as" in repr(pyatom.simulate("1s", "1200 as", trajectories=1))


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda: well()[0], "au"),
        (lambda: well(mass="1.008 u")[0], "au"),
        (lambda: well(("-8 a0", "8 a0"))[0], "au"),
        (lambda: well(("-4 Å", "4 Å"))[0], "Å fs eV"),
        (lambda: sum(well([-0.4, 0.4] * unyt.nm)), "nm fs eV"),
        (lambda: pyatom.evolve(lambda x: np.exp(-x * x), 0, (-9, 9), "10 as"), "as"),
        (lambda: pyatom.evolve(lambda x: np.exp(-x * x), "1 Ry", ("-5 Å", "5 Å"), 1), "Å Ry"),
        (lambda: pyatom.Wavefunction(lambda x: np.exp(-((x / (5 * PINT.nm)) ** 2))), "nm ps meV"),
        (lambda: pyatom.Wavefunction(lambda x: np.exp(-x * x), mass=2), "au"),
        (lambda: pyatom.Grid(np.hanning(99), {"x": np.linspace(0, 9, 99) * au.um}), "μm μs neV"),
        (lambda: pyatom.CentralState(lambda r: (r / units.length("2 Å")) ** 2), "Å as eV"),
        (lambda: pyatom.state("h2_ion(R=1.06 Å)"), "Å as eV"),
        (lambda: pyatom.state("h2_ion(R=2)"), "au"),
        (barrier, "nm fs eV"),
    ],
)
def test_a_state_remembers_its_units_and_gets_others_that_fit(build, expected):
    assert build().units == expected


def test_a_number_from_a_quantity_brings_its_unit_along():
    mass, omega, nm = units.mass("86.909 u"), units.frequency("100 Hz"), units.length("1 nm")
    width = (mass * omega) ** -0.5
    trapped = pyatom.Wavefunction(lambda x: np.exp(-((x / width) ** 2) / 2), mass=mass)
    assert trapped.units == "μm ms Hz"
    boxed = pyatom.eigenstates(lambda x: 0 * x, (-9 * width, 9 * width), 1, 16, "wall", mass)
    assert boxed[0].units.split()[0] == "μm"
    assert well((-0.4 * nm, nm / 2.5))[0].units == "nm fs eV"
    assert pyatom.simulate("1s", units.time("1 fs") / 2, trajectories=1).units == "fs"
    # Otherwise it is a float.
    assert (repr(nm), hash(nm), nm // 1) == (repr(float(nm)), hash(float(nm)), 18)
    assert pickle.loads(pickle.dumps(nm)) == pl.select(pl.lit(1) * nm).item() == nm
    assert well()[0].units == "au"


def test_a_limit_is_stated_in_the_arguments_unit():
    with pytest.raises(ValueError, match=r"R='1 nm' is past the limit of 0\.635\d* nm"):
        pyatom.systems.h2_ion("1 nm")


def test_a_wavelength_is_not_the_unit_of_an_atom():
    light = pyatom.pulse(intensity="1e12 W/cm2", wavelength="121.6 nm", cycles=3)
    atom = pyatom.drive("1s", light)
    assert atom.units == "fs eV"
    assert "1.217 fs" in repr(atom)


def test_a_name_in_the_users_units_gives_the_state_back():
    assert barrier().name.startswith("barrier(0.3 eV, 5 nm, ")
    again = pyatom.state(barrier().name)
    assert close(again.duration, barrier().duration, 1e-10)


def test_an_electron_at_a_barrier_in_nanometres():
    run, mass = barrier_run(), 0.067 * si.m_e
    middle = np.sqrt(2 * mass * 0.35 * si.e) / si.hbar
    k = middle + np.linspace(-6, 6, 1001) / (2 * 6e-9)
    weights = np.exp(-2 * (6e-9 * (k - middle)) ** 2)
    inner = np.sqrt(k**2 - 2 * mass * 0.3 * si.e / si.hbar**2 + 0j)

    def share(width):
        mismatch = (k**2 - inner**2) / (2 * k * inner) * np.sin(inner * width)
        return np.average(1 / (1 + np.abs(mismatch) ** 2), weights=weights)

    passed = run.outcomes["x_end"] > 0
    assert sigmas(passed, share(5e-9)) < 4 < sigmas(passed, share(5e-10))


@pytest.mark.parametrize("library", [False, True])
def test_rubidium_in_a_trap(library):
    mass, omega = 86.909 * PINT.u, 2 * np.pi * 100 / PINT.s
    if not library:
        mass, omega = units.mass("86.909 u"), units.frequency("100 Hz")
    levels = pyatom.eigenstates(lambda x: mass * omega**2 * x**2 / 2, ("-8 um", "8 um"), mass=mass)
    assert levels[0].units == ("μm ms peV" if library else "μm ms Hz")
    assert (f"[{50 * si.h / si.e * 1e12:.6f}" if library else "[ 50. 150.") in repr(levels)
    run = pyatom.simulate(levels[0], trajectories=400, seed=1)
    energy = run.summary("um ms Hz").row(by_predicate=pl.col("quantity") == "E", named=True)
    assert (energy["exact"], energy["unit"]) == (pytest.approx(50, 1e-6), "Hz")
    starts = run.convert(run.outcomes)["x_start"].to_numpy()
    variance = si.hbar / (2 * RUBIDIUM * 2 * np.pi * 100) * 1e12
    assert sigmas(starts**2, variance) < 4 < sigmas(starts**2, 2 * variance)


def test_frames_stay_atomic_and_print_in_the_runs_units():
    run = barrier_run()
    summary, asked = run.summary(), run.summary("nm fs meV")
    assert summary.equals(run.summary("au"))
    assert summary["unit"].to_list() == ["a0", "Eh", "Eh", "Eh"]
    assert asked["unit"].to_list() == ["nm", "meV", "meV", "meV"]
    factors = np.array([BOHR * 1e9, *[HARTREE / si.e * 1e3] * 3])
    assert close(asked["estimate"], summary["estimate"].to_numpy() * factors)
    assert str(summary).startswith(str(run.summary("nm fs eV")))
    assert 'summary("nm fs eV")' in str(summary)
    assert " a0" in str(run.summary("au"))
    assert ">nm<" in run._repr_html_()


def test_means_print_a_unit_only_where_it_is_known():
    run = barrier_run()
    found = run.expect(["t_end", (pl.col("x_end") ** 2).alias("x_start"), pl.col("x_end") > 0])
    assert found["estimate"][0] == pytest.approx(run.settings.duration)
    time, square, share = (line.split() for line in str(found).splitlines()[1:4])
    assert float(time[1]) == pytest.approx(run.settings.duration * JIFFY * 1e15, 1e-5)
    assert (time[-2], square[-2]) == ("fs", "au")
    assert share[-3] == "±"
    assert str(run.mean("x")).splitlines()[1].endswith("nm")


@pytest.mark.parametrize("listed", ["nm fs meV", "meV, nm, fs", ["fs", "nanometres", "meV"]])
def test_a_list_converts_every_dimension(listed):
    names = ["x", "t", "E", "v_x", "L_z", "winding_rate", "theta", "dipole_z", "acceleration"]
    found = units.convert(pl.DataFrame(dict.fromkeys(names, 1.0)), listed).row(0)
    nm, fs = BOHR * 1e9, JIFFY * 1e15
    assert close(found, [nm, fs, HARTREE / si.e * 1e3, nm / fs, 1, 1 / fs, 1, nm, nm / fs**2])


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        ("nm Å", "both units of length"),
        ("nm furlong", "'furlong' is no known unit"),
        ("nm au", "'au' is no known unit"),
        ("mev", "'mev' is no known unit"),
        ("", "names no unit"),
        (3, "is not text"),
    ],
)
def test_a_list_that_names_no_system_is_refused(listed, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        barrier_run().summary(listed)


def test_units_outlive_storing_resuming_and_pickling(tmp_path):
    state = well(("-4 Å", "4 Å"))[0]
    run = pyatom.simulate(state, "0.001 ps", trajectories=8, seed=1, out=tmp_path / "run")
    target = lambda x: x > units.length("50 pm")  # noqa: E731
    passage = pyatom.first_passage(state, target, trajectories=8, seed=1, out=tmp_path / "passage")
    scan = pyatom.scan_cutoff("1s", [1], ["1 as"], "9 as", 2, out=tmp_path / "scan")
    stored = (
        pyatom.load(tmp_path / "run"),
        pyatom.resume(tmp_path / "run", 2 * run.settings.duration),
    )
    for again in (run, *stored, pickle.loads(pickle.dumps(run))):
        assert (again.units, again.state.units) == ("Å ps eV", "Å fs eV")
    assert pyatom.load(tmp_path / "passage").units == passage.units == "Å fs eV"
    assert pyatom.load(tmp_path / "scan").settings.units == scan.settings.units == "as"
    assert pl.read_parquet(tmp_path / "run" / "trajectory" / "*.parquet")["t"].max() > 70
    shown = CliRunner().invoke(commands, ["show", str(tmp_path / "run"), "--units", "nm meV"])
    assert {"nm", "meV", "fs,"} <= set(shown.output.split())


def test_a_solver_warns_in_the_units_of_the_call():
    with pytest.warns(pyatom.AccuracyWarning, match="wall at x = -?1 Å"):
        well(("-1 Å", "1 Å"))
    with pytest.warns(pyatom.AccuracyWarning, match=r'dt="[\d.]+ as"'):
        pyatom.evolve(lambda x: np.exp(-((x - 2) ** 2)), lambda x: x * x, (-9, 9), 6, dt="15 as")
