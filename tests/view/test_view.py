"""What a view holds, and how it is asked for."""

import base64
import gzip
import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import SIGMAS, UNLIKELY, born_p_value, sigmas

import pyatom
from pyatom import cli
from pyatom._view import scene, superpositions


def unpacked(view):
    """Return a page's description, its cloud in Bohr radii about its centre, and its phases."""
    parts = dict(re.findall(r'<script id="(\w+)"[^>]*>(.*?)</script>', view.html))
    data, arrays = json.loads(parts["scene"]), gzip.decompress(base64.b64decode(parts["arrays"]))
    count, lag = data["cloud"]["count"], data["cloud"]["lag"]
    steps = np.frombuffer(arrays, "<i2", 3 * count).reshape(-1, lag, 3)
    phases = np.frombuffer(arrays, np.uint8, count, data["phases"]) / 256 * 2 * np.pi - np.pi
    return data, steps.cumsum(axis=0) / data["grid"] * data["reach"], phases


def test_every_lobe_is_filled_and_has_its_sign():
    data, (points,), phases = unpacked(pyatom.view("3dxy"))
    x, y, _ = points.T
    assert (data["shown"], len(data["paths"])) == (200_000, 4)
    clear = x * y != 0
    np.testing.assert_allclose(np.cos(phases[clear]), np.sign(x * y)[clear])
    quadrants = (2 * (x > 0) + (y > 0))[clear, None] == np.arange(4)
    assert sigmas(quadrants, 0.25).max() < SIGMAS


def test_the_cloud_of_a_sum_follows_its_dipole():
    _, frames, _ = unpacked(pyatom.view("1s + 2p0", points=1000, paths=0))
    exact = 128 * 2**0.5 / 243 * np.cos(np.linspace(0, 4 * np.pi, scene.FRAMES + 1))
    assert sigmas(frames[..., 2].T, exact).max() < SIGMAS < sigmas(frames[..., 2].T, 0).max()


def test_a_cloud_that_is_not_stepped_has_the_born_law_of_each_time():
    state = pyatom.state("1s + 0.7 2s + 0.5i 2p0")
    times = superpositions.period(state.wave) * np.array([0, 0.5])
    radii = np.linalg.norm(superpositions.draws(state.wave, times, 4000, 1), axis=-1)
    for own, time, other in zip(radii, times, times[::-1], strict=True):
        assert born_p_value(state, "r", own, time) > UNLIKELY > born_p_value(state, "r", own, other)


def test_a_costly_sum_is_not_stepped(monkeypatch):
    monkeypatch.setattr(scene, "_WORK", 1)
    assert "at each time" in pyatom.view("1s + 2p0", points=10, paths=0).html


def test_two_electrons_and_their_nucleus():
    data, _, _ = unpacked(pyatom.view("helium", points=100, duration=1))
    assert data["tints"][0]["name"] == "electron"
    assert len({path["colour"] for path in data["paths"]}) == 2
    assert data["nuclei"] == [[0, 0, 0]]


def test_a_run_shows_its_own_rows_and_says_if_they_are_one_lobe():
    run = pyatom.simulate("2p0", steps=99, every=1, columns=list("xyz"), seed=1)
    view = pyatom.view(run)
    data, points, _ = unpacked(view)
    np.testing.assert_allclose(
        points[:, 0], run.trajectory.select(*"xyz"), atol=data["reach"] / data["grid"]
    )
    assert "never left one lobe" in view.html


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("1s", {"points": 3e6}, "limit"),
        ("1s + 2p0", {"points": 3e5}, "limit"),
        ("1s", {"paths": -1}, "paths"),
        ("1s", {"duration": "3 nm"}, "duration"),
        (lambda: pyatom.simulate("1s", steps=5, every=None), {}, "kept no rows"),
        (lambda: pyatom.Wavefunction(lambda x: np.exp(-(x**2))), {}, "plot.paths"),
    ],
)
def test_what_cannot_be_shown_says_why(source, options, message):
    with pytest.raises(ValueError, match=message):
        pyatom.view(source() if callable(source) else source, **options)


def test_the_command(tmp_path, monkeypatch):
    def view(*arguments):
        arguments = ["view", "--points", "50", "--paths", "0", *arguments]
        return CliRunner().invoke(cli.commands, arguments, catch_exceptions=False).output.strip()

    monkeypatch.chdir(tmp_path)
    assert view("2p+1", "-Z", "2") == str(tmp_path / "2p+1_Z_2.html")
    pyatom.simulate("1s", steps=5, out="2s")
    assert view("2s") == str(tmp_path / "2s" / "view.html")
    assert "<h1>1s</h1>" in (tmp_path / "2s" / "view.html").read_text("utf-8")
    pyatom.scan_cutoff("2s", [1], [0.001], 0.01, 2, out="scan")
    for arguments, message in [
        (["2s"], "--overwrite"),
        (["2s", "-Z", "2"], "its own charge"),
        (["1s", "--out", "a.png"], "must end in .html"),
        (["runs/none"], "folder of a run"),
        (["scan"], "no paths"),
    ]:
        with pytest.raises((ValueError, pyatom.StorageError), match=message):
            view(*arguments)
