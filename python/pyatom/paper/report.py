"""The report: one HTML file with every figure and number in it."""

import base64
import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import polars as pl

from pyatom import _core
from pyatom._results.table import with_error
from pyatom._storage import folder as disk
from pyatom.paper.claims import SIGMAS, Claim
from pyatom.paper.figures import FIGURES

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222 }
body { max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100%; max-height: 28rem }
table { border-collapse: collapse; width: 100%; margin: 1rem 0 }
th, td { text-align: left; vertical-align: top }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #ddd }
td + td { white-space: nowrap }
small { display: block; color: #555 }
.agrees { color: #0072B2 }
.disagrees { color: #B84A00; font-weight: bold }
.undecided { color: #555 }
"""


def _row(claim: Claim) -> str:
    paper = ("≤ " if claim.at_most else "") + f"{claim.paper:g}"
    ours = (
        with_error(claim.ours, claim.error)
        if claim.error or claim.ours is None
        else f"{claim.ours:.3g}"
    )
    if claim.ours is not None and claim.error is None:
        ours += " (too short for an error)"
    cells = "".join(
        f"<td>{escape(cell)}</td>" for cell in (paper, ours, claim.unit, f"{claim.allowance:.2g}")
    )
    what = f"<td>{escape(claim.what)}<small>{escape(claim.remark)}</small></td>"
    return f'<tr>{what}{cells}<td class="{claim.verdict}">{claim.verdict}</td></tr>'


def _table(claims: Sequence[Claim]) -> str:
    heads = "".join(
        f"<th>{head}</th>" for head in ("Quantity", "Paper", "Ours", "Unit", "Allowance", "Verdict")
    )
    return "\n".join([f"<table><tr>{heads}</tr>", *map(_row, claims), "</table>"]) if claims else ""


def write(folder: Path, claims: Mapping[str, Sequence[Claim]]) -> Path:
    """Write report.html, and its numbers as numbers.parquet."""
    every = [claim for own in claims.values() for claim in own]
    counts = Counter(claim.verdict for claim in every)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>The paper, reproduced</title><style>{_STYLE}</style>",
        "<h1>The paper, reproduced</h1>",
        "<p>V. Yordanov, <i>Revisiting the Bohr Model of the Atom through Brownian Motion of the "
        f"Electron</i>, arXiv:2412.19918, simulated by pyatom {_core.VERSION}.</p>",
        f"<p>Of {len(every)} numbers, {counts['agrees']} agree, {counts['disagrees']} disagree and "
        f"{counts['undecided']} cannot be decided from these runs. "
        "A number agrees if ours is within "
        f"{SIGMAS} standard errors of the paper's, "
        "plus an allowance for its rounding or stated accuracy.</p>",
    ]
    if counts["disagrees"]:
        parts += [
            "<h2>Where we disagree</h2>",
            _table([claim for claim in every if claim.verdict == "disagrees"]),
        ]
    for name, own in claims.items():
        picture = base64.b64encode(FIGURES[name].path(folder, "png").read_bytes()).decode()
        caption = escape(FIGURES[name].caption)
        parts += [
            f"<h2>Figure {name}</h2><p>{caption}</p>",
            f'<img alt="{caption}" src="data:image/png;base64,{picture}">',
            _table(own),
        ]

    rows = [
        {"figure": name, **dataclasses.asdict(claim), "verdict": claim.verdict}
        for name, own in claims.items()
        for claim in own
    ]
    numbers = dict.fromkeys(("paper", "ours", "error", "allowance"), pl.Float64)
    if rows:
        by_row = dict.fromkeys(numbers, "that in the row's unit column")
        disk.write_frame(
            folder / "numbers.parquet", pl.DataFrame(rows, schema_overrides=numbers), by_row
        )
    disk.write_file(
        folder / "report.html", lambda file: file.write("\n".join([*parts, "</html>"]).encode())
    )
    return folder / "report.html"
