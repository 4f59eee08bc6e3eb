"""The warning that every layer may give."""


class AccuracyWarning(UserWarning):
    """A result is biased, or its run too short for an honest error."""

    # Tracebacks then show the name to filter it by.
    __module__ = "pyatom"
