"""The determinant in a Molden, fchk, wfn or wfx file, as IOData reads it.

IOData is under the GPL, so it is imported only here, and only when a file is read.
"""

import math
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom.states._molecules.basis import powers
from pyatom.states._molecules.determinants import Centres, Determinants
from pyatom.states._molecules.sources import assembly

# Each format is known by words near its start, whatever the name of the file.
_MARKS = {
    "molden": "[Molden Format]",
    "wfx": "<Number of Nuclei>",
    "fchk": "Number of alpha electrons",
    "wfn": "MOL ORBITALS",
}
# A wfn file gives each primitive's coefficient to eight digits.
_PRIMITIVE_ROUNDING = 2e-7


def read(source: str | os.PathLike[str]) -> Determinants:
    """Return the determinant of a file's occupied orbitals."""
    checks.require_extra("iodata", "molecules", "a file of orbitals")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises on "~name")
    try:
        kind, data = _load(path)
        mo, charges = data.mo, data.atcorenums
        if kind == "wfn" and mo.norba < mo.norbb:
            raise ValueError("the spins of its orbitals are not clear: use a wfx file")
        restricted = mo.kind == "restricted"
        occupations = assembly.high_spin(mo.occs) if restricted else (mo.occsa, mo.occsb)
        spins = map(assembly.occupied, (mo.coeffsa, mo.coeffsb), occupations)
        numbers = np.where(charges == 0, 0, data.atnums).astype(np.int64)
        centres = Centres(numbers, charges, charges < numbers, data.atcoords)
        rounding = _PRIMITIVE_ROUNDING if kind in ("wfn", "wfx") else assembly.ROUNDING
        found = assembly.assemble(centres, [*_shells(data.obasis)], spins, rounding=rounding)
        _require_all_electrons(kind, data, found)
        _require_cores(kind, found)
    except ValueError as cause:
        raise ValueError(f"cannot use {path}: {cause}") from cause.__cause__
    return found


def _load(path: Path) -> tuple[str, Any]:
    """Return the format, and IOData's reading of a copy in ASCII with no stray spaces."""
    import iodata

    with path.open(encoding="utf-8-sig", errors="replace") as file:
        start = file.read(2**16)
        kind = next((kind for kind, mark in _MARKS.items() if mark.lower() in start.lower()), None)
        if kind is None:
            raise ValueError(
                "it is not a Molden, fchk, wfn or wfx file" if start else "it is empty"
            )
        text = "".join(f"{line.rstrip()}\n" for line in (start + file.read()).split("\n"))
    if kind == "molden":
        text = _MARKS[kind] + text.partition("]")[2]
        # IOData needs an element for each of PySCF's ghost atoms, whose charge is 0.
        text = re.sub(r"(?m)^(GHOST|X)\S*(?= +\d+ +0 )", "H", text)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        copy = Path(folder, "copy")
        copy.write_text(f"{text.strip()}\n" if kind == "wfx" else text, "ascii", "replace")
        try:
            return kind, iodata.load_one(str(copy), fmt=kind)
        except iodata.utils.LoadError as error:
            cause = error.__cause__
            reason = error.args[0].partition(". ")[0].rstrip(".")
            if "contains errors" in reason:
                reason = "its orbitals are not orthonormal by the conventions of any known program"
            elif cause and cause.args:
                reason = f"{type(cause).__name__}: {cause}"
            raise ValueError(
                f"this {kind} file is damaged, cut short or of a kind that IOData cannot read "
                f"({reason}{f', by line {error.lineno}' if error.lineno else ''})"
            ) from error


def _shells(basis: Any) -> Iterator[assembly.GivenShell]:
    """Yield IOData's shells, whose primitives are L2-normalised in all four formats."""
    from iodata.convert import HORTON2_CONVENTIONS
    from iodata.overlap_cartpure import tfs

    for shell in basis.shells:
        # An SP shell has two contractions.
        for degree, kind, own in zip(shell.angmoms, shell.kinds, shell.coeffs.T, strict=True):
            if degree >= len(tfs):
                raise ValueError(f"IOData cannot convert its functions with l = {degree}")
            # Roots and products alone, which round alike on every machine.
            alpha = shell.exponents
            squares = np.sqrt(2 * alpha / np.pi) * math.prod([4 * alpha] * degree, start=alpha)
            contractions = own * np.sqrt(2 / np.pi * squares)
            odd = [math.prod(math.prod(range(1, 2 * n, 2)) for n in row) for row in powers(degree)]
            matrix = (tfs[degree].T if kind == "p" else np.eye(len(odd))) / np.sqrt(odd)[:, None]
            names, usual = basis.conventions[degree, kind], HORTON2_CONVENTIONS[degree, kind]
            signs = [-1 if name.startswith("-") else 1 for name in names]
            matrix = matrix[:, [usual.index(name.lstrip("-")) for name in names]] * signs
            yield assembly.GivenShell(int(shell.icenter), int(degree), alpha, contractions, matrix)


def _require_all_electrons(kind: str, data: Any, found: Determinants) -> None:
    """Refuse a file whose occupied orbitals may not be the whole of its state."""
    mo, (up, down) = data.mo, found.electrons
    if data.extra.get("spin_multi") not in (None, abs(up - down) + 1):
        raise ValueError("its multiplicity is not that of one determinant of its orbitals")
    if kind == "fchk":
        # It has no occupations, so IOData fills the first orbitals.
        density = mo.coeffs * mo.occs @ mo.coeffs.T
        if "cas" in data.lot or np.abs(data.one_rdms.get("scf", density) - density).max() > 1e-3:
            raise ValueError("its state has fractional occupations, and is not one determinant")
        if data.lot.startswith("u") and mo.kind == "restricted":
            raise ValueError("it is cut short: the orbitals with spin down are missing")
    # A Molden file has no count of electrons and no mark at its end, so a loss looks like a cation.
    if kind == "molden" and data.charge > 0.5:
        cut = mo.occs[-1] > 0.5 and mo.norbb < mo.nbasis
        if cut or (mo.kind == "restricted" and up > 1 and not down):
            sign = "ends with an occupied orbital" if cut else "has no electron with spin down"
            raise ValueError(
                f"it {sign}, and would have a charge of {data.charge:+.0f}, so electrons may be "
                "missing: write all the orbitals with their occupations, or use fchk or wfx"
            )


def _require_cores(kind: str, found: Determinants) -> None:
    """Refuse a nucleus with its full charge and no 1s electrons, which the file misdescribes."""
    numbers, charges, has_pseudopotential, positions = found.centres
    values = found.basis.values(positions, positions)
    density = sum(np.square(values @ own.coefficients).sum(axis=1) for own in found[2:4])
    # Hydrogen and helium have no core, but would make a cation if they were really ghost atoms.
    ionised = kind in ("molden", "wfn") and charges.sum() > sum(found.electrons)
    # One 1s electron gives Z³/π. Small bases give half of that, and valence orbitals a hundredth.
    bare = (density < 0.1 * charges**3 / np.pi) & ~has_pseudopotential & ((numbers > 2) | ionised)
    if bare.any():
        raise ValueError(
            f"atom {bare.argmax() + 1} has no 1s electrons, so it has a pseudopotential or is a "
            "ghost atom, but its charge is not known: use fchk or wfx, or a Molden file with "
            "the charge that the electrons feel in the third column of [Atoms]"
        )
