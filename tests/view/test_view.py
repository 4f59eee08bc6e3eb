"""What a view holds, and how it is asked for."""

import re

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import SIGMAS, sigmas
from view.view_helpers import unpacked

import pyatom
from pyatom import cli


def test_every_lobe_is_filled_and_has_its_sign():
    view = pyatom.view("3dxy")
    data, array, positions = unpacked(view)
    (cloud,) = data["clouds"]
    x, y, _ = positions(cloud["places"])[0].T
    assert cloud["shown"] == 200_000
    panels = [(own["name"], len(own["paths"]), own["resting"]) for own in data["panels"]]
    assert panels == [("Nelson", 4, False), ("Bohm", 4, True)]
    assert len(re.sub(r'<script class="arrays".*?</script>', "", view.html).encode()) < 100_000
    clear = x * y != 0
    # A level picks a place along the palette.
    signs = data["colourMaps"][0]
    palette = np.char.upper(signs["palette"])
    picked = palette[np.round(array(cloud["levels"][0], "u1") / 32).astype(int)]
    np.testing.assert_equal(picked[clear], np.array(signs["colours"])[1 * (x * y > 0)][clear])
    assert signs["key"] == ["−", "+"]
    quadrants = (2 * (x > 0) + (y > 0))[clear, None] == np.arange(4)
    assert sigmas(quadrants, 0.25).max() < SIGMAS


def test_the_cloud_of_a_sum_follows_its_dipole():
    data, _, positions = unpacked(pyatom.view("1s + 2p0", points=1000, paths=0))
    frames = positions(data["clouds"][0]["places"])
    exact = 128 * 2**0.5 / 243 * np.cos(np.linspace(0, 4 * np.pi, 41))
    assert sigmas(frames[..., 2].T, exact).max() < SIGMAS < sigmas(frames[..., 2].T, 0).max()


def test_two_electrons_and_their_nucleus():
    data, _, _ = unpacked(pyatom.view("helium", points=100, duration=1))
    assert data["colourMaps"][0]["name"] == "electron"
    assert len({path["colour"] for path in data["panels"][0]["paths"]}) == 2
    assert data["nuclei"] == [[0, 0, 0]]


def test_a_run_shows_its_own_rows_and_says_if_they_are_one_lobe():
    run = pyatom.simulate("2p0", steps=99, every=1, columns=list("xyz"), seed=1)
    view = pyatom.view(run)
    data, _, positions = unpacked(view)
    places = data["clouds"][0]["places"]
    np.testing.assert_allclose(
        positions(places)[0], run.trajectory.select(*"xyz"), atol=data["reach"] / places["grid"]
    )
    assert "never left one lobe" in view.html


def test_bohms_paths_circle_from_the_starts_of_nelsons():
    data, _, positions = unpacked(pyatom.view([2, 1, 1], points=10, paths=1, duration=20))
    nelson, bohm = (positions(own["paths"][0]["places"])[:, 0] for own in data["panels"])
    np.testing.assert_equal(nelson[0], bohm[0])
    start = complex(*bohm[0, :2])
    exact = start * np.exp(1j * np.linspace(0, 20, len(bohm)) / abs(start) ** 2)
    np.testing.assert_allclose(bohm[:, 0] + 1j * bohm[:, 1], exact, atol=0.02)
    assert np.abs(nelson - bohm).max() > 1


def test_a_stopped_path_leaves_the_cloud_and_becomes_a_hit():
    state = pyatom.Wavefunction(lambda x: np.exp(-(x**2) / 2), potential=lambda x: x**2 / 2)
    run = pyatom.simulate(state, 2, trajectories=600, stop={"out": lambda x: x > 1}, seed=1)
    data, array, positions = unpacked(pyatom.view(run, points=600))
    (cloud,), ended = data["clouds"], run.outcomes.drop_nulls("stopped").sort("t_end")
    (hits,) = cloud["hits"]
    np.testing.assert_allclose(2 * array(hits["shares"], "<f4"), ended["t_end"], atol=1e-6)
    np.testing.assert_allclose(positions(hits["places"])[:, 0, 0], ended["x_end"], atol=0.01)
    gone = np.isnan(positions(cloud["places"])[..., 0]).sum(axis=1)
    assert gone[0] < 0.5 * ended.height < 0.9 * ended.height < gone[-1] <= ended.height
    heights = array(data["potential"]["heights"], "u1")
    x = data["centre"][0] + data["reach"] * data["half"][0] * np.linspace(-1, 1, len(heights))
    inner = np.abs(x) < 1
    assert np.corrcoef(heights[inner], x[inner] ** 2)[0, 1] > 0.999


def test_each_process_reaches_a_screen_in_its_own_cloud():
    data, _, positions = unpacked(pyatom.view("double_slit", points=100, paths=0))
    assert [own["name"] for own in data["panels"]] == ["Nelson", "Bohm"]
    (nelson,), (bohm,) = (cloud["hits"] for cloud in data["clouds"])
    assert nelson["cause"] == bohm["cause"] == "screen"
    nelson, bohm = (positions(hits["places"])[:, 0] for hits in (nelson, bohm))
    assert [nelson[:, 0].min(), bohm[:, 0].min()] == pytest.approx([100, 100], abs=1)
    assert np.abs(nelson[:50, 1] - bohm[:50, 1]).max() > 10


def test_spin_colours_the_cloud_and_turns_along_a_path():
    def spinor(x, y):
        return np.cos(x / 2) * np.exp(-(x**2) - y**2), np.sin(x / 2) * np.exp(-(x**2) - y**2)

    view = pyatom.view(pyatom.Wavefunction(spinor), points=500, paths=1, duration=1, diffusion=1)
    data, array, positions = unpacked(view)
    (cloud,), (path,) = data["clouds"], data["panels"][0]["paths"]
    assert data["colourMaps"][0]["name"] == "spin s_x"
    x = positions(cloud["places"])[0, :, 0]
    np.testing.assert_allclose(array(cloud["levels"][0], "u1") / 127.5 - 1, np.sin(x), atol=0.01)
    x, spin = positions(path["places"])[:, 0, 0], array(path["spin"], "i1").reshape(-1, 3) / 127
    np.testing.assert_allclose(spin.T, [np.sin(x), 0 * x, np.cos(x)], atol=0.01)


def four_axes(a, b, c, d):
    return np.exp(-(a**2 + b**2 + c**2 + d**2))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("1s", {"points": 3e6}, "limit"),
        ("1s + 2p0", {"points": 3e5}, "limit"),
        ("1s", {"paths": -1}, "paths"),
        ("1s", {"duration": "3 nm"}, "duration"),
        (lambda: pyatom.simulate("1s", steps=5, every=None), {}, "kept no rows"),
        (lambda: pyatom.Wavefunction(four_axes), {}, "plot.paths"),
        ([], {}, "empty"),
        (["1s"] * 51, {}, "limit"),
        (["1s", "1q"], {}, "1q"),
        ("1s", {"diffusion": -1}, "diffusion"),
        ("1s", {"diffusion": []}, "diffusion"),
        (lambda: pyatom.simulate("1s", steps=5), {"diffusion": 0}, "its own diffusion"),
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
    view("1s", "--paths", "1", "--diffusion", "0,0.5")
    page = (tmp_path / "1s.html").read_text("utf-8")
    assert re.findall(r'"name": "([^"]*)", "resting"', page) == ["Bohm", "Diffusion 0.5"]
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


def test_a_movie_of_a_state_by_its_name(tmp_path, monkeypatch):
    def movie(*arguments):
        arguments = ["movie", "--frames", "2", "--width", "200", *arguments]
        return CliRunner().invoke(cli.commands, arguments, catch_exceptions=False).output.strip()

    monkeypatch.chdir(tmp_path)
    assert movie("1s + 2p0", "--duration", "5au") == str(tmp_path / "1s_+_2p0.gif")
    assert (tmp_path / "1s_+_2p0.gif").read_bytes().startswith(b"GIF")
    pyatom.simulate("1s", steps=5, out="kept")
    for arguments, message in [
        (["1s + 2p0"], "--overwrite"),
        (["kept", "--seed", "2"], "its own duration"),
        (["runs/none"], "folder of a run"),
    ]:
        with pytest.raises((ValueError, pyatom.StorageError), match=message):
            movie(*arguments)


def test_a_view_is_in_the_units_of_its_state_or_those_asked_for():
    state = pyatom.evolve(
        lambda x: np.exp(-((x / 20) ** 2)), lambda x: 0 * x, ("-9 nm", "9 nm"), "4 fs"
    )
    own, atomic = (
        unpacked(pyatom.view(state, points=99, paths=0, units=units))[0] for units in (None, "au")
    )
    assert (own["lengthUnit"], own["unit"], own["duration"]) == ("nm", "fs", pytest.approx(4))
    assert (atomic["lengthUnit"], atomic["unit"]) == ("a₀", "ħ/Eh")
    assert own["reach"] / atomic["reach"] == pytest.approx(0.0529177)
    assert unpacked(pyatom.view("1s", points=9, paths=0, duration="5 as"))[0]["unit"] == "as"
