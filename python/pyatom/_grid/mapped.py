"""Views of memory maps, which are pickled as the name of their file and not as their contents."""

import mmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


def memory_map_of(array: NDArray[Any]) -> np.memmap[Any, Any] | None:
    """Return the memory map of which an array is a view, if its file holds the same values."""
    whole: Any = array
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    mapped = isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap)
    return whole if mapped and whole.filename and whole.mode != "c" else None


class MappedView(NamedTuple):
    """Where in a file an array lies."""

    filename: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: str

    @classmethod
    def of(cls, array: NDArray[Any]) -> "MappedView | None":
        """Return the place of an array, if it is a view of a memory map."""
        if (whole := memory_map_of(array)) is None:
            return None
        offset = whole.offset + array.ctypes.data - whole.ctypes.data
        return cls(str(whole.filename), offset, array.shape, array.strides, array.dtype.str)

    def open(self) -> NDArray[Any]:
        """Map the file again."""
        whole = np.memmap(self.filename, np.uint8, "r")
        return np.ndarray(self.shape, self.dtype, whole, self.offset, self.strides)
