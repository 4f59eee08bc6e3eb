"""Rules for the NumPy functions that are not ufuncs."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from . import real
from .arithmetic import angle, where
from .arrays import TracedArray, traced_array
from .quantities import CALL, AtomicArray, in_atomic_units
from .refusals import refusal
from .splines import interp
from .traced import FUNCTIONS, Traced, boxed, broadcast, graph_of, lift

_TYPES = {"bool": bool, "real": float, "complex": complex}


def _where(condition: Any, *values: Any) -> Any:
    if len(values) != 2:
        raise refusal("np.where with one argument", "write np.where(condition, a, b)")
    return broadcast(where, condition, *values)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, *in_atomic_units([choice, default]))
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    values = [f(x, *args, **kwargs) if callable(f) else f for f in funclist]
    default = values.pop() if len(values) == len(conditions) + 1 else 0
    return _select(conditions[::-1], values[::-1], default)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, bounds in ((np.maximum, (a_min, min)), (np.minimum, (a_max, max))):
        a = reduce(limit, (bound for bound in bounds if bound is not None), a)
    return +a


def _sinc(x: Any) -> Any:
    # The quotient's derivatives cancel near 0, where the series takes over.
    y = math.pi * x
    series = _polyval([(-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1)], y * y)
    return np.where(abs(y) < 0.5, series, np.sin(y) / y)


def _polyval(p: Any, x: Any) -> Any:
    return reduce(lambda total, coefficient: total * x + coefficient, in_atomic_units(p), 0 * x)


def _full_like(a: Traced, fill_value: Any, dtype: Any = None, **_: Any) -> Traced:
    return lift(fill_value, a.graph).astype(dtype or _TYPES[a.kind])


def _nan_to_num(
    x: Traced, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    nan, posinf, neginf = in_atomic_units((nan, posinf, neginf))

    def cleaned(part: Traced) -> Traced:
        node, most = part.node("nan_to_num"), float(np.finfo(float).max)
        node = real.where(node > most, most if posinf is None else posinf, node)
        node = real.where(node < -most, -most if neginf is None else neginf, node)
        return Traced.of(real.where(real.equal(node, node), node, nan))

    result = cleaned(x.real) + 1j * cleaned(x.imag) if x.kind == "complex" else cleaned(x)
    if posinf is None and neginf is None and not x.scaled.is_plain():
        # Where it is a number it keeps its exponent, and so its range.
        size = sum(map(abs, x.scaled.parts()), x.graph.zero)
        result = where(Traced.of(size < math.inf, "bool"), x, result)
    return result if copy else x.updated(result)


def make_array(maker: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Stand in for `np.zeros`, `np.asarray` and their kin, which NumPy does not dispatch.

    In a trace, an array of floats becomes one of tracers. On whole arrays it is an `AtomicArray`.
    """
    (graph, wanted), name = CALL.get(), maker.__name__
    if not wanted:
        return maker(*args, **kwargs)
    # NumPy would drop the units. Where it is given one whole quantity, that is what was meant.
    if name == "full" or (args and isinstance(args[0], list | tuple)):
        args, kwargs = in_atomic_units(args), {k: in_atomic_units(v) for k, v in kwargs.items()}
    if graph is None:
        array = maker(*args, **kwargs)
        return array.view(AtomicArray) if type(array) is np.ndarray else array
    if name in ("zeros", "ones", "empty", "full"):
        array = (np.zeros if name == "empty" else maker)(*args, **kwargs)
        if array.dtype.kind not in "fc":
            return array
        if array.shape == () or (array.shape == (1,) and not graph.has_particles):
            return lift(array, graph)
        return traced_array(np.frompyfunc(partial(lift, graph=graph), 1, 1)(array))
    if not (args and graph_of(args[0])):
        return maker(*args, **kwargs)
    dtype = kwargs.get("dtype", args[1] if len(args) > 1 else None) or object
    if isinstance(args[0], Traced):
        return args[0].astype(dtype, copy=name == "array")
    if isinstance(args[0], TracedArray) and name != "array" and dtype is object:
        return args[0]
    return broadcast(lambda item: item.astype(dtype), args[0])


def on_lists(function: Callable[..., Any], first: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Stand in for `np.max` and its kin, since NumPy looks for no tracer inside a list."""
    listed = isinstance(first, list | tuple) and graph_of(first)
    return function(traced_array(boxed(first)) if listed else first, *args, **kwargs)


def _on_objects(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the rule that runs a NumPy function's own code, on arrays of objects."""

    def box(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [boxed(v) if isinstance(v, Traced) else v for v in value]
        return boxed(value) if isinstance(value, Traced) else value

    return lambda *a, **k: traced_array(function(*map(box, in_atomic_units(a)), **k))


FUNCTIONS.update(
    {
        np.where: _where,
        np.select: _select,
        np.piecewise: _piecewise,
        np.clip: _clip,
        np.real: lambda val: val.real,
        np.imag: lambda val: val.imag,
        np.angle: lambda z, deg=False: Traced.of(angle(z)) * (180 / math.pi if deg else 1),
        np.sinc: _sinc,
        np.polyval: _polyval,
        np.interp: interp,
        np.nan_to_num: _nan_to_num,
        np.round: lambda a, decimals=0: np.rint(a * 10**decimals) / 10**decimals,
        np.around: lambda a, decimals=0: np.round(a, decimals),
        np.full_like: _full_like,
        np.zeros_like: lambda a, dtype=None, **_: _full_like(a, 0, dtype),
        np.ones_like: lambda a, dtype=None, **_: _full_like(a, 1, dtype),
        np.empty_like: lambda a, dtype=None, **_: _full_like(a, 0, dtype),
        np.copy: lambda a, **_: a.copy(),
        np.squeeze: Traced.ravel,
        np.ravel: Traced.ravel,
        np.reshape: Traced.reshape,
        np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
        np.emath.sqrt: lambda x: np.sqrt(x.astype(complex)),
        np.shape: lambda a: a.shape,
        np.ndim: lambda a: 0,
        np.size: lambda a, axis=None: a.size,
        np.iscomplexobj: lambda x: x.kind == "complex",
        np.isrealobj: lambda x: x.kind != "complex",
        np.broadcast_arrays: lambda *args: tuple(
            a[()].copy() if graph_of(a) else a[()] for a in np.broadcast_arrays(*map(boxed, args))
        ),
    }
)
FUNCTIONS.update(
    (function, _on_objects(function))
    for function in (
        *(np.stack, np.hstack, np.vstack, np.column_stack, np.atleast_1d, np.expand_dims),
        *(np.broadcast_to, np.dot, np.inner, np.outer, np.atleast_2d),
    )
)
