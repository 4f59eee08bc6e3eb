"""A driven atom's accuracy: ``python benches/driven.py [pulses] [rates]``.

It prints the tables of the appendix. Each takes a few minutes on two cores.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from tables import print_tables

import pyatom

TESTS = Path(__file__).resolve().parent.parent / "tests"
TABLE = pl.read_csv(TESTS / "data" / "waves.csv")
RESONANT = pyatom.pulse(peak=0.02, frequency=0.375, duration=420)
IONISING = pyatom.pulse(peak=0.05, frequency=0.8, duration=80)


def reference(words: str) -> dict[str, float]:
    rows = TABLE.filter(pl.col("system").str.contains(words, literal=True))
    return dict(rows["quantity", "value"].rows())


def remaining(atom: pyatom.State, t: float) -> float:
    """Return the probability that the absorber has not taken."""
    r = np.linspace(0, atom.source.mesh.outer, 20_001)
    return float(np.trapezoid(atom.marginal("r", r, t), r))


def pulses() -> Iterator[list[str]]:
    """The two reference pulses with 10,000 paths, at the default settings."""
    yield [
        *("Pulse", "Solving and running", "Worst share's miss", "⟨z⟩'s miss"),
        *("Paths' ⟨z⟩: rms miss in errors", "H over its floor", "Paths past r = 25", "Solver's"),
        *("Paths absorbed", "Solver's"),
    ]
    for name, field in (("Resonant", RESONANT), ("Ionising", IONISING)):
        start = time.perf_counter()
        atom = pyatom.drive("1s", field)
        run = pyatom.simulate(atom, trajectories=10_000, seed=1)
        seconds, end = time.perf_counter() - start, atom.duration

        known, found = reference(f"F = {field.peak} sin^2"), dict(atom.populations().rows())
        misses = [found[level] - known[f"final share of {level}"] for level in ("1s", "2p")]
        misses.append(found["ionised"] - known["share ionised"])
        dipole = atom.exact(end / 2)["z"] - known[f"<z> at t={end / 2:g}"]
        scores = [(z - atom.exact(t)["z"]) / error for t, z, error in run.ensemble("z").rows()]
        table, ends = run.relaxation(), run.outcomes
        near = np.linspace(0, 25, 10_001)
        shares = (
            (ends["r_end"] > 25, 1 - np.trapezoid(atom.marginal("r", near, end), near)),
            (ends["stopped"].is_not_null(), 1 - remaining(atom, end)),
        )
        yield [
            *(name, f"{seconds:.1f} s", f"{np.abs(misses).max():.0e}", f"{abs(dipole):.0e}"),
            f"{np.sqrt(np.mean(np.square(scores))):.2f}",
            f"{table['H'].mean() / table['floor'].mean():.2f}",
            *(
                text
                for paths, exact in shares
                for text in (f"{paths.mean():.4f} ± {paths.std() / 100:.4f}", f"{exact:.4f}")
            ),
        ]


def rates() -> Iterator[list[str]]:
    """Paths that leave a static field, counted once its rise has been forgotten."""
    yield ["Field", "Complex rotation", "Solver", "Paths", "Paths that left"]
    for strength, duration, count in ((0.1, 300, 40_000), (0.06, 2500, 12_000)):

        def field(t: np.ndarray, strength: float = strength) -> np.ndarray:
            return strength * np.sin(np.pi / 120 * np.minimum(t, 60)) ** 2

        atom, settled = pyatom.drive("1s", field, duration), 130
        solved = np.log(remaining(atom, settled) / remaining(atom, duration)) / (duration - settled)
        ends = pyatom.simulate(atom, trajectories=count, every=None, seed=1).outcomes
        late = ends.filter(pl.col("t_end") > settled)
        # The maximum-likelihood rate is the number that left over the time at risk.
        left = late["stopped"].count()
        rate = left / (late["t_end"] - settled).sum()
        known = reference(f"static field of {strength}")["rate of ionisation"]
        paths = f"{rate:.3e} ± {rate / left**0.5:.0e}"
        yield [f"{strength}", f"{known:.4e}", f"{solved:.4e}", paths, f"{left:,}"]


if __name__ == "__main__":
    print_tables(pulses, rates)
