"""`Molecule` with its defaults, and the ready-made states."""

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from molecule_helpers import solved

import pyatom
from pyatom import cli

# The Hartree–Fock limit, and the exact energy.
ENERGIES = {
    "He": (-2.861680, -2.903724),
    "Li": (-7.432727, -7.478060),
    "Be": (-14.573023, -14.66736),
    "Ne": (-128.547098, -128.9376),
    "H2": (-1.13362, -1.17448),
    "H2O": (-76.067, -76.438),
}
ATOMS = [
    "H",
    "He",
    "Li",
    "Be",
    "B",
    "C",
    "N",
    "O",
    "F",
    "Ne",
    "Na",
    "Mg",
    "Al",
    "Si",
    "P",
    "S",
    "Cl",
    "Ar",
]
UNPAIRED = dict(zip(ATOMS, [1, 0, 1, 0, 1, 2, 3, 2, 1, 0, 1, 0, 1, 2, 3, 2, 1, 0], strict=True))
MOLECULES = {"H2": "H H", "LiH": "Li H", "N2": "N N", "H2O": "O H H", "NH3": "N H H H"}
MOLECULES |= {"CH4": "C H H H H", "C2H4": "C C H H H H"}


def energies(state, steps, trajectories=256):
    options = {"method": "metropolis", "every": None, "seed": 1}
    return pyatom.simulate(state, steps=steps, trajectories=trajectories, **options).averages["E"]


@pytest.mark.parametrize("name", ENERGIES)
def test_a_ready_made_state_has_most_of_the_correlation_energy(name):
    (plain, exact), found = ENERGIES[name], energies(name, 600)
    error = found.std() / np.sqrt(len(found))
    assert exact - SIGMAS * error < found.mean() < plain + 0.6 * (exact - plain) - SIGMAS * error


@pytest.mark.parametrize("name", [*ATOMS, *MOLECULES])
def test_every_ready_made_state_is_what_its_name_says(name):
    state, symbols = pyatom.state(name), MOLECULES.get(name, name).split()
    charges = [ATOMS.index(own) + 1 for own in symbols]
    assert state.nuclei.select("symbol", "charge").rows() == [*zip(symbols, charges, strict=True)]
    up, down = state.electrons
    assert (up + down, up - down) == (sum(charges), UNPAIRED.get(name, 0))
    found = energies(state, 40, 64)
    assert sigmas(found, state.energy, state.energy_error) < SIGMAS
    assert sigmas(found, 1.01 * state.energy, state.energy_error) > SIGMAS


@pytest.mark.parametrize(
    ("name", "bond", "angle"),
    [
        ("H2O", 0.9572, 104.52),
        ("NH3", 1.0124, 106.67),
        ("CH4", 1.087, 109.47),
        ("C2H4", 1.086, 117.6),
    ],
)
def test_molecules_have_their_measured_shapes(name, bond, angle):
    places = pyatom.state(name).nuclei.select("x", "y", "z").to_numpy() * 0.529177
    bonds = places[-2:] - places[int(name == "C2H4")]
    np.testing.assert_allclose(np.linalg.norm(bonds, axis=1), bond, 1e-4)
    assert np.degrees(np.arccos(bonds[0] @ bonds[1] / bond**2)) == pytest.approx(angle, abs=0.02)


def test_names_are_read_as_people_write_them():
    assert {pyatom.state(own) for own in ("H2O", "h2o", " H₂O ", "H_2O")} == {pyatom.state("H2O")}
    assert pyatom.state("S").electrons == (9, 7)
    for name in ("s", "p", "Fe", "CO2"):
        with pytest.raises(ValueError, match="pyatom.Molecule takes any other"):
            pyatom.state(name)
    with pytest.raises(ValueError, match="He takes no Z"):
        pyatom.state("He", Z=3)
    with pytest.raises(ValueError, match=r'use pyatom.state\("H2O"\)'):
        pyatom.Molecule("H2O")


def test_a_bare_command_gives_every_error(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["pyatom", "run", "H2", "--seed", "1"])
    with pytest.raises(SystemExit):
        cli.main()
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    errors = {
        line[0]: float(line[3]) for line in lines if line[2:3] == ["±"] and line[0] != "quantity"
    }
    assert [*errors] == ["T", "V", "E", "dipole_x", "dipole_y", "dipole_z"]
    assert 0 < errors["T"] < 0.01 * 1.18


@pytest.mark.parametrize(
    ("atoms", "options", "name", "exact"),
    [
        ("H", {"basis": "aug-cc-pVTZ", "charge": -1}, "H-", -0.527751),
        ("Ne", {"basis": "cc-pV5Z", "charge": 8}, "Ne^8+", -93.906807),
        ("He 300 0 -500; ghost-He 300 2 -500", {"basis": "cc-pVTZ"}, "He", -2.903724),
        ("H 0 0 0; H 0 0 10", {"symmetry": True}, "H2", -1.000009),
    ],
)
def test_the_fit_suits_any_size_and_place(atoms, options, name, exact):
    calculation = solved(atoms, **options)
    state = pyatom.Molecule(calculation)
    assert state.name == name
    assert state.nuclei.height == atoms.count(";") + 1 - atoms.count("ghost")
    found = energies(state, 400)
    error = found.std() / np.sqrt(len(found))
    assert exact - SIGMAS * error < found.mean() < exact + 0.2 * (calculation.e_tot - exact)
    assert sigmas(found, state.energy, state.energy_error) < SIGMAS


def test_the_fit_is_seeded_and_shows_its_progress(capsys):
    first = pyatom.Molecule(solved("He"), seed=3, progress=True)
    assert "Fitting He: 100%" in capsys.readouterr().err
    assert first == pyatom.Molecule(solved("He"), seed=3) != pyatom.Molecule(solved("He"), seed=4)
    assert not capsys.readouterr().err


def test_with_a_pseudopotential_paths_run_and_no_energy_is_claimed():
    calculation = solved("Na 0 0 0; H 0 0 3.6", "lanl2dz", ecp="lanl2dz")
    state = pyatom.Molecule(calculation)
    assert (state.name, state.nuclei["charge"].to_list()) == ("NaH", [1, 1])
    assert np.isnan(state.energy)
    run = pyatom.simulate(state, 5, trajectories=1000, seed=1)
    assert not {"V", "E"} & {*run.summary()["quantity"], *run.trajectory.columns}
    dipole = calculation.dip_moment(unit="au", verbose=0)[2]
    assert (
        sigmas(run.averages["dipole_z"], dipole)
        < SIGMAS
        < sigmas(run.averages["dipole_z"], 0.8 * dipole)
    )
    assert run.summary("si").filter(quantity="dipole_z")["estimate"][0] == pytest.approx(
        8.47835e-30 * run.averages["dipole_z"].mean(), rel=1e-5, abs=0
    )
