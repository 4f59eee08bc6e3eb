"""One electron about a centre: orbitals, their sums, and Dirac's states."""
