"""The electron circulates with the sign of m, and its increments add up to L_z = mħ."""

import pyatom

runs = [
    pyatom.simulate(name, "100 fs", dt="40 zs", trajectories=4, seed=seed)
    for seed, name in enumerate(["3d+2", "2p+1", "2p-1"])
]
pyatom.plot.circulation(runs).savefig("circulation.png")
pyatom.plot.angular_momentum(runs).figure.savefig("angular_momentum.png")
