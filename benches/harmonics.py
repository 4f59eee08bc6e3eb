"""High harmonics: ``python benches/harmonics.py [reference] [accuracy]``.

`reference` solves each case by finite elements, in about ten minutes, and rewrites
``tests/data/harmonics.csv``. `accuracy` prints the table of the appendix.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from finite_elements import Atom, acceleration
from tables import print_tables

import pyatom

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "driven"))
from harmonic_cases import CASES, TABLE, cage, known, power, well


def edges(radius: float, first: tuple[float, ...] = (0, 1, 3, 6)) -> np.ndarray:
    return np.r_[first, np.arange(10, radius + 1, 5)]


# The finite elements of each case, and the number of their longer steps.
MESHES = {
    "800 nm": (Atom(lambda r: -1 / r, edges(300), 24), 4096),
    "400 nm": (Atom(lambda r: -1 / r, edges(250), 14), 3072),
    "1200 nm": (Atom(lambda r: -1 / r, edges(250), 56), 4096),
    "heavy ion": (Atom(lambda r: -2 / r, edges(450) / 6, 12, m=1, mass=3), 3072),
    "well": (Atom(well, edges(150, (0, 1, 2, 4, 7)), 14), 2048),
    "cage": (Atom(cage, edges(200, (0, 1, 3, 6, 8)), 24), 2048),
}


def reference() -> Iterator[list[str]]:
    yield ["Case", "Seconds"]
    rows = []
    for case, (_, field, last) in CASES.items():
        (atom, steps), start = MESHES[case], time.process_time()
        t, orders = np.linspace(0, field.duration, 4097), range(1, last + 1)
        found = power(acceleration(atom, field, field.duration, steps)(t), t, field, orders)
        rows += [{"case": case, "order": q, "power": found[q - 1]} for q in orders]
        yield [case, f"{time.process_time() - start:.0f}"]
    pl.DataFrame(rows).write_csv(TABLE, float_scientific=True, float_precision=4)


def accuracy() -> Iterator[list[str]]:
    """The default settings, and 1,024 times. The tail is beside the mean of orders 11 to 21."""
    yield ["Case", "Orders", "Worst miss of the power", "Orders 35 to 50", "The same from ⟨z⟩"]
    for case, (make, field, last) in CASES.items():
        t, (orders, theirs) = np.linspace(0, field.duration, 1024), known(case)
        table = pyatom.drive(make(), field).exact(t)
        miss = np.abs(power(table["acceleration"], t, field, orders) / theirs - 1).max()
        q, tails = np.arange(1, 51), ["", ""]
        if case == "800 nm":
            spectra = (
                power(table["acceleration"], t, field, q),
                power(table["z"], t, field, q) * q**4,
            )
            tails = [f"{own[34:].max() / own[10:21].mean():.0e}" for own in spectra]
        yield [case, f"1 to {last}", f"{miss:.2%}", *tails]


if __name__ == "__main__":
    print_tables(reference, accuracy)
