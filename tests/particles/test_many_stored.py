"""Runs of many particles are stored, resumed and shared out to the same bits."""

import multiprocessing
import runpy
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import DATA
from many_helpers import boson_run, fermion_starts, fermions, slater

import pyatom
from pyatom import cli

CLOCKS = {
    "stop": {"wide": lambda x: np.sum(x * x) >= 62},
    "observables": {
        "size": lambda x: np.sum(x * x),
        "right": lambda x5: x5 > 0,
        "near": pyatom.first_time(lambda x: np.diff(x).min() < 0.2),
        "far": pyatom.last_time(lambda x: x.max() > 4),
    },
}
# The first path begins within the stop.
STARTS = fermion_starts(40) * np.r_[2, np.ones(39)][:, None]
PATHS = {"start": STARTS, "trajectories": 40, "seed": 1}
RUN = PATHS | CLOCKS | {"dt": 0.002, "every": 1, "snapshots": 1}
STATES = pytest.mark.parametrize("state", [fermions, slater])


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


def assert_same(run, other):
    for name in ("trajectory", "averages", "outcomes"):
        assert getattr(run, name).equals(getattr(other, name))
    last = [own.histograms.filter(t=own.histograms["t"].max()) for own in (run, other)]
    assert last[0].equals(last[1])


@STATES
def test_a_run_with_clocks_has_the_same_bits_however_it_is_made(state, pool, tmp_path):
    whole = pyatom.simulate(state(), 0.1, threads=1, **RUN)
    assert 0 < whole.outcomes["stopped"].count() < 40
    assert 0 < whole.outcomes["near"].count() < 40
    assert_same(pyatom.simulate(state(), 0.1, threads=3, **RUN), whole)
    # An odd number of steps, which ends between two counts of the histograms.
    pyatom.simulate(state(), 0.046, out=tmp_path, **RUN)
    loaded = pyatom.load(tmp_path, verify=True)
    assert loaded.state == state()
    assert loaded.summary()["quantity"].to_list() == ["T", "V", "E"]
    assert_same(pyatom.resume(tmp_path, 0.1, executor=pool), whole)
    assert_same(pyatom.load(tmp_path), whole)
    assert not pyatom.simulate(state(), 0.1, **RUN | {"seed": 2}).outcomes.equals(whole.outcomes)


@STATES
def test_so_has_a_passage(state, pool, tmp_path):
    options = PATHS | {"target": CLOCKS["stop"], "observables": CLOCKS["observables"]}
    whole = pyatom.first_passage(state(), limit=1, threads=1, **options)
    assert 0 < whole.times["time"].count() < 40
    with runpy.run_path(str(DATA / "make_samples.py"))["interrupted_at"](1):
        pyatom.first_passage(state(), limit=1, out=tmp_path, threads=3, **options)
    assert 0 < pyatom.load(tmp_path).times["time"].count() < whole.times["time"].count()
    assert pyatom.resume(tmp_path, executor=pool).outcomes.equals(whole.outcomes)
    assert pyatom.load(tmp_path).times.equals(whole.times)


def test_the_command_line_takes_a_stored_run(tmp_path):
    boson_run(8, 2, 2, 0.5, out=tmp_path)
    calls = ["resume --duration 1au", "show", "view", "movie --view circulation --frames 2"]
    for command, *options in map(str.split, calls):
        found = CliRunner().invoke(cli.commands, [command, str(tmp_path), *options])
        assert found.exit_code == 0, found.exception
        assert "x1" not in found.output
    written = {path.name for path in tmp_path.iterdir()}
    assert written >= {"distributions.png", "energies.png", "view.html", "circulation.gif"}
