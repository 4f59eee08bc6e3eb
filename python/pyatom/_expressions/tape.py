"""A compiled formula: plain arrays that the core has checked."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom import _core

from . import real
from .graph import INSTRUCTIONS, Node
from .refusals import TraceError
from .rules import OPERATIONS

Arrays = dict[str, NDArray[Any]]
# The arrays of a tape, in the order of its digest. All but two hold integers.
_FIELDS = "inputs code constants tables table_sizes stage_ends outputs output_counts"
_TYPES = dict.fromkeys(_FIELDS.split(), "<u4") | {"constants": "<f8", "tables": "<f8"}
# Each instruction as an expression. The core fuses operations, and has variants for a constant.
MEANINGS: dict[str, Callable[..., Node]] = {
    **{name: operation.build for name, operation in OPERATIONS.items()},
    "constant": lambda a: a,
    "shift": Node.__add__,
    "scale": Node.__mul__,
    "over": Node.__truediv__,
    **dict.fromkeys(["affine", "scale_add", "mul_add", "mul_shift"], lambda a, b, c: a * b + c),
    "mul_sub": lambda a, b, c: a * b - c,
    "sub_mul": lambda a, b, c: c - a * b,
    **dict.fromkeys(["scale_mul", "mul_mul"], lambda a, b, c: a * (b * c)),
    **dict.fromkeys(["scale_mul_add", "scale_mul_shift"], lambda a, b, c, d: a * (b * c) + d),
    **dict.fromkeys(["blend", "dot"], lambda a, b, c, d: a * b + c * d),
    "cross": lambda a, b, c, d: a * b - c * d,
    "add_add": lambda a, b, c: a + (b + c),
    "pick": lambda a, b, c, d: real.where(a < b, c, d),
    "sincos": real.sin,
}


def _sealed(arrays: Mapping[str, Any]) -> Arrays:
    """Return read-only copies of a tape's arrays, in their stored types, with their digest."""
    own, digest = {}, hashlib.sha256()
    for name, kind in _TYPES.items():
        content = np.asarray(arrays[name]).astype(kind).tobytes()
        own[name] = np.frombuffer(content, kind)
        digest.update(f"{name} {len(own[name])} ".encode() + content)
    return own | {"digest": np.frombuffer(digest.digest(), np.uint8)}


def _split(values: NDArray[Any], sizes: NDArray[Any]) -> list[NDArray[Any]]:
    edges = [0, *accumulate(sizes.tolist())]
    if edges[-1] != len(values):
        raise ValueError("its arrays have the wrong lengths")
    return [values[start:end] for start, end in pairwise(edges)]


class Tape:
    """A straight-line program from real inputs to real outputs, in stages that run in turn.

    Build one with `compile`, or from what `to_arrays` gave. Arrays that were altered raise
    `ValueError`.

    Attributes
    ----------
    core
        What a kernel takes.
    inputs, outputs
        The number of inputs, and of outputs in each stage.
    operations
        The number of instructions in each stage.
    work
        The instructions in all, with each factorisation as those that it would take.
    digest
        A SHA-256 of the contents, in hexadecimal.
    """

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        try:
            with np.errstate(invalid="ignore"):
                self._arrays = own = _sealed(arrays)
            if not all(np.array_equal(own[name], arrays[name], equal_nan=True) for name in own):
                raise ValueError("its checksum does not match")
            self._tables = _split(own["tables"], own["table_sizes"])
            self._outputs = [r.tolist() for r in _split(own["outputs"], own["output_counts"])]
            stages = list(zip(own["stage_ends"].tolist(), self._outputs, strict=True))
            self.inputs: int = own["inputs"].item()
            code = own["code"].reshape(-1, 6).tobytes()
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            reason = f"it has no {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"the tape is damaged: {reason}") from None
        self.outputs = tuple(map(len, self._outputs))
        self.operations: tuple[int, ...] = tuple(np.diff(own["stage_ends"], prepend=0).tolist())
        self.digest = own["digest"].tobytes().hex()
        tables = [table.tobytes() for table in self._tables]
        self.core = _core.Tape(self.inputs, code, own["constants"].tobytes(), tables, stages)
        self.work: int = self.core.work()

    @classmethod
    def compile(cls, inputs: Sequence[Node], *stages: Sequence[Node | float]) -> Tape:
        """Return the tape that takes these inputs of a graph, and gives each stage's outputs."""
        if not inputs or len(set(inputs)) < len(inputs) or any(x.op != "input" for x in inputs):
            raise ValueError("a tape takes one or more distinct inputs of a graph")
        graph = inputs[0].graph
        nodes = [[graph.node(output) for output in stage] for stage in stages]
        code, ends, outputs, constants, tables, angles = _core.assemble(inputs, nodes)
        rows = code.reshape(-1, 6)
        if (
            len(rows) > _core.Tape.MAX_INSTRUCTIONS
            or (rows[:, 1] >= _core.Tape.MAX_REGISTERS).any()
        ):
            raise TraceError(
                "the formula is too large, with its derivatives and conditions: a step may take "
                f"{_core.Tape.MAX_INSTRUCTIONS:,} operations, and keep "
                f"{_core.Tape.MAX_REGISTERS:,} numbers at a time"
            )
        # The order of nodes decides that of sums, so later expressions must find these there.
        for angle in angles:
            graph.make("sin", angle), graph.make("cos", angle)
        entries = [graph.tables[node] for node in tables]
        arrays = {
            "inputs": [len(inputs)],
            "code": code,
            "constants": [node.value for node in constants],
            "tables": np.concatenate([[], *entries]),
            "table_sizes": [len(table) for table in entries],
            "stage_ends": ends,
            "outputs": outputs,
            "output_counts": [len(stage) for stage in stages],
        }
        return cls(_sealed(arrays))

    def bind(self, fields: Sequence[_core.Field]) -> Tape:
        """Return the same tape, with the fields that it looks up. They are not stored with it."""
        if not fields:
            return self
        bound = object.__new__(Tape)
        vars(bound).update(vars(self), core=self.core.bind(fields))
        return bound

    def to_arrays(self) -> Arrays:
        """Return the tape as flat arrays of numbers, for `np.savez`."""
        return dict(self._arrays)

    def evaluate(
        self, points: ArrayLike, stages: int | None = None, *, simd: str | None = None
    ) -> NDArray[np.float64]:
        """Return the outputs of the first stages, side by side, at points (..., inputs)."""
        array = np.asarray(points, "<f8")
        if array.shape[-1:] != (self.inputs,):
            raise ValueError(f"points must have the shape (..., {self.inputs}), not {array.shape}")
        stages = len(self.outputs) if stages is None else stages
        values = self.core.evaluate(array.tobytes(), math.prod(array.shape[:-1]), stages, simd)
        return values.reshape(*array.shape[:-1], sum(self.outputs[:stages]))

    def __call__(self, *inputs: Node) -> list[Node]:
        """Return the outputs of every stage, as expressions in the given inputs."""
        if len(inputs) != self.inputs or not inputs:
            raise ValueError(f"the tape takes {self.inputs} inputs, not {len(inputs)}")
        graph = inputs[0].graph
        registers = dict(enumerate(inputs))
        constants = dict(enumerate(map(graph.constant, self._arrays["constants"].tolist())))
        tables = dict(enumerate(map(graph.table, self._tables)))
        pools = {"r": registers, "k": constants, "t": tables, "s": tables}
        entries: list[Node] = []
        for number, out, *places in self._arrays["code"].reshape(-1, 6).tolist():
            name, kinds = INSTRUCTIONS[number]
            if name == "entry":
                entries.append(registers[places[0]])
                continue
            operands = [pools[k][p] for k, p in zip(kinds, places, strict=False) if k != "w"]
            registers[out], entries = MEANINGS[name](*operands, *entries), []
            if name == "sincos":
                registers[places[1]] = real.cos(*operands)
        return [registers[output] for stage in self._outputs for output in stage]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tape) and self.digest == other.digest

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    def __reduce__(self) -> tuple[type[Tape], tuple[Arrays]]:
        return Tape, (self.to_arrays(),)
