"""Instruction scheduling that keeps few values alive, so that the registers stay in the cache."""

from collections import defaultdict
from collections.abc import Sequence

from .graph import Node
from .instructions import Instruction


def _depth_first(outputs: Sequence[Node], steps: dict[Node, Instruction]) -> list[Node]:
    """Order nodes depth first, the operand that needs most registers first (Sethi–Ullman)."""
    need: dict[Node, int] = defaultdict(int)
    for node in sorted(steps, key=lambda node: node.index):
        needs = sorted([need[read] for read in steps[node].reads], reverse=True)
        need[node] = max([1, *(held + more for held, more in enumerate(needs) if more)])
    order, seen = [], set()
    stack = [(node, False) for node in reversed(outputs)]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node in steps and node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack += [(read, False) for read in sorted(steps[node].reads, key=need.__getitem__)]
    return order


def schedule(outputs: Sequence[Node], steps: dict[Node, Instruction]) -> list[Instruction]:
    """Order the instructions depth first, but run one that frees a register as soon as it can."""
    order = _depth_first(outputs, steps)
    readers: dict[Node, dict[Node, None]] = defaultdict(dict)
    for node in order:
        for read in steps[node].reads:
            readers[read][node] = None
    result: list[Instruction] = []
    waiting = set(steps)
    for first in order:
        stack = [first]
        while stack:
            node = stack.pop()
            step = steps[node]
            if node not in waiting or not waiting.isdisjoint(step.reads):
                continue
            if node is not first and all(len(readers[read]) > 1 for read in step.reads):
                continue
            result.append(step)
            for read in step.reads:
                for made in step.results:
                    readers[read].pop(made, None)
                if len(readers[read]) == 1:
                    stack.extend(readers[read])
            for made in step.results:
                waiting.remove(made)
                stack.extend(readers[made])
    return result
