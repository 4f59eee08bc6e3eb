"""From the kernel's sums to frames, errors, and the reasons not to trust them."""
