"""The loop around the kernel: slices of work, threads and executors, signals, and checkpoints."""
