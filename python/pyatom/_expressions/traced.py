"""The tracer: the value that a traced function gets in place of an array of numbers."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any, Literal, NoReturn

import numpy as np

from .complex import Complex
from .errors import refusal
from .graph import Graph, Node
from .quantities import in_atomic_units
from .refusals import ONE_POINT, TABULATE, conversion
from .scaled import Scaled

Kind = Literal["bool", "real", "complex"]

# Filled by the modules that define them. A ufunc's rule takes one `Traced` for each operand.
UFUNCS: dict[str, Callable[..., Traced]] = {}
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
# Each can hold the values of those before it.
_KINDS = ("bool", "real", "complex")
# Their operands must have one dimension.
_HOMOGENEOUS = frozenset(
    {"add", "subtract", "less", "less_equal", "greater", "greater_equal", "minimum", "maximum"}
)
_REDUCTIONS = ("sum", "prod", "mean", "std", "max", "min", "dot", "cumsum", "any", "all")


def lift(value: Any, graph: Graph) -> Traced:
    """Return a number, or anything else that a formula may hold, as a traced value."""
    if not isinstance(value, Traced | float | int):
        value = in_atomic_units(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Traced):
        graph.node(value.scaled.graph.zero)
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
        result = Traced(Scaled.of(number, graph), "complex" if is_complex else "real")
        re, im = np.signbit([number.real, number.imag]).tolist()
        result.sign_bits = SignBits(lambda: (graph.constant(re), graph.constant(im)))
        return result
    raise refusal(f"A value of type {type(value).__name__}", "use plain numbers, in atomic units")


def boxed(value: Any) -> Any:
    """Return an array of objects, in which NumPy no longer sees a traced value's own methods."""
    return np.array(value.copy() if isinstance(value, Traced) else value, dtype=object)


def graph_of(*values: Any) -> Graph | None:
    """Return the graph of the first traced value among the values, or inside arrays and lists."""
    stack = list(values)
    while stack:
        value = stack.pop()
        if isinstance(value, Traced):
            return value.scaled.graph
        if isinstance(value, list | tuple):
            stack.extend(value)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            stack.extend(value.flat)
    return None


def broadcast(rule: Callable[..., Any], *operands: Any, outputs: int = 1) -> Any:
    """Apply a rule to traced values and numbers, or to each element of arrays of them."""
    graph = graph_of(*operands)
    assert graph is not None

    def apply(*values: Any) -> Any:
        return rule(*[lift(value, graph) for value in values])

    operands = in_atomic_units(operands)
    if not any(isinstance(operand, np.ndarray | list | tuple) for operand in operands):
        return apply(*operands)
    return np.frompyfunc(apply, len(operands), outputs)(*map(boxed, operands))


def _apply(name: str, *operands: Any, outputs: int = 1) -> Any:
    if name in _HOMOGENEOUS:
        known = (one.dimension for one in operands if isinstance(one, Traced))
        operands = in_atomic_units(operands, next(known, None))
    return broadcast(UFUNCS[name], *operands, outputs=outputs)


def _operator(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Traced, *others: Any) -> Any:
        if all(isinstance(other, Traced | float | int) for other in others):
            operands = self, *[lift(other, self.scaled.graph) for other in others]
            return UFUNCS[name](*(operands[::-1] if reflected else operands))
        return _apply(name, *((*others, self) if reflected else (self, *others)))

    return method


def _both(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name), _operator(name, reflected=True)


def _in_place(name: str) -> Callable[..., Any]:
    plain = _operator(name)
    return lambda self, other: self.updated(plain(self, other))


class SignBits:
    """The conditions that the real and imaginary parts have a minus sign, even where they are 0.

    The sign of a zero picks the side of a branch cut. Few are ever needed, so they are lazy.
    """

    def __init__(self, find: Callable[[], tuple[Node, Node]], depth: int = 0) -> None:
        self.find, self.depth = cache(find), depth


class _Shape(tuple[int, ...]):
    """The shape of a single number, which also serves code that reads the length of an array."""

    def __getitem__(self, key: Any) -> Any:
        return 1 if key in (0, -1) else super().__getitem__(key)


class Traced:
    """A tracer, which records what is done to it, and stands for an array's value at one point.

    Attributes
    ----------
    dimension
        That of an argument of the function, such as "length". Results of arithmetic have none.
    sign_bits
        Set where a part of a complex value is always 0, and the sign of that zero is known.
    """

    __slots__ = ("_in_array", "dimension", "kind", "scaled", "sign_bits")
    ndim, dtype = 0, np.dtype(object)

    def __init__(self, scaled: Scaled, kind: Kind, sign_bits: SignBits | None = None) -> None:
        self.scaled, self.kind, self.sign_bits = scaled, kind, sign_bits
        self.dimension: str | None = None
        self._in_array = False

    @staticmethod
    def of(node: Node, kind: Kind = "real") -> Traced:
        """Return the tracer of a real expression or a condition."""
        return Traced(Scaled.of(node, node.graph), kind)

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
        new = lift(value, self.scaled.graph)
        if _KINDS.index(new.kind) > _KINDS.index(self.kind):
            new = new.astype(bool if self.kind == "bool" else float)
        self.scaled, self.sign_bits, self.dimension = new.scaled, new.sign_bits, None
        self.scaled.graph.has_updates = True

    def updated(self, result: Any) -> Any:
        """Return what `a += b` leaves in `a`, having written it in place wherever NumPy would."""
        self.scaled.graph.has_updates = True
        # NumPy copies a value into an array, while an array of objects holds this very tracer.
        if self._in_array or not isinstance(result, Traced) or result.kind != self.kind:
            return result
        self.assign(result)
        return self

    __add__, __radd__ = _both("add")
    __sub__, __rsub__ = _both("subtract")
    __mul__, __rmul__ = _both("multiply")
    __truediv__, __rtruediv__ = _both("divide")
    __floordiv__, __rfloordiv__ = _both("floor_divide")
    __mod__, __rmod__ = _both("remainder")
    __pow__, __rpow__ = _both("power")
    __and__, __rand__ = _both("bitwise_and")
    __or__, __ror__ = _both("bitwise_or")
    __xor__, __rxor__ = _both("bitwise_xor")
    __iadd__, __isub__, __imul__ = _in_place("add"), _in_place("subtract"), _in_place("multiply")
    __itruediv__, __ifloordiv__ = _in_place("divide"), _in_place("floor_divide")
    __imod__, __ipow__ = _in_place("remainder"), _in_place("power")
    __iand__, __ior__ = _in_place("bitwise_and"), _in_place("bitwise_or")
    __ixor__ = _in_place("bitwise_xor")
    __lt__, __gt__ = _both("less")
    __le__, __ge__ = _both("less_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("invert")
    __floor__, __ceil__, __trunc__ = _operator("floor"), _operator("ceil"), _operator("trunc")
    conj = _operator("conjugate")

    @property
    def size(self) -> int:
        """One. `check_trace` then makes sure that the result does not depend on it."""
        self.scaled.graph.has_sizes = True
        return 1

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a single number."""
        self.scaled.graph.has_sizes = True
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
        return _Part(self, 1j) if self.kind == "complex" else lift(0, self.scaled.graph)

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

    def fill(self, value: Any) -> None:
        """Overwrite the value, as `ndarray.fill` does."""
        self.assign(value)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """Limit the value, as `np.clip` does."""
        return FUNCTIONS[np.clip](self, min, max)

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, a ufunc calls each element's method of the same name.
        if name in UFUNCS:
            return lambda *others: _apply(name, self, *others)
        advice = f". {ONE_POINT.capitalize()}" if name in _REDUCTIONS else ""
        raise AttributeError(
            f"a coordinate stands for one number in atomic units, and has no .{name}{advice}"
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        self._in_array = self.scaled.graph.has_arrays = True
        array = np.empty((), object)
        array[()] = self
        return array

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name not in UFUNCS:
            raise refusal(name, TABULATE)
        (out, *_), dtype = options.pop("out", (None,)), options.pop("dtype", None)
        mask = options.pop("where", True) if out is not None else True
        if method not in ("__call__", "outer"):
            raise refusal(f"{name}.{method}", ONE_POINT)
        if options:
            raise refusal(
                f"{name} with {', '.join(options)}=",
                "call it plainly on each value, and choose with np.where",
            )
        result = _apply(name, *inputs, outputs=ufunc.nout)
        if mask is not True:
            result = FUNCTIONS[np.where](mask, result, out)
        if isinstance(out, Traced) or (out is not None and out.dtype == object):
            out[...] = result
            return out
        if out is not None:
            # An array of floats cannot hold it, but `array += x` goes on with what is returned.
            self.scaled.graph.has_updates = self.scaled.graph.lost_update = True
        return result.astype(dtype) if dtype and isinstance(result, Traced) else result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in FUNCTIONS:
            raise refusal(f"{function.__module__}.{function.__name__}", ONE_POINT)
        return FUNCTIONS[function](*args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Traced) and key.kind == "bool":
            # What is done to it counts only where the mask holds, when it is assigned through that.
            return self.copy()
        keys = key if isinstance(key, tuple) else (key,)
        if not all(k is None or k is Ellipsis or _is_whole(k) for k in keys):
            raise refusal(
                "Indexing a coordinate", f"give each coordinate its own parameter; {ONE_POINT}"
            )
        if not any(k is None for k in keys):
            return self
        return boxed(self).reshape([1] * sum(k is not Ellipsis for k in keys))

    def __setitem__(self, key: Any, value: Any) -> None:
        masked = isinstance(key, Traced) and key.kind == "bool"
        if not (masked or key is Ellipsis or _is_whole(key)):
            raise refusal("Assigning through an index", "write np.where(mask, new, old)")
        self.assign(FUNCTIONS[np.where](key, value, self) if masked else value)

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> NoReturn:
        raise refusal(
            "Looping over a coordinate", f"give each coordinate its own parameter; {ONE_POINT}"
        )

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

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return f"<traced {self.kind} value>"


class _Part(Traced):
    """A view of the real or the imaginary part of a complex tracer, by its unit 1 or 1j."""

    __slots__ = ("_unit", "_whole")

    def __init__(self, whole: Traced, unit: complex) -> None:
        self._whole, self._unit = whole, unit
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


def _is_whole(key: Any) -> bool:
    return isinstance(key, slice) and key == slice(None)
