"""The numerical analysis of a state that is given by expressions: its norm, draws and scales.

Starts, axes and steps must have the same bits on every machine. So all that leads to them uses
only tapes, correctly rounded arithmetic, sums and stable sorts: no exp or log of NumPy, and no
BLAS. `cubature`, `marginals` and `averages` give only exact values, and are free of that rule.
"""
