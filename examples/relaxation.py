"""An ensemble that starts at one point forgets it, and settles on the Born law."""

import pyatom

times = ["20 as", "150 as", "400 as", "800 as"]
run = pyatom.simulate(
    "1s", times[-1], dt="100 zs", trajectories=5000, start=("6 a0", 1.0, 0), snapshots=times, seed=1
)
pyatom.plot.convergence(run, "r", times, cumulative=False).savefig("relaxation.png")
