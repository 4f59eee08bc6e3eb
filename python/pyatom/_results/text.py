"""Results as text for a terminal."""

from pyatom import units
from pyatom._base.columns import unit_of
from pyatom._results.result import Result, summary_of
from pyatom._results.scan import Scan, find_plateau
from pyatom._results.table import Layout, with_error


def result_text(result: Result | Scan, system: str) -> str:
    """Return a summary as a table, with its notes numbered below."""
    if isinstance(result, Scan):
        return _of_scan(result, system).text()
    return summary_of(result).layout(result, system, shell=True).text()


def _of_scan(scan: Scan, system: str) -> Layout:
    """Return the table of a scan, and its plateau."""
    assert scan.settings is not None
    quantity, light, second = scan.settings.quantity, units.speed("1 c"), units.time("1 ps")
    unit, factor = unit_of(quantity, system)
    head = "dt", "v_max", f"{quantity} ({unit})", "first half", "median", "capped", "crossings/ps"
    rows = [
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
    found, note = find_plateau(scan)
    verdict = note.text if note else ""
    if found:
        low, high = (f"{cap / light:.4g} c" for cap in found.v_max_range)
        verdict = (
            f"Plateau: {with_error(found.estimate * factor, found.stderr * factor)} {unit} at dt "
            f"{units.time_text(found.dt)}, for v_max from {low} to {high}; "
            f"its estimates spread over {found.spread * factor:.2g}. {verdict}"
        )
    exact = f"Exact: {scan.settings.state.exact()[quantity] * factor:.6g} {unit}."
    return Layout(repr(scan)[1:-1], [head, *rows], [verdict, exact, *scan.notes])
