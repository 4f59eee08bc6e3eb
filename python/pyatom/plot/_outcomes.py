"""The distribution of an outcome over the paths."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._results import expectation
from pyatom._results.passage import Passage, outcome_dimensions
from pyatom._results.run import Run
from pyatom._results.series.observable import Expression
from pyatom.plot import _style


def _edges(values: Floats) -> Floats:
    """Return bins for all but a few far strays, which would squeeze the rest into a corner."""
    low, high = np.quantile(values, [0.002, 0.998])
    margin = 0.1 * (high - low)
    if margin <= 1e-9 * max(abs(low), abs(high)):
        return np.asarray(low + np.linspace(-1, 1, 42) * (abs(low) or 1))
    ends = max(values.min(), low - margin), min(values.max(), high + margin)
    return np.linspace(*ends, 1 + int(np.clip(3 * len(values) ** (1 / 3), 5, 120)))


def _unit(values: expectation.Values, own: units.Dimensions, largest: float) -> tuple[str, float]:
    """Return the name and the size of the unit. Only a plain column's is known."""
    name = values.name
    kind = own.get(name, units.dimension_of(name)) * (values.sources == [name])
    if kind == "time":
        return units.time_unit(largest)
    return {"length": "$a_0$", "angle": "rad"}.get(kind, "atomic units"), 1.0


def outcomes(
    result: Run | Passage,
    expression: Expression = "t_end",
    given: Expression | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of an outcome, split by what stopped the paths.

    The area under each curve is its share of the paths, and the legend accounts for all of them.

    Parameters
    ----------
    result : Run or Passage
    expression : str or polars.Expr
        A column of the outcomes, or an expression of them.
    given : polars.Expr, optional
        A condition that selects the paths.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(result, Run | Passage):
        raise TypeError(f"{checks.shown('result', result)} must be a Run or a Passage")
    fork.refuse_if_unsafe()
    table = result.outcomes
    values = expectation.read_one(table, "expression", expression)
    chosen = expectation.read_given(table, given)[0]
    causes = table["stopped"].filter(chosen)
    numbers = values.series.filter(chosen).cast(pl.Float64).to_numpy()
    if not (known := np.isfinite(numbers)).any():
        raise ValueError(f"no path has a value of {values.name}, so there is nothing to draw")
    edges, ax = _edges(numbers[known]), _style.axes(ax)
    unit, size = _unit(values, outcome_dimensions(result), np.abs(edges).max())
    handles, labels = [], []
    for index, cause in enumerate(causes.unique().sort(nulls_last=True)):
        own = causes.eq_missing(cause).to_numpy()
        density = np.histogram(numbers[own & known], edges)[0] / len(own) / np.diff(edges) * size
        colour = "0.5" if cause is None else _style.colour(index)
        ax.stairs(density, edges / size, fill=True, color=colour, alpha=0.25)
        handles.append(ax.stairs(density, edges / size, color=colour, linewidth=1.2))
        label = f"{_style.plain(cause or 'not stopped')}: {own.mean():.1%}"
        missing = np.count_nonzero(own & ~known)
        labels.append(label + f" ({missing:,} with no value)" * bool(missing))
    if causes.is_not_null().any() or not known.all():
        # Given like this, a label is shown even if it begins with an underscore.
        ax.legend(handles, labels, fontsize="small", frameon=False)
    ax.set_xlabel(f"{_style.plain(values.name)} ({unit})")
    ax.set_ylabel("Density" + f" (1/{unit})" * (unit != "atomic units"))
    paths = f"{len(causes):,} of " * (given is not None) + f"{table.height:,} paths"
    _style.title(ax, f"{result.state.label}, {paths}" + " (incomplete)" * (not result.complete))
    return ax
