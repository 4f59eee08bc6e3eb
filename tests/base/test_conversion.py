"""A frame is converted by what it holds, or by its own run, and never by what ran before it."""

import functools

import numpy as np
import polars as pl
import pytest

import pyatom
from pyatom import control

SECOND, METRE = 2.4188843e-17, 5.2917721e-11
WELL = pyatom.Wavefunction(lambda q: np.exp(-q * q / 2), lambda q: q * q / 2)


@functools.cache
def observed(kind):
    """Two runs whose observables share their names, but not their units."""
    function = {"time": lambda q: q > 0, "integral": lambda q: q * q}[kind]
    observables = {"mine": function, "S": function}
    return pyatom.simulate(WELL, 1, trajectories=60, seed=1, observables=observables)


def close(found, expected):
    return np.allclose(found, expected, rtol=1e-6, atol=0)


@pytest.mark.parametrize("name", ["mine", "S"])
def test_a_run_converts_its_own_tables_whatever_ran_since(name):
    run, other = observed("time"), observed("integral")
    ends, mean = run.outcomes, run.expect(name)
    with pytest.raises(ValueError, match="column 'mine' is not known"):
        other.to_si(other.outcomes)
    assert close(run.to_si(ends)[name], ends[name] * SECOND)
    assert close(run.to_si(ends.select(name))[name], ends[name] * SECOND)
    assert close(run.to_si(ends)["q_end"], ends["q_end"] * METRE)
    assert close(run.to_si(mean)["stderr"], mean["stderr"] * SECOND)
    assert close(run.to_si(run.lazy()).collect()["q"], run.trajectory["q"] * METRE)
    for table in (run.averages, run.running, run.histograms, run.deviation(), run.mean("q")):
        assert run.to_si(table).schema == table.schema


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (lambda run: run.outcomes.select("t_end", "mine"), "mine"),
        (lambda run: run.outcomes.select("t_end", "S"), "S"),
        (lambda run: run.outcomes.select("trajectory", "S"), "S"),
        (lambda run: run.expect("S"), "S"),
        (lambda run: run.trajectory, "q"),
        (lambda run: run.histograms, "q"),
        (lambda run: run.ensemble("T"), "estimate"),
        (lambda run: run.mean((pl.col("T") ** 2).alias("square")), "square"),
        (lambda run: run.trajectory.select("t", twice=2 * pl.col("T")), "twice"),
        (lambda run: control.fields("1s", [1, 0, 0]).select("x", "P"), "P"),
    ],
)
def test_to_si_refuses_what_a_name_does_not_tell(table, name):
    with pytest.raises(ValueError, match=f"'{name}' is not known"):
        pyatom.to_si(table(observed("time")))


def test_what_a_frame_tells_is_enough():
    run = observed("time")
    assert pyatom.to_si(run.summary()).equals(run.summary("si"))
    fields = control.fields("1s", [1, 0, 0])
    assert close(pyatom.to_si(fields)["P"], fields["P"] / METRE**3)
    pair = pl.DataFrame({"x1": [1.0], "x2_end": [1.0], "label": ["a"], "number": [3]})
    assert pyatom.to_si(pair.drop("x2_end")).row(0) == (pytest.approx(METRE, 1e-6, 0), "a", 3)
    assert close(pyatom.to_si(pair.drop("x1"))["x2_end"], METRE)
