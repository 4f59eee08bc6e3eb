"""Sources: what makes the frames of a wavefunction on a grid, or reads them from an array."""

import abc
import hashlib
import json
import math
import mmap
import zlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._solvers.grid.box import GHOSTS, GridAxis
from pyatom._solvers.refinement import as_notes

Complexes = NDArray[np.complex128]
# All that a solver needs to carry on from a frame, bit for bit.
Snapshot = dict[str, NDArray[Any]]
# JSON, and the arrays that are stored beside it.
Description = tuple[dict[str, Any], dict[str, NDArray[Any]]]


def as_pairs(values: Any) -> Floats:
    """Return complex numbers as the core and the stored arrays hold them."""
    return np.ascontiguousarray(values, np.complex128).view(np.float64)


def digest_of(described: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> str:
    """Return the SHA-256 of a description."""
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        # A slab at a time, as the array may be a memory map that is larger than memory.
        for slab in array if array.ndim > 1 and array.size > 2**16 * len(array) else [array]:
            digest.update(np.ascontiguousarray(slab).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


class Solver(Protocol):
    """What steps ψ from one frame to the next, with the same bits on any number of threads."""

    def advance(self) -> None:
        """Go on to the next frame."""

    def values(self) -> Complexes:
        """Return ψ as [component, *point]. The next `advance` may overwrite it."""

    def snapshot(self) -> Snapshot:
        """Return a copy of the solver's state."""


class Source(abc.ABC):
    """ψ on a uniform grid, at one time or at four or more. It never changes, and can be pickled.

    Between frames ψ is interpolated by cubic polynomials, once `phases` has been taken out of it.
    A part of ψ whose energy lies ω from the rate of that phase then errs by 0.023 (ωΔt)⁴.
    """

    axes: tuple[GridAxis, ...]
    components: int
    times: Floats
    # θ at each frame, such that ψ exp(iθ) changes slowly.
    phases: Floats
    # The solver's time step, if it takes any.
    dt: float | None = None
    # Whether ψ has kinks or cusps, and so has energy in the grid's shortest waves.
    kinked: bool = False
    # Whether an absorber is so strong, for the solver's step, that short waves linger within it.
    stiff: bool = False
    # The errors that are past the tolerance at any time.
    notes: tuple[Note, ...] = ()
    # The threads on which its frames are made, if it was given a number and no run gives another.
    threads: int | None = None

    def solver(self, index: int, snapshot: Snapshot | None, threads: int) -> Solver:
        """Return a solver that stands at a frame. The first frame needs no snapshot."""
        raise NotImplementedError("frames that already exist have no solver")

    @abc.abstractmethod
    def describe(self) -> Description:
        """Return all that is needed to rebuild the source. Its "kind" says who reads it back."""

    @property
    def lifetime(self) -> tuple[float, float]:
        """The first and the last time at which ψ is known."""
        times = self.times
        return (float(times[0]), float(times[-1])) if len(times) > 1 else (-math.inf, math.inf)

    @cached_property
    def usual_interval(self) -> float:
        """The time between frames that half of their whole span has or exceeds."""
        if not len(intervals := np.diff(self.times)):
            return 0.0
        return float(np.quantile(intervals, 0.5, weights=intervals, method="inverted_cdf"))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a frame's values."""
        return (self.components, *(axis.points for axis in self.axes))

    @property
    def single(self) -> bool:
        """Whether splines are held in single precision, which halves the traffic of large ones."""
        return len(self.times) > 1 and len(self.axes) > 1

    @property
    def frame_bytes(self) -> int:
        """The memory that the spline of one frame takes."""
        padded = math.prod(axis.points + 2 * GHOSTS for axis in self.axes)
        return self.components * padded * (8 if self.single else 16)

    @cached_property
    def digest(self) -> str:
        """What identifies the source in any process."""
        described, arrays = self.describe()
        described.pop("faults", None)
        return digest_of(described, arrays)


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


class _MappedFrames:
    """A view of a memory map, whose file may change. It is pickled as a place and checksums."""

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


class ArraySource(Source):
    """Frames that already exist, as an array [time, component, *point] of any type and layout.

    The values are multiplied by `scale` as they are read, and by any of the `amplitudes` of the
    frames. If some frames of the array are passed over, `kept` holds the indices of the others.
    """

    def __init__(
        self,
        values: NDArray[Any],
        axes: Iterable[GridAxis],
        times: Floats | None = None,
        phases: Floats | None = None,
        scale: float = 1.0,
        notes: Iterable[Note] = (),
        kept: NDArray[np.int64] | None = None,
        amplitudes: Floats | None = None,
    ) -> None:
        whole = memory_map_of(values)
        self._frames = values if whole is None else _MappedFrames(values, whole)
        self.axes, self.scale, self.notes, self._kept = tuple(axes), scale, tuple(notes), kept
        self.components, self._amplitudes = values.shape[1], amplitudes
        self.times = np.zeros(1) if times is None else times
        self.phases = np.zeros(len(self.times)) if phases is None else phases
        count = len(values if kept is None else kept)
        if (count, *values.shape[1:]) != (len(self.times), *self.shape):
            raise ValueError("the frames do not fit their axes and times")

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "ArraySource":
        """Undo `describe`."""
        axes = map(GridAxis.read, described["axes"])
        times, phases, notes = arrays["times"], arrays["phases"], as_notes(described["faults"])
        scale = float(described["scale"])
        optional = arrays.get("kept"), arrays.get("amplitudes")
        return cls(arrays["values"], axes, times, phases, scale, notes, *optional)

    @property
    def array(self) -> NDArray[Any]:
        """All the values, as they were given."""
        return self._frames.whole() if isinstance(self._frames, _MappedFrames) else self._frames

    def frame(self, index: int) -> Complexes:
        """Return ψ at a frame, as [component, *point]."""
        given = self._frames[index if self._kept is None else self._kept[index]]
        values = np.array(given, np.complex128, order="C")
        values *= self.scale * (1 if self._amplitudes is None else self._amplitudes[index])
        return values

    def describe(self) -> Description:
        described = {"kind": "array", "axes": list(map(list, self.axes)), "scale": self.scale}
        described["faults"] = [note.text for note in self.notes]
        arrays = {"values": self.array, "times": self.times, "phases": self.phases}
        optional: dict[str, Any] = {"kept": self._kept, "amplitudes": self._amplitudes}
        return described, arrays | {key: own for key, own in optional.items() if own is not None}
