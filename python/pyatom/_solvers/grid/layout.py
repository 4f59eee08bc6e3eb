"""A matrix V − iW, as the few real functions of which its entries are multiples.

V is Hermitian, and any absorber W is diagonal. Most entries of a large V are zero, constant or
alike. So its fields, tapes and arrays hold only the distinct functions, whose number sets its cost.
"""

import hashlib
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape

# The groups of components on which one matrix acts, and the function and multiple of its entries.
Block = tuple[list[list[int]], Sequence[tuple[int, float]]]


class Layout(NamedTuple):
    """The function of each entry, and its multiple. By default V is a number.

    The entries are the diagonal ones, and then Re and Im of each above the diagonal, row by row.
    Those on the diagonal have the multiple 1, and their functions come first. If there is an
    absorber, its diagonal entries come last, with a function for each of those on V's diagonal.
    """

    places: tuple[int, ...] = (0,)
    multiples: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, terms: Sequence[tuple[Hashable, float]]) -> tuple["Layout", list[int]]:
        """Return the layout of entries that are each a multiple of something.

        Also return the entry that stands for each function, which is its largest multiple.
        """
        side, sharing = math.isqrt(len(terms)), dict[Hashable, list[int]]()
        terms, losses = terms[: side * side], terms[side * side :]
        for entry, (key, multiple) in enumerate(terms):
            if entry < side:
                sharing.setdefault((key, multiple, *losses[entry : entry + 1]), []).append(entry)
            elif multiple:
                sharing.setdefault((key, None), []).append(entry)
        places, multiples, chosen = [0] * len(terms), [0.0] * len(terms), []
        for place, entries in enumerate(sharing.values()):
            chosen.append(largest := max(entries, key=lambda entry: abs(terms[entry][1])))
            for entry in entries:
                places[entry] = place
                multiples[entry] = 1.0 if entry < side else terms[entry][1] / terms[largest][1]
        if losses:
            places += [len(chosen) + place for place in places[:side]]
            multiples += [1.0] * side
            chosen += [side * side + entry for entry in chosen if entry < side]
        return cls((*places,), (*multiples,)), chosen

    @classmethod
    def of_tape(cls, tape: Tape) -> tuple["Layout", Tape]:
        """Return the layout of a tape of all the entries, and the tape of its functions."""
        entries = tape(*(inputs := Graph().inputs(*map(str, range(tape.inputs)))))
        layout, chosen = cls.of(
            [
                (None, x.value)
                if x.op == "constant" and math.isfinite(x.value)
                else (x.core, x.factor)
                for x in entries
            ]
        )
        whole = len(chosen) == len(entries)
        return layout, tape if whole else Tape.compile(inputs, [entries[own] for own in chosen])

    @classmethod
    def of_values(cls, entries: Floats) -> tuple["Layout", list[int]]:
        """Return `of` for finite entries (entry, ...), which are alike if they are to rounding."""
        side, terms = math.isqrt(len(entries)), []
        for entry, values in enumerate(entries):
            above = side <= entry < side * side
            size = float(values.flat[np.abs(values).argmax()]) if above else 1.0
            mantissas, exponents = np.frexp(values / (size or 1) + 0.0)
            rounded = np.ldexp(np.round(mantissas, 13), exponents) if above else values
            terms.append((hashlib.sha256(rounded.tobytes()).digest(), size))
        return cls.of(terms)

    @classmethod
    def read(cls, described: Mapping[str, Any], functions: int) -> "Layout":
        """Undo `describe`."""
        places, multiples = described.get("layout", (range(functions), [1] * functions))
        return cls((*map(int, places),), (*map(float, multiples),))

    def describe(self) -> dict[str, Any]:
        """Return it as JSON, or nothing if each entry is a function of its own."""
        plain = self == self.read({}, len(self.places))
        return {} if plain else {"layout": [*map(list, self)]}

    @property
    def side(self) -> int:
        """The number of rows."""
        return math.isqrt(len(self.places))

    @property
    def diagonals(self) -> int:
        """The number of functions on the diagonal."""
        return max(self.places[: self.side]) + 1

    @property
    def hermitian(self) -> "Layout":
        """The layout without any absorber."""
        return Layout(*(own[: self.side**2] for own in self))  # type: ignore[arg-type]

    @property
    def absorbs(self) -> bool:
        """Whether there is an absorber."""
        return len(self.places) > self.side**2

    @property
    def losses(self) -> slice:
        """The functions of any absorber."""
        return slice(max(self.hermitian.places) + 1, None)

    @property
    def is_real(self) -> bool:
        """Whether no entry of V has an imaginary part."""
        return not any(self.hermitian.multiples[self.side + 1 :: 2])

    def entries(self, functions: Sequence[Node]) -> list[Node]:
        """Return all the entries as expressions, or none if there are no functions."""
        return [functions[place] * by for place, by in zip(*self, strict=True) if functions]

    def diagonal(self, functions: Floats) -> Floats:
        """Return the diagonal entry of each component, from the functions as (function, ...)."""
        return functions[[*self.places[: self.side]]] if self.side > 1 else functions[:1]

    def loss(self, functions: Floats) -> Floats | float:
        """Return W of each component, from the functions as (function, ...)."""
        return self.diagonal(functions[self.losses]) if self.absorbs else 0.0

    def capped(self, functions: Floats, ceiling: float, strongest: float = math.inf) -> Floats:
        """Return the functions, with V's diagonal lowered to the ceiling and W to the strongest."""
        diagonal, others, losses = np.split(functions, [self.diagonals, self.losses.start])
        return np.concatenate(
            [np.minimum(diagonal, ceiling), others, np.minimum(losses, strongest)]
        )

    def _above(self) -> dict[tuple[int, int], int]:
        """Return the number of the real part of each entry above the diagonal."""
        pairs = itertools.combinations(range(self.side), 2)
        return dict(zip(pairs, itertools.count(self.side, 2), strict=False))

    def couplings(self, functions: Floats) -> Iterator[tuple[int, int, NDArray[Any]]]:
        """Yield the row, the column and the values of each entry above the diagonal but zeros."""
        for (row, column), entry in self._above().items():
            (re, im), (first, second) = self.multiples[entry:][:2], self.places[entry:][:2]
            if re or im:
                real = re * functions[first]
                yield row, column, real + 1j * im * functions[second] if im else real

    def acted(self, functions: Floats, psi: NDArray[Any]) -> NDArray[Any]:
        """Return Vψ for ψ as [..., component, *point], from the functions as [function, *point]."""
        found = np.asarray(self.diagonal(functions) * psi, None if self.is_real else complex)
        sums, parts = (np.moveaxis(own, -functions.ndim, 0) for own in (found, psi))
        for row, column, coupling in self.couplings(functions):
            sums[row] += coupling * parts[column]
            sums[column] += coupling.conj() * parts[row]
        return found

    def blocks(self, components: int) -> list[Block]:
        """Split V into the matrices on its diagonal that couple no component to one outside."""
        if self.side == 1:
            return [([[own] for own in range(components)], [*zip(*self, strict=True)])]
        from scipy.sparse.csgraph import connected_components

        above, terms = self._above(), [*zip(*self, strict=True)]
        coupled = np.zeros((self.side, self.side), bool)
        for pair, entry in above.items():
            coupled[pair] = any(self.multiples[entry : entry + 2])
        count, labels = connected_components(coupled, directed=False)
        found: dict[tuple[tuple[int, float], ...], list[list[int]]] = {}
        for group in (np.flatnonzero(labels == label).tolist() for label in range(count)):
            pairs = itertools.combinations(group, 2)
            entries = [*group, *(above[pair] + part for pair in pairs for part in (0, 1))]
            entries += [self.side**2 + row for row in group if self.absorbs]
            found.setdefault(tuple(terms[entry] for entry in entries), []).append(group)
        return [(groups, own) for own, groups in found.items()]

    @property
    def largest_block(self) -> int:
        """The most components that V couples to each other."""
        return max(len(groups[0]) for groups, _ in self.blocks(self.side))


NUMBER = Layout()
