"""What was computed when a call was cut short."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from pyatom._engine.errors import ExecutorError
from pyatom._results.passage import Passage
from pyatom._results.run import Run
from pyatom._results.scan import Scan
from pyatom._storage.files import StorageError

_KEPT = "pyatom.interrupted() returns what was computed so far."
_last_interrupted: list[Run | Scan | Passage | None] = [None]


@contextlib.contextmanager
def keeping(
    result: Callable[[], Run | Scan | Passage], folder: Path | None = None
) -> Iterator[None]:
    """On Ctrl-C, or if an executor or the disk fails, keep the unfinished result for the user."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        _last_interrupted[0] = vars(interrupt)["run"] = result()
        interrupt.add_note(_KEPT)
        raise
    except StorageError as error:
        _last_interrupted[0] = vars(error)["run"] = result()
        error.args = (f"{error}. {_KEPT}",)
        raise
    except ExecutorError as error:
        _last_interrupted[0] = error.run = result()
        error.folder = folder
        raise


def interrupted() -> Run | Scan | Passage | None:
    """Return what the last call stopped by Ctrl-C, an `ExecutorError` or a full disk had computed.

    Returns
    -------
    Run, Scan, Passage or None
        Marked incomplete. It is also the ``run`` attribute of that exception.
    """
    return _last_interrupted[0]
