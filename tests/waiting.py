"""Waiting for another thread or process, with a deadline that only a hang reaches."""

import time

PATIENCE = 300


def wait_until(condition):
    """Return the first true value of a function."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value
