"""The gallery's page is up to date, and its examples in laboratory units give the right numbers."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from scipy import constants

ROOT = Path(__file__).parent.parent


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_page_shows_every_script_as_it_is_and_with_a_picture(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    page = runpy.run_path(str(ROOT / "docs" / "pictures.py"))["gallery"]()
    assert page == (ROOT / "examples" / "README.md").read_text("utf-8"), "run: pictures.py page"
    pictured = {path.parent.name for path in ROOT.glob("docs/images/gallery/*/*.webp")}
    assert pictured == {script.stem for script in ROOT.glob("examples/*.py")}


def test_the_share_that_passes_the_semiconductors_barrier(example):
    found = example("semiconductor_barrier")
    # The textbook's formula in SI, which shares no constant with pyatom.
    mass, height = 0.067 * constants.m_e, 0.3 * constants.eV
    deviations = np.linspace(-6, 6, 1000)
    k = np.sqrt(2 * mass * 0.25 * constants.eV) / constants.hbar + deviations / 20e-9
    energy = (constants.hbar * k) ** 2 / (2 * mass)
    kappa = np.sqrt(2 * mass * (height - energy) + 0j) / constants.hbar
    each = 1 / (1 + height**2 * np.sinh(kappa * 5e-9) ** 2 / (4 * energy * (height - energy))).real
    weights = np.exp(-(deviations**2) / 2)
    exact = np.average(each, weights=weights)
    assert found["exact"] == pytest.approx(exact, rel=1e-4)
    passed = found["run"].outcomes["x_end"] > 0
    assert sigmas(passed, exact) < SIGMAS
    # Without tunnelling, only the part of the packet above the barrier would pass.
    assert sigmas(passed, np.average(energy > height, weights=weights)) > SIGMAS


def test_the_levels_and_width_of_rubidium(example, capsys):
    found = example("rubidium_trap")
    hertz = found["levels"].energies * constants.value("hartree-hertz relationship")
    assert hertz == pytest.approx([50, 150, 250, 350], rel=1e-4)
    variance = constants.hbar / (2 * 86.909 * constants.m_u * 2 * np.pi * 100)
    rows = found["ground"].convert(found["ground"].trajectory, "si").sort("trajectory")
    squares = (rows["x"].to_numpy().reshape(1000, -1) ** 2).mean(axis=1) / variance
    assert sigmas(squares, 1) < SIGMAS < sigmas(squares, 1.2)
    assert f"{variance**0.5 * 1e6:.3f} μm" in capsys.readouterr().out


def test_ammonia_has_the_measured_splitting(example):
    per_cm = example("ammonia")["gap"] * constants.value("hartree-inverse meter relationship") / 100
    assert per_cm == pytest.approx(0.7934, rel=0.003)
