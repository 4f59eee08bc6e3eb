"""Movies play for the time asked, and no failure is silent. Two added views number their frames."""

import os
import sys

import imageio_ffmpeg
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import pyatom
from pyatom import cli, plot
from pyatom.plot import _films


@pytest.fixture(scope="module")
def run():
    return pyatom.simulate("3p+1", 400, dt=0.02, v_max=7, trajectories=8, seed=1, every=10)


posix = pytest.mark.skipif(os.name != "posix", reason="the stand-in for ffmpeg is a shell script")


@pytest.fixture
def drawn(monkeypatch):
    """Add two quick views, a bar that gains a pixel a frame and a blank, and list their frames."""
    frames_drawn = []

    def bar(film, fig):
        fig.set_size_inches(128 / fig.dpi, 16 / fig.dpi)
        picture = fig.figimage(np.zeros((16, 128)), cmap="gray", vmin=0, vmax=1)
        for frame in range(film.frames):
            picture.set_data(np.tile(np.arange(128) <= frame, (16, 1)))
            frames_drawn.append(frame)
            yield [picture]

    def blank(film, fig):
        fig.set_size_inches(0.2, 0.2)
        yield from [[]] * film.frames

    monkeypatch.setattr(_films, "VIEWS", _films.VIEWS | {"bar": bar, "blank": blank})
    return frames_drawn


@pytest.fixture
def ffmpeg(monkeypatch, tmp_path_factory):
    """Put a shell script in ffmpeg's place. In it, $real is ffmpeg and $out the file to write."""
    real, path = imageio_ffmpeg.get_ffmpeg_exe(), tmp_path_factory.mktemp("bin") / "ffmpeg"

    def install(script):
        path.write_text(f"#!/bin/sh\nreal='{real}'\nfor out; do :; done\n{script}\n")
        path.chmod(0o755)
        monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(path))

    return install


def played(path):
    """Return the number of each frame of a GIF of the bar, and the ms that a viewer gives it."""
    with Image.open(path) as image:
        frames = [
            ((np.asarray(frame.convert("L"))[8] > 127).sum() - 1, frame.info.get("duration", 0))
            for frame in ImageSequence.Iterator(image)
        ]
    numbers, delays = np.transpose(frames)
    return numbers, np.where(delays < 20, 100, delays)


@pytest.mark.parametrize("fps", [0.1, 7, 15, 29.97, 49, 50, 51, 60, 100])
@pytest.mark.parametrize("frames", [1, 3, 41])
def test_a_gif_keeps_time(fps, frames, run, drawn, tmp_path):
    numbers, delays = played(plot.movie(run, tmp_path / "a.gif", "bar", frames=frames, fps=fps))
    assert abs(delays.sum() - max(20, 1000 * frames / fps)) <= 5
    # Each frame is on the screen when it is due, give or take GIF's shortest delay.
    ends, due = np.cumsum(delays), 1000 * (numbers + 1) / fps
    assert np.abs(ends - due).max() < 20
    assert numbers[-1] == frames - 1
    assert fps > 50 or list(numbers) == list(range(frames))


def test_a_gif_may_stand_still_for_longer_than_one_delay_holds(run, drawn, tmp_path):
    path = plot.movie(run, tmp_path / "a.gif", "blank", frames=140, fps=0.1)
    assert played(path)[1].sum() == 1_400_000
    with Image.open(path) as image:
        assert all(np.min(frame.convert("RGB")) >= 254 for frame in ImageSequence.Iterator(image))


@pytest.mark.parametrize("fps", [0.1, 29.97, 100])
def test_an_mp4_keeps_time(fps, run, drawn, tmp_path):
    path = plot.movie(run, tmp_path / "a.mp4", "bar", frames=30, fps=fps)
    described, *frames = imageio_ffmpeg.read_frames(path)
    assert described["duration"] == pytest.approx(30 / fps, abs=0.01)
    lengths = [(np.frombuffer(frame, np.uint8)[: 3 * 128 : 3] > 127).sum() for frame in frames]
    assert lengths == list(range(1, 31))


def absent():
    raise RuntimeError("No ffmpeg exe could be found.")


@posix
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("absent", "No ffmpeg exe"),
        ("misnamed", "no such ffmpeg"),
        ("echo 'Unknown encoder' >&2; exit 1", "Unknown encoder"),
        ("exit 0", "incomplete"),
    ],
)
def test_an_unusable_ffmpeg_is_noticed_before_drawing(
    fault, message, run, drawn, ffmpeg, monkeypatch, tmp_path
):
    if fault == "absent":
        monkeypatch.setattr(imageio_ffmpeg, "get_ffmpeg_exe", absent)
    elif fault == "misnamed":
        monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / "no such ffmpeg"))
    else:
        ffmpeg(fault)
    with pytest.raises(ValueError, match=f"{message}.*GIF"):
        plot.movie(run, tmp_path / "a.mp4", "bar", frames=2)
    assert not drawn
    assert not list(tmp_path.iterdir())
    assert plot.movie(run, tmp_path / "a.gif", "bar", frames=2).exists()


@posix
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ('ulimit -f 1; exec "$real" "$@"', "File ?size limit"),
        ("echo 'No space left on device' >&2; exit 1", "No space left"),
        ("kill -9 $$", "Killed"),
        (
            '"$real" "$@"; dd if=/dev/null of="$out" bs=1 seek=$(($(wc -c <"$out") - 9))',
            "incomplete",
        ),
    ],
)
def test_a_failed_ffmpeg_is_an_error_and_replaces_nothing(
    fault, message, run, drawn, ffmpeg, tmp_path
):
    # Only the movie itself fails, and not the trial before it.
    ffmpeg(f'case "$*" in *128x16*) {fault};; *) exec "$real" "$@";; esac')
    path = tmp_path / "a.mp4"
    path.write_text("an earlier movie")
    with pytest.raises(pyatom.StorageError, match=f"a.mp4.*{message}"):
        plot.movie(run, path, "bar", frames=40, overwrite=True)
    assert path.read_text() == "an earlier movie"
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_the_command_fails_with_ffmpeg(ffmpeg, drawn, monkeypatch, capsys, tmp_path):
    pyatom.simulate("1s", steps=10, seed=1, out=tmp_path)
    ffmpeg('ulimit -f 1; exec "$real" "$@"')
    arguments = ["movie", str(tmp_path), "--view", "bar", "--format", "mp4", "--frames", "2"]
    monkeypatch.setattr(sys, "argv", ["pyatom", *arguments])
    with pytest.raises(SystemExit) as exit_:
        cli.main()
    (line,) = capsys.readouterr().err.splitlines()
    assert (exit_.value.code, "size limit" in line) == (2, True)
    assert not list(tmp_path.glob("*.mp4*"))


@pytest.mark.parametrize("view", ["cloud", "dashboard"])
def test_a_movie_opens_on_something_to_see(view):
    run, fig = pyatom.simulate("1s", "2 fs", method="euler", seed=1), Figure()
    frames = _films.VIEWS[view](_films.Film(run, 2 if view == "cloud" else 60, run.units), fig)
    next(frames)
    if view == "cloud":
        first = fig.axes[0].images[0].get_array().min(axis=-1) < 0.95 * 255
        next(frames)
        last = fig.axes[0].images[0].get_array().min(axis=-1) < 0.95 * 255
        assert first.sum() > 0.5 * last.sum() > 0
    else:
        for ax in fig.axes[:3]:
            assert np.mean(ax.patches[0].get_data().values > 0) > 0.08
