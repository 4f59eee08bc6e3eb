"""Metropolis finds the polar kinetic energy of 2p0 far sooner than the paper's Euler step does.

Euler's drift is capped at c, and a long step then leaves a bias that more time does not remove. The
error joins the miss from the exact 1/12 hartree with the standard error.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator

import pyatom

METHODS = {
    "Euler, steps of 10 zs (the paper's)": ({}, "o-", "#0072B2"),
    "Euler, steps of 100 zs": ({"dt": "100 zs"}, "s-", "#D55E00"),
    "Metropolis": ({"method": "metropolis"}, "^-", "#009E73"),
}

fig, ax = plt.subplots(layout="constrained")
for label, (settings, style, colour) in METHODS.items():
    seconds, errors = [], []
    for steps in (1e3, 2e4, 1e5, 5e5):
        began = time.process_time()
        run = pyatom.simulate("2p0", steps=steps, trajectories=64, every=None, seed=1, **settings)
        seconds.append(time.process_time() - began)
        misses = run.averages["T_theta"].to_numpy() * 12 - 1
        errors.append(np.hypot(misses.mean(), pyatom.stats.bootstrap_stderr(misses)))
    ax.loglog(seconds[1:], errors[1:], style, color=colour, label=label)  # the first warms up
ax.set(
    xlabel="CPU time (s)", ylabel=r"relative error of $\langle T_\theta\rangle$ (miss and stderr)"
)
# Over a narrow range, the labels of minor ticks would run into each other.
for axis in (ax.xaxis, ax.yaxis):
    axis.set_major_locator(LogLocator(subs=(1, 3)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
fig.legend(loc="outside lower center", ncols=2, frameon=False)
fig.savefig("error_against_time.png")
