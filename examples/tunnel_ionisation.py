"""A static field pulls the electron out of hydrogen. Each path times its way under the barrier."""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom

field = 0.08
atom = pyatom.drive("1s", lambda t: field * np.sin(np.pi / 40 * np.minimum(t, 20)) ** 2, 110)
# In η = r − z, the barrier is where −1/η − 1/2η² − field η/2 is above the energy −1/2.
_, entrance, way_out = np.sort(np.roots([field, -1, 2, 1]))
clocks = {
    "entered": pyatom.last_time(lambda r, z: r - z <= entrance),
    "emerged": pyatom.last_time(lambda r, z: r - z <= way_out),
}
free = {"free": lambda r, z: r - z >= 30}
run = pyatom.simulate(atom, trajectories=800, every=1, observables=clocks, stop=free, seed=1)
escaped = run.outcomes.filter(stopped="free").drop_nulls("entered")
times = escaped["emerged"] - escaped["entered"]

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for number in escaped["trajectory"][:5]:
    path = run.trajectory.filter(pl.col("trajectory") == number)
    left.plot(path["t"], path["r"] - path["z"], linewidth=0.7)
left.axhspan(entrance, way_out, color="0.85")
left.set(xlabel="$t$ (atomic units)", ylabel=r"$\eta = r - z$ ($a_0$)", ylim=(0, 30))
right.hist(times, 25)
right.set(xlabel="time of the last crossing (atomic units)", ylabel="paths")
right.set_title(f"Mean {times.mean():.1f} ± {times.std() / len(times) ** 0.5:.1f}")
fig.savefig("tunnel_ionisation.png")
