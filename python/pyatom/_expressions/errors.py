"""The error that refuses a formula."""


class TraceError(TypeError, ValueError):
    """The error for a function that does what a tape cannot hold, or is too large for one."""


def refusal(what: str, instead: str) -> TraceError:
    """Return the error for an operation that cannot be traced, with what to write in its place."""
    return TraceError(f"{what} cannot be traced: {instead}")
