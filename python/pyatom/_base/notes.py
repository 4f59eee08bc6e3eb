"""Notes on a result, and the one place from which warnings leave pyatom."""

import traceback
import warnings
from inspect import currentframe
from typing import NamedTuple


class AccuracyWarning(UserWarning):
    """A result is biased, or its run too short for an honest error."""

    # Tracebacks then show the name to filter it by.
    __module__ = "pyatom"


class Note(NamedTuple):
    """A sentence that is shown beside a result. Code reads its `code`, and never its `text`."""

    code: str
    text: str
    # The averages that it is about.
    quantities: tuple[str, ...] = ()
    # Whether their errors would be falsely small, and so are not given.
    withholds: bool = False
    # Whether it is also given as a warning.
    warn: bool = True


class _Text(str):
    """The text of a warning, which counts how often Python reads it."""

    readings = 0

    def __str__(self) -> str:
        self.readings += 1
        return self[:]


def warn(text: str, category: type[Warning] = AccuracyWarning) -> bool:
    """Give a warning that points at the user's line, and say whether Python printed it."""
    modules = (own.f_globals.get("__name__", "") for own, _ in traceback.walk_stack(currentframe()))
    # The outermost frame of ours, since those of libraries such as contextlib may lie between.
    depth = max(k for k, name in enumerate(modules, 1) if str(name).partition(".")[0] == "pyatom")
    warning = category(message := _Text(text))
    try:
        warnings.warn(warning, stacklevel=depth + 1)
    finally:
        # Whoever keeps the warning, or sends it to another process, gets plain text.
        warning.args = (text,)
    # Python reads it once for the filters, and again to print it. Listening to sys.stderr instead
    # would mean replacing that for every thread.
    return message.readings > 1
