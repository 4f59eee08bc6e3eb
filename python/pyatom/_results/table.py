"""Tables of estimates as people read them: each to the digits of its error, with notes below."""

import html
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import polars as pl

from pyatom._base import console
from pyatom._base.notes import Note
from pyatom._results.analysis.run_stats import ROUNDING

_KINDS = {
    **dict.fromkeys(("quantity", "unit", "note"), pl.String),
    **dict.fromkeys(("estimate", "stderr", "exact"), pl.Float64),
    "count": pl.Int64,
}
_MOST_ROWS = 100


def with_error(value: float | None, error: float | None) -> str:
    """Write a value to the digits that its error allows, as in "0.1251 ± 0.0013"."""
    if value is None:
        return "none"
    if not error or not math.isfinite(value + error) or error <= ROUNDING * abs(value):
        return f"{value:.6g}"
    lead = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 <= lead < 5 else lead
    digits = max(0, 1 - math.floor(math.log10(error)) + power)
    text = f"{value / 10**power:.{digits}f} ± {error / 10**power:.{digits}f}"
    return f"({text})e{power}" if power else text


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """Return the lines of a table."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def wrapped(notes: Iterable[str]) -> list[str]:
    """Return notes that fit a terminal."""
    return [textwrap.fill(note, 100, subsequent_indent="    ") for note in notes]


def _footnotes(table: pl.DataFrame, shown: frozenset[str]) -> list[Note]:
    """Recover the notes from the rows: sentences that always come together are one note."""
    about: dict[str, list[str]] = {}
    for quantity, note in table.select("quantity", "note").drop_nulls().rows():
        for text in shown:
            note = note.replace(text, "See the warnings above.")
        for sentence in dict.fromkeys(re.split(r"(?<=\.) ", note)):
            about.setdefault(sentence, []).append(quantity)
    notes: list[Note] = []
    for sentence, quantities in about.items():
        if notes and notes[-1].quantities == tuple(quantities):
            sentence = f"{notes.pop().text} {sentence}"
        notes.append(Note("footnotes", sentence, tuple(quantities)))
    return notes


class Layout(NamedTuple):
    """A heading, rows of cells of which the first names the columns, and numbered notes."""

    heading: str
    rows: list[list[str]]
    notes: list[str]
    # A line on the rows that were left out, and a last one that says what to do.
    zeros: str = ""
    closing: str = ""

    @classmethod
    def of(cls, table: pl.DataFrame, notes: Sequence[Note], heading: str = "") -> "Layout":
        """Lay out quantity, estimate and stderr, and exact, unit and count if they are there."""
        others = [name for name in ("exact", "unit", "count") if name in table.columns]
        rows = [["quantity", "estimate ± stderr", *others, "notes" * bool(notes)]]
        zeros = [row["quantity"] for row in table.iter_rows(named=True) if _is_zero(row)]
        zeros = zeros if 1 < len(zeros) < table.height else []
        for row in table.filter(~table["quantity"].is_in(zeros)).iter_rows(named=True):
            found = with_error(row["estimate"], row["stderr"])
            found += " ± ?" * (row["stderr"] is None and row["estimate"] is not None)
            marks = (
                f"[{k}]" for k, note in enumerate(notes, 1) if row["quantity"] in note.quantities
            )
            cells = (_cell(row[name]) for name in others)
            rows.append([str(row["quantity"]), found, *cells, " ".join(marks)])
        numbered = [f"[{k}] {note.text}" for k, note in enumerate(notes, 1)]
        return cls(heading, rows, numbered, f"Exactly zero: {', '.join(zeros)}." * bool(zeros))

    def text(self) -> str:
        """Return it for a terminal."""
        table = aligned(self.rows) + [self.zeros] * bool(self.zeros)
        parts = [[self.heading] * bool(self.heading), table, wrapped(self.notes)]
        parts.append([self.closing] * bool(self.closing))
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def html(self) -> str:
        """Return it for a notebook."""

        def element(tag: str, text: str) -> str:
            # A notebook would read what stands between two dollars as mathematics.
            safe = html.escape(text).replace("$", "<span>$</span>")
            return f'<{tag} style="text-align: left">{safe}</{tag}>'

        head, *body = (
            f"<tr>{''.join(element('td' if index else 'th', cell) for cell in row)}</tr>"
            for index, row in enumerate(self.rows)
        )
        table = f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
        notes = "".join(
            element("p", note) for note in (self.zeros, *self.notes, self.closing) if note
        )
        return f"<div>{element('b', self.heading) * bool(self.heading)}{table}{notes}</div>"


def _is_zero(row: dict[str, Any]) -> bool:
    return row["estimate"] == 0 and row["stderr"] == 0 and row.get("exact") == 0


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


class Estimates(pl.DataFrame):
    """A polars frame of estimates that shows every note whole, and small numbers with their digits.

    What polars makes from it may keep this class, and shows as usual once it is another table.
    """

    # The notes that warnings have just shown, which are not printed again, and a last line.
    _shown: frozenset[str] = frozenset()
    _closing = ""

    @classmethod
    def of(cls, table: pl.DataFrame, shown: frozenset[str], closing: str) -> "Estimates":
        """Return a summary whose warnings have been given."""
        estimates = cls(table)
        estimates._shown, estimates._closing = shown, closing
        return estimates

    def _layout(self) -> Layout | None:
        schema, needed = self.schema, {"quantity", "estimate", "stderr"}
        fits = needed <= set(schema) and all(_KINDS.get(name) == schema[name] for name in schema)
        if not fits or self.height > _MOST_ROWS:
            return None
        notes = _footnotes(self, self._shown) if "note" in schema else []
        return Layout.of(self, notes)._replace(closing=self._closing)

    def __str__(self) -> str:
        console.transliterate_output()  # which may have been redirected since the import
        return layout.text() if (layout := self._layout()) else super().__str__()

    def _repr_html_(self, **options: Any) -> str:
        return layout.html() if (layout := self._layout()) else super()._repr_html_(**options)
