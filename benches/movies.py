"""The time to render a ten-second movie of each view, at the default size and rate.

The run is made first, and is not counted. Name some views to measure only those.
"""

import sys
import tempfile
import time
from pathlib import Path

import pyatom
from pyatom.plot._view.scene import run_to_film

FRAMES = 150
STATES = {
    "cloud": "2p+1",
    "dashboard": "2p+1",
    "circulation": "2p+1",
    "dipole": "1s + 2p0",
    "histograms": "1s + 2p0",
}

if __name__ == "__main__":
    for view in sys.argv[1:] or STATES:
        run = run_to_film(pyatom.state(STATES[view]), FRAMES, None, 1, 1)
        with tempfile.TemporaryDirectory() as folder:
            timers = (time.perf_counter, time.process_time, time.thread_time)
            before = [timer() for timer in timers]
            path = pyatom.plot.movie(run, Path(folder) / "movie.gif", view, frames=FRAMES)
            wall, cpu, main = (timer() - own for timer, own in zip(timers, before, strict=True))
            print(
                f"{view:12} {wall:5.1f} s; CPU {cpu:.1f} s, of which {main:.1f} s in the main "
                f"thread; {path.stat().st_size / 1e6:.1f} MB"
            )
