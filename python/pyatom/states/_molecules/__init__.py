"""Atoms and molecules, as Slater–Jastrow wavefunctions in a basis of Gaussians."""
