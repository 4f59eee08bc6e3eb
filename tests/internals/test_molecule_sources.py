"""Reading PySCF's calculations and the files of other programs into determinants."""

import functools
import subprocess
import sys
from pathlib import Path

import iodata
import numpy as np
import pytest
from pyscf import cc, ci, dft, fci, gto, mcscf, mp, scf, tdscf
from pyscf.pbc import gto as crystals
from pyscf.pbc import scf as crystal_scf
from pyscf.tools import molden, wfn_format
from scipy.stats import ortho_group

from pyatom.states._molecules import determinants
from pyatom.states._molecules.sources import check, read

# IOData's own files, which are under the GPL and are read where they are installed.
FILES = Path(iodata.__file__).parent / "test" / "data"
WATER = "O 0.1 0 0.2217; H 0 1.4309 -0.8867; H 0.3 -1.4309 -0.8867"
LIH = "Li 0 0.2 0; H 1 2 2"
UP_TO_G = [[0, [4, 0.3, 0], [1, 0.6, 0.2], [0.3, 0, 1]]]
UP_TO_G += [[l, [1.5, 0.5, -0.4], [0.5, 0.6, 1]] for l in (1, 2)] + [[3, [1, 1]], [4, [1, 1]]]


def mole(atom=WATER, basis="sto-3g", **more):
    return gto.M(atom=atom, basis=basis, **{"unit": "bohr", "verbose": 0, **more})


@functools.cache
def solved(atom=WATER, basis="sto-3g", method=scf.RHF, **more):
    return method(mole(atom, basis, **more)).run()


def points(found, count=30):
    rng = np.random.default_rng(1)
    return rng.choice(found.centres.positions, count) + rng.normal(size=(count, 3))


def orbitals(found, places):
    values = found.basis.values(found.centres.positions, places)
    return [values @ own.coefficients for own in (found.up, found.down)]


def psi(found, places):
    """Ψ at [configuration, electron, axis]."""
    values = []
    for own in places:
        (up, down), split = orbitals(found, own), found.electrons[0]
        ups = np.linalg.det(up[:split, found.up.strings].swapaxes(0, 1))
        downs = np.linalg.det(down[split:, found.down.strings].swapaxes(0, 1))
        values.append(found.weights @ (ups[found.terms[:, 0]] * downs[found.terms[:, 1]]))
    return np.array(values)


def spin_densities(found, places):
    """Each spin's density, by the Slater–Condon rules."""
    weights = np.zeros((len(found.up.strings), len(found.down.strings)))
    weights[*found.terms.T] = found.weights
    densities = []
    for own, values, rows in zip(
        found[2:4], orbitals(found, places), (weights, weights.T), strict=True
    ):
        # What is left when an electron is taken from each point, by the string that remains.
        rests = {}
        for string, row in zip(own.strings.tolist(), rows, strict=True):
            for k, orbital in enumerate(string):
                rest = (*string[:k], *string[k + 1 :])
                rests[rest] = rests.get(rest, 0) + (-1) ** k * np.outer(values[:, orbital], row)
        densities.append(sum((np.square(own).sum(1) for own in rests.values()), 0 * places[:, 0]))
    return np.array(densities)


def assert_densities(found, calculation, tolerance=1e-10):
    places, matrices = points(found), getattr(calculation, "make_rdm1s", calculation.make_rdm1)()
    matrices = [matrices / 2] * 2 if np.ndim(matrices) == 2 else matrices
    values = calculation.mol.eval_gto("GTOval", places)
    expected = np.einsum("pi,sij,pj->sp", values, np.array(matrices), values)
    np.testing.assert_allclose(spin_densities(found, places), expected, tolerance, tolerance)


def kinetic_energy(found):
    """T of one determinant, from PySCF's integrals over the same Cartesian functions."""
    shells = list(found.basis.shells())
    atoms = [(f"X{k}", found.centres.positions[own.centre]) for k, own in enumerate(shells)]
    basis = {}
    for k, own in enumerate(shells):
        contractions = own.contractions / gto.gto_norm(own.degree, own.exponents)
        basis[f"X{k}"] = [[own.degree, *np.column_stack([own.exponents, contractions]).tolist()]]
    mol, places = mole(atoms, basis, cart=True), points(found, 200)
    ours, theirs = (
        found.basis.values(found.centres.positions, places),
        mol.eval_gto("GTOval", places),
    )
    scales = (ours * theirs).sum(0) / np.square(theirs).sum(0)
    filled = scales[:, None] * np.hstack([found.up.coefficients, found.down.coefficients])
    return np.trace(filled.T @ mol.intor("int1e_kin") @ filled)


def changed(calculation, **attributes):
    copy = calculation.copy()
    vars(copy).update(attributes)
    return copy


@functools.cache
def mixed(cart):
    """Orthonormal orbitals with a large part in every function up to g."""
    mol = mole("He 0.1 0.2 0.3; Li 1 -1.5 2", {"default": UP_TO_G}, charge=1, cart=cart)
    values, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
    coefficients = vectors / np.sqrt(values) @ ortho_group.rvs(mol.nao, random_state=1)
    occupations, energies = 2.0 * (np.arange(mol.nao) < 2), np.arange(mol.nao)
    fields = {"mo_coeff": coefficients, "mo_occ": occupations, "mo_energy": energies}
    return changed(scf.RHF(mol), converged=True, **fields)


@pytest.mark.parametrize("cart", [False, True])
def test_orbitals_up_to_g_are_those_of_pyscf(cart):
    found = read(calculation := mixed(cart))
    places = points(found)
    expected = calculation.mol.eval_gto("GTOval", places) @ calculation.mo_coeff[:, :2]
    np.testing.assert_allclose(orbitals(found, places), [expected] * 2, rtol=0, atol=1e-11)
    assert found.basis.degrees.max() == 4
    assert found.basis.contractions.all()


def scanned():
    scanner = scf.RHF(mole(LIH)).as_scanner()
    scanner(mole("Li 0 0 0; H 0 0 4"))
    return scanner


def triplet_by_solver():
    calculation = mcscf.CASCI(solved(), 4, 4)
    calculation.fcisolver.spin = 2
    return calculation.run()


def selected():
    calculation = mcscf.CASCI(solved(), 6, 8)
    calculation.fcisolver = fci.SCI(calculation.mol).set(select_cutoff=0.02, ci_coeff_cutoff=0.02)
    return calculation.run()


def one_of_an_average():
    average = mcscf.CASSCF(solved(LIH), 2, 2).state_average_([0.5, 0.5]).run()
    with pytest.raises(ValueError, match=r"several states.*state_specific_\(0\)"):
        read(average)
    return mcscf.CASCI(solved(LIH), 2, 2).state_specific_(1).run(average.mo_coeff)


CALCULATIONS = {
    "RHF": (solved, (5, 5)),
    "ROHF": (lambda: solved(charge=1, spin=1), (5, 4)),
    # PySCF reaches this state, but never reports that it has converged.
    "ROHF, spin down": (lambda: changed(solved("Li 0 0 0", spin=-1), converged=True), (1, 2)),
    "UHF, spin down": (lambda: solved(method=scf.UHF, charge=1, spin=-1), (4, 5)),
    "one electron": (lambda: solved("H 0 0 0", "cc-pvdz", spin=1), (1, 0)),
    "one electron, down": (lambda: solved("H 0 0 0", method=scf.UHF, spin=-1), (0, 1)),
    "RKS": (lambda: solved("He 0 0 0", "6-31g", dft.RKS), (1, 1)),
    "ROKS": (lambda: solved("Li 0 0 0", method=dft.ROKS, spin=1), (2, 1)),
    "UKS": (lambda: solved("Li 0 0 0", method=dft.UKS, spin=1), (2, 1)),
    "symmetry": (lambda: solved("O 0 0 0; O 1 1 1.8", spin=2, symmetry=True), (9, 7)),
    "fitted": (lambda: scf.RHF(mole(LIH)).density_fit().run(), (2, 2)),
    "second order": (lambda: scf.UHF(mole(LIH)).newton().run(), (2, 2)),
    "X2C": (lambda: scf.RHF(mole(LIH)).x2c().run(), (2, 2)),
    "scanner": (scanned, (2, 2)),
    "far, in ångström": (lambda: solved("Li 900 0 0; H 901 1 1", unit="angstrom"), (2, 2)),
    "CASSCF": (lambda: mcscf.CASSCF(solved(LIH), 3, 2).run(natorb=True), (2, 2)),
    "CASCI": (lambda: mcscf.CASCI(solved(), 5, 6).run(), (5, 5)),
    "CASCI, linear": (
        lambda: solved("C 0 0 0; C 0 0 2.4", symmetry=True).CASCI(6, 4).run(),
        (6, 6),
    ),
    "CASCI, spin down": (lambda: mcscf.CASCI(solved(), 4, (1, 3)).run(), (4, 6)),
    "CASCI, no spin down": (
        lambda: solved("He 0 0 0", "cc-pvdz", spin=2).CASCI(3, 2).run(),
        (2, 0),
    ),
    "CASCI, solver's spin": (triplet_by_solver, (6, 4)),
    "selected CI": (selected, (5, 5)),
    "UCASCI": (lambda: mcscf.UCASCI(solved(method=scf.UHF, charge=1, spin=1), 4, 3).run(), (5, 4)),
    "excited": (one_of_an_average, (2, 2)),
}


@pytest.mark.parametrize("kind", CALCULATIONS)
def test_each_kind_of_calculation_gives_the_spin_densities_of_pyscf(kind):
    make, electrons = CALCULATIONS[kind]
    found = read(calculation := make())
    assert found.electrons == electrons
    assert_densities(found, calculation)


def test_full_ci_is_the_same_function_in_any_orbitals():
    mean_field = solved("H 0 0 0; H 0 0.3 2; H 2 0 0.5; H 2.2 1 3; H 0 3 1", spin=1)
    turned = mean_field.mo_coeff @ ortho_group.rvs(5, random_state=2)
    first, second = (
        read(mcscf.CASCI(mean_field, 5, 5).run(own)) for own in (mean_field.mo_coeff, turned)
    )
    places = points(first, 50).reshape(10, 5, 3)
    ratios = psi(first, places) / psi(second, places)
    np.testing.assert_allclose(ratios * np.sign(ratios[0]), 1, atol=1e-7)
    # The control has the other convention in use: a sign for the parity of each string's orbitals.
    signs = (-1) ** second.up.strings.sum(axis=1)[second.terms[:, 0]]
    wrong = second._replace(weights=second.weights * signs)
    assert np.ptp(psi(first, places) / psi(wrong, places)) > 0.1


def test_what_no_term_uses_is_dropped():
    mean_field = solved("Be 0 0 0", "cc-pvtz", symmetry="D2h")
    assert read(mean_field).basis.degrees.max() == 0
    found = read(calculation := mcscf.CASCI(mean_field, 4, 2).run())
    # 2s² and the three 2p², of sixteen determinants.
    assert len(found.weights) == 4
    calculation.ci[abs(calculation.ci) < 0.5] = 0
    found = read(calculation)
    assert (found.up.coefficients.shape[1], found.up.strings.tolist()) == (2, [[0, 1]])
    assert abs(found.weights).tolist() == [1]


def test_only_functions_in_use_count_against_the_limit_on_the_degree():
    basis = {"default": [[0, [1, 1]], [5, [1, 1]]]}
    atom = scf.RHF(mole("He 0 0 0", basis)).run()
    assert read(changed(atom, mo_coeff=atom.mo_coeff + 1e-9)).basis.degrees.tolist() == [0]
    with pytest.raises(ValueError, match="l = 5, past the limit of 4"):
        read(scf.RHF(mole("H 0 0 0; H 0 0 1.4", basis)).run())


CENTRES = {
    "ghost": ({"atom": "He 0 0 0; ghost-O 0 0 2; X-H 0 2 0"}, [2, 0, 0], [2, 0, 0], [0, 0, 0]),
    "core": (
        {"atom": "Na 0 0 0; H 0 0 3", "basis": "lanl2dz", "ecp": "lanl2dz"},
        [11, 1],
        [1, 1],
        [1, 0],
    ),
    "no core": ({"atom": LIH, "basis": "ccecp-cc-pvdz", "ecp": "ccecp"}, [3, 1], [1, 1], [1, 1]),
    "GTH": (
        {"atom": "H 0 0 0; H1 0 0 2", "basis": "gth-szv", "pseudo": "gth-pade"},
        [1, 1],
        [1, 1],
        [1, 1],
    ),
}


@pytest.mark.parametrize("kind", CENTRES)
def test_ghost_atoms_and_pseudopotentials(kind, tmp_path):
    given, *expected = CENTRES[kind]
    found = read(calculation := solved(**given))
    assert [own.tolist() for own in found.centres[:3]] == expected
    assert_densities(found, calculation)
    molden.from_scf(calculation, tmp_path / "a.molden")
    found = read(tmp_path / "a.molden")
    assert [own.tolist() for own in found.centres[:2]] == expected[:2]
    assert_densities(found, calculation)


def cell():
    return crystals.M(atom="He 0 0 0", a=4 * np.eye(3), verbose=0)


def cas(**attributes):
    return changed(mcscf.CASCI(solved(LIH), 2, 2).run(), **attributes)


def scaled(factors):
    return changed(solved(), mo_coeff=solved().mo_coeff * factors)


REFUSED = [
    (lambda: None, TypeError, "source=None must be a PySCF calculation, or the path"),
    (mole, TypeError, "a Mole has no orbitals"),
    (cell, ValueError, "periodic"),
    (lambda: crystal_scf.RHF(cell()), ValueError, "periodic"),
    (lambda: crystal_scf.KUHF(cell()), ValueError, "periodic"),
    (lambda: solved().to_ghf(), TypeError, "GHF has orbitals that mix the two spins"),
    (lambda: scf.DHF(mole()), TypeError, "mix the two spins"),
    (lambda: mp.MP2(solved()), TypeError, "MP2 holds no sum of determinants"),
    (lambda: cc.CCSD(solved()), TypeError, "CCSD holds no"),
    (lambda: ci.CISD(solved()), TypeError, "CISD holds no"),
    (lambda: tdscf.TDA(solved()), TypeError, "TDA holds no"),
    (lambda: scf.RHF(mole()), ValueError, "not been run"),
    (lambda: mcscf.CASSCF(solved(), 2, 2), ValueError, "not been run"),
    (lambda: scf.RHF(mole()).run(max_cycle=1), ValueError, "not converged"),
    (lambda: scf.addons.smearing(scf.RHF(mole(LIH)), 0.1).run(), ValueError, "fractional"),
    # Each spin has half of each of two orbitals.
    (
        lambda: scf.addons.frac_occ(scf.RHF(mole("O 0 0 0; O 0 0 2.3"))).run(),
        ValueError,
        "fractional",
    ),
    (lambda: cas(ci=[np.eye(2)] * 2), ValueError, "several states"),
    (
        lambda: cas(ci=np.array([[1, 0], [0, np.nan]])),
        ValueError,
        "CI vector is zero, or holds NaN",
    ),
    (lambda: cas(ci=0), ValueError, "no real CI vector"),
    (lambda: cas(ci=np.full((400, 400), 1 / 400)), ValueError, "160,000 determinants are past"),
    (lambda: scaled(1j), ValueError, "complex"),
    (lambda: scaled(np.nan), ValueError, "NaN"),
    (lambda: scaled(1.001), ValueError, "not orthonormal: an overlap is off by 0.002"),
    (lambda: scaled(0), ValueError, "not orthonormal"),
    (lambda: changed(solved(), mol=mole(WATER.replace("0.3", "0.4"))), ValueError, "orthonormal"),
    (lambda: changed(solved(), mol=mole(basis="6-31g")), ValueError, "basis has 13 functions"),
    (lambda: changed(solved(), mo_occ=np.zeros(7)), ValueError, "no electrons"),
    (lambda: solved("ghost-He 0 0 0", charge=-2), ValueError, "no nucleus"),
]


@pytest.mark.parametrize(("make", "error", "words"), REFUSED)
def test_calculations_are_refused_with_the_cause(make, error, words):
    source = make()
    with pytest.raises(error, match=words):
        read(source)


def test_stored_determinants_are_checked_too():
    found = read(solved())
    centres, basis, up = found[:3]
    many = determinants.Centres(*(np.repeat(own, 86, axis=0) for own in centres))
    for change, words in [
        ({"up": up._replace(strings=np.arange(124)[None])}, "129 electrons are past the limit"),
        ({"up": up._replace(strings=up.strings.repeat(501, axis=0))}, "501 strings"),
        ({"centres": many}, "258 atoms"),
        ({"centres": centres._replace(positions=centres.positions[[0, 1, 1]])}, "in one place"),
        ({"up": up._replace(strings=up.strings + 1)}, "damaged, or do not match"),
        ({"basis": basis._replace(exponents=-basis.exponents)}, "damaged, or do not match"),
        ({"terms": found.terms + 1}, "damaged, or do not match"),
        ({"weights": found.weights / 2}, "damaged, or do not match"),
        ({"down": up._replace(coefficients=up.coefficients[:, [0, 1, 2, 3, 3]])}, "spin down"),
    ]:
        with pytest.raises(ValueError, match=words):
            check(found._replace(**change))


@pytest.mark.parametrize(
    ("name", "electrons", "expected"),
    [
        ("nh3_orca.molden", (5, 5), 56.400693),
        ("nh3_molpro2012.molden", (5, 5), 56.40069),
        ("nh3_turbomole.molden", (5, 5), 56.40069),
        ("nh3_psi4.molden", (5, 5), 56.40069),
        ("he2_ghost_psi4_1.0.molden", (1, 1), 2.8285534),
        ("water_ccpvdz_pure_hf_g03.fchk", (5, 5), 76.14639),
        ("ch3_rohf_sto3g_g03.fchk", (5, 4), 39.005004),
    ],
)
@pytest.mark.filterwarnings("error")
def test_files_give_the_known_kinetic_energies(name, electrons, expected):
    found = read(FILES / name)
    assert found.electrons == electrons
    assert kinetic_energy(found) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "electrons"),
    [
        ("o2_uhf.wfn", (9, 7)),
        ("lih_cation_rohf.wfn", (2, 1)),
        ("lih_cation_rohf.wfx", (2, 1)),
        ("lih_cation_uhf.wfx", (2, 1)),
        ("he_spdfgh_orbital.wfn", (1, 1)),
    ],
)
def test_wfn_and_wfx_files_give_the_kinetic_energy_of_their_virial_ratio(name, electrons):
    found, data = read(FILES / name), iodata.load_one(FILES / name)
    assert found.electrons == electrons
    expected = data.energy / (1 - data.extra["virial_ratio"])
    assert kinetic_energy(found) == pytest.approx(expected, rel=1e-6)


def test_primitives_are_contracted_again():
    # STO-3G has 1s, 2s and 2p on oxygen, and 1s on each hydrogen.
    for name in "h2o_sto3g.wfn", "water_sto3g_hf.wfx":
        assert read(FILES / name).basis.lengths.tolist() == [3] * 5


def test_fchk_files_declare_ghost_atoms_and_cores():
    assert read(FILES / "water_dimer_ghost.fchk").centres.numbers.tolist() == [1, 8, 1, 0, 0, 0]
    centres = read(FILES / "monosilicic_acid_hf_lan.fchk").centres
    assert (centres.numbers[0], centres.charges[0]) == (14, 4)
    assert np.flatnonzero(centres.has_pseudopotential).tolist() == [0]


def write_wfn(calculation, path):
    filled = calculation.mo_occ > 0
    coefficients, occupations = calculation.mo_coeff[:, filled], calculation.mo_occ[filled]
    with path.open("w") as file:
        wfn_format.write_mo(file, calculation.mol, coefficients, 0 * occupations, occupations)


@pytest.mark.parametrize("cart", [False, True])
def test_files_that_pyscf_writes_hold_its_orbitals_up_to_g(cart, tmp_path):
    basis = [[0, [9, 0.4], [2, 0.7]], *([l, [1, 1]] for l in range(5))]
    mol = mole("He 0.1 0.2 0.3; H 1 -1 1", {"He": basis, "H": "sto-3g"}, charge=1, cart=cart)
    molden.from_scf(calculation := scf.RHF(mol).run(), tmp_path / "a.molden")
    assert_densities(found := read(tmp_path / "a.molden"), calculation)
    assert found.basis.degrees.max() == 4


def test_the_signs_of_a_programs_functions_are_followed(tmp_path, monkeypatch):
    mol = mole("He 0.1 0.2 0.3; H 1 -1 1", {"default": [[0, [1, 1]], [3, [1, 1]]]}, charge=1)
    molden.from_scf(calculation := scf.RHF(mol).run(), tmp_path / "a.molden")
    # As ORCA has them: the two f functions with |m| = 3 are negated.
    data = iodata.load_one(tmp_path / "a.molden")
    names = ["c0", "c1", "s1", "c2", "s2", "-c3", "-s3"]
    data.obasis.conventions = {**data.obasis.conventions, (3, "p"): names}
    data.mo.coeffs[[6, 7, 14, 15]] *= -1
    monkeypatch.setattr(iodata, "load_one", lambda *_, **__: data)
    assert_densities(read(tmp_path / "a.molden"), calculation)


def saved(folder, text, name="file"):
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / name


SAMPLES = ["h2o.molden.input", "ch3_hf_sto3g.fchk", "lih_cation_uhf.wfn", "lih_cation_uhf.wfx"]


@pytest.mark.parametrize("name", SAMPLES)
def test_files_are_read_as_people_save_them(name, tmp_path, monkeypatch):
    expected, text = read(FILES / name), (FILES / name).read_text()
    np.testing.assert_equal(read(saved(tmp_path, text, name.upper())), expected)
    np.testing.assert_equal(
        read(saved(tmp_path, "\ufeff" + text.replace("\n", "   \r\n") + "\r\n\r\n")), expected
    )
    monkeypatch.setenv("HOME", str(tmp_path))
    np.testing.assert_equal(read("~/file"), expected)


def test_a_molden_file_may_be_in_capitals_and_start_with_a_blank_line(tmp_path):
    path = FILES / "he2_ghost_psi4_1.0.molden"
    np.testing.assert_equal(read(saved(tmp_path, "\n" + path.read_text().upper())), read(path))


def test_a_title_may_be_in_any_encoding(tmp_path):
    text = "1.8 Å".encode("latin-1") + (FILES / "h2o_sto3g.wfn").read_bytes()
    assert read(saved(tmp_path, text)).electrons == (5, 5)


@pytest.mark.parametrize("name", [*SAMPLES[1:], scf.RHF, scf.UHF])
def test_a_file_that_is_cut_short_is_never_a_smaller_molecule(name, tmp_path):
    path = FILES / name if isinstance(name, str) else tmp_path / "whole"
    if not isinstance(name, str):
        molden.from_scf(solved("Be 0 0 0", method=name), path)
    expected, lines, refused = read(path), path.read_text().splitlines(keepends=True), 0
    for count in range(len(lines)):
        try:
            found = read(saved(tmp_path, "".join(lines[:count])))
        except ValueError:
            refused += 1
        else:
            np.testing.assert_equal(found, expected)
    assert refused > len(lines) / 2


def test_a_cation_is_read_and_halved_occupations_are_not(tmp_path):
    for method in scf.RHF, scf.UHF:
        molden.from_scf(cation := solved(method=method, charge=1, spin=1), tmp_path / "a")
        assert_densities(read(tmp_path / "a"), cation)
    molden.from_mo(solved().mol, tmp_path / "a", solved().mo_coeff)
    with pytest.raises(ValueError, match=r"no electron with spin down.*charge of \+5"):
        read(tmp_path / "a")


def test_cores_and_ghost_atoms_that_a_file_hides_are_refused(tmp_path):
    path = tmp_path / "a"
    for given, declared, hidden in [
        (CENTRES["core"][0], "Na   1   1 ", "Na   1   11 "),
        ({"atom": "O 0 0 0", "basis": "sbkjc", "ecp": "sbkjc", "charge": -2}, "1   6 ", "1   8 "),
        ({"atom": "ghost-H 0 0 2; He 0 0 0"}, "GHOST-H   1   0", "H   1   1"),
    ]:
        molden.from_scf(solved(**given), path)
        with pytest.raises(ValueError, match="atom 1 has no 1s electrons"):
            read(saved(tmp_path, path.read_text().replace(declared, hidden)))
    write_wfn(solved(**CENTRES["core"][0]), path)
    with pytest.raises(ValueError, match="atom 1 has no 1s electrons"):
        read(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("be_cisd_321g_psi4_singlet.molden", "", "", "fractional"),
        ("lih_cation_fci.wfn", "", "", "fractional"),
        ("h_sonly_sph_cfour.molden", "", "", "no electrons"),
        ("h2o_error.wfx", "", "", "wfx file is damaged.*Number of Nuclei.*line"),
        ("methanol_g16_opt.fchk", "", "", "damaged.*Shell types"),
        ("water.xyz", "", "", "not a Molden, fchk, wfn or wfx file"),
        ("he2_ghost_psi4_1.0.molden", "0.4577", "0.5577", "not orthonormal"),
        ("he2_ghost_psi4_1.0.molden", "0.457753048636", "nan", "NaN"),
        ("lih_cation_rohf.wfn", "6.87879785E-01", "7.87879785E-01", "not orthonormal"),
        ("lih_cation_rohf.wfx", "2\n</Electronic Spin", "4\n</Electronic Spin", "multiplicity"),
        ("h2o_sto3g.fchk", "RHF   ", "CASSCF", "not one determinant"),
        ("h2o_sto3g.fchk", "I                5", "I                4", "not one determinant"),
        ("h_sto3g.fchk", "Beta Orbital", "", "spin down are missing"),
        ("lih_cation_uhf.wfn", "ENERGY = -0.", "ENERGY = -9.", "spins of its orbitals"),
    ],
)
def test_files_are_refused_with_the_cause(name, old, new, words, tmp_path):
    path = saved(tmp_path, (FILES / name).read_text().replace(old, new), name)
    with pytest.raises(ValueError, match=f"cannot use .*{name}: .*{words}"):
        read(path)


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="it is empty"):
        read(saved(tmp_path, "", "a.molden"))
    with pytest.raises(FileNotFoundError, match=r"b\.molden"):
        read(tmp_path / "b.molden")
    with pytest.raises(IsADirectoryError):
        read(tmp_path)


def test_the_extra_is_needed_only_to_read(monkeypatch):
    script = (
        "import sys, pyatom.states._molecules.sources; print({'pyscf', 'iodata'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
    monkeypatch.setitem(sys.modules, "iodata", None)
    with pytest.raises(ValueError, match="needs the molecules extra"):
        read(FILES / "h2o_sto3g.wfn")
