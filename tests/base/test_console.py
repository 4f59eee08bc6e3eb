"""Nothing that pyatom prints raises on a console without Unicode."""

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
from pyatom._base import console

SCRIPT = """
import sys, numpy as np, pyatom, pyatom.cli
run = pyatom.simulate(pyatom.Wavefunction(lambda x: np.exp(-x*x/2), potential=lambda x: x*x/2), 5,
                      trajectories=2, progress=True)
passage = pyatom.first_passage("1s", lambda r: r > 2, trajectories=20)
print(run, run.summary(), run.averages, passage, passage.summary(), pyatom.CentralState.__doc__)
print(pyatom.simulate.__doc__, pyatom.Wavefunction.__doc__)
sys.argv = ["pyatom", "run", "--help"]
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
    assert "psi is an eigenstate" in " ".join(text.split())
    assert "hbar/Eh" in text


def printed(value, encoding, errors="strict", prepare=console.transliterate_output):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, errors, write_through=True)
    with contextlib.redirect_stdout(stream):
        prepare()
        print(value, end="")
    return stream.buffer.getvalue()


def test_spellings():
    text = "Δt ≤ 10⁻¹² μs, ⟨ψ⟩ of H₂, Schrödinger, 波"
    assert printed(text, "ascii") == rb"Deltat <= 10^-12 us, <psi> of H2, Schrodinger, \u6ce2"
    assert printed(text, "utf-8") == text.encode()
    assert printed("ψ", "ascii", "replace") == b"?"
    assert printed("a\udcff", "ascii", "surrogateescape") == b"a\xff"


def test_a_summary_prints_to_a_stream_that_was_redirected_later():
    state = pyatom.Wavefunction(lambda x: np.exp(-x * x / 2), potential=lambda x: x * x / 2)
    summary = pyatom.simulate(state, 1, trajectories=8).summary()
    assert b"+/-" in printed(summary, "ascii", prepare=lambda: None)


def test_a_summary_never_replaces_standard_error(monkeypatch):
    """Two threads that each replaced it could restore it in the wrong order."""
    run, seen = pyatom.simulate("2s", steps=100, seed=1), []
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        monkeypatch.setattr(warnings, "showwarning", lambda *_: seen.append(sys.stderr))
        run.summary()
    assert seen
    assert all(stream is sys.stderr for stream in seen)
