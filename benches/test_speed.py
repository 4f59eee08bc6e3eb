"""Whole calls from Python, for pytest-benchmark: ``pytest benches/test_speed.py``."""

from typing import Any

import pytest

import pyatom

CASES: dict[str, dict[str, Any]] = {
    "single": {"trajectories": 1, "steps": 2**21},
    "ensemble": {},
    "two threads": {"threads": 2},
    "every step kept": {"every": 1},
    "nodes": {"state": "10,5,2"},
    "metropolis": {"method": "metropolis"},
    "superposition": {"state": pyatom.Superposition({"1s": 1, "2p0": 1})},
}


@pytest.mark.parametrize("case", CASES)
def test_two_million_steps(benchmark: Any, case: str) -> None:
    settings = {"state": "2p+1", "trajectories": 64, "steps": 2**15, "threads": 1, "every": None}
    settings |= {"method": "euler"} | CASES[case]
    assert benchmark(pyatom.simulate, seed=1, **settings).complete
