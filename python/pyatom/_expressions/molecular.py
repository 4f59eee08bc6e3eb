"""Expressions of a molecule's wavefunction, which the core evaluates natively.

A "molecule" node takes the number of a sequel, the table that holds the molecule, and its entries.
A "molecular" node reads one of its results by number. `Sequel` in the core lists both.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NoReturn

from .graph import Node

# The numbers of the results that every node has. The gradient's are followed by the sequel's.
LOG_SIZE, SIGN, LAPLACIAN, POTENTIAL, RATE, GRADIENT = range(6)


class Sequel(IntEnum):
    """What the core does once it has evaluated Ψ."""

    NOTHING = 0
    SWEEP = 1
    JASTROW_TERMS = 2


def molecule(table: Node, entries: Sequence[Node], sequel: Sequel = Sequel.NOTHING) -> Node:
    """Return the node of a molecule. The first entries are the coordinates of its electrons."""
    return table.graph.make("molecule", table.graph.constant(sequel), table, *entries)


def results(node: Node, first: int, count: int = 1) -> list[Node]:
    """Return consecutive results of a molecule's node."""
    numbers = map(node.graph.constant, range(first, first + count))
    return [node.graph.make("molecular", number, node) for number in numbers]


def refuse_derivative(*_: Node) -> NoReturn:
    """Stand in for the derivatives that the core does not give."""
    raise ValueError(
        "a molecule gives the gradient and the Laplacian of ψ, and no other derivative"
    )


def slopes(result: Node, number: Node, node: Node) -> list[Node]:
    """Return the derivative of a result in each entry."""
    if number.value not in (LOG_SIZE, SIGN):
        refuse_derivative()
    return [] if number.value == SIGN else results(node, GRADIENT, len(node.args) - 2)
