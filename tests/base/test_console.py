"""Results and the command print on a console without Unicode, whose streams stay as they are."""

import contextlib
import io
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from waiting import PATIENCE

import pyatom

SCRIPT = """
import sys
before = sys.stdout.errors, sys.stderr.errors
import numpy as np, pyatom, pyatom.cli
run = pyatom.simulate(pyatom.Wavefunction(lambda x: np.exp(-x*x/2), potential=lambda x: x*x/2), 5,
                      trajectories=2, progress=True)
passage = pyatom.first_passage("1s", lambda r: r > 2, trajectories=20)
print(run, run.state, run.summary(), passage, passage.summary())
assert before == (sys.stdout.errors, sys.stderr.errors)
sys.argv = ["pyatom", "run", "2p+1", "--steps", "100"]
pyatom.cli.main()
"""


@pytest.mark.parametrize(("encoding", "plus_minus"), [("cp1252", "±"), ("ascii", "+/-")])
def test_a_whole_session(encoding, plus_minus):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    text = done.stdout.decode(encoding, "replace")
    assert f"estimate {plus_minus} stderr" in text
    assert "<Wavefunction psi(x)>" in text
    assert "hbar/Eh" in text


@pytest.mark.parametrize(
    ("encoding", "expected"), [("ascii", r"psi^2 <= \u6ce2"), ("utf-8", "ψ² ≤ 波")]
)
def test_a_stream_that_was_redirected_later_gets_what_it_can_encode(encoding, expected):
    state = pyatom.Wavefunction(lambda x: np.exp(-x * x / 2), name="ψ² ≤ 波")
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with contextlib.redirect_stdout(stream):
        print(state, pyatom.simulate(state, 1, trajectories=8).summary())
    assert expected in stream.buffer.getvalue().decode(encoding)


def test_a_summary_never_replaces_standard_error(monkeypatch):
    """Two threads that each replaced it could restore it in the wrong order."""
    run, seen = pyatom.simulate("2s", steps=100, seed=1), []
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        monkeypatch.setattr(warnings, "showwarning", lambda *_: seen.append(sys.stderr))
        run.summary()
    assert seen
    assert all(stream is sys.stderr for stream in seen)
