"""Hooks into the callables of other libraries that NumPy's dispatch does not reach.

While any trace runs, each is replaced by a stand-in. That passes every ordinary call on to the
original, so other threads see no difference, and the last trace to end puts the original back.
"""

import operator
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial, reduce, wraps
from importlib import import_module
from types import FunctionType
from typing import Any

import numpy as np

from pyatom._base import dimensioned

from . import functions, orthogonal, special, splines
from .quantities import TRACING, AtomicArray, converted_call, in_atomic_units
from .traced import Traced, boxed, graph_of, lift

# A hook takes the original callable and then the arguments of the call.
Hook = Callable[..., Any]
_UNIT_LIBRARIES = ("unyt", "astropy.units", "pint")
_LIBRARIES = ("scipy.interpolate", "scipy.special", "scipy.linalg", "numba", *_UNIT_LIBRARIES)
_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul")
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_NOT_THE_USER = ("numpy.", "scipy.", "pyatom.", "astropy.", "unyt.", "pint.", "numba.")
_TRACED_ARRAYS = ContextVar("whether new arrays hold traced values", default=False)
_PLAIN_ARRAYS = ContextVar("whether plain arrays are in atomic units", default=False)
_ARRAY_MAKERS = ("zeros", "ones", "empty", "full", "array", "asarray", "asanyarray", "atleast_1d")
_SPLINE_BUILDERS = (
    *("CubicSpline", "CubicHermiteSpline", "PchipInterpolator", "Akima1DInterpolator", "interp1d"),
    *("UnivariateSpline", "InterpolatedUnivariateSpline", "LSQUnivariateSpline"),
)

_lock = threading.Lock()
_users: dict[object, tuple[int, Callable[[], None]]] = {}


@contextmanager
def _shared(key: object, install: Callable[[], Callable[[], None]]) -> Iterator[None]:
    """Run `install` for the first user of a key, and what it returned after the last."""
    with _lock:
        count, undo = _users.get(key) or (0, install())
        _users[key] = count + 1, undo
    try:
        yield
    finally:
        with _lock:
            count, undo = _users.pop(key)
            if count > 1:
                _users[key] = count - 1, undo
            else:
                undo()


def _replace_attribute(owner: Any, name: str, hook: Hook) -> Callable[[], None]:
    original, own = getattr(owner, name), name in vars(owner)

    @wraps(original)
    def stand_in(*args: Any, **kwargs: Any) -> Any:
        return hook(original, *args, **kwargs)

    setattr(owner, name, stand_in)
    return lambda: setattr(owner, name, original) if own else delattr(owner, name)


def _replace_body(function: Any, hook: Hook) -> Callable[[], None]:
    """Replace a Python function's code, which reaches it under any name that it was imported as."""
    code, keywords = function.__code__, function.__kwdefaults__
    original = FunctionType(
        code, function.__globals__, None, function.__defaults__, function.__closure__
    )
    original.__kwdefaults__ = keywords
    # The new code must close over as many variables as the old.
    cells, scope = ", ".join(code.co_freevars), dict[str, Any]()
    exec(f"f = lambda {cells}: lambda *a, _hook, **k: (_hook(*a, **k), [{cells}])[0]", scope)
    function.__kwdefaults__ = {**(keywords or {}), "_hook": partial(hook, original)}
    function.__code__ = scope["f"](*code.co_freevars).__code__

    def undo() -> None:
        function.__code__, function.__kwdefaults__ = code, keywords

    return undo


def _if_traced(rule: Callable[..., Any]) -> Hook:
    """Return the hook that sends calls with a traced argument to a rule."""
    return lambda original, *args, **kwargs: (
        rule if graph_of(*args, *kwargs.values()) else original
    )(*args, **kwargs)


def _with_plain_numbers(original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Convert the quantities from which a traced function builds a spline, as SciPy drops units."""
    if TRACING.get() or _PLAIN_ARRAYS.get():
        return converted_call(original, *args, **kwargs)
    return original(*args, **kwargs)


def _operate(name: str, step: int, quantity: Any, other: Any) -> Any:
    comparable = name in ("add", "sub", *_COMPARISONS) and isinstance(other, Traced)
    operands = in_atomic_units((quantity, other), other.dimension if comparable else None)
    return getattr(operator, name)(*operands[::step])


def _holds_plain_array(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_plain_array, value))
    return isinstance(value, np.ndarray | np.generic) and not dimensioned.has_unit(value)


def _if_meeting_a_coordinate(rule: Callable[..., Any]) -> Hook:
    """Return the hook that sends a quantity to a rule if it meets a value in atomic units."""

    def hook(original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        if graph := TRACING.get():
            graph.has_quantities = True
        meets = graph_of(*args, *kwargs.values()) or (
            _PLAIN_ARRAYS.get() and _called_by_the_user() and _holds_plain_array(args)
        )
        return (rule if meets else original)(*args, **kwargs)

    return hook


def _called_by_the_user() -> bool:
    """Say whether the user's own code called the stand-in whose hook asks."""
    caller = sys._getframe(3).f_globals.get("__name__", "")  # noqa: SLF001
    return not str(caller).startswith(_NOT_THE_USER)


def _quantity_hooks(owner: type) -> Iterator[tuple[Any, str, Hook]]:
    """Yield the hooks that turn a quantity into a number when it meets a traced value."""
    rules: dict[str, Callable[..., Any]] = {
        "__array_ufunc__": lambda _, ufunc, method, *args, **kwargs: converted_call(
            getattr(ufunc, method), *args, **kwargs
        ),
        "__array_function__": lambda _, function, types, args, kwargs: converted_call(
            function, *args, **kwargs
        ),
    }
    rules |= {f"__{name}__": partial(_operate, name, 1) for name in (*_ARITHMETIC, *_COMPARISONS)}
    rules |= {f"__i{name}__": partial(_operate, name, 1) for name in _ARITHMETIC}
    rules |= {f"__r{name}__": partial(_operate, name, -1) for name in _ARITHMETIC}
    for name, rule in rules.items():
        if any(vars(base).get(name) for base in owner.__mro__[:-1]):
            yield owner, name, _if_meeting_a_coordinate(rule)


def python_function(function: Any) -> Any:
    """Return the Python function behind one that numba compiled, and any other unchanged."""
    return getattr(getattr(function, "_dispatcher", function), "py_func", function)


def _call_uncompiled(function: Any, *args: Any, **kwargs: Any) -> Any:
    # A compiled ufunc works on single numbers, which no update in place can reach.
    if hasattr(function, "_dispatcher"):
        args = tuple(arg.copy() if isinstance(arg, Traced) else arg for arg in args)
    return python_function(function)(*args, **kwargs)


def loaded_libraries() -> list[str]:
    """Return the libraries with hooks that are loaded. Importing would take longer than a trace."""
    return [name for name in _LIBRARIES if sys.modules.get(name)]


def quantities_exist() -> bool:
    """Say whether a library of units is loaded."""
    return any(map(sys.modules.get, _UNIT_LIBRARIES))


def _hooks(library: str) -> Iterator[tuple[Any, str | None, Hook]]:
    """Yield a class and the name of its method, or a function and None, with the hook for it."""
    # Importing waits for any thread that is still loading it.
    module = import_module(library)
    match library:
        case "numpy.linalg":
            yield module.det.__wrapped__, None, _if_traced(functions.determinant)
        case "scipy.linalg":
            yield module.det, None, _if_traced(functions.determinant)
        case "scipy.interpolate":
            for owner, rule in {
                module.PPoly: splines.call_piecewise,
                module.BPoly: splines.call_piecewise,
                module.BSpline: splines.call_b_spline,
                module.UnivariateSpline: splines.call_univariate,
                module.interp1d: splines.call_interp1d,
            }.items():
                yield owner, "__call__", _if_traced(rule)
            yield module.splev, None, _if_traced(splines.call_splev)
            for name in _SPLINE_BUILDERS:
                yield getattr(module, name), "__init__", _with_plain_numbers
            for name in ("make_interp_spline", "make_splrep", "make_lsq_spline", "splrep"):
                yield getattr(module, name), None, _with_plain_numbers
        case "scipy.special":
            yield type(module.sph_harm_y), "__call__", _if_traced(orthogonal.call_multi_ufunc)
            for kind in "jyik":
                hook = _if_traced(partial(special.spherical_bessel, kind))
                yield getattr(module, f"spherical_{kind}n"), None, hook
        case "numba":
            for path, name in (("core.dispatcher", "Dispatcher"), ("np.ufunc.dufunc", "DUFunc")):
                owner = getattr(sys.modules.get(f"numba.{path}"), name, None)
                if owner is not None:
                    yield owner, "__call__", _if_traced(_call_uncompiled)
        case _:
            for name in ("Quantity", "unyt_array", "UnitBase", "Unit"):
                if isinstance(owner := getattr(module, name, None), type):
                    yield from _quantity_hooks(owner)


@contextmanager
def _installed(hooks: Iterable[tuple[Any, str | None, Hook]]) -> Iterator[None]:
    with ExitStack() as stack:
        for owner, name, hook in hooks:
            install = (
                partial(_replace_attribute, owner, name, hook)
                if name
                else partial(_replace_body, owner, hook)
            )
            stack.enter_context(_shared((owner, name), install))
        yield


def libraries_diverted() -> AbstractContextManager[None]:
    """Return the context in which NumPy and the other loaded libraries take traced values."""
    libraries = ("numpy.linalg", *loaded_libraries())
    return _installed(hook for library in libraries for hook in _hooks(library))


def _make_array(original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Make an array that can hold traced values, where the user's code asks for one of floats."""
    graph = TRACING.get() if _TRACED_ARRAYS.get() else None
    if not ((graph or _PLAIN_ARRAYS.get()) and _called_by_the_user()):
        return original(*args, **kwargs)
    # NumPy would drop the units. Where it is given one whole quantity, that is what was meant.
    if original.__name__ == "full" or (args and isinstance(args[0], list | tuple)):
        args, kwargs = in_atomic_units(args), {k: in_atomic_units(v) for k, v in kwargs.items()}
    if graph is None:
        array = original(*args, **kwargs)
        return array.view(AtomicArray) if type(array) is np.ndarray else array
    if original.__name__ in ("zeros", "ones", "empty", "full"):
        array = (np.zeros if original.__name__ == "empty" else original)(*args, **kwargs)
        if array.dtype.kind not in "fc":
            return array
        if array.shape in ((), (1,)):
            return lift(array, graph)
        return np.frompyfunc(partial(lift, graph=graph), 1, 1)(array)
    if not (args and graph_of(args[0])):
        return original(*args, **kwargs)
    dtype = kwargs.get("dtype", args[1] if len(args) > 1 else None) or object
    if isinstance(args[0], Traced):
        return args[0].astype(dtype, copy=original.__name__ == "array")
    return np.frompyfunc(lambda item: lift(item, graph).astype(dtype), 1, 1)(boxed(args[0]))


@contextmanager
def arrays_diverted() -> Iterator[None]:
    """Let `np.zeros`, `np.asarray(x, dtype=float)` and the like give traced values."""
    token = _TRACED_ARRAYS.set(True)
    try:
        with _installed((np, name, _make_array) for name in _ARRAY_MAKERS):
            yield
    finally:
        _TRACED_ARRAYS.reset(token)


@contextmanager
def quantities_converted() -> Iterator[None]:
    """Convert a quantity to atomic units where it meets one of NumPy's arrays or numbers."""
    token = _PLAIN_ARRAYS.set(True)
    try:
        with libraries_diverted(), _installed((np, name, _make_array) for name in _ARRAY_MAKERS):
            yield
    finally:
        _PLAIN_ARRAYS.reset(token)


class _Connective:
    """A stand-in for `logical_and` or `logical_or`, whose `reduce` SymPy calls on conditions."""

    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._ufunc(*args, **kwargs)

    def reduce(self, values: Any) -> Any:
        return reduce(self._ufunc, values) if graph_of(values) else self._ufunc.reduce(values)


@contextmanager
def sympy_diverted(namespace: dict[str, Any]) -> Iterator[None]:
    """Let the lambdified function with these globals join traced conditions."""

    def install() -> Callable[[], None]:
        before: dict[str, Any] = {
            n: namespace[n] for n in ("logical_and", "logical_or") if n in namespace
        }
        namespace.update({name: _Connective(ufunc) for name, ufunc in before.items()})
        return lambda: namespace.update(before)

    with _shared(id(namespace), install):
        yield
