"""Frames in a memory map, whose file may be missing or may change while they are in use."""

import mmap
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray


def memory_map_of(array: NDArray[Any]) -> np.memmap[Any, Any] | None:
    """Return the memory map of which an array is a view, if its file holds the same values."""
    whole: Any = array
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    mapped = isinstance(whole, np.memmap) and isinstance(whole.base, mmap.mmap)
    return whole if mapped and whole.filename and whole.mode != "c" else None


def require_whole_file(array: NDArray[Any]) -> None:
    """Refuse a memory map whose file has been cut short, since reading it would raise SIGBUS."""
    whole: Any = memory_map_of(array)
    if whole is not None and whole.base.size() < whole.offset + whole.nbytes:
        raise _changed(str(whole.filename))


def _changed(filename: str) -> ValueError:
    return ValueError(
        f"the file {filename} no longer holds the frames from which this Grid was made: make the "
        "Grid again, and leave the file alone meanwhile or load it without mmap_mode"
    )


class MappedFrames:
    """A view of a memory map. It is pickled as a place in a file, and a checksum for each frame."""

    def __init__(self, array: NDArray[Any], whole: np.memmap[Any, Any]) -> None:
        self._array: NDArray[Any] | None = array
        self._filename = str(whole.filename)
        self._offset = whole.offset + array.ctypes.data - whole.ctypes.data
        self._end = whole.offset + whole.nbytes
        self._layout = array.shape, array.dtype.str, array.strides
        self._checksums = np.array([zlib.crc32(frame.copy().data) for frame in array], np.uint32)

    def __getstate__(self) -> dict[str, Any]:
        # The file is opened at the first read, since an error in unpickling would break a pool.
        return vars(self) | {"_array": None}

    def _opened(self) -> NDArray[Any]:
        if self._array is None:
            try:
                whole = np.memmap(self._filename, np.uint8, "r", shape=self._end)
            except OSError as error:
                raise ValueError(
                    f"this process cannot open {self._filename}, which holds the frames of a Grid "
                    f"({error.strerror}): give every worker that file, or load it without mmap_mode"
                ) from None
            except ValueError:
                raise _changed(self._filename) from None
            shape, dtype, strides = self._layout
            self._array = np.ndarray(shape, dtype, whole, self._offset, strides)
        require_whole_file(self._array)
        return self._array

    def __getitem__(self, index: int) -> NDArray[Any]:
        frame: NDArray[Any] = self._opened()[index].copy()
        if zlib.crc32(frame.data) != self._checksums[index]:
            raise _changed(self._filename)
        return frame

    def whole(self) -> NDArray[Any]:
        """Return the view itself, once every frame has been checked."""
        for index in range(len(self._checksums)):
            self[index]
        return self._opened()
