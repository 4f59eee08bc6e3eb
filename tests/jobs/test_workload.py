"""Work that will be huge is announced before it begins, with its cause."""

import re
import warnings

import numpy as np
import pytest
from jobs.passage_helpers import STREAM, passage
from view.view_helpers import unpacked

import pyatom
from pyatom import Wavefunction

GAUSS = Wavefunction(lambda x: np.exp(-x * x / 2))
STIFF = Wavefunction(lambda x, y: np.exp(-x * x / 2 - 1e6 * y * y))
DECAYING = Wavefunction(lambda x: np.exp(-x * x / 2), lambda x: x * x / 2 - 0.5j)


def test_lengths_in_centimetres_are_refused_but_may_be_streamed():
    state = Wavefunction(lambda x: np.exp(-((x / 5e-9) ** 2)))
    with pytest.raises(ValueError, match="days.*centimetres"):
        pyatom.simulate(state, "1e-5 au", trajectories=1)
    with pytest.warns(UserWarning, match="centimetres"):
        pyatom.stream(state, "1e-5 au")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pyatom.simulate(GAUSS, 5, start=-1e4), "far out in the tail"),
        (lambda: pyatom.first_passage(GAUSS, lambda x: x > 0, start=-1e4), "far out in the tail"),
        (lambda: pyatom.simulate(STIFF, 10, trajectories=100), "stiff"),
        (lambda: pyatom.first_passage(STIFF, lambda x: x > 1, start=(0, 0)), "stiff"),
        (
            lambda: pyatom.first_passage("double_slit", lambda x: x < -100, diffusion=0, threads=1),
            "None of the first 32 paths",
        ),
        (lambda: pyatom.simulate(GAUSS, 1e11, trajectories=1), "If that is not meant"),
        (
            lambda: pyatom.simulate(
                Wavefunction(lambda x: np.exp(-x * x) * (2 + np.tanh(x / 1e-5))),
                1e3,
                trajectories=1,
            ),
            "narrow feature",
        ),
    ],
)
def test_the_cause_is_named_before_any_work(call, cause):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=cause):
        call()


def test_a_view_of_a_stiff_state_plays_less():
    with pytest.warns(UserWarning, match="plays only.*stiff"):
        data, _, _ = unpacked(pyatom.view(STIFF, points=100, paths=0, diffusion=1))
    assert pyatom.units.time(f"{data['duration']} {data['unit']}") < 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: passage(STREAM, lambda x: x >= 0.3, 20_000, start=(0, 0)),
        lambda: passage(STREAM, lambda x, t: x >= 3 - 2 * t, start=(0, 0)),
        lambda: pyatom.simulate(GAUSS, 1e11, trajectories=20, stop={"out": lambda x: x > 1}),
        lambda: pyatom.simulate(DECAYING, 1e11, trajectories=20),
    ],
)
def test_paths_that_end_soon_are_not_announced_however_long_they_might_last(call):
    with warnings.catch_warnings(action="error"):
        assert call().outcomes["stopped"].null_count() == 0


def test_one_path_that_does_not_end_gets_the_cause_and_no_forecast():
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning) as caught:
        pyatom.simulate(STIFF, 1e3, start=(0, 0), stop={"out": lambda x: x > 1})
    assert re.fullmatch(
        r"No path ended in the first \S+ inner steps. ψ is stiff.*", str(caught.value)
    )


def test_a_warning_holds_plain_text():
    """Test runners and clusters send its arguments to other processes."""
    with pytest.warns(UserWarning, match="If that is not meant, shorten the duration.$") as caught:
        pyatom.stream(GAUSS, 1e11)
    assert type(caught[0].message.args[0]) is str
