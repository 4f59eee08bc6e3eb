"""Messages that name what cannot be traced, and what to write in its place."""

import cmath
import dis
import math
from itertools import pairwise
from types import FrameType

import numpy as np

from .errors import TraceError, refusal

TABULATE = "write it with elementary functions, or tabulate it with scipy.interpolate.CubicSpline"
ONE_POINT = (
    "a formula sees one point at a time, so use arithmetic and elementwise functions. If this "
    "normalises ψ, leave it out: any norm will do"
)
_NUMPY_NAMES = {"pow": "power", "phase": "angle"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}


def _scalar_functions(frame: FrameType) -> list[tuple[str, str]]:
    """Return the functions of `math` and `cmath` that the current line has loaded."""
    scope, found = {**frame.f_globals, **frame.f_locals}, []
    for first, second in pairwise(dis.get_instructions(frame.f_code)):
        here = first.positions is not None and first.positions.lineno == frame.f_lineno
        if here and first.offset <= frame.f_lasti and isinstance(first.argval, str):
            value = (
                None if first.opname in ("LOAD_ATTR", "LOAD_METHOD") else scope.get(first.argval)
            )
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
    if (module := frame.f_globals.get("__name__") or "").startswith(("numpy.", "scipy.")):
        return refusal(f"{module.split('._')[0]}.{frame.f_code.co_name}", TABULATE)
    return refusal(
        "Turning a coordinate into a plain number (float, int, complex, dtype=float, or storing it "
        "in an array of floats)",
        "leave it as it is, and build vectors with np.array([x, y, z])",
    )
