"""A passage in a state on a grid, beside quadrature: ``python benches/grids.py``."""

import pyatom


def passage() -> None:
    """The double well's passage time, which is 47.2178 by quadrature."""
    (level,) = pyatom.eigenstates(lambda x: (x**2 - 4) ** 2 / 8, (-8, 8), 1)
    found = pyatom.first_passage(level, lambda x: x >= 2, start=-2, trajectories=400_000, seed=1)
    times = found.times["time"]
    print(f"{times.mean():.3f} ± {times.std() / len(times) ** 0.5:.3f}")


if __name__ == "__main__":
    passage()
