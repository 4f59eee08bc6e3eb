"""`PYATOM_JIT=0` turns off the compiler of steps, which changes no bit."""

import numpy as np
import pytest
from helpers import assert_same

import pyatom


@pytest.mark.skipif(pyatom.build_info()["simd"] not in ("avx2", "avx512"), reason="no compiler")
@pytest.mark.parametrize("diffusion", [0, 1])
def test_the_interpreter_gives_the_bits_of_compiled_steps(diffusion, monkeypatch):
    runs, vectors = [], set()
    for switch in (True, False):
        monkeypatch.setenv("PYATOM_JIT", str(int(switch)))
        assert pyatom.build_info()["jit"] is switch
        vectors.add(pyatom.build_info()["simd"])
        runs.append(pyatom.simulate("1s + 2p+1", 300, trajectories=40, diffusion=diffusion, seed=1))
    assert_same(*runs)
    assert len(vectors) == 1


def everything(diffusion):
    """Follow a state with logarithms, sines and angles, and every kind of clock."""

    def psi(x, y):
        return (2 + np.sin(x)) * np.exp(1j * x - np.log(2 + y * y) * (1 + x * x + y * y))

    state = pyatom.Wavefunction(psi, strict=False)
    observables = {
        "inside": lambda x, y: np.hypot(x, y) < 0.5,
        "thin": lambda x: abs(x - 0.2) < 0.01,
        "angle": lambda x, y: np.arctan2(y, x),
        "table": lambda x: np.interp(x, [-1, 0, 2], [1, 0, 3]),
        "first": pyatom.first_time(lambda y: y > 0.4),
        "last": pyatom.last_time(lambda x: x < 0),
        # A sine beyond 1e12 leaves the compiled code, as that of one path in a few does here.
        "huge": lambda x: np.sin(np.where(x > 0.5, 3e15, 1.0)),
    }
    clocks = {"observables": observables, "stop": {"out": lambda x, y: np.log1p(x * x + y * y) > 1}}
    return pyatom.simulate(state, 3, trajectories=300, diffusion=diffusion, seed=1, **clocks)


@pytest.mark.skipif(pyatom.build_info()["simd"] not in ("avx2", "avx512"), reason="no compiler")
@pytest.mark.parametrize("diffusion", [0, 1])
def test_the_interpreter_gives_the_bits_of_compiled_clocks(diffusion, monkeypatch):
    compiled = everything(diffusion)
    monkeypatch.setenv("PYATOM_JIT", "0")
    interpreted = everything(diffusion)
    assert_same(compiled, interpreted)
    assert compiled.outcomes.equals(interpreted.outcomes)
    assert compiled.outcomes["stopped"].is_not_null().any()


def test_another_value_is_refused(monkeypatch):
    monkeypatch.setenv("PYATOM_JIT", "never")
    with pytest.raises(ValueError, match="PYATOM_JIT=never must be 0 or 1"):
        pyatom.simulate("1s", 1, trajectories=1)
