"""Redraw the README's pictures: ``make pictures``."""

from pathlib import Path

from matplotlib.figure import Figure

import pyatom


def save(figure: Figure, name: str) -> None:
    """Write a small PNG, to keep the repository light."""
    path = Path(__file__).parent / "images" / name
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)


histograms = Figure((10, 3), layout="constrained")
pyatom.plot.distributions(pyatom.simulate("2p+1", "20 fs", trajectories=64, seed=7), fig=histograms)
save(histograms, "distributions.png")

clouds = Figure((10.5, 4.2), layout="constrained")
for ax, state in zip(clouds.subplots(1, 2), ["2s", "3dz2"], strict=True):
    run = pyatom.simulate(
        state,
        steps=4000,
        trajectories=1000,
        method="metropolis",
        every=1,
        columns=list("xyz"),
        seed=1,
    )
    pyatom.plot.cloud(run, ax=ax).set_title(state)
save(clouds, "clouds.png")
