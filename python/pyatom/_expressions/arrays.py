"""An array of tracers, such as the x of every particle."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .refusals import refusal

# Filled by `array_rules`: for each method of a ufunc, such as "reduce", and for the functions
# whose own code would need the values. Any other function runs as it is, on the tracers.
METHODS: dict[str, Callable[..., Any]] = {}
ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {}


def traced_array(value: Any) -> Any:
    """Make an array of objects a `TracedArray`, also within a list, and one of numbers plain."""
    if type(value) in (list, tuple):
        return type(value)(map(traced_array, value))
    if type(value) not in (np.ndarray, TracedArray):
        return value
    if value.dtype != object:
        return np.asarray(value)
    return value.view(TracedArray) if value.ndim else np.asarray(value)[()]


def call_function(function: Any, args: Any, kwargs: Any) -> Any:
    """Call one of NumPy's functions on arguments that hold tracers."""
    own = ARRAY_FUNCTIONS.get(function) or function._implementation  # noqa: SLF001
    return traced_array(own(*args, **kwargs))


def _known(key: Any) -> Any:
    """Return an index as plain numbers, if it does not depend on the point."""
    if isinstance(key, tuple):
        return tuple(map(_known, key))
    if getattr(key, "dtype", None) != np.dtype(object):
        return key
    if (numbers := ARRAY_FUNCTIONS[np.asarray](key)).dtype == object:
        raise refusal(
            "Selecting by a value that depends on the coordinates",
            "write np.where(condition, a, 0), or take the pairs with np.triu_indices",
        )
    return numbers


class TracedArray(np.ndarray):
    """NumPy's own array of objects, on which comparisons and reductions are recorded too."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method not in METHODS:
            raise refusal(f"{ufunc.__name__}.{method}", "write it with a sum over an axis")
        (out, *_), where = options.pop("out", (None,)), options.get("where", True)
        result = traced_array(METHODS[method](ufunc, *inputs, **options))
        if out is None:
            return result
        if method == "__call__" and where is not True:
            result = np.where(where, result, out)
        return METHODS["out"](out, result)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return call_function(function, args, kwargs)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_known(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, TracedArray) and key.shape == self.shape and not np.ndim(value):
            key, value = ..., np.where(key, value, self)
        super().__setitem__(_known(key), value)

    @property
    def real(self) -> Any:
        """The real parts, as a copy."""
        return np.real(self)

    @real.setter
    def real(self, value: Any) -> None:
        self[...] = value + 1j * self.imag if np.iscomplexobj(self) else value

    @property
    def imag(self) -> Any:
        """The imaginary parts, as a copy."""
        return np.imag(self)

    @imag.setter
    def imag(self, value: Any) -> None:
        self[...] = self.real + 1j * value

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        """Return the same values as another kind."""
        return ARRAY_FUNCTIONS[np.astype](self, dtype)

    def sort(self, axis: Any = -1, *_: Any, **__: Any) -> None:
        """Sort in place."""
        self[...] = np.sort(self, axis)
