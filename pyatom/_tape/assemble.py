"""Assembly of a tape's arrays, with linear-scan register allocation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graph import Node
from .instruction_set import KINDS, NUMBERS
from .instructions import Instruction, select
from .schedule import schedule


def _allocate_registers(
    inputs: Sequence[Node], steps: list[Instruction], kept: set[Node]
) -> dict[Node, int]:
    last_read = {read: step for step in steps for read in step.reads}
    registers = {node: register for register, node in enumerate(inputs)}
    free: list[int] = []
    count = len(inputs)
    for step in steps:
        free += [registers[n] for n in step.reads if last_read[n] is step and n not in kept]
        for node in step.results:
            if not free:
                free, count = [count], count + 1
            registers[node] = free.pop()
        free += [registers[n] for n in step.results if n not in last_read and n not in kept]
    return registers


def assemble(inputs: Sequence[Node], stages: Sequence[Sequence[Node]]) -> dict[str, NDArray[Any]]:
    """Return a tape's arrays. Each stage is compiled alone, so later ones never change its bits."""
    known, ends = set(inputs), []
    steps: list[Instruction] = []
    for outputs in stages:
        chosen = select(outputs, known)
        steps += schedule(outputs, chosen)
        known.update(chosen)
        ends.append(len(steps))
    outputs = [node for stage in stages for node in stage]
    registers = _allocate_registers(inputs, steps, {*inputs, *outputs})

    constants: dict[Node, int] = {}
    tables: dict[Node, int] = {}
    pools = {"r": registers, "w": registers, "k": constants, "t": tables, "s": tables}
    code = []
    for name, (result, *more), operands, _ in steps:
        row = [NUMBERS[name], registers[result]]
        for kind, node in zip(KINDS[name], (*operands, *more), strict=True):
            row.append(pools[kind].setdefault(node, len(pools[kind])))
        code.append(row + [0] * (6 - len(row)))
    entries = [node.graph.tables[node] for node in tables]
    return {
        "inputs": np.array([len(inputs)]),
        "code": np.array(code, int).ravel(),
        "constants": np.array([node.value for node in constants]),
        "tables": np.concatenate([[], *entries]),
        "table_sizes": np.array([len(table) for table in entries]),
        "stage_ends": np.array(ends),
        "outputs": np.array([registers[node] for node in outputs]),
        "output_counts": np.array([len(stage) for stage in stages]),
    }
