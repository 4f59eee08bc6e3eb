"""The tracer: the value that a traced function gets in place of an array of numbers.

Each tracer is one number. An array of them is a `TracedArray`, and `broadcast` takes any rule to
those.
"""

from __future__ import annotations

import numbers
import operator
import sys
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial, partialmethod
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .arrays import call_function, traced_array
from .complex import Complex
from .graph import Graph, Node
from .quantities import CALL, in_atomic_units
from .refusals import ONE_POINT, TABULATE, conversion, refusal
from .scaled import Scaled

Kind = Literal["bool", "real", "complex"]
Bits = tuple[Node, Node]

# Filled by the modules that define them. A ufunc's rule takes one `Traced` for each operand.
UFUNCS: dict[str, Callable[..., Traced]] = {}
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
# Each can hold the values of those before it.
_KINDS = ("bool", "real", "complex")
_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
# Their operands must have one dimension.
_HOMOGENEOUS = frozenset({"add", "subtract", "minimum", "maximum", *_COMPARISONS})
_OWN_PARAMETER = f"give each coordinate its own parameter; {ONE_POINT}"
_REDUCTIONS = ("sum", "prod", "mean", "std", "max", "min", "dot", "cumsum", "any", "all")


def lift(value: Any, graph: Graph) -> Traced:
    """Return a number, or anything else that a formula may hold, as a traced value."""
    if type(value) not in _SIMPLE:
        value = in_atomic_units(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Traced):
        graph.node(value.graph.zero)
        return value
    if isinstance(value, bool | np.bool_):
        return Traced(Scaled.of(float(value), graph), "bool")
    if isinstance(value, int) and value.bit_length() > 1000:
        return Traced(Scaled.exact(Fraction(value), graph), "real")
    if isinstance(value, float | int | numbers.Real):
        return Traced(Scaled.of(float(value), graph), "real")
    if isinstance(value, numbers.Number) or getattr(value, "is_number", False) is True:
        number = complex(value)
        is_complex = isinstance(value, complex | np.complexfloating) or number.imag
        re, im = np.signbit([number.real, number.imag]).tolist()
        signs = SignBits(lambda: (graph.constant(re), graph.constant(im)))
        return Traced(Scaled.of(number, graph), "complex" if is_complex else "real", signs)
    raise refusal(f"A value of type {type(value).__name__}", "use plain numbers, in atomic units")


def boxed(value: Any) -> Any:
    """Return an array of objects, in which NumPy no longer sees a traced value's own methods."""
    return np.array(value.copy() if isinstance(value, Traced) else value, dtype=object)


def leaves(values: Any) -> Iterator[Any]:
    """Yield the values, and in place of any list or array of objects what it holds."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from leaves(value)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            yield from leaves(value.flat)
        else:
            yield value


def graph_of(*values: Any) -> Graph | None:
    """Return the graph of the first traced value among the values, or inside arrays and lists."""
    return next((leaf.graph for leaf in leaves(values) if isinstance(leaf, Traced)), None)


def broadcast(rule: Callable[..., Any], *operands: Any, outputs: int = 1) -> Any:
    """Apply a rule to traced values and numbers, or to each element of arrays of them."""
    graph = graph_of(*operands) or CALL.get().graph
    assert graph is not None

    def apply(*values: Any) -> Any:
        return rule(*[lift(value, graph) for value in values])

    operands = in_atomic_units(operands)
    if not any(isinstance(operand, np.ndarray | list | tuple) for operand in operands):
        return apply(*operands)
    return traced_array(np.frompyfunc(apply, len(operands), outputs)(*map(boxed, operands)))


def apply_ufunc(name: str, *operands: Any, outputs: int = 1) -> Any:
    if name in _HOMOGENEOUS:
        known = (one.dimension for one in operands if isinstance(one, Traced))
        operands = in_atomic_units(operands, next(known, None))
    return broadcast(UFUNCS[name], *operands, outputs=outputs)


class SignBits(NamedTuple):
    """The conditions that the real and imaginary parts have a minus sign, even where they are 0."""

    find: Callable[[], Bits]  # few are ever needed, so they are lazy
    depth: int = 0  # the number of operations that they were followed through


class _Shape(tuple[int, ...]):
    """The shape of a single number, which also serves code that reads the length of an array."""

    def __getitem__(self, key: Any) -> Any:
        return 1 if key in (0, -1) else super().__getitem__(key)


class Traced(NDArrayOperatorsMixin):
    """A tracer, which records what is done to it, and stands for an array's value at one point.

    Its operators call NumPy's ufuncs, which come back to `__array_ufunc__`.

    Attributes
    ----------
    dimension
        That of an argument of the function, such as "length". Results of arithmetic have none.
    sign_bits
        Those of a complex value, where they are known.
    """

    __slots__ = ("_in_array", "dimension", "graph", "kind", "scaled", "sign_bits")
    ndim, dtype = 0, np.dtype(object)

    def __init__(self, scaled: Scaled, kind: Kind, sign_bits: SignBits | None = None) -> None:
        self.scaled, self.kind, self.sign_bits, self.graph = scaled, kind, sign_bits, scaled.graph
        self.dimension: str | None = None
        self._in_array = False

    @staticmethod
    def of(
        re: Node, kind: Kind = "real", im: Node | None = None, exponent: Node | float = 0
    ) -> Traced:
        """Return the tracer of a condition, or of (re + i im) exp(exponent)."""
        mantissa = Complex(re, re.graph.zero if im is None else im)
        return Traced(Scaled(mantissa, Complex.of(exponent, re.graph)), kind)

    def node(self, operation: str) -> Node:
        """Return the plain value, for an operation that takes only real ones."""
        value = self.scaled.value()
        if self.kind == "complex" and not value.im.equals(0):
            raise refusal(f"{operation} of a complex value", "take np.real or np.abs of it first")
        return value.re

    def constant(self, role: str) -> float:
        """Return the real number that this value must be."""
        number = self.scaled.number()
        if number is None or number.imag:
            raise refusal(f"A {role} that varies or is complex", "give a real number")
        return number.real

    def assign(self, value: Any) -> None:
        """Overwrite the value, under every name that it has."""
        new = lift(value, self.graph)
        if _KINDS.index(new.kind) > _KINDS.index(self.kind):
            new = new.astype(bool if self.kind == "bool" else float)
        self.scaled, self.sign_bits, self.dimension = new.scaled, new.sign_bits, None
        self.graph.has_updates = True

    fill = assign

    def updated(self, result: Any) -> Any:
        """Return what `a += b` leaves in `a`, having written it in place wherever NumPy would."""
        self.graph.has_updates = True
        # NumPy copies a value into an array, while an array of objects holds this very tracer.
        is_copied = self._in_array or self.graph.has_particles
        if is_copied or not isinstance(result, Traced) or result.kind != self.kind:
            return result
        self.assign(result)
        return self

    @property
    def size(self) -> int:
        """One. `check_trace` then makes sure that the result does not depend on it."""
        self.graph.has_sizes = True
        return 1

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a single number."""
        self.graph.has_sizes = True
        return _Shape()

    @property
    def real(self) -> Traced:
        """The real part, as a view."""
        return _Part(self, 1) if self.kind == "complex" else self

    @real.setter
    def real(self, value: Any) -> None:
        self.real.assign(value)

    @property
    def imag(self) -> Traced:
        """The imaginary part, as a view."""
        return _Part(self, 1j) if self.kind == "complex" else lift(0, self.graph)

    @imag.setter
    def imag(self, value: Any) -> None:
        self.imag.assign(value)

    def astype(self, dtype: Any, copy: bool = True) -> Traced:
        """Return the same value as another kind."""
        kind = np.dtype(dtype).kind
        if kind == "O" or (kind, self.kind) in (("c", "complex"), ("f", "real")):
            return self.copy() if copy else self
        if kind == "c":
            return Traced(self.scaled, "complex")
        result: Traced = self != 0 if kind == "b" else Traced(self.real.scaled, "real")
        return UFUNCS["trunc"](result) if kind in "iu" and self.kind != "bool" else result

    def copy(self, *_: Any) -> Traced:
        """Return a tracer of the same value, which later updates of this one leave alone."""
        return Traced(self.scaled, self.kind, self.sign_bits)

    flatten = __copy__ = __deepcopy__ = copy

    def ravel(self) -> Traced:
        """Return the tracer itself, since it stands for one point."""
        return self

    squeeze = ravel

    def reshape(self, *shape: Any) -> Any:
        """Return the tracer itself, or an array that holds it if the shape has several axes."""
        array = boxed(self).reshape(*shape)
        return array if array.ndim > 1 else self

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """Limit the value, as `np.clip` does."""
        return FUNCTIONS[np.clip](self, min, max)

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, a ufunc calls each element's method of the same name.
        if (ufunc := "conjugate" if name == "conj" else name) in UFUNCS:
            return partial(apply_ufunc, ufunc, self)
        if name in _REDUCTIONS and self.graph.has_particles:
            return getattr(_as_array(self), name)
        advice = f". {ONE_POINT.capitalize()}" if name in _REDUCTIONS else ""
        raise AttributeError(
            f"a coordinate stands for one number in atomic units, and has no .{name}{advice}"
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        self._in_array = self.graph.has_arrays = True
        array = np.empty((), object)
        array[()] = self
        return array

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name not in UFUNCS:
            raise refusal(name, TABULATE)
        if method == "__call__" and not options and all(type(x) in _SIMPLE for x in inputs):
            # Nearly every operation comes this way, and needs no search for arrays and units.
            return UFUNCS[name](*[lift(x, self.graph) for x in inputs])
        (out, *_), dtype = options.pop("out", (None,)), options.pop("dtype", None)
        mask = options.pop("where", True) if out is not None else True
        if method not in ("__call__", "outer"):
            raise refusal(f"{name}.{method}", ONE_POINT)
        if options:
            what = f"{name} with {', '.join(options)}="
            raise refusal(what, "call it plainly on each value, and choose with np.where")
        result = apply_ufunc(name, *inputs, outputs=ufunc.nout)
        if mask is not True:
            result = FUNCTIONS[np.where](mask, result, out)
        if isinstance(out, Traced) or (out is not None and out.dtype == object):
            out[...] = result
            return out
        if out is not None:
            # An array of floats cannot hold it, but `array += x` goes on with what is returned.
            self.graph.has_updates = self.graph.lost_update = True
        return result.astype(dtype) if dtype and isinstance(result, Traced) else result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in FUNCTIONS and self.graph.has_particles:
            arrays = [_as_array(own) if isinstance(own, Traced) else own for own in args]
            return call_function(function, arrays, kwargs)
        if function not in FUNCTIONS:
            raise refusal(f"{function.__module__}.{function.__name__}", ONE_POINT)
        return FUNCTIONS[function](*args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Traced) and key.kind == "bool":
            # What is done to it counts only where the mask holds, when it is assigned through that.
            return self.copy()
        keys = key if isinstance(key, tuple) else (key,)
        if not all(k is None or _is_whole(k) for k in keys):
            raise refusal("Indexing a coordinate", _OWN_PARAMETER)
        if not any(k is None for k in keys):
            return self
        return traced_array(boxed(self).reshape([1] * sum(k is not Ellipsis for k in keys)))

    def __setitem__(self, key: Any, value: Any) -> None:
        masked = isinstance(key, Traced) and key.kind == "bool"
        if not (masked or _is_whole(key)):
            raise refusal("Assigning through an index", "write np.where(mask, new, old)")
        self.assign(FUNCTIONS[np.where](key, value, self) if masked else value)

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> NoReturn:
        raise refusal("Looping over a coordinate", _OWN_PARAMETER)

    def __bool__(self) -> bool:
        if (number := self.scaled.number()) is not None:
            return bool(number)
        raise refusal(
            "An `if` on a coordinate (or `and`, `or`, `not`, `a < x < b`, `min`, `max`, or a "
            "comparison of a whole vector)",
            "write np.where(condition, a, b), &, |, ~, np.minimum or np.maximum on each value",
        )

    def __float__(self) -> NoReturn:
        raise conversion(sys._getframe(1))  # noqa: SLF001

    __int__ = __complex__ = __float__

    def __round__(self, digits: int = 0) -> Any:
        return FUNCTIONS[np.round](self, digits)

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<traced {self.kind} value>"


class _Part(Traced):
    """A view of the real or the imaginary part of a complex tracer, by its unit 1 or 1j."""

    __slots__ = ("_unit", "_whole")

    def __init__(self, whole: Traced, unit: complex) -> None:
        self._whole, self._unit, self.graph = whole, unit, whole.graph
        self.kind, self.sign_bits, self.dimension, self._in_array = "real", None, None, False

    @property
    def scaled(self) -> Scaled:
        whole = self._whole.scaled
        mantissa, exponent = (whole if self._unit == 1 else whole * -1j).polar()
        return Scaled(Complex.of(mantissa.re, whole.graph), exponent)

    @scaled.setter
    def scaled(self, value: Scaled) -> None:
        other = 1j if self._unit == 1 else 1
        kept = _Part(self._whole, other).scaled * other
        self._whole.assign(Traced(kept + value * self._unit, "complex"))


def _as_array(value: Traced) -> Any:
    """Return a `TracedArray` with no axes."""
    return traced_array(boxed(value)[None]).reshape(())


def _is_whole(key: Any) -> bool:
    return key is Ellipsis or (isinstance(key, slice) and key == slice(None))


def _in_place(plain: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, other: self.updated(plain(self, other))


# The operands that are neither arrays nor quantities.
_SIMPLE = frozenset({Traced, float, int, complex, np.float64})
# `a += b` may change the kind of a, which the mixin's `out=a` may not.
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    setattr(Traced, f"__i{_name}__", _in_place(getattr(operator, f"__{_name}__")))
# `math.floor` and its kin look for a method of the class.
for _name in ("floor", "ceil", "trunc"):
    setattr(Traced, f"__{_name}__", partialmethod(getattr(np, _name)))
