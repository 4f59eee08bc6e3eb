"""The files of movies and views: where they may be written, and how frames are encoded."""

import collections
import io
import itertools
import signal
import subprocess
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pyatom._base import checks
from pyatom._storage import folder as disk

# Rows, columns, and red, green and blue.
Frame = NDArray[np.uint8]

MOVIES, PAGES = (".gif", ".mp4"), (".html", ".htm")
_AHEAD = 2
# A GIF's delays are 16-bit counts of ticks. Viewers stretch one below the shortest to ten ticks.
_TICKS_PER_SECOND = 100
_SHORTEST_DELAY = 2
_LONG_DELAY = 2**15


def read_target(path: disk.PathLike, suffixes: Collection[str], *, overwrite: bool) -> Path:
    """Return a path with one of these endings, which is free or may be replaced.

    One small frame is encoded for an MP4, so that a faulty ffmpeg is found before any work.
    """
    target = disk.resolve("path", path)
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"{checks.shown('path', target.name)} must end in {' or '.join(suffixes)}")
    if not checks.flag("overwrite", overwrite) and target.exists():
        raise disk.StorageError(
            f"{target} exists: choose another name, or replace it with overwrite=True (--overwrite)"
        )
    if target.suffix.lower() == ".mp4":
        checks.require_extra("imageio_ffmpeg", "movie", "MP4")
        try:
            mp4(iter(np.zeros((1, 64, 64, 3), np.uint8)), 1)
        except (OSError, RuntimeError) as error:
            raise ValueError(f"no MP4 can be made ({error}). A GIF needs no ffmpeg") from error
    return target


def ahead(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Work on the next frames in other threads. Only a few results wait in memory at a time."""
    waiting: collections.deque[Future[Any]] = collections.deque()
    with ThreadPoolExecutor(_AHEAD) as pool:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > _AHEAD:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _indexed(frame: Frame) -> Image.Image:
    """Reduce a frame to 255 colours by median cut, of a sample since all pixels would be slow.

    Pillow's own quick ways turn white into grey, or lose the faint parts of a cloud.
    """
    red, green, blue = np.moveaxis(frame >> 2, -1, 0).astype(np.int32)
    keys = (red << 12 | green << 6 | blue).ravel()
    # One pixel of each colour, to six bits, and some more to give the common ones their weight.
    pixel_of = np.full(2**18, -1)
    pixel_of[keys] = np.arange(len(keys))
    present = np.flatnonzero(pixel_of >= 0)
    pixels = frame.reshape(-1, 3)
    sample = Image.fromarray(np.vstack([pixels[pixel_of[present]], pixels[::101]])[None])
    reduced, index_of = sample.quantize(255, Image.Quantize.MEDIANCUT), np.zeros(2**18, np.uint8)
    index_of[present] = np.asarray(reduced)[0, : len(present)]
    image = Image.fromarray(index_of[keys].reshape(frame.shape[:2]))
    image.putpalette(reduced.getpalette() or [])
    return image


def gif(frames: Iterator[Frame], fps: float) -> bytes:
    """Return a GIF that lasts as long as the frames do at this rate, to the nearest tick."""
    images = list(ahead(_indexed, frames))
    ticks = max(_SHORTEST_DELAY, round(_TICKS_PER_SECOND * len(images) / fps))
    count = min(len(images), ticks // _SHORTEST_DELAY)
    # Rounding the times, and not each delay, keeps the errors from adding up.
    times = np.arange(count + 1) * ticks // count
    shown = [images[(slot + 1) * len(images) // count - 1] for slot in range(count)]
    # Pillow joins equal frames and adds their delays. An unseen change keeps the sum in 16 bits.
    for image in itertools.compress(shown, times // _LONG_DELAY % 2):
        red, green, blue = image.crop((0, 0, 1, 1)).convert("RGB").tobytes()
        image.putpixel((0, 0), (red, green, blue ^ 1))
    delays_ms = (np.diff(times) * 1000 // _TICKS_PER_SECOND).tolist()
    file = io.BytesIO()
    shown[0].save(file, "GIF", save_all=True, append_images=shown[1:], duration=delays_ms, loop=0)
    return file.getvalue()


def _is_whole(movie: bytes) -> bool:
    """Whether an MP4's boxes fill it exactly, and hold an index."""
    position, kinds = 0, set()
    while (size := int.from_bytes(movie[position : position + 4])) >= 8:
        kinds.add(movie[position + 4 : position + 8])
        position += size
    return position == len(movie) and b"moov" in kinds


def mp4(frames: Iterator[Frame], fps: float) -> bytes:
    """Return an H.264 movie of the frames, whose sides must be even."""
    import imageio_ffmpeg

    first = next(frames)
    options = (
        f"-v error -xerror -f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} "
        f"-r {Fraction(fps).limit_denominator(10_000)} -i - -vcodec h264 -pix_fmt yuv420p -crf 25"
    )
    # ffmpeg reads some names as options or protocols, so it is never shown the user's.
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder) / "movie.mp4"
        # imageio-ffmpeg's own writer never looks at the exit status, so ffmpeg is run from here.
        command = [imageio_ffmpeg.get_ffmpeg_exe(), *options.split(), str(scratch)]
        process: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
        with process:
            for frame in itertools.chain([first], frames):
                try:
                    process.stdin.write(frame.tobytes())
                    process.stdin.flush()
                except OSError:
                    break  # ffmpeg has gone, and its status says why
            said = process.communicate()[1].decode(errors="replace").strip().splitlines()[:1]
        if status := process.returncode:
            ending = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise OSError(f"ffmpeg failed ({': '.join([str(ending), *said])})")
        if not (scratch.exists() and _is_whole(movie := scratch.read_bytes())):
            raise OSError(f"ffmpeg left an incomplete file in {tempfile.gettempdir()}")
    return movie
