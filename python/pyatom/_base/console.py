"""Plain spellings for the characters that a console's encoding lacks, such as ψ in cp1252."""

import codecs
import contextlib
import io
import sys
import unicodedata
import warnings
from collections.abc import Iterable

from pyatom._base.notes import AccuracyWarning

_HANDLER = "pyatom.transliterate"
_SPELLINGS = {
    **{"ħ": "hbar", "μ": "u", "Å": "A", "°": " deg", "±": "+/-", "×": "x", "·": "*", "⋅": "*"},
    **{"≤": "<=", "≥": ">=", "≲": "<~", "≈": "~", "∝": "~", "→": "->", "∞": "inf", "′": "'"},
    **{"√": "sqrt", "∫": "int", "∇": "grad ", "∂": "d", "⟨": "<", "⟩": ">", "½": "1/2"},
    **{"−": "-", "–": "-", "—": "--", "“": '"', "”": '"', "‘": "'", "’": "'"},
}


def _spelling(character: str, previous: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].replace("LAMDA", "LAMBDA")
        return letter.lower() if character.islower() else letter.title()
    if name.startswith("BOX DRAWINGS"):  # the borders of a polars frame
        return "+" if " AND " in name else "|" if name.endswith("VERTICAL") else "-"
    parts = unicodedata.normalize("NFKD", character)
    plain = "".join(_SPELLINGS.get(c, c) for c in parts if not unicodedata.combining(c))
    if not plain or not plain.isascii():
        return character.encode("ascii", "backslashreplace").decode()
    starts_power = "SUPERSCRIPT" in name and "SUPERSCRIPT" not in unicodedata.name(previous, "")
    return "^" * starts_power + plain


def _transliterate(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    with contextlib.suppress(UnicodeError):  # the undecoded bytes of a file's name
        return codecs.lookup_error("surrogateescape")(error)
    text = " " + error.object
    spelt = (_spelling(text[k + 1], text[k]) for k in range(error.start, error.end))
    return "".join(spelt), error.end


def transliterate_output() -> None:
    """Make standard output and error spell out what they cannot encode, where they would raise.

    Only the error handler changes, so all that the encoding has is printed as it is. Streams in
    UTF-8, and those with a handler of the user's choice, are left alone.
    """
    codecs.register_error(_HANDLER, _transliterate)
    defaults = (sys.stdout, ("strict", "surrogateescape")), (sys.stderr, ("backslashreplace",))
    for stream, handlers in defaults:
        if (
            isinstance(stream, io.TextIOWrapper)
            and not stream.closed
            and stream.errors in handlers
            and not codecs.lookup(stream.encoding).name.startswith("utf")
        ):
            stream.reconfigure(errors=_HANDLER)


class _Message(str):
    """The text of a warning, which counts how often Python reads it."""

    readings = 0

    def __str__(self) -> str:
        self.readings += 1
        return self[:]


def warn_each(texts: Iterable[str], stacklevel: int) -> frozenset[str]:
    """Give an `AccuracyWarning` for each text, and return those that were printed."""
    messages = [*map(_Message, texts)]
    for message in messages:
        warnings.warn(AccuracyWarning(message), stacklevel=stacklevel + 1)
    # Once to match it with the filters, and again to print it. Listening to sys.stderr instead
    # would mean replacing it, for every thread.
    return frozenset(own[:] for own in messages if own.readings > 1)
