"""`PYATOM_JIT=0` turns off the compiler of steps, which changes no bit."""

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


def test_another_value_is_refused(monkeypatch):
    monkeypatch.setenv("PYATOM_JIT", "never")
    with pytest.raises(ValueError, match="PYATOM_JIT=never must be 0 or 1"):
        pyatom.simulate("1s", 1, trajectories=1)
