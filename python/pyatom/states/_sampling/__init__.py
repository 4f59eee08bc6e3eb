"""The numerical search of any flow's density: its norm, draws, scales and checks.

Starts, axes and steps must have the same bits on every machine. So all that leads to them uses
only tapes, correctly rounded arithmetic, sums and stable sorts: no exp or log of NumPy, and no
BLAS. `cubature` and `integrals` give only exact values, and are free of that rule.
"""
