"""A compiled formula: plain arrays that the core has checked."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom import _core

from . import real
from .graph import Node
from .instruction_set import OPERATIONS
from .instructions import MEANINGS

_FIELDS = {
    "inputs": "<u4",
    "code": "<u4",
    "constants": "<f8",
    "tables": "<f8",
    "table_sizes": "<u4",
    "stage_ends": "<u4",
    "outputs": "<u4",
    "output_counts": "<u4",
}


def _damaged(reason: str) -> ValueError:
    return ValueError(f"the tape is damaged: {reason}")


def _field(arrays: Mapping[str, Any], name: str) -> NDArray[Any]:
    """Return a read-only copy of one of a tape's arrays, which must convert without loss."""
    if name not in arrays:
        raise _damaged(f"it has no {name}")
    try:
        given = np.asarray(arrays[name])
        with np.errstate(invalid="ignore"):
            array = given.astype(_FIELDS[name]) if given.dtype.kind in "iuf" else None
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim != 1 or not np.array_equal(array, given, equal_nan=True):
        raise _damaged(f"its {name} are not a list of the right kind of number")
    array.flags.writeable = False
    return array


def _split(values: NDArray[Any], sizes: NDArray[Any], name: str) -> list[NDArray[Any]]:
    edges = [0, *accumulate(sizes.tolist())]
    if edges[-1] != len(values):
        raise _damaged(f"its {name} are not as many as it says")
    return [values[start:end] for start, end in pairwise(edges)]


def _digest(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    digest = hashlib.sha256()
    for name in _FIELDS:
        digest.update(f"{name} {len(arrays[name])} ".encode() + arrays[name].tobytes())
    return digest.digest()


def _assemble(inputs: Sequence[Node], stages: Sequence[Sequence[Node]]) -> dict[str, Any]:
    code, ends, outputs, constants, tables, angles = _core.assemble(inputs, stages)
    graph = inputs[0].graph
    # The order of nodes decides that of sums, so later expressions must find these in the graph.
    for angle in angles:
        graph.make("sin", angle), graph.make("cos", angle)
    entries = [graph.tables[node] for node in tables]
    return {
        "inputs": [len(inputs)],
        "code": code,
        "constants": [node.value for node in constants],
        "tables": np.concatenate([[], *entries]),
        "table_sizes": [len(table) for table in entries],
        "stage_ends": ends,
        "outputs": outputs,
        "output_counts": [len(stage) for stage in stages],
    }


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
    digest
        A SHA-256 of the contents, in hexadecimal.
    """

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        if not isinstance(arrays, Mapping):
            raise _damaged("it is not a set of named arrays")
        self._arrays = own = {name: _field(arrays, name) for name in _FIELDS}
        digest = _digest(own)
        if "digest" not in arrays or not np.array_equal(arrays["digest"], list(digest)):
            raise _damaged("its checksum does not match")
        ends = own["stage_ends"].tolist()
        if (
            len(own["inputs"]) != 1
            or len(own["code"]) % 6
            or len(ends) != len(own["output_counts"])
        ):
            raise _damaged("its arrays have the wrong lengths")
        self._tables = _split(own["tables"], own["table_sizes"], "table entries")
        self._outputs = [
            r.tolist() for r in _split(own["outputs"], own["output_counts"], "outputs")
        ]
        self.inputs = int(own["inputs"][0])
        self.outputs = tuple(len(registers) for registers in self._outputs)
        self.operations = tuple(end - start for start, end in pairwise([0, *ends]))
        self.digest = digest.hex()
        self.core = _core.Tape(
            self.inputs,
            own["code"].tobytes(),
            own["constants"].tobytes(),
            [table.tobytes() for table in self._tables],
            list(zip(ends, self._outputs, strict=True)),
        )

    @classmethod
    def compile(cls, inputs: Sequence[Node], *stages: Sequence[Node | float]) -> Tape:
        """Return the tape that takes these inputs of a graph, and gives each stage's outputs."""
        if not inputs or len(set(inputs)) < len(inputs) or any(x.op != "input" for x in inputs):
            raise ValueError("a tape takes one or more distinct inputs of a graph")
        nodes = [[inputs[0].graph.node(output) for output in stage] for stage in stages]
        arrays = _assemble(inputs, nodes)
        own = {name: _field(arrays, name) for name in _FIELDS}
        return cls({**own, "digest": list(_digest(own))})

    def bind(self, fields: Sequence[_core.Field]) -> Tape:
        """Return the same tape, with the fields that it looks up. They are not stored with it."""
        if not fields:
            return self
        bound = object.__new__(Tape)
        vars(bound).update(vars(self), core=self.core.bind(fields))
        return bound

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the tape as flat arrays of numbers, for `np.savez`."""
        return {**self._arrays, "digest": np.frombuffer(bytes.fromhex(self.digest), np.uint8)}

    @property
    def registers(self) -> int:
        """The size of the register file."""
        return int(self._arrays["code"][1::6].max(initial=self.inputs - 1)) + 1

    def evaluate(
        self, points: ArrayLike, stages: int | None = None, *, simd: str | None = None
    ) -> NDArray[np.float64]:
        """Return the outputs of the first stages, side by side, at points (..., inputs)."""
        array = np.asarray(points, "<f8")
        if array.shape[-1:] != (self.inputs,):
            raise ValueError(f"points must have the shape (..., {self.inputs}), not {array.shape}")
        stages = len(self.outputs) if stages is None else stages
        values = self.core.evaluate(array.tobytes(), int(np.prod(array.shape[:-1])), stages, simd)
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
        for number, out, *places in self._arrays["code"].reshape(-1, 6).tolist():
            name, kinds = OPERATIONS[number]
            operands = [pools[k][p] for k, p in zip(kinds, places, strict=False) if k != "w"]
            registers[out] = MEANINGS[name](*operands)
            if name == "sincos":
                registers[places[1]] = real.cos(*operands)
        return [registers[output] for stage in self._outputs for output in stage]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tape) and self.digest == other.digest

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    def __reduce__(self) -> tuple[type[Tape], tuple[dict[str, NDArray[Any]]]]:
        return Tape, (self.to_arrays(),)

    def __repr__(self) -> str:
        return (
            f"<Tape of {self.inputs} inputs, {self.outputs} outputs, {self.operations} operations>"
        )
