"""The frames of `stream` are the user's to keep, and to leave half read."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from helpers import python

import pyatom

ENSEMBLE = {"state": "2p+1", "trajectories": 37, "steps": 2000}


def test_workers_give_the_same_rows():
    with ThreadPoolExecutor(3) as pool:
        frames = list(pyatom.stream(**ENSEMBLE, seed=1, executor=pool))
    assert pl.concat(frames).equals(pl.concat(pyatom.stream(**ENSEMBLE, seed=1)))


def test_what_is_kept_of_a_frame_is_not_written_over():
    """Memory is used again, and these frames are large enough for that."""
    settings = {"state": "2p+1", "trajectories": 64, "steps": 30_000, "seed": 1, "every": 1}
    settings["columns"] = ["r", "E"]
    views = [frame["r"].to_numpy()[:3] for frame in pyatom.stream(**settings)]
    heads = [frame.head(3) for frame in pyatom.stream(**settings)]
    whole = pyatom.simulate(**settings).trajectory
    assert len(views) > 5
    assert np.isin(np.concatenate(views), whole["r"]).all()
    assert len({view.tobytes() for view in views}) == len(views)
    for head in heads:
        assert head.equals(whole.slice(64 * head["step"][0], 3))


def test_a_script_can_end_with_a_stream_half_read(tmp_path):
    code = """
import sys, pyatom
streams = [pyatom.stream("1s", steps=1e9, every=1e6, out=out) for out in (None, sys.argv[1])]
print(*(next(frames).height for frames in streams))
"""
    ended = python(code, tmp_path)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "1 1\n", "")
    assert not pyatom.load(tmp_path).complete


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"every": None}, ValueError, "nothing to stream"),
        ({"every": 0}, ValueError, "every"),
        ({"columns": ["w"]}, ValueError, "columns"),
        ({"threads": 0}, ValueError, "threads"),
        ({"trajectory": 4}, TypeError, "trajectory"),
    ],
)
def test_bad_input_is_refused_at_the_call(arguments, error, message):
    with pytest.raises(error, match=message):
        pyatom.stream("1s", **arguments)
