"""Progress bars, and text for a stream that lacks some characters, as cp1252 lacks ψ."""

import codecs
import sys
from typing import Any

# The name of the error handler, for `str.encode` and `reconfigure`.
SPELL_OUT = "pyatom.spell_out"
_SPELLINGS = str.maketrans(
    {"ħ": "hbar", "ψ": "psi", "ρ": "rho", "θ": "theta", "φ": "phi", "π": "pi", "μ": "u", "Å": "A"}
    | {"±": "+/-", "×": "x", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    spelt = error.object[error.start : error.end].translate(_SPELLINGS)
    return spelt.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """Return the text with whatever standard output could not print spelt out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def shows_progress(asked: bool | None) -> bool:
    """Say whether to show a bar. By default there is one in a terminal or a notebook."""
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return watched if asked is None else asked


def bar(asked: bool | None, **options: Any) -> Any:
    """Return a bar with tqdm's options. One that was not asked for waits for long work."""
    # The plain bar, since a notebook may have ipywidgets and still be unable to show a widget.
    from tqdm import tqdm

    return tqdm(disable=not shows_progress(asked), delay=0 if asked else 0.5, **options)
