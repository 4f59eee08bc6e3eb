"""The entry points: each checks its arguments, and carries out a plan."""
