"""What happens at limits of memory, work and patience, which are lowered here to be in reach."""

import numpy as np
import polars as pl
import pytest
from formula.formula_helpers import gaussian
from helpers import UNLIKELY, born_p_value
from jobs.passage_helpers import STREAM, passage
from view.view_helpers import unpacked

import pyatom
from pyatom import Wavefunction
from pyatom._base import limits
from pyatom._engine.methods import giving_up
from pyatom._results import precision as rounds
from pyatom._storage import checkpoint
from pyatom.plot import _ensembles


def test_a_target_behind_a_node_ends_with_a_message(monkeypatch):
    monkeypatch.setattr(giving_up, "_PATIENCE", 1e6)
    with pytest.warns(pyatom.AccuracyWarning, match="gave up.*never crosses a node"):
        found = passage("2s", lambda r: r <= 1, 100, start=(5, 0, 0))
    assert found.times["time"].null_count() == 100
    with pytest.warns(pyatom.AccuracyWarning, match="100 of 100 paths had not arrived"):
        assert found.summary()["estimate"].to_list() == [None, None, None, 0]
    with pytest.raises(ValueError, match="no path has arrived"):
        pyatom.plot.passage(found)


def test_paths_on_a_grid_get_as_many_steps_before_that(monkeypatch):
    monkeypatch.setattr(giving_up, "_PATIENCE", 1e6)
    x = np.linspace(-8, 8, 200)
    state = pyatom.Grid(np.exp(-x * x / 2), x)
    found = passage(state, lambda x: x > 7, 100, start=0)
    assert "gave up" in found.notes[0]
    later_half = found.data.ensemble.slot("inner_steps").sum() / 2 * state.evaluator.cost
    assert 1e6 < later_half < 2.1e6


def test_but_not_while_a_packet_is_on_its_way(monkeypatch):
    monkeypatch.setattr(giving_up, "_PATIENCE", 1)
    assert passage(STREAM, lambda x: x > 2000, 20, start=(0, 0)).times["time"].null_count() == 0


def test_too_much_work_is_not_begun(monkeypatch, tmp_path):
    monkeypatch.setattr(rounds, "MOST_WORK", 1e7)
    monkeypatch.setattr(rounds, "USUAL_WORK", 1e7)
    with pytest.warns(pyatom.AccuracyWarning, match="not reached: T_r .* would take about"):
        run = pyatom.simulate("2s", precision=0.01, seed=1, every=None, out=tmp_path)
    assert run.averages["inner_steps"].sum() < 1e7
    assert run.complete
    assert "not reached" in pyatom.load(tmp_path).notes[-1]


def test_a_costly_sum_is_not_stepped_and_has_the_born_law_of_each_time(monkeypatch):
    monkeypatch.setattr(_ensembles, "_WORK", 1)
    state, times = pyatom.state("1s + 0.7 2s + 0.5i 2p0"), [0, np.pi / 0.375]
    data, _, positions = unpacked(pyatom.view(state, points=4000, paths=0))
    assert "at each time" in data["caption"]
    # It plays for two periods.
    radii = np.linalg.norm(positions(data["clouds"][0]["places"])[[0, 10]], axis=-1)
    for own, time, other in zip(radii, times, times[::-1], strict=True):
        assert born_p_value(state, "r", own, time) > UNLIKELY > born_p_value(state, "r", own, other)


def test_a_formula_past_the_limit_is_refused_before_it_ends(monkeypatch):
    monkeypatch.setattr("pyatom._expressions.tracing.MAX_OPERATIONS", 2000)
    with pytest.raises(ValueError, match=r"too many operations.*2,000"):
        Wavefunction(lambda x: sum(gaussian(x, 1, k) for k in range(10**12)))


def test_a_run_too_large_for_its_job_is_refused(monkeypatch):
    monkeypatch.setattr("pyatom._base.limits.memory", lambda: 400 * 10**6)
    with pytest.raises(ValueError, match="400.0 MB"):
        pyatom.simulate("1s", steps=3_000_000, every=1)


def test_a_run_larger_than_memory_stays_lazy_and_draws(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "PART_ROWS", 10_000)
    monkeypatch.setattr(limits, "memory", lambda: 4_000_000)
    run = pyatom.simulate("2p+1", steps=200_000, every=1, seed=1, out=tmp_path)
    assert len(list(tmp_path.glob("trajectory/*"))) > 1
    with pytest.raises(ValueError, match=r"run.lazy\(\)"):
        _ = run.trajectory
    assert run.lazy().select(pl.len()).collect().item() == 200_001
    assert pyatom.plot.cloud(run).images
    assert pyatom.plot.paths(run).lines
    assert pyatom.plot.tails(run).lines
