from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyatom._engine.task import Task
from pyatom._expressions import Node

_Floats: TypeAlias = NDArray[np.float64]
_Advanced: TypeAlias = tuple[_Floats, _Floats, NDArray[np.uint64], Batch | None]
_Driven: TypeAlias = tuple[Tape, int, list[list[float]], float, list[int], list[float], list[float]]
_ClockTapes: TypeAlias = tuple[
    Tape | None, Tape | None, Tape | None, list[tuple[bool, Tape]], float | None, float
]

VERSION: str
OPTIMISED: bool
KERNEL_VERSION: int
HISTOGRAM_STRIDE: int
BLOCK_STEPS: int
TOTALS: list[str]
COLUMNS: list[str]

def cores() -> int: ...
def memory() -> int: ...
def jit() -> bool: ...
def simd() -> str: ...
def available_simd() -> list[str]: ...
def normals(seed: int, trajectory: int, steps: int) -> _Floats: ...
def discard_noise(steps: int) -> int: ...
def assemble(
    inputs: Sequence[Node], stages: Sequence[Sequence[Node]]
) -> tuple[NDArray[np.uint32], list[int], list[int], list[Node], list[Node], list[Node]]: ...

class Batch:
    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]: ...
    def __reduce__(self) -> tuple[type[dict[str, _Floats]], tuple[dict[str, _Floats]]]: ...

class PartialWavePropagator:
    def __init__(
        self, radii: _Floats, couplings: _Floats, hamiltonian: _Floats, overlap: _Floats, dt: float
    ) -> None: ...

class PartialWaveEvolution:
    def __init__(self, propagator: PartialWavePropagator, psi: _Floats, threads: int) -> None: ...
    def advance(self, fields: _Floats) -> None: ...
    def psi(self) -> NDArray[np.complex128]: ...
    def on_angles(self, scales: _Floats, harmonics: _Floats) -> NDArray[np.complex128]: ...

class Orbital:
    @staticmethod
    def hydrogen(n: int, l: int, m: int, charge: float) -> Orbital: ...
    @staticmethod
    def tabulated(
        momentum: tuple[int, int],
        energy: float,
        nodes: Sequence[float],
        table: tuple[float, int, _Floats],
        length: float,
        size: float,
    ) -> Orbital: ...
    def radial_nodes(self) -> list[float]: ...
    def polar_nodes(self) -> list[float]: ...
    def extent(self) -> float: ...
    def radial(self, r: _Floats) -> _Floats: ...
    def polar(self, theta: _Floats) -> _Floats: ...
    def potential(self, r: _Floats) -> _Floats: ...

class Wave:
    def __init__(self, terms: Sequence[tuple[Orbital, complex]]) -> None: ...
    def derivatives(self, events: _Floats) -> NDArray[np.complex128]: ...
    def is_real(self) -> bool: ...

class Sampler:
    def __init__(self, wave: Wave) -> None: ...
    def draw(self, seed: int, first: int, end: int) -> _Floats: ...

class Kernel:
    def __init__(
        self,
        wave: Wave,
        stepper: str,
        dt: float,
        caps: Sequence[float],
        diffusion: float,
        radial_noise: bool,
    ) -> None: ...
    @property
    def layout(self) -> list[str]: ...
    @property
    def totals(self) -> list[str]: ...
    @property
    def columns(self) -> list[str]: ...
    def start(self, starts: _Floats) -> _Floats: ...
    def advance(self, task: Task) -> _Advanced: ...
    def merging(self, task: Task, poll: Callable[[], None]) -> int | None: ...
    def advance_in_stretches(
        self, task: Task, merging: int, poll: Callable[[], None]
    ) -> tuple[_Advanced, bool]: ...

class Frame:
    def __init__(
        self,
        axes: Sequence[tuple[float, float, int, str]],
        values: _Floats,
        factor: complex,
        single: bool,
        threads: int,
    ) -> None: ...
    def squared_moduli(self) -> _Floats: ...

class Field:
    def __init__(self, frames: Sequence[Frame], times: Sequence[float]) -> None: ...

class Tape:
    MAX_TABLE_ENTRIES: int
    MAX_ROWS: int
    MAX_INSTRUCTIONS: int
    MAX_REGISTERS: int
    @staticmethod
    def operations() -> list[tuple[str, str]]: ...
    def __init__(
        self,
        inputs: int,
        code: bytes,
        constants: bytes,
        tables: Sequence[bytes],
        stages: Sequence[tuple[int, Sequence[int]]],
    ) -> None: ...
    def work(self) -> int: ...
    def bind(self, fields: Sequence[Field]) -> Tape: ...
    def evaluate(
        self, points: bytes, count: int, stages: int, simd: str | None = None
    ) -> _Floats: ...

class SplitOperator:
    def __init__(
        self,
        blocks: Sequence[tuple[Sequence[Sequence[int]], Sequence[tuple[int, float]]]],
        dt: float,
        sweeps: Sequence[tuple[int, bool, _Floats, _Floats]],
        potential: _Floats,
        damping: Sequence[Sequence[float]],
        driven: _Driven | None,
        single: bool = False,
    ) -> None: ...
    def advance(
        self,
        psi: NDArray[np.complex128],
        first: int,
        steps: int,
        threads: int,
        poll: Callable[[], None],
    ) -> None: ...

class Program:
    def __init__(self, tape: Tape, counters: int, rule: str, size: Sequence[float]) -> None: ...

class Recorder:
    def __init__(
        self,
        program: Program,
        dt: float,
        columns: Tape,
        column_names: Sequence[str],
        coordinates: Tape,
        pooling: tuple[int, Sequence[float], bool, int],
        clocks: _ClockTapes | None,
    ) -> None: ...
    def bind(self, fields: Sequence[Field]) -> Recorder: ...
    def advance(
        self, task: Task, poll: Callable[[], None]
    ) -> tuple[_Floats, NDArray[np.uint64], Batch | None]: ...
