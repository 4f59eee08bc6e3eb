"""One long path builds up the Born distributions."""

import pyatom

run = pyatom.simulate("1s", "500 fs", trajectories=1, seed=1)
print(run.summary("ev"))
pyatom.plot.distributions(run).savefig("born_rule.png")
