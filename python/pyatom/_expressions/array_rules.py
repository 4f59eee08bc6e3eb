"""Rules for arrays of tracers: reductions, sorting, norms, and whatever else needs the values."""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from . import determinant, functions  # noqa: F401  (`functions` registers its rules)
from .arrays import ARRAY_FUNCTIONS, METHODS, traced_array
from .quantities import CALL
from .refusals import TABULATE, refusal
from .traced import FUNCTIONS, UFUNCS, Traced, apply_ufunc, boxed, broadcast, graph_of, lift


def _rule(ufunc: np.ufunc) -> Callable[..., Traced]:
    if ufunc.__name__ not in UFUNCS:
        raise refusal(ufunc.__name__, TABULATE)
    return UFUNCS[ufunc.__name__]


def _call(ufunc: np.ufunc, *inputs: Any, **options: Any) -> Any:
    if ufunc.signature:
        # A product of matrices or of vectors, which NumPy works out with + and *.
        return ufunc(*map(boxed, inputs), **options)
    if ufunc.__name__ == "clip":
        return FUNCTIONS[np.clip](*inputs)
    _rule(ufunc)
    return apply_ufunc(ufunc.__name__, *inputs, outputs=ufunc.nout)


def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    return _call(ufunc, boxed(a)[(..., *[None] * np.ndim(b))], b)


def _operands(ufunc: np.ufunc, a: Any) -> Any:
    """Return the tracers that a ufunc joins, as an array. A sum of conditions counts them."""
    counts = ufunc in (np.add, np.multiply)
    return boxed(broadcast(lambda x: x.astype(float) if counts and x.kind == "bool" else x, a))


def _lines(function: Callable[[list[Any]], Any], a: Any, axis: int) -> Any:
    """Replace each line of an array along an axis by a list of the same length."""
    result = boxed(a)
    moved = np.moveaxis(result, axis, -1)
    for place in np.ndindex(moved.shape[:-1]):
        moved[place] = boxed(list(function(list(moved[place]))))
    return result


def _reduce(
    ufunc: np.ufunc, a: Any, axis: Any = 0, keepdims: bool = False, where: Any = True, **more: Any
) -> Any:
    rule, graph = _rule(ufunc), graph_of(a) or CALL.get().graph
    assert graph is not None
    start = more.get("initial", ufunc.identity)
    start = start if isinstance(start, int | float | complex | Traced) else ufunc.identity
    values = _operands(ufunc, a if where is True else np.where(where, a, start))
    axes = normalize_axis_tuple(range(values.ndim) if axis is None else axis, values.ndim)
    kept = [size for own, size in enumerate(values.shape) if own not in axes]
    values = np.moveaxis(values, sorted(axes), range(-len(axes), 0))
    first = [] if start is None else [lift(start, graph)]
    result = np.empty(kept, object)
    for place in np.ndindex(*kept):
        if not (terms := [*first, *values[(*place, ...)].flat]):
            raise ValueError(f"the {ufunc.__name__} of an empty array has no value")
        result[place] = reduce(rule, terms)
    return np.expand_dims(result, axes) if keepdims else result


def _accumulate(ufunc: np.ufunc, a: Any, axis: int = 0, **_: Any) -> Any:
    return _lines(partial(accumulate, func=_rule(ufunc)), _operands(ufunc, a), axis)


def _write(out: Any, result: Any) -> Any:
    """Return what `out=` or `+=` leaves, having written it in place if that can hold it."""
    if out.dtype == object:
        out[...] = result
        return out
    if graph := graph_of(result):
        graph.has_updates = graph.lost_update = True
    return result


def _comparators(count: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs of places that Batcher's odd–even merge sort puts in order."""
    for level in range((count - 1).bit_length()):
        run = 1 << level
        for gap in (run >> halvings for halvings in range(level + 1)):
            for first in range(gap % run, count - gap, 2 * gap):
                for low in range(first, min(first + gap, count - gap)):
                    if low // (2 * run) == (low + gap) // (2 * run):
                        yield low, low + gap


def _sort(a: Any, axis: int | None = -1, *_: Any, **__: Any) -> Any:
    def ordered(line: list[Traced]) -> list[Traced]:
        for low, high in _comparators(len(line)):
            pair = line[low], line[high]
            line[low], line[high] = UFUNCS["minimum"](*pair), UFUNCS["maximum"](*pair)
        return line

    values = _operands(np.minimum, a)
    return _lines(ordered, values.ravel() if axis is None else values, axis or -(axis is None))


def _median(a: Any, axis: int | None = None) -> Any:
    ordered = np.moveaxis(_sort(a, axis), axis or 0, 0)
    return traced_array((ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    sizes, over = abs(traced_array(boxed(x))), {"axis": axis, "keepdims": keepdims}
    if ord not in (None, "fro") and (np.ndim(x) if axis is None else np.size(axis)) > 1:
        raise refusal(f"The norm of a matrix with ord={ord!r}", "take that of vectors, by axis=")
    if ord in (math.inf, -math.inf):
        return (np.max if ord > 0 else np.min)(sizes, **over)
    power = 2 if ord in (None, "fro") else ord
    return np.sum(sizes**power, **over) ** (1 / power)


def pdist(points: Any, metric: str = "euclidean") -> Any:
    """Return the distances between the rows of an array, as SciPy orders them."""
    if metric not in ("euclidean", "sqeuclidean"):
        raise refusal(f"pdist with the metric {metric!r}", "take the pairs with np.triu_indices")
    points = traced_array(boxed(points))
    first, second = np.triu_indices(len(points), 1)
    squares = np.sum((points[first] - points[second]) ** 2, axis=1)
    return np.sqrt(squares) if metric == "euclidean" else squares


def _average(a: Any, axis: int | None = None, weights: Any = 1.0) -> Any:
    if axis is not None and np.ndim(weights) == 1:
        a, axis = np.moveaxis(a, axis, -1), -1
    return np.sum(a * weights, axis) / np.sum(np.broadcast_to(weights, np.shape(a)), axis)


def _numbers(a: Any) -> Any:
    """Return an array as plain numbers, or as it is if any of them depends on the point."""
    tracers = boxed(broadcast(Traced.copy, a))
    values = [own.scaled.number() for own in tracers.flat]
    if None in values:
        return a
    kinds = {own.kind for own in tracers.flat}
    found = np.reshape(values, tracers.shape)
    return found if "complex" in kinds else found.real.astype(bool if kinds == {"bool"} else float)


def _astype(a: Any, dtype: Any, **_: Any) -> Any:
    if np.dtype(dtype).kind in "biu" and (numbers := _numbers(a)).dtype != object:
        return numbers.astype(dtype)
    return broadcast(lambda x: x.astype(dtype), a)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None, **_: Any) -> Any:
    shape = np.shape(a) if shape is None else shape
    if dtype is not None and np.dtype(dtype).kind in "iu":
        return np.full(shape, fill_value, dtype)
    filled = broadcast(Traced.copy, np.broadcast_to(boxed(fill_value), shape))
    return filled if dtype is None else broadcast(lambda x: x.astype(dtype), filled)


def _each(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the rule that takes a single tracer's to each element of the first argument."""
    return lambda a, *args, **kwargs: broadcast(
        lambda x: FUNCTIONS[function](x, *args, **kwargs), a
    )


def _needs_an_order(name: str, *_: Any, **__: Any) -> Any:
    raise refusal(f"np.{name}", "use np.sort, np.min or np.max, or choose with np.where")


def _no_inverse(name: str, *_: Any, **__: Any) -> Any:
    raise refusal(f"np.linalg.{name}", "of linear algebra, only products, norms and det can be")


METHODS.update(__call__=_call, outer=_outer, reduce=_reduce, accumulate=_accumulate, out=_write)
_RULES: dict[Any, Callable[..., Any]] = {
    np.sort: _sort,
    np.median: _median,
    np.average: _average,
    np.nansum: lambda a, *args, **kwargs: np.sum(np.where(np.isnan(a), 0, a), *args, **kwargs),
    np.count_nonzero: lambda a, axis=None, **more: np.sum(a != 0, axis, **more),
    np.linalg.norm: _norm,
    np.linalg.det: determinant.det,
    np.linalg.slogdet: determinant.slogdet,
    np.asarray: _numbers,
    np.astype: _astype,
    np.full_like: _full_like,
    np.ones_like: lambda a, *args, **kwargs: _full_like(a, 1, *args, **kwargs),
    np.zeros_like: lambda a, *args, **kwargs: _full_like(a, 0, *args, **kwargs),
    np.empty_like: lambda a, *args, **kwargs: _full_like(a, 0, *args, **kwargs),
    np.iscomplexobj: lambda x: any(getattr(own, "kind", "") == "complex" for own in x.flat),
    **{f: _each(f) for f in (np.real, np.imag, np.angle, np.nan_to_num, np.emath.sqrt)},
    **{f: FUNCTIONS[f] for f in (np.where, np.select, np.piecewise, np.clip, np.sinc)},
    **{f: FUNCTIONS[f] for f in (np.polyval, np.interp, np.round, np.around, np.isclose)},
    **{f: partial(_needs_an_order, f.__name__) for f in (np.argsort, np.argmin, np.argmax)},
    **{
        f: partial(_no_inverse, f.__name__)
        for f in (np.linalg.inv, np.linalg.solve, np.linalg.eigh, np.linalg.eigvalsh)
    },
}
ARRAY_FUNCTIONS.update(_RULES)
