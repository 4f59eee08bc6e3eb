"""Dirac's paths against the reference table: ``python benches/spin.py [PART ...]``."""

import sys
from pathlib import Path

import polars as pl

import pyatom

TABLE = pl.read_csv(Path(__file__).parents[1] / "tests" / "data" / "waves.csv")


def means() -> None:
    """Print how far each average of each state lies from the table."""
    rows = TABLE.filter(
        pl.col("system").str.starts_with("Dirac"), pl.col("quantity").is_in(["E", "r", "V", "g"])
    )
    for (system,), own in rows.group_by("system", maintain_order=True):
        _, name, charge = system.split()
        state = pyatom.state(name, float(charge.removeprefix("Z=")))
        # The shells of 2s are weighed by the starts, and the g of 2p½ is small.
        sizes = {"2s1/2": (1_000_000, 16), "2p1/2": (2_500_000, 16)}
        count, duration = sizes.get(name, (100_000, 16 * state.n**2))
        options = {"trajectories": count, "seed": 1, "snapshots": 1}
        found = pyatom.simulate(state, duration / state.Z**2, **options).averages
        found = found.with_columns(g=pl.col("L_z") / state.m)
        misses = (
            f"{key} {found[key].mean() / value - 1:+.2%} ± "
            f"{found[key].std() / abs(value) / count**0.5:.2%}"
            for key, value in own.select("quantity", "value").rows()
        )
        print(f"{state.label:16}", *misses, sep="   ", flush=True)


def crossing() -> None:
    """Print the mean time of 2s½ from r = 5 to r = 1, which is 24,094 by quadrature."""
    passage = pyatom.first_passage(
        "2s1/2", lambda r: r <= 1, start=(5, 1, 0), trajectories=4000, seed=1
    )
    print(passage.summary(), flush=True)


def errors() -> None:
    """Print the bias where the density diverges most, and the scatter of runs of 64 paths."""
    state = pyatom.state("1s1/2", 118)
    found = pyatom.simulate(state, 16 / 118**2, trajectories=64 * 800, seed=1, snapshots=1).averages
    for key in ("E", "r", "V", "L_z"):
        misses = (found[key].to_numpy() / state.exact()[key] - 1).reshape(-1, 64)
        scores = misses.mean(axis=1) / misses.std(axis=1, ddof=1) * 8
        print(
            f"{key}: {misses.mean():+.2%} ± {misses.std() / misses.size**0.5:.2%}; "
            f"{(abs(scores) < 2).mean():.1%} of the runs are within two errors"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("means", "crossing", "errors"):
        {"means": means, "crossing": crossing, "errors": errors}[part]()
