"""The lowest eigenstates of a potential on a grid."""
