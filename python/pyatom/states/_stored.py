"""States rebuilt from what `State.describe` gave."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Node, Tape
from pyatom.states._atoms.dirac import Dirac
from pyatom.states._atoms.eigenstate import Hydrogen
from pyatom.states._atoms.orbital import Orbital, Tabulated
from pyatom.states._atoms.superposition import of_terms
from pyatom.states._formula import wavefunction
from pyatom.states._grids import driven, gridded
from pyatom.states._grids.eigenstates import Level
from pyatom.states._grids.grid import Grid
from pyatom.states._molecules import molecule
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.report import Report
from pyatom.states._parts.space import Particle, Space
from pyatom.states._parts.spherical import Spherical
from pyatom.states._parts.values import Scene, each_leaf, part_of
from pyatom.states._state import State


class StoredFlow(State):
    """A state that was stored as its flow. It has the general sampler, and no exact values."""

    def __init__(self, described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
        # This undoes JSON's turning of tuples into lists.
        own, self._tape = each_leaf(described, lambda leaf: leaf), Tape(arrays)
        if self._tape.digest != own["flow"]["digest"]:
            raise ValueError("the tape is damaged: it is not that of this run's flow")
        kind = Spherical if own["space"].pop("spherical") else Space
        particles = tuple(Particle(*fields) for fields in own["space"].pop("particles"))
        self.name, self.space = str(own["name"]), kind(**own["space"], particles=particles)
        self.scales, self.report = Scales(**own["scales"]), Report(**own["report"])
        self.scene, self._flow = Scene(**own["scene"]), own["flow"]

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        fields = each_leaf(self._flow["layout"], self._tape(*point, t).__getitem__)
        fields["laplacian"] = fields["laplacian"] and Complex(*fields["laplacian"])
        return Flow(**fields, has_spin=self._flow["has_spin"])

    def __repr__(self) -> str:
        return f"<{self.name}>"


def restore(described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> State:
    """Return the state that was described, bit for bit."""
    match described["kind"]:
        case "hydrogen":
            return Hydrogen(*(described[key] for key in "nlmZ"), mass=described["mass"])
        case "superposition":
            terms: dict[Orbital, complex] = {
                own: complex(*c)
                for n, l, m, *c in described["terms"]
                for own in Hydrogen(n, l, m, described["Z"], mass=described["mass"]).orbitals.terms
            }
            return of_terms(terms, str(described["name"]))
        case "central sum":
            terms = {
                Tabulated.restore(own, arrays, f"_{index}"): complex(*c)
                for index, (own, *c) in enumerate(described["terms"])
            }
            return of_terms(terms, str(described["name"]))
        case "central":
            return of_terms({Tabulated.restore(described, arrays): 1})
        case "dirac":
            return Dirac(*(described[key] for key in "nljmZ"))
        case "formula":
            return wavefunction.restore(described, arrays)
        case "gridded":
            given = Grid if described["source"]["kind"] == "array" else gridded.GriddedState
            return gridded.restore(Level if "energies" in described else given, described, arrays)
        case "molecule":
            return molecule.restore(described, arrays)
        case "flow":
            return StoredFlow(described, arrays)
        case "driven":
            return driven.restore(restore(*part_of(described, arrays, "atom")), described, arrays)
        case unknown:
            raise ValueError(f"unknown kind of state {unknown!r}")
