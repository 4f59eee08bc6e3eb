"""Any wavefunction that is written as a NumPy function: its tapes, checks and exact values."""
