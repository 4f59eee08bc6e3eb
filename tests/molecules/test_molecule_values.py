"""ψ of a molecule and its derivatives, against PySCF and against what they must obey."""

import math

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from molecule_helpers import WATER, bare, local_energy, solved
from pyscf import fci, scf

import pyatom

BENT = "N 0.1 0.2 0.3; H 1.5 1.1 -0.4; ghost-H -1 1 1"
CALCULATIONS = {
    "water": lambda: solved(WATER),
    "pure g": lambda: solved("Li 0 0 0; H 1 2 2", "cc-pVQZ"),
    "Cartesian g": lambda: solved("Li 0 0 0; H 1 2 2", "cc-pVQZ", cart=True),
    "unrestricted, with a ghost": lambda: solved(BENT, kind=scf.UHF, spin=2),
    "no spin down": lambda: solved("H 0 0 0; H 0 1 2", spin=2),
    "active space": lambda: solved("Be", "cc-pVTZ", active=(4, 2)),
    "open active space": lambda: solved(BENT, spin=2, active=(4, 4)),
}


def twin(calculation, points):
    """Return ψ, ∇ψ/ψ and the local energy, by replacing one row of a determinant at a time."""
    mol, counts = calculation.mol, calculation.mol.nelec
    orbitals = np.broadcast_to(calculation.mo_coeff, (2, *np.shape(calculation.mo_coeff)[-2:]))
    strings, weights = [[range(count)] for count in counts], np.ones((1, 1))
    if hasattr(calculation, "ci"):
        core, weights = calculation.ncore, calculation.ci
        active = (fci.cistring.gen_occslst(range(calculation.ncas), n) for n in calculation.nelecas)
        strings = [[[*range(core), *core + string] for string in own] for own in active]
    kind = "GTOval_cart_deriv2" if mol.cart else "GTOval_sph_deriv2"
    basis = mol.eval_gto(kind, points.reshape(-1, 3)).reshape(10, *points.shape[:2], -1)

    def psi(electron=0, derivative=0):
        rows = basis[0].copy()
        rows[:, electron] = basis[derivative, :, electron]
        up, down = (
            [np.linalg.det((own @ coefficients)[..., [*string]]) for string in each]
            for own, coefficients, each in zip(
                np.split(rows, counts[:1], 1), orbitals, strings, strict=True
            )
        )
        return np.einsum("ab,ap,bp->p", weights, up, down)

    electrons, value = range(sum(counts)), psi()
    gradient = np.transpose([psi(i, axis) for i in electrons for axis in (1, 2, 3)] / value)
    kinetic = sum(psi(i, second) for i in electrons for second in (4, 7, 9)) / value / -2
    first, second = np.triu_indices(len(electrons), 1)
    repulsion = (1 / np.linalg.norm(points[:, first] - points[:, second], axis=2)).sum(axis=1)
    apart = np.linalg.norm(points[:, :, None] - mol.atom_coords(), axis=3)
    potential = repulsion + mol.energy_nuc() - (mol.atom_charges() / apart).sum(axis=(1, 2))
    return value / math.sqrt(math.prod(map(math.factorial, counts))), gradient, kinetic + potential


@pytest.mark.parametrize("name", CALCULATIONS)
def test_bare_determinants_are_those_of_pyscf(name):
    calculation = CALCULATIONS[name]()
    state = bare(calculation)
    assert state.electrons == calculation.mol.nelec
    points = np.random.default_rng(0).normal(size=(37, sum(state.electrons), 3))
    psi, gradient, energy = twin(calculation, points)
    np.testing.assert_allclose(state.psi(points), psi, rtol=1e-10)
    sizes = np.abs(gradient).max(axis=1, keepdims=True)
    np.testing.assert_allclose(state.drift(points) / sizes, gradient / sizes, atol=1e-10)
    np.testing.assert_allclose(local_energy(state, points), energy, rtol=1e-9)


def test_a_determinant_that_is_zero_still_adds_its_slope():
    """On an axis, the 2p² terms across it vanish, but their gradients do not."""
    calculation = CALCULATIONS["active space"]()
    points = np.array([[(0.3, 0, 0), (3, 0, 0), (-0.2, 0, 0), (-1, 1, 0)]], float)
    psi, gradient, energy = twin(calculation, points)
    state = bare(calculation)
    assert abs(gradient[0, 4]) > 1e-3
    np.testing.assert_allclose(state.psi(points), psi, rtol=1e-10)
    np.testing.assert_allclose(state.drift(points), gradient, atol=1e-10)
    np.testing.assert_allclose(local_energy(state, points), energy, rtol=1e-9)


@pytest.mark.parametrize("name", ["H", "Li", "LiH", "H2O", "Cl"])
def test_the_derivatives_of_a_whole_state_are_its_differences(name):
    state, step = pyatom.state(name), 2e-5
    points = state.sample(12, seed=1)
    moves, psi = step * np.eye(points.shape[1]), state.psi(points).real[:, None]
    ahead, behind = (state.psi(points[:, None] + own).real / psi for own in (moves, -moves))
    np.testing.assert_allclose(state.drift(points), (ahead - behind) / (2 * step), 1e-5, 1e-5)
    rows = pyatom.simulate(state, steps=0, start=points, trajectories=12, every=1).trajectory
    kinetic = (2 - ahead - behind).sum(axis=1) / (2 * step**2)
    np.testing.assert_allclose(rows["T"], kinetic, rtol=1e-4, atol=2e-2)


def mean_slope(state, points, electron, place):
    """Return the slope of log ψ away from a place, over the six directions."""
    directions, moved = np.vstack([np.eye(3), -np.eye(3)]), np.tile(points, (6, 1, 1))
    moved[:, electron] = place + 1e-7 * directions
    return (state.drift(moved).reshape(6, -1, 3)[:, electron] * directions).sum() / 6


def test_the_cusps_are_katos():
    state = pyatom.state("H2O")
    points = state.sample(1, seed=2).reshape(10, 3)
    for charge, *place in state.nuclei.select("charge", "x", "y", "z").rows():
        assert mean_slope(state, points, 3, place) == pytest.approx(-charge, rel=1e-4)
        assert abs(mean_slope(bare(solved(WATER)), points, 3, place)) < 1e-2
    assert mean_slope(state, points, 3, points[7]) == pytest.approx(0.5, abs=1e-4)
    # Where two of one spin meet, ψ has a node, and only the cusp keeps the local energy finite.
    for own, finite in ((state, True), (bare(solved(WATER)), False)):
        near = np.tile(points, (2, 1, 1))
        near[:, 3] = points[4] + np.outer([1e-3, -1e-3], [0.6, 0, 0.8])
        assert (abs(local_energy(own, near).mean()) < 300) == finite


def test_the_cusp_correction_does_not_depend_on_the_order_of_the_atoms():
    calculations = solved(WATER), solved("; ".join(reversed(WATER.split(";"))))
    one, other = (pyatom.Molecule(own, jastrow=False) for own in calculations)
    points = one.sample(50, seed=1).reshape(50, 10, 3)
    points[:, :3] = calculations[0].mol.atom_coords() + points[:, :3] / 50
    np.testing.assert_allclose(one.psi(points), other.psi(points), rtol=1e-4)
    assert np.median(abs(one.psi(points) / bare(calculations[0]).psi(points) - 1)) > 0.05


def test_the_cusp_correction_calms_the_local_energy_and_changes_little_else():
    calculation = solved("Ne", "cc-pVTZ")
    state = pyatom.Molecule(calculation, jastrow=False)
    points = np.tile(state.sample(1, seed=1), (200, 1))
    points[:, :3] = np.outer(np.geomspace(1e-4, 0.05, 200), [0.6, 0, 0.8])
    corrected, given = (np.ptp(local_energy(own, points)) for own in (state, bare(calculation)))
    assert corrected < given / 1000
    points = state.sample(2000, seed=1)
    assert np.median(abs(state.psi(points) / bare(calculation).psi(points) - 1)) < 1e-3


def test_psi_changes_sign_only_when_electrons_of_one_spin_change_places():
    state = pyatom.state("NH3")
    points = state.sample(5, seed=1).reshape(5, 10, 3)
    psi = state.psi(points)
    np.testing.assert_allclose(state.psi(points[:, [1, 0, *range(2, 10)]]), -psi, rtol=1e-9)
    assert not np.allclose(abs(state.psi(points[:, [9, *range(1, 9), 0]])), abs(psi), 0.1, 0)


def test_a_fitted_state_has_about_the_norm_1():
    points = np.random.default_rng(1).normal(size=(100_000, 6))
    weights = (
        pyatom.state("H2").density(points) * np.exp((points**2).sum(axis=1) / 2) * (2 * np.pi) ** 3
    )
    assert sigmas(weights, 1, extra_error=0.005) < SIGMAS < sigmas(weights, 1.15, 0.005)
