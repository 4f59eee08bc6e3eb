"""The errors that name what cannot be traced, and what to write in its place."""

import cmath
import dis
import math
import traceback
from itertools import pairwise
from types import FrameType

import numpy as np

TABULATE = "write it with elementary functions, or tabulate it with scipy.interpolate.CubicSpline"
ONE_POINT = (
    "a formula sees one point at a time, so use arithmetic and elementwise functions. If this "
    "normalises ψ, leave it out: any norm will do"
)
_NUMPY_NAMES = {"pow": "power", "phase": "angle"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}


class TraceError(TypeError, ValueError):
    """The error for a function that does what a tape cannot hold, or is too large for one."""


def refusal(what: str, instead: str) -> TraceError:
    """Return the error for an operation that cannot be traced, with what to write in its place."""
    return TraceError(f"{what} cannot be traced: {instead}")


def package_of(frame: FrameType) -> str:
    """Return the name of the package whose code a frame runs."""
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _scalar_functions(frame: FrameType) -> list[tuple[str, str]]:
    """Return the functions of `math` and `cmath` that the current line has loaded."""
    scope, found = {**frame.f_globals, **frame.f_locals}, []
    for first, second in pairwise(dis.get_instructions(frame.f_code)):
        here = first.positions is not None and first.positions.lineno == frame.f_lineno
        if here and first.offset <= frame.f_lasti and not first.opname.endswith(("ATTR", "METHOD")):
            value = scope.get(str(first.argval))
            if value is math or value is cmath:
                value = getattr(value, str(second.argval), None)
            if (module := getattr(value, "__module__", None)) in ("math", "cmath"):
                found.append((str(module), getattr(value, "__name__", "")))
    return list(dict.fromkeys(found))


def conversion(frame: FrameType) -> TraceError:
    """Return the error for a conversion to a number, asked for by the code in that frame."""
    if functions := _scalar_functions(frame):
        names = [_NUMPY_NAMES.get(name, name) for _, name in functions]
        ours = ", ".join(f"np.{name}" for name in names if hasattr(np, name))
        what = ", ".join(f"{module}.{name}" for module, name in functions)
        return refusal(f"{what} of a coordinate", f"write {ours}" if ours else TABULATE)
    if package_of(frame) in ("numpy", "scipy"):
        module = frame.f_globals["__name__"].split("._")[0]
        return refusal(f"{module}.{frame.f_code.co_name}", TABULATE)
    return refusal(
        "Turning a coordinate into a plain number (float, int, complex, dtype=float, or storing it "
        "in an array of floats)",
        "leave it as it is, and build vectors with np.array([x, y, z])",
    )


def explain(error: BaseException) -> TraceError:
    """Return the refusal behind an error, which NumPy may have wrapped in one of its own."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, TraceError):
            return TraceError(*cause.args)
        cause = cause.__cause__
    frames = traceback.walk_tb(error.__traceback__)
    inside = [frame.f_code for frame, _ in frames if package_of(frame) in ("numpy", "scipy")]
    if inside and inside[0].co_filename.endswith("_quadrature.py"):
        return refusal("An integral over the coordinate", ONE_POINT)
    return refusal(
        f"{inside[0].co_name if inside else 'The function'} ({error})",
        "use arithmetic and NumPy's elementwise functions on single values, or a spline",
    )
