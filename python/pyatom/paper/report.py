"""The report: one HTML file with every figure and number in it."""

import base64
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import polars as pl

from pyatom import _core
from pyatom._results.table import with_error
from pyatom._storage import folder as disk
from pyatom.paper import figures
from pyatom.paper.claims import SIGMAS, Claim

_CAPTIONS = {
    "1": "A 1s path without radial noise stays on its sphere.",
    "2": "The points that one path visits, with the quarter x > 0, y > 0 cut away.",
    "3": "One 1s path against the Born marginals.",
    "4": "One 2p0 path against the Born marginals.",
    "5": "One 2p+1 path against the Born marginals, at a step of 5 zs.",
    "6": "The lobes of 2p0 even out only through rare crossings of the node.",
    "7": "2s before its first visit to the inner shell, as that ends, and at the end.",
    "8": "Each rare crossing of a node sets back the coordinate that it divides: "
    "θ of 2p0, r of 2s.",
    "9": "The sense and the rate of circulation follow m. With m = 0 a path comes close to the "
    "axis, where one step can turn φ by any amount in either sense. So one stretch may seem to "
    "rotate, but as many turn one way as the other. Every stretch of the three paths counts.",
    "10": "Angular momentum from the raw increments tends to mħ.",
    "11": "Running energies of one path: 2p0 at a step of 5 zs, and 2s at 10 zs.",
    "12": "Kinetic energy against the cap, for each step, with bootstrap errors, and in the limit "
    "of a vanishing step. The curves of 2s are exact, and involve no sampling.",
    "A1": "The polar kinetic energy of 2p0; its Born law is a mixture of Lomax laws.",
    "A2": "The radial kinetic energy of 2s.",
}
_HEADS = ("Quantity", "Paper", "Ours", "Unit", "Allowance", "Verdict")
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
    is_exact = claim.ours is not None and not claim.error
    ours = f"{claim.ours:.3g}" if is_exact else with_error(claim.ours, claim.error)
    if claim.ours is not None and claim.error is None:
        ours += " (too short for an error)"
    numbers = (paper, ours, claim.unit, f"{claim.allowance:.2g}")
    cells = "".join(f"<td>{escape(cell)}</td>" for cell in numbers)
    what = f"<td>{escape(claim.what)}<small>{escape(claim.remark)}</small></td>"
    return f'<tr>{what}{cells}<td class="{claim.verdict}">{claim.verdict}</td></tr>'


def _table(claims: Sequence[Claim]) -> str:
    heads = "".join(f"<th>{head}</th>" for head in _HEADS)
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
        f"{counts['undecided']} cannot be decided from these runs. A number agrees if ours is "
        f"within {SIGMAS} standard errors of the paper's, plus an allowance for its rounding or "
        "stated accuracy.</p>",
    ]
    if wrong := [claim for claim in every if claim.verdict == "disagrees"]:
        parts += ["<h2>Where we disagree</h2>", _table(wrong)]
    rows = []
    for name, own in claims.items():
        picture = base64.b64encode(figures.path(name, folder).read_bytes()).decode()
        caption = escape(_CAPTIONS[name])
        image = f'<img alt="{caption}" src="data:image/png;base64,{picture}">'
        parts += [f"<h2>Figure {name}</h2><p>{caption}</p>", image, _table(own)]
        rows += [{"figure": name, **claim._asdict(), "verdict": claim.verdict} for claim in own]

    if rows:
        numbers = dict.fromkeys(("paper", "ours", "error", "allowance"), pl.Float64)
        frame, unit = pl.DataFrame(rows, schema_overrides=numbers), "that in the row's unit column"
        disk.write_frame(folder / "numbers.parquet", frame, dict.fromkeys(numbers, unit))
    page = "\n".join([*parts, "</html>"]).encode()
    disk.write_file(folder / "report.html", lambda file: file.write(page))
    return folder / "report.html"
