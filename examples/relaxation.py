"""An ensemble that starts at one point forgets it, and settles on the Born law."""

import matplotlib.pyplot as plt

import pyatom

start = ("6 a0", 1.0, 0)
run = pyatom.simulate(
    "1s", "800 as", dt="10 as", trajectories=5000, start=start, method="adaptive", seed=1
)
above, below = plt.figure(figsize=(10, 6), layout="constrained").subfigures(2)
pyatom.plot.convergence(run, "r", ["20 as", "150 as", "800 as"], instant=True, fig=above)
pyatom.plot.relaxation(run, ax=below.add_subplot()).set_title("Distance from the Born law")
plt.savefig("relaxation.png")
