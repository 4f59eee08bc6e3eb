"""Estimates as people read them: each to the digits of its error, with the notes below."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from pyatom._base.console import printable
from pyatom._base.notes import Note, warn
from pyatom._base.unit_systems import Unit, Units
from pyatom._results.averages import EXACTLY

COLUMNS = {
    "quantity": pl.String,
    **dict.fromkeys(("estimate", "stderr", "exact"), pl.Float64),
    **dict.fromkeys(("unit", "note"), pl.String),
    "count": pl.Int64,
}
_MOST_ROWS = 100


def with_error(value: float | None, error: float | None) -> str:
    """Write a value to the digits that its error allows, as in "0.1251 ± 0.0013"."""
    if value is None:
        return "none"
    if not error or not math.isfinite(value + error) or error <= EXACTLY * abs(value):
        return f"{value:.6g}"
    lead = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 <= lead < 5 else lead
    digits = max(0, 1 - math.floor(math.log10(error)) + power)
    text = f"{value / 10**power:.{digits}f} ± {error / 10**power:.{digits}f}"
    return f"({text})e{power}" if power else text


def withheld(notes: Iterable[Note]) -> bool:
    """Say whether errors would be falsely small."""
    return any(note.withholds for note in notes)


def warn_of(notes: Iterable[Note]) -> set[str]:
    """Give those notes that are warnings, each once, and return the texts that Python printed."""
    return {text for text in dict.fromkeys(note.text for note in notes if note.warn) if warn(text)}


def frame_of(rows: Sequence[tuple[Any, ...]], *more: str) -> pl.DataFrame:
    """Return rows of quantity, estimate, stderr and more of the `COLUMNS`. NaN becomes null."""
    schema = {name: COLUMNS[name] for name in ("quantity", "estimate", "stderr", *more)}
    return pl.DataFrame(rows, schema=schema, orient="row").fill_nan(None)


class Layout(NamedTuple):
    """A heading, rows of cells of which the first names the columns, and text below them."""

    heading: str
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]
    # A line on the rows that were left out, and a last one that says what to do.
    zeros: str = ""
    closing: str = ""

    @classmethod
    def of(cls, table: pl.DataFrame, notes: Sequence[Note], heading: str, closing: str) -> "Layout":
        """Lay out quantity, estimate and stderr, and exact, unit and count if they are there."""
        others = [name for name in ("exact", "unit", "count") if name in table.columns]
        found = [(row["estimate"], row["stderr"], row.get("exact")) for row in table.to_dicts()]
        is_zero = pl.Series([own == (0, 0, 0) for own in found], dtype=pl.Boolean)
        is_zero &= 1 < is_zero.sum() < table.height
        rows = [["quantity", "estimate ± stderr", *others, "notes" * bool(notes)]]
        kept = table.filter(~is_zero).select("quantity", "estimate", "stderr", *others)
        for name, value, error, *cells in kept.rows():
            text = with_error(value, error) + " ± ?" * (error is None and value is not None)
            # An exact value that is lost in rounding is zero.
            cells = [
                0.0 if isinstance(x, float) and abs(x) < 1e-9 * (error or 0) else x for x in cells
            ]
            marks = (f"[{k}]" for k, note in enumerate(notes, 1) if name in note.quantities)
            rows.append([str(name), text, *map(_cell, cells), " ".join(marks)])
        numbered = [f"[{k}] {note.text}" for k, note in enumerate(notes, 1)]
        zeros = ", ".join(table["quantity"].filter(is_zero))
        return cls(heading, rows, numbered, zeros and f"Exactly zero: {zeros}.", closing)

    def text(self) -> str:
        """Return it for a terminal."""
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in self.rows]
        notes = (textwrap.fill(note, 100, subsequent_indent="    ") for note in self.notes)
        body = "\n".join([*table, self.zeros]).rstrip()
        return "\n\n".join(filter(None, [self.heading, body, "\n".join(notes), self.closing]))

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
        below = (element("p", text) for text in (self.zeros, *self.notes, self.closing) if text)
        return f"<div>{self.heading and element('b', self.heading)}{table}{''.join(below)}</div>"


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


class Estimates(pl.DataFrame):
    """A polars frame of estimates that shows every note whole, and small numbers with their digits.

    What polars makes from it may keep this class, and shows as usual once it is another table.
    """

    # The notes one by one, which a table made from this one has only in its cells, and a last line.
    _notes: Sequence[Note] = ()
    _closing = ""
    # The same estimates in the units of their run, if those are not atomic.
    _shown: pl.DataFrame | None = None

    @classmethod
    def of(cls, table: pl.DataFrame, notes: Sequence[Note], closing: str) -> "Estimates":
        """Give the warnings, and return a summary that does not repeat those that were printed."""
        estimates, printed = cls(table), warn_of(notes)
        if printed:
            names = tuple(x for note in notes if note.text in printed for x in note.quantities)
            others = (note for note in notes if note.text not in printed)
            notes = [Note("printed", "See the warnings above.", names), *others]
        estimates._notes, estimates._closing = notes, closing
        return estimates

    def show_as(self, table: pl.DataFrame, call: str) -> None:
        """Print another table in its place. If its numbers differ, name the call for them."""
        self._shown = table
        if not table["estimate"].equals(self["estimate"]):
            hint = f"The frame's columns hold atomic units. For the numbers above, use {call}."
            self._closing = f"{self._closing}\n{hint}".strip()

    def show_in(self, units: Units, dimensions: Mapping[str, str]) -> "Estimates":
        """Print each quantity whose dimension is known in these units, and label the others."""
        if units == "au":
            return self
        unknown = Unit("au", 1.0)
        own = [units.of(dimensions[x]) if x in dimensions else unknown for x in self["quantity"]]
        names, sizes = (pl.Series(column) for column in zip(*own, strict=True))
        shown = self.with_columns(pl.col("estimate", "stderr") / sizes, unit=names)
        if any(names):
            self.show_as(shown, "run.convert(frame)")
        return self

    def _layout(self) -> Layout | None:
        fits = all(COLUMNS.get(name) == kind for name, kind in self.schema.items())
        if (
            not fits
            or {"quantity", "estimate", "stderr"} - {*self.columns}
            or len(self) > _MOST_ROWS
        ):
            return None
        notes = self._notes
        if not notes and "note" in self.columns:
            cells = self.drop_nulls("note").group_by("note", maintain_order=True).agg("quantity")
            notes = [Note("cell", text, tuple(names)) for text, names in cells.rows()]
        return Layout.of(self if self._shown is None else self._shown, notes, "", self._closing)

    def __str__(self) -> str:
        return printable(layout.text()) if (layout := self._layout()) else super().__str__()

    def _repr_html_(self, **options: Any) -> str:
        return layout.html() if (layout := self._layout()) else super()._repr_html_(**options)
