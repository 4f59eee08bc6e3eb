"""A packet meets a real wall with two slits. The Bohmian paths that pass build up fringes.

A hundred paths are drawn, and the histogram counts those of 8,000 that reach the screen.
"""

import pyatom

run = pyatom.simulate(pyatom.systems.slits(), dt=0.1, trajectories=8000, diffusion=0, seed=1)
pyatom.plot.paths(run, count=100).figure.savefig("slits.png")
