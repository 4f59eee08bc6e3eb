"""`Molecule`: every electron of an atom or a molecule, in a Slater–Jastrow wavefunction."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyatom._base import checks, console
from pyatom._base.notes import warn
from pyatom._expressions import Complex, Node, Tape, molecular, real
from pyatom.states._molecules import cusps, fit, sources
from pyatom.states._molecules.chains import UnsettledError
from pyatom.states._molecules.elements import READY_MADE, SYMBOLS, formula
from pyatom.states._molecules.fit import Energy
from pyatom.states._molecules.sampler import SweepingSampler
from pyatom.states._molecules.slater_jastrow import SlaterJastrow
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.report import Report
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Description, Scene, Timeline
from pyatom.states._state import State

UP, DOWN = "spin up", "spin down"
_DIPOLE = ("dipole_x", "dipole_y", "dipole_z")
_UNKNOWN = Energy(math.nan, math.nan)


class Molecule(State):
    """Every electron of an atom or a molecule, from the result of a quantum chemistry program.

    The wavefunction is the program's determinants, times a Jastrow factor. The electrons with spin
    up come first, and their coordinates x1, y1, z1, x2, … are in Bohr radii, in the source's own
    frame. `pyatom.state` has ready-made ones, such as "Ne" and "H2O". This needs the extra
    ``molecules``, but a stored run of it does not.

    Parameters
    ----------
    source : PySCF calculation or path
        RHF, ROHF, UHF, their Kohn–Sham forms, CASCI or CASSCF, after it has been run. Or a Molden,
        fchk, wfn or wfx file. It may have 128 electrons, and Gaussians up to g.
    cusp : bool
        Give the orbitals their cusp at each nucleus.
    jastrow : bool
        Fit a Jastrow factor, which keeps the electrons apart. With a pseudopotential there is no
        energy to lower, and so no factor.
    seed : int
        That of the fit.
    progress : bool, optional
        Show a bar for the fit; by default, in a terminal or notebook.

    Attributes
    ----------
    electrons : tuple of int
        The numbers with spin up and with spin down.
    nuclei : polars.DataFrame
        The symbol, the charge in elementary charges, and x, y and z in Bohr radii.

    Raises
    ------
    ValueError, TypeError
        If the source is damaged or of another kind, is periodic, or has fractional occupations or
        orbitals that are not orthonormal.
    """

    stationary = True

    def __init__(
        self,
        source: Any,
        cusp: bool = True,
        jastrow: bool = True,
        seed: int = 0,
        *,
        progress: bool | None = None,
    ) -> None:
        cusp, jastrow = checks.flag("cusp", cusp), checks.flag("jastrow", jastrow)
        seed = checks.seed(seed)
        progress = None if progress is None else checks.flag("progress", progress)
        if isinstance(source, str) and source in READY_MADE and not Path(source).exists():
            raise ValueError(
                f'{source} is no file, but is ready-made: use pyatom.state("{source}")'
            )
        given = sources.read(source)
        parts = cusps.correct(given) if cusp else (given, cusps.uncorrected(given))
        name, wave, energy = formula(given), SlaterJastrow(*parts), _UNKNOWN
        if jastrow and not given.centres.has_pseudopotential.any():
            with console.bar(progress, desc=f"Fitting {name}", total=fit.ROUNDS + 2) as bar:
                wave, energy = _with_factor(name, wave, seed, bar.update)
        self._assemble(name, wave, energy)

    def _assemble(self, name: str, wave: SlaterJastrow, energy: Energy) -> None:
        self.name, self._wave, self._energy = name, wave, energy
        self.electrons = up, down = wave.determinants.electrons
        species = [UP] * up + [DOWN] * down
        self.space = replace(Space.of_particles(up + down, spin=0.5, species=species), pooled=True)
        centres = wave.determinants.centres
        nuclei = centres.charges > 0
        symbols = tuple(SYMBOLS[number] for number in centres.numbers[nuclei])
        self.scene = Scene(tuple(map(tuple, centres.positions[nuclei].tolist())), elements=symbols)

    @property
    def nuclei(self) -> pl.DataFrame:
        """The symbol, charge, x, y and z of each nucleus. A pseudopotential lessens the charge."""
        charges = self._wave.determinants.centres.charges
        places = dict(zip("xyz", np.transpose(self.scene.nuclei), strict=True))
        return pl.DataFrame(
            {"symbol": self.scene.elements, "charge": charges[charges > 0], **places}
        )

    @property
    def energy(self) -> float:
        """The mean energy that was measured after the fit, in hartree. With no fit it is NaN."""
        return self._energy.mean

    @property
    def energy_error(self) -> float:
        """The standard error of `energy`, in hartree."""
        return self._energy.error

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        """Return the density and the current velocity as expressions."""
        wave, centres = self._wave, self._wave.determinants.centres
        results = molecular.results(wave.node(point), 0, molecular.GRADIENT + wave.axes)
        log_size, sign, laplacian, potential, rate, *gradient = results
        of_nuclei = [math.fsum(centres.charges * own) for own in centres.positions.T]
        dipole = (of_nuclei[axis] - real.total(point[axis::3], t.graph.zero) for axis in range(3))
        orders = math.prod(map(math.factorial, self.electrons))
        known = None if centres.has_pseudopotential.any() else potential + wave.repulsion
        # Rows hold the local energy, which scatters far less than ½u² + V does.
        energies = {"T": laplacian / -2} | ({} if known is None else {"E": known - laplacian / 2})
        return Flow(
            log_density=2 * log_size - float(portable.log(float(orders))),
            velocity=[0.0] * wave.axes,
            potential=known,
            nodal_sign=sign,
            columns=energies,
            averages=dict(zip(_DIPOLE, dipole, strict=True)),
            osmotic=gradient,
            steepness=real.dot(gradient, gradient),
            laplacian=Complex(laplacian, t.graph.zero),
            rate=rate,
        )

    @cached_property
    def sampler(self) -> SweepingSampler:
        """The Born law."""
        return SweepingSampler(self, self._wave)

    @cached_property
    def report(self) -> Report:
        """The names of a run's averages and columns."""
        usual = super().report
        energies = tuple(name for name in usual.quantities if name not in _DIPOLE)
        return usual._replace(quantities=(*energies, *_DIPOLE), tests_energy=True)

    @cached_property
    def scales(self) -> Scales:
        """The numbers that set the steps."""
        at = Event(self._wave.axes)
        flow = self.flow(at.point, at.t)
        assert flow.steepness is not None
        assert flow.rate is not None
        found = Tape.compile(at.point, [flow.steepness, flow.rate]).evaluate(
            self.sampler.chains.pool
        )
        # Near a node, a few points could outweigh the rest.
        squared, rate = np.minimum(found, np.quantile(found, 0.99, axis=0)).mean(axis=0).tolist()
        wavenumber, core = math.sqrt(squared), 1 / self._wave.determinants.centres.charges.max()
        measured = (
            portable.rounded(own, 2) for own in (wavenumber, min(core, 1 / wavenumber), rate)
        )
        return _scales(*measured)

    def restarted(self, timeline: Timeline) -> "Molecule":
        """Return the state itself, which is real and does not move."""
        return self

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self._wave.table.astype("<f8").tobytes()).hexdigest()

    def describe(self) -> Description:
        """Return all that is needed to rebuild the state."""
        scales, energy = self.scales, None if math.isnan(self.energy) else list(self._energy)
        described: dict[str, Any] = {"kind": "molecule", "name": self.name, "digest": self._digest}
        described |= {"energy": energy, "scales": [scales.wavenumber, scales.finest, scales.rate]}
        return described, self._wave.to_arrays()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Molecule) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        count, (up, down) = len(self._wave.determinants.terms), self.electrons
        parts = f"{count:,} determinant{'s' * (count > 1)}"
        parts += " and a Jastrow factor" * (self._wave.jastrow is not None)
        return f"<Molecule {self.name}: {up} + {down} electrons, {parts}>"


def _scales(wavenumber: float, finest: float, rate: float) -> Scales:
    return Scales(wavenumber, finest, smooth=True, rate=rate)


def _with_factor(
    name: str, bare: SlaterJastrow, seed: int, tick: Callable[[], object]
) -> tuple[SlaterJastrow, Energy]:
    """Return the fitted wavefunction if its energy is the lower, or else the bare one."""
    left_out = f"The Jastrow factor of {name} is left out, since"
    try:
        fitted, before, after = fit.fit(bare, seed, tick)
    except UnsettledError:
        warn(f"{left_out} Markov chains could not weigh the separate regions of |ψ|².")
        return bare, _UNKNOWN
    if after.is_below(before):
        return fitted, after
    # One electron has nothing to be correlated with.
    if bare.axes > 3:
        warn(
            f"{left_out} it did not clearly lower the energy: {after.mean:.4f} ± {after.error:.4f} "
            f"Eh with it, and {before.mean:.4f} ± {before.error:.4f} Eh without."
        )
    return bare, before


def assembled(name: str, wave: SlaterJastrow, energy: Sequence[float] | None) -> Molecule:
    """Return the state of a wavefunction, whose energy and its error may be known."""
    state = object.__new__(Molecule)
    state._assemble(name, wave, _UNKNOWN if energy is None else Energy(*map(float, energy)))
    return state


def restore(described: Mapping[str, Any], arrays: Mapping[str, Any]) -> Molecule:
    """Rebuild a molecule from `describe`, and refuse arrays that are not the ones described."""
    state = assembled(
        str(described["name"]), SlaterJastrow.from_arrays(arrays), described["energy"]
    )
    if state._digest != described["digest"]:  # noqa: SLF001
        raise ValueError("the molecule is damaged: its arrays are not those of this run")
    state.scales = _scales(*(checks.number("scales", own, 1e-100) for own in described["scales"]))
    return state
