"""Results as text for a terminal."""

from pyatom import units
from pyatom._results.analysis.plateau import caveat
from pyatom._results.passage import Passage
from pyatom._results.run import Run
from pyatom._results.scan import Scan, find_plateau
from pyatom._results.table import aligned, with_error, wrapped


def result_text(result: Run | Scan | Passage, system: str) -> str:
    """Return a summary as a table, with its notes numbered below."""
    if isinstance(result, Scan):
        return _scan_text(result, system)
    summary = result.data if isinstance(result, Passage) else result.data.summary
    return summary.layout(result, system, shell=True).text()


def _scan_text(scan: Scan, system: str) -> str:
    """Return the table of a scan, and its plateau."""
    assert scan.settings is not None
    quantity, light, second = scan.settings.quantity, units.speed("1 c"), units.time("1 ps")
    unit, factor = units.unit_of(quantity, system)
    rows = [
        ("dt", "v_max", f"{quantity} ({unit})", "first half", "median", "capped", "crossings/ps")
    ]
    rows += [
        (
            units.time_text(row["dt"]),
            f"{row['v_max'] / light:.4g} c",
            with_error(row["estimate"] * factor, row["stderr"] * factor),
            "none" if row["first_half"] is None else f"{row['first_half'] * factor:.5g}",
            f"{row['median'] * factor:.5g}",
            f"{row['capped']:.2g}",
            f"{row['crossing_rate'] * second:.4g}",
        )
        for row in scan.table.iter_rows(named=True)
    ]
    if isinstance(found := find_plateau(scan), str):
        verdict = f"No plateau: {found}."
    else:
        low, high = (f"{cap / light:.4g} c" for cap in found.v_max_range)
        verdict = (
            f"Plateau: {with_error(found.estimate * factor, found.stderr * factor)} {unit} at dt "
            f"{units.time_text(found.dt)}, for v_max from {low} to {high}; "
            f"its estimates spread over {found.spread * factor:.2g}. {caveat(found) or ''}"
        )
    exact = f"Exact: {scan.settings.state.exact()[quantity] * factor:.6g} {unit}."
    return "\n".join(
        [repr(scan)[1:-1], "", *aligned(rows), "", *wrapped([verdict, exact, *scan.notes])]
    )
