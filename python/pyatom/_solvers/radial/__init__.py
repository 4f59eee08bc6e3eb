"""The bound states of a central potential, from the user's V(r) to the kernel's table."""
