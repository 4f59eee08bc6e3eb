"""The Jastrow factor beside a plain twin, the terms that its fit uses, and a fit that fails."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from pyscf import gto, scf

import pyatom
from pyatom.states._molecules import chains, fit
from pyatom.states._molecules.molecule import assembled, restore


@pytest.fixture(scope="module")
def water():
    state = pyatom.state("H2O")
    return state._wave, state.sample(6, seed=1)


def with_coefficients(wave, coefficients):
    return replace(wave, jastrow=wave.jastrow._replace(coefficients=coefficients))


def log_psi(wave, points):
    return np.log(abs(assembled("", wave, None).psi(points)))


def twin(wave, electrons):
    (u, elements), centres = wave.jastrow.split(), wave.determinants.centres

    def scaled(vector):
        return 1 / (1 + wave.jastrow.length / np.linalg.norm(vector))

    total = 0
    for position, number in zip(centres.positions, centres.numbers, strict=True):
        chi, f, g = np.split(elements[int(number == 8)], [7, 16])
        total += sum(polyval(scaled(own - position), chi) for own in electrons)
        for one, other in combinations(electrons, 2):
            a, b = (scaled(own - position) ** np.array([0, 2, 3, 4]) for own in (one, other))
            total += (
                a[1:] @ f.reshape(3, 3) @ b[1:] + scaled(one - other) ** 2 * a @ g.reshape(4, 4) @ b
            )
    for i, j in combinations(range(10), 2):
        total += polyval(
            scaled(electrons[i] - electrons[j]), u.reshape(2, 7)[int((i < 5) == (j < 5))]
        )
    return total


def test_the_factor_is_the_sum_that_the_manual_gives(water):
    wave, points = water
    found = log_psi(wave, points) - log_psi(replace(wave, jastrow=None), points)
    np.testing.assert_allclose(found, [twin(wave, own.reshape(10, 3)) for own in points], atol=1e-9)


def test_the_terms_are_the_derivatives_in_the_coefficients(water):
    (wave, points), ways = water, water[0].jastrow.freedoms()
    change = ways @ np.random.default_rng(1).normal(size=ways.shape[1])
    found = fit._tape(wave, len(change)).evaluate(points)
    more, less = (
        with_coefficients(wave, wave.jastrow.coefficients + x * change) for x in (1e-3, -1e-3)
    )
    slopes = (log_psi(more, points) - log_psi(less, points)) / 2e-3
    np.testing.assert_allclose(found[:, 1::2] @ change, slopes, rtol=1e-8)
    slopes = (fit._tape(more).evaluate(points) - fit._tape(less).evaluate(points))[:, 0] / 2e-3
    np.testing.assert_allclose(found[:, 2::2] @ change, slopes, rtol=1e-8)


@pytest.fixture(scope="module")
def helium():
    return scf.RHF(gto.M(atom="He", basis="cc-pVDZ", verbose=0)).run()


def test_a_fit_that_raises_the_energy_is_left_out(helium, monkeypatch):
    def astray(bare, jastrow, *_):
        yield replace(bare, jastrow=jastrow._replace(coefficients=-jastrow.coefficients))

    monkeypatch.setattr(fit, "_optimised", astray)
    with pytest.warns(pyatom.AccuracyWarning, match="did not clearly lower the energy"):
        assert pyatom.Molecule(helium) == pyatom.Molecule(helium, jastrow=False)


def test_chains_that_do_not_forget_give_no_draws_and_no_factor(helium, monkeypatch):
    monkeypatch.setattr(chains, "_STRIDES", (1,))
    with pytest.warns(pyatom.AccuracyWarning, match="could not weigh"):
        state = pyatom.Molecule(helium)
    with pytest.raises(ValueError, match="cannot draw from"):
        state.sample(1)
    assert pyatom.simulate(state, steps=1, start=[0, 0, 1, 1, 0, 0]).complete


def test_altered_arrays_are_refused():
    described, arrays = pyatom.state("He").describe()
    assert restore(described, arrays) == pyatom.state("He")
    with pytest.raises(ValueError, match="the molecule is damaged"):
        restore(described, arrays | {"weights": -arrays["weights"]})
