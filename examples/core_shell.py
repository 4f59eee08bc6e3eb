"""An electron first leaves the 1s shell after about 70 attoseconds in beryllium, and 2 in neon.

The clock starts on the innermost electron with spin up, at places drawn from |ψ|², and stops when
that reaches the shell's edge, even if it then falls back. A few start outside, and take no time.
These times belong to the ready-made trial functions and their nodes. Bohm's electrons would stand
still.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom

# The radius within which there are two electrons on average, in Bohr radii.
edges = {"Be": 0.99, "B": 0.7, "C": 0.54, "N": 0.43, "O": 0.36, "F": 0.31, "Ne": 0.27}

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
colours = plt.cm.viridis(np.linspace(0, 0.9, len(edges)))
for (name, edge), colour in zip(edges.items(), colours, strict=True):
    atom = pyatom.state(name)
    starts = atom.sample(300, seed=1).reshape(300, -1, 3)
    r = np.linalg.norm(starts[:, : atom.electrons[0]], axis=2)
    # Electrons of one spin are alike, so the innermost with spin up may be called the first.
    for places, inner in zip(starts, r.argmin(axis=1), strict=True):
        places[[0, inner]] = places[[inner, 0]]

    passage = pyatom.first_passage(
        atom, lambda r1, edge=edge: r1 >= edge, start=starts, trajectories=300, seed=1
    )
    times = passage.convert(passage.times, "as")["time"].to_numpy()
    left.ecdf(times, complementary=True, color=colour, label=name)
    error = times.std() / np.sqrt(len(times))
    right.errorbar(name, times.mean(), 2 * error, fmt="o", color=colour)
    print(f"{name:2}  {times.mean():.1f} ± {error:.1f} as")

left.set(xscale="log", xlim=(0.1, 1000), xlabel="$t$ (as)", ylabel="share that has not left")
left.legend(frameon=False)
right.set(yscale="log", ylim=(1, 100), ylabel="mean stay in the 1s shell (as)")
right.yaxis.set_major_formatter("{x:g}")
fig.savefig("core_shell.png")
