"""The size of a run's rows."""

from pyatom._base import limits
from pyatom._engine.settings import LABELS, Settings


def row_count(settings: Settings, steps: int) -> int:
    """Return the number of rows of the first `steps` steps."""
    return 0 if settings.every is None else settings.trajectories * (steps // settings.every + 1)


def row_bytes(settings: Settings, steps: int) -> int:
    """Return the size of the rows of the first `steps` steps."""
    rows = row_count(settings, steps)
    if rows > limits.ROWS:
        raise ValueError(
            f"every={settings.every} keeps {rows:.3g} rows "
            f"({limits.size_text(rows * 8 * (len(LABELS) + len(settings.columns)))}), past the "
            f"limit of {limits.ROWS:g} in memory or with out=: raise every, or set every=None"
        )
    return rows * 8 * (len(LABELS) + len(settings.columns))
