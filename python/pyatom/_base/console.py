"""Text for a stream whose encoding lacks some of its characters, as cp1252 lacks ψ."""

import codecs
import sys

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
