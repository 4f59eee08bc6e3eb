"""Dirac's hydrogen against its equation, and against the table of closed forms and quadratures."""

import numpy as np
import polars as pl
import pytest
from helpers import DATA, SIGMAS, UNLIKELY, sigmas, spherical
from scipy import integrate, stats

import pyatom
from pyatom import AccuracyWarning, Dirac

C = 137.035999177
TABLE = pl.read_csv(DATA / "waves.csv").filter(pl.col("system").str.starts_with("Dirac"))
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ALPHA, SPIN = (np.array([np.kron(block, s) for s in PAULI]) for block in (PAULI[0], np.eye(2)))


def tabulated(name, charge):
    rows = TABLE.filter(system=f"Dirac {name} Z={charge}")
    return dict(rows.select("quantity", "value").rows())


@pytest.mark.parametrize(
    "numbers",
    [(1, 0, 0.5, -0.5, 118), (3, 1, 0.5, 0.5, 60), (9, 3, 2.5, -1.5, 92), (4, 2, 2.5, 2.5)],
)
def test_psi_solves_the_equation_and_gives_the_flow(numbers):
    state = Dirac(*numbers)
    options = {"steps": 1, "trajectories": 5, "seed": 1, "every": 1}
    rows = pyatom.simulate(state, columns=state.report.columns, **options).trajectory
    points, h = rows.select("x", "y", "z").to_numpy(), 1e-5 / state.Z
    psi = state.psi(points)
    slopes = [(state.psi(points + d) - state.psi(points - d)) / (2 * h) for d in h * np.eye(3)]
    level = (state.energy + state.Z / rows["r"].to_numpy())[:, None] + 2 * C**2 * np.r_[0, 0, 1, 1]
    kinetic = -1j * C * np.einsum("iab,ipb->pa", ALPHA, slopes)
    assert kinetic == pytest.approx(level * psi, rel=1e-4, abs=1e-7 * np.abs(kinetic).max())

    density = np.square(np.abs(psi)).sum(axis=1)
    current, spin = (
        np.einsum("pa,iab,pb->pi", psi.conj(), matrices, psi).real / density[:, None]
        for matrices in (C * ALPHA, SPIN / 2)
    )
    osmotic = np.einsum("pa,ipa->pi", psi.conj(), slopes).real / density[:, None]
    assert state.density(points) == pytest.approx(density)
    assert state.drift(points) == pytest.approx(current + osmotic, rel=1e-5, abs=1e-6)
    assert rows.select("s_x", "s_y", "s_z").to_numpy() == pytest.approx(spin)


@pytest.mark.parametrize("charge", [1, 92])
@pytest.mark.parametrize("name", ["1s1/2", "2s1/2", "2p1/2", "2p3/2"])
def test_exact_values_are_those_of_the_table(name, charge):
    state = pyatom.state(name, charge)
    found = state.exact() | {"g": state.exact()["L_z"] / state.m}
    expected = {key: tabulated(name, charge)[key] for key in ("E", "r", "V", "g")}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "numbers", [(2, 1, 0.5, -0.5, 118), (100, 3, 2.5, 1.5), (60, 59, 59.5, 0.5)]
)
def test_the_local_values_integrate_to_the_closed_forms(numbers):
    state = Dirac(*numbers)
    for name in ("T", "V", "E", "r", "L_z"):
        value = state.exact()[name]
        assert state.reference._shells[name].sum() == pytest.approx(value, rel=1e-6), name


@pytest.mark.parametrize(("name", "charge"), [("1s1/2", 92), ("2p1/2", 92), ("2p3/2", 1)])
def test_paths_give_the_table(name, charge):
    state, expected = pyatom.state(name, charge), tabulated(name, charge)
    found = pyatom.simulate(state, 8 * (state.n / charge) ** 2, trajectories=3000, seed=1).averages
    found = found.with_columns(g=pl.col("L_z") / state.m)
    assert max(sigmas(found[key], expected[key]) for key in ("E", "r", "V", "g")) < SIGMAS
    if charge > 1:
        assert sigmas(found["E"], -((charge / state.n) ** 2) / 2) > SIGMAS


def test_draws_follow_a_density_that_diverges_at_the_nucleus():
    state = Dirac(1, 0, 0.5, 0.5, Z=118)
    r, theta, _ = spherical(state.sample(20_000, seed=1))
    law = stats.gamma(2 * np.sqrt(1 - (118 / C) ** 2) + 1, scale=1 / 236)
    assert stats.kstest(r, law.cdf).pvalue > UNLIKELY
    assert stats.kstest(r, stats.gamma(3, scale=1 / 236).cdf).pvalue < UNLIKELY
    assert stats.kstest(np.cos(theta), stats.uniform(-1, 2).cdf).pvalue > UNLIKELY
    assert state.marginal("r", r[:9]) == pytest.approx(law.pdf(r[:9]))
    assert state.sampler.radius_holding(1e-3) == pytest.approx(law.ppf(1e-3))
    assert state.density((0, r[0], 0)) == pytest.approx(law.pdf(r[0]) / (4 * np.pi * r[0] ** 2))


def test_bohms_paths_circle_the_axis_and_none_is_faster_than_light():
    rows = pyatom.simulate("1s1/2", 10, start=(1.5, 0.7, 0), diffusion=0, every=1).trajectory
    assert rows["phi_unwrapped"].to_numpy() == pytest.approx(rows["t"].to_numpy() / 1.5, abs=1e-5)
    assert rows["b_phi"].to_numpy() == pytest.approx(np.sin(0.7))
    # Beside the near-node of 2s the speed reaches c.
    starts = np.column_stack([np.linspace(1.99, 2.01, 200), np.full((200, 2), (np.pi / 2, 0))])
    options = {"dt": 1e-4, "steps": 4, "every": 1, "diffusion": 0, "columns": ["x", "y", "z"]}
    rows = pyatom.simulate("2s1/2", start=starts, trajectories=200, **options).trajectory
    paths = rows.sort("trajectory", "step").select("x", "y", "z").to_numpy().reshape(200, 5, 3)
    assert 0.999 * C < np.linalg.norm(np.diff(paths, axis=1), axis=-1).max() / 1e-4 <= C


def test_the_osmotic_speed_of_2s_peaks_near_c():
    r = np.linspace(1.98, 2.02, 4001)
    drift = pyatom.state("2s1/2").drift(np.outer(r, (0, 0, 1)))
    assert np.abs(drift[:, 2]).max() / C == pytest.approx(1.004, abs=5e-4)


def test_steps_resolve_the_near_node():
    """The chance of passing it from nearby is a ratio of integrals of 1/p, as is the mean time."""
    state, start, ends = pyatom.state("2s1/2"), 2.05, (1.9, 2.1)
    r = np.linspace(*ends, 8001)
    resistance = integrate.cumulative_trapezoid(1 / state.marginal("r", r), r, initial=0)
    chance = 1 - np.interp(start, r, resistance) / resistance[-1]
    targets = {"in": lambda r: r < ends[0], "out": lambda r: r > ends[1]}
    passage = pyatom.first_passage(
        state, targets, start=(start, 0.3, 0), trajectories=20_000, seed=1
    )
    passed = passage.outcomes["stopped"] == "in"
    assert sigmas(passed, chance) < SIGMAS < sigmas(passed, 1.4 * chance)


def test_one_path_of_2s_has_no_error():
    with pytest.warns(AccuracyWarning, match="near-node"):
        summary = pyatom.simulate("2s1/2", 2000, trajectories=1, seed=1).summary()
    assert summary.filter(quantity="r")["stderr"].item() is None


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("2p3/2", (2, 1, 1.5, 1.5)),
        ("2S½", (2, 0, "1/2", 0.5)),
        ("3d_{5/2} m=−3/2", (3, 2, 2.5, -1.5)),
        ("2p3/2+1/2", (2, 1, 1.5, 0.5)),
    ],
)
def test_names(text, numbers):
    state = Dirac(*numbers, Z=5)
    assert pyatom.state(text, 5) == pyatom.state(state.name, 5) == state != Dirac(*numbers)


def test_sums_are_refused_unless_they_halve_hydrogens_states():
    assert pyatom.state("2p1/2 + 1s/2") == pyatom.state("2p+1 + 1s")
    with pytest.raises(ValueError, match="cannot be summed"):
        pyatom.state("1s1/2 + 2p3/2")
    with pytest.raises(TypeError, match="cannot be summed"):
        pyatom.Superposition({"1s1/2": 1, "2s": 1})


@pytest.mark.parametrize(
    ("numbers", "cause"),
    [
        ((2, 2, 1.5, 0.5), "l must be less than n"),
        ((2, 0, -0.5, 0.5), "j must be 1/2"),
        ((3, 1, 2.5, 0.5), "j must be 1/2 or 3/2"),
        ((2, 1, 1, 0.5), "half an odd number"),
        ((2, 1, 1.5, 0), "half an odd number"),
        ((2, 1, 0.5, 1.5), "must not exceed j"),
        ((1, 0, 0.5, 0.5, 119), "Z=119"),
    ],
)
def test_impossible_numbers_are_refused(numbers, cause):
    with pytest.raises(ValueError, match=cause):
        Dirac(*numbers)
