"""A static field pulls the electron out of hydrogen. Nelson's paths time their way out."""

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

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
left.axhspan(entrance, way_out, color="0.9", label="barrier")
for number, entered, emerged in escaped.select("trajectory", "entered", "emerged").head(4).rows():
    path = run.trajectory.filter(trajectory=number).select("t", eta=pl.col("r") - pl.col("z"))
    (whole,) = left.plot(*path, "C0", linewidth=0.6)
    (last,) = left.plot(*path.filter(pl.col("t").is_between(entered, emerged)), "C1")
whole.set_label("four paths that escape")
last.set_label("their last crossing")
left.set(xlabel="$t$ (ħ/$E_h$)", ylabel=r"$\eta = r - z$ ($a_0$)", ylim=(0, 30))
right.hist(times, 25, color="C1")
right.set(xlabel="duration of the last crossing (ħ/$E_h$)", ylabel="paths")
right.set_title(f"Mean {times.mean():.1f} ± {times.std() / len(times) ** 0.5:.1f} ħ/$E_h$")
fig.legend(loc="outside lower center", ncols=3, frameon=False)
fig.savefig("tunnel_ionisation.png")
