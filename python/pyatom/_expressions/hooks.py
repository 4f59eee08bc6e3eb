"""Hooks into the callables of other libraries that NumPy's dispatch does not reach.

They are in place while any thread calls a user's function, and the last to end removes them. A hook
passes every ordinary call on to the original. NumPy's `array` and its kin are never replaced: only
the thread that needs stand-ins is handed them, when it looks them up.
"""

import dis
import inspect
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial, reduce, wraps
from importlib import import_module
from itertools import product
from types import CodeType, FrameType, FunctionType, ModuleType, TracebackType
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pyatom._base.dimensioned import has_unit

from . import array_rules, determinant, functions, orthogonal, special, splines
from .quantities import CALL, Call, converted_call
from .refusals import package_of
from .traced import Traced, graph_of, leaves

# A hook takes the original callable and then the arguments of the call.
Hook = Callable[..., Any]
# Each with its classes of quantities and of units.
UNIT_LIBRARIES = {
    "unyt": ("unyt_array", "Unit"),
    "astropy.units": ("Quantity", "UnitBase"),
    "pint": ("Quantity", "Unit"),
}
# An array on the left of an operator calls a ufunc, and defers only to a unit's +, −, * and /.
_QUANTITY_METHODS = (
    "array_ufunc array_function add sub mul truediv floordiv mod pow matmul lt le gt ge eq ne "
    "iadd isub imul itruediv ifloordiv imod ipow radd rsub rmul rtruediv"
)
_SCIPY = ("scipy.interpolate", "scipy.special", "scipy.linalg", "scipy.spatial.distance")
_LIBRARIES = ("numpy.linalg", *_SCIPY, "numba", *UNIT_LIBRARIES)
_NOT_THE_USER = ("numpy", "scipy", "pyatom", "astropy", "unyt", "pint", "numba")
_ARRAY_MAKERS = ("zeros", "ones", "empty", "full", "array", "asarray", "asanyarray", "atleast_1d")
_ON_LISTS = ("min", "max", "amin", "amax", "sort", "any", "all")
_LOOKUPS = ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
_CONNECTIVES = {"logical_and", "logical_or"}
_SPLINE_BUILDERS = (
    *("CubicSpline", "CubicHermiteSpline", "PchipInterpolator", "Akima1DInterpolator", "interp1d"),
    *("UnivariateSpline", "InterpolatedUnivariateSpline", "LSQUnivariateSpline"),
)

# The lock guards the rest: the calls under way, what has hooks, and how to remove them.
_lock = threading.Lock()
_calls: list[Call] = []
_hooked: set[object] = set()
_undo = ExitStack()


def _set(owner: Any, name: str, value: Any) -> None:
    """Set an attribute until the hooks are removed."""
    inherited = isinstance(owner, type) and name not in vars(owner)
    if hasattr(owner, name) and not inherited:
        _undo.callback(setattr, owner, name, getattr(owner, name))
    else:
        _undo.callback(delattr, owner, name)
    setattr(owner, name, value)


@cache
def _stand_in(method: Callable[..., Any], hook: Hook) -> Callable[..., Any]:
    return wraps(method)(lambda *args, **kwargs: hook(method, *args, **kwargs))


@cache
def _new_body(function: Any, code: CodeType, hook: Hook) -> dict[str, Any]:
    """Return the attributes that hook a Python function, under any name that it was imported as."""
    scope, defaults, cells = function.__globals__, function.__defaults__, function.__closure__
    original = FunctionType(code, scope, None, defaults, cells)
    original.__kwdefaults__ = keywords = function.__kwdefaults__
    # The new code must close over as many variables as the old.
    names = ", ".join(code.co_freevars)
    maker = eval(f"lambda {names}: lambda *a, _hook, **k: (_hook(*a, **k), [{names}])[0]")
    return {
        "__signature__": inspect.signature(function),
        "__kwdefaults__": {**(keywords or {}), "_hook": partial(hook, original)},
        "__code__": maker(*code.co_freevars).__code__,
    }


def _if_traced(rule: Callable[..., Any]) -> Hook:
    """Return the hook that sends calls with a traced argument to a rule."""
    return lambda original, *args, **kwargs: (
        rule if graph_of(*args, *kwargs.values()) else original
    )(*args, **kwargs)


def _with_plain_numbers(original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Convert the quantities from which a user's function builds a spline, as SciPy drops units."""
    return (partial(converted_call, original) if any(CALL.get()) else original)(*args, **kwargs)


def _quantity_method(name: str, original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Turn a quantity into a number where it meets a value in atomic units."""
    graph, makes_arrays = CALL.get()
    if graph:
        graph.has_quantities = True
    if any(isinstance(arg, Traced) for arg in args):
        # The tracer's own method then does it.
        return NotImplemented
    meets_array = (
        makes_arrays
        and not graph
        and package_of(sys._getframe(2)) not in _NOT_THE_USER  # noqa: SLF001
        and any(isinstance(v, np.ndarray | np.generic) and not has_unit(v) for v in leaves(args))
    )
    if not (meets_array or graph_of(*args, *kwargs.values())):
        return original(*args, **kwargs)
    if name == "__array_function__":
        return converted_call(args[1], *args[3], **args[4])
    if name == "__array_ufunc__":
        return converted_call(getattr(args[1], args[2]), *args[3:], **kwargs)
    return converted_call(getattr(NDArrayOperatorsMixin, name.replace("__i", "__")), *args)


def python_function(function: Any) -> Any:
    """Return the Python function behind one that numba compiled, and any other unchanged."""
    return getattr(getattr(function, "_dispatcher", function), "py_func", function)


def _call_uncompiled(function: Any, *args: Any, **kwargs: Any) -> Any:
    # A compiled ufunc works on single numbers, which no update in place can reach.
    if hasattr(function, "_dispatcher"):
        args = tuple(arg.copy() if isinstance(arg, Traced) else arg for arg in args)
    return python_function(function)(*args, **kwargs)


def _is_users_lookup(frame: FrameType) -> bool:
    """Say whether a user's own line is reading an attribute.

    Compiled code has no frame, so its caller's shows a call. It must get true arrays of floats.
    """
    instruction = dis.opname[frame.f_code.co_code[frame.f_lasti]]
    return instruction in _LOOKUPS and package_of(frame) not in _NOT_THE_USER


class _NumPy(ModuleType):
    """The class of the module `numpy` while a user's function needs to make special arrays."""

    def __getattribute__(self, name: str) -> Any:
        # Not `super()`: another thread may have given the module its own class back by now.
        found = ModuleType.__getattribute__(self, name)
        wanted = name in (*_ARRAY_MAKERS, *_ON_LISTS) and CALL.get().makes_arrays
        if wanted and _is_users_lookup(sys._getframe(1)):  # noqa: SLF001
            return partial(functions.on_lists if name in _ON_LISTS else functions.make_array, found)
        return found

    def __reduce__(self) -> Any:
        # cloudpickle knows a module only by its exact class.
        return import_module, ("numpy",)


@cache
def _hooks(library: str) -> dict[Any, Hook]:
    """Return the hook for each function of a library, and each pair of a class and a method."""
    # Importing waits for any thread that is still loading it.
    module, hooks = import_module(library), dict[Any, Hook]()
    match library:
        case "numpy.linalg":
            hooks[module.det.__wrapped__] = _if_traced(determinant.det)
            hooks[module.slogdet.__wrapped__] = _if_traced(determinant.slogdet)
        case "scipy.linalg":
            hooks[module.det] = _if_traced(determinant.det)
        case "scipy.spatial.distance":
            hooks[module.pdist] = _if_traced(array_rules.pdist)
        case "scipy.interpolate":
            for name in ("PPoly", "BPoly", "BSpline", "UnivariateSpline"):
                hooks[getattr(module, name), "__call__"] = _if_traced(splines.call_spline)
            hooks[module.interp1d, "__call__"] = _if_traced(splines.call_interp1d)
            hooks[module.splev] = _if_traced(splines.call_splev)
            for name in _SPLINE_BUILDERS:
                hooks[getattr(module, name), "__init__"] = _with_plain_numbers
            for name in ("make_interp_spline", "make_splrep", "make_lsq_spline", "splrep"):
                hooks[getattr(module, name)] = _with_plain_numbers
        case "scipy.special":
            hooks[type(module.sph_harm_y), "__call__"] = _if_traced(orthogonal.call_legendre)
            for kind in "jyik":
                rule = partial(special.spherical_bessel, kind)
                hooks[getattr(module, f"spherical_{kind}n")] = _if_traced(rule)
        case "numba":
            for path, name in (("core.dispatcher", "Dispatcher"), ("np.ufunc.dufunc", "DUFunc")):
                if owner := getattr(sys.modules.get(f"numba.{path}"), name, None):
                    hooks[owner, "__call__"] = _if_traced(_call_uncompiled)
        case _:
            for kind, method in product(UNIT_LIBRARIES[library], _QUANTITY_METHODS.split()):
                owner, name = getattr(module, kind), f"__{method}__"
                if any(vars(base).get(name) for base in owner.__mro__[:-1]):
                    hooks[owner, name] = partial(_quantity_method, name)
    return hooks


def _hook_library(library: str) -> None:
    for target, hook in _hooks(library).items():
        if isinstance(target, tuple):
            owner, name = target
            _set(owner, name, _stand_in(getattr(owner, name), hook))
        else:
            for name, value in _new_body(target, target.__code__, hook).items():
                _set(target, name, value)


def _hook_sympy(namespace: dict[str, Any]) -> None:
    """Let the lambdified function with these globals join conditions, which it does by `reduce`."""

    def joined(ufunc: np.ufunc, values: Any) -> Any:
        return reduce(ufunc, values) if graph_of(values) else ufunc.reduce(values)

    for name in _CONNECTIVES & namespace.keys():
        _undo.callback(namespace.__setitem__, name, ufunc := namespace[name])
        stand_in: Any = partial(ufunc)
        stand_in.reduce = partial(joined, ufunc)
        namespace[name] = stand_in


def install(failure: TracebackType | None = None) -> set[object]:
    """Hook the libraries that are loaded, as importing takes longer than a trace, and name them.

    A lambdified function may be called from anywhere, and shows itself in a `failure`.
    """
    libraries = filter(sys.modules.get, _LIBRARIES)
    wanted: dict[object, Callable[[], None]] = {x: partial(_hook_library, x) for x in libraries}
    if CALL.get().makes_arrays:
        wanted["numpy"] = partial(_set, np, "__class__", _NumPy)
    for frame, _ in traceback.walk_tb(failure):
        code = frame.f_code
        if code.co_filename.startswith("<lambdifygenerated") and _CONNECTIVES & set(code.co_names):
            wanted[id(frame.f_globals)] = partial(_hook_sympy, frame.f_globals)
    with _lock:
        for key in wanted.keys() - _hooked:
            wanted[key]()
            _hooked.add(key)
    return set(wanted)


@contextmanager
def during(call: Call) -> Iterator[None]:
    """Mark this thread as calling a user's function, and keep all hooks in place until it ends."""
    with _lock:
        _calls.append(call)
    token = CALL.set(call)
    try:
        yield
    finally:
        CALL.reset(token)
        with _lock:
            _calls.remove(call)
            if not _calls:
                _hooked.clear()
                _undo.close()
