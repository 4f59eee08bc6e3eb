"""Every view makes a movie, with the frames and the width that were asked for."""

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

import pyatom
from pyatom import plot


@pytest.fixture(scope="module")
def run():
    return pyatom.simulate("3p+1", 400, dt=0.02, v_max=7, trajectories=8, seed=1, every=10)


@pytest.mark.parametrize("view", ["cloud", "dashboard", "circulation", "dipole", "histograms"])
def test_gif(view, run, tmp_path):
    path = plot.movie(run, tmp_path / "a movie.gif", view, frames=3, width=300)
    with Image.open(path) as image:
        assert image.n_frames == 3
    with pytest.raises(pyatom.StorageError, match="overwrite"):
        plot.movie(run, path, view)


def test_mp4(run, tmp_path):
    path = plot.movie(run, tmp_path / "-y pipe:1.mp4", "circulation", frames=4)
    assert imageio_ffmpeg.count_frames_and_secs(path)[0] == 4


@pytest.mark.parametrize("width", [200, 333, 1920])
def test_a_movie_has_the_width_asked_for(width, run, tmp_path):
    with Image.open(plot.movie(run, tmp_path / "a.gif", "dipole", frames=1, width=width)) as image:
        assert image.width == width


def test_an_mp4_needs_an_even_width(run, tmp_path):
    with pytest.raises(ValueError, match="even"):
        plot.movie(run, tmp_path / "a.mp4", width=333)


def test_a_moving_state_and_its_run_get_the_density(tmp_path):
    def filmed(source, *view, **options):
        path = tmp_path / "a.gif"
        plot.movie(source, path, *view, frames=2, width=200, overwrite=True, **options)
        return path.read_bytes()

    state = pyatom.Wavefunction(lambda x, t: np.exp(-(x**2) / (2 + 2j * t)) / np.sqrt(1 + 1j * t))
    run = pyatom.simulate(state, 1, trajectories=400, seed=1)
    assert filmed(run) == filmed(run, "density") != filmed(run, units="nm")
    assert filmed(state) == filmed(state, "density")
    with pytest.raises(ValueError, match="its own duration"):
        filmed(run, diffusion=0)
