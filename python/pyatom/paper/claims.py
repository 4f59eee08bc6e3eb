"""The paper's numbers, ours, and whether they agree."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from pyatom import stats, units
from pyatom._base.columns import unit_of
from pyatom._base.unit_systems import Units
from pyatom._results import tails
from pyatom._results.run import Run
from pyatom._results.scan import Scan, find_plateau
from pyatom.paper import chain
from pyatom.paper.runs import CIRCULATING, UNITS, Results
from pyatom.plot._scan import supported

SIGMAS = 3
# Far enough out for the limiting law, and further from the node than one step's kick.
_TAIL = (20.0, 320.0)
_SETTLED = 0.1


class Claim(NamedTuple):
    """One of the paper's numbers beside ours. `error` is None if the run is too short."""

    what: str
    paper: float
    ours: float | None
    error: float | None
    unit: str = ""
    allowance: float = 0.0  # for the paper's rounding, or its stated accuracy
    at_most: bool = False  # the paper gives a bound and not a value
    remark: str = ""

    @property
    def verdict(self) -> str:
        """Whether ours is within three standard errors and the allowance of the paper's."""
        if self.ours is None or self.error is None:
            return "undecided"
        excess = self.ours - self.paper if self.at_most else abs(self.ours - self.paper)
        return "agrees" if excess <= SIGMAS * self.error + self.allowance else "disagrees"


def _si(quantity: str) -> float:
    return 1 / unit_of(quantity, Units("si")).size


def _average(run: Run, quantity: str, scale: float) -> tuple[float, float | None]:
    """Return an average and its error, in SI over `scale`."""
    row = units.to_si(run.data.summary.table).filter(quantity=quantity).row(0, named=True)
    return row["estimate"] / scale, None if row["stderr"] is None else row["stderr"] / scale


def _scales(results: Results) -> Iterator[Claim]:
    run = results["sphere"]
    kicks = (run.trajectory["r"][:-1] * run.trajectory["theta"].diff()[1:]).to_numpy()
    spread = math.sqrt(np.mean(kicks**2))
    error = spread / math.sqrt(2 * len(kicks))
    yield Claim("Brownian displacement in one step", 2e-2, spread, error, "a₀", 5e-3)
    drift = math.sqrt(2 * run.averages["T_r"][0]) * run.settings.dt
    yield Claim("Drift displacement in one step", 4e-4, drift, 0, "a₀", 5e-5)
    yield Claim("Natural time scale of hydrogen", 2.4e-17, _si("t"), 0, "s", 5e-19)
    what = "Distance from a node at which the drift reaches c"
    yield Claim(what, 0.007, 1 / run.settings.v_max, 0, "a₀", 5e-4)


def _born(name: str, coordinates: list[str], results: Results) -> Iterator[Claim]:
    final = dict(results[name].deviation().tail(3).select("coordinate", "deviation").rows())
    remark = f'The paper says "good agreement"; we take that as at most {_SETTLED:.0%}.'
    for coordinate in coordinates:
        what = f"{results[name].state.name}: deviation of {coordinate} from the Born law"
        yield Claim(what, _SETTLED, final[coordinate], 0, at_most=True, remark=remark)


def _settling(results: Results) -> Iterator[Claim]:
    remark = (
        f'The paper says "a few" of them; we take that as at most 10, and "settled" as a deviation '
        f"that stays below {_SETTLED:.0%}. This is one path, so it has no error."
    )
    cases = [("2p0", "r", "fs"), ("2p0", "phi", "fs"), ("2p0", "theta", "ps"), ("2s", "r", "ps")]
    for name, coordinate, unit in cases:
        curve = results[name].deviation().filter(coordinate=coordinate)
        last = curve.filter(pl.col("deviation") > _SETTLED)["t"].to_numpy().max(initial=0)
        settled = None if last == curve["t"][-1] else last / units.time(f"1 {unit}")
        what = f"{name}: time for {coordinate} to settle"
        yield Claim(what, 10, settled, 0, unit, at_most=True, remark=remark)


def _circulation(results: Results) -> Iterator[Claim]:
    for run in (results[name] for name in CIRCULATING):
        name, m = run.state.name, run.state.m
        drift, rate = _average(run, "b_phi", 1e5), _average(run, "winding_rate", 1e15)
        yield Claim(f"{name}: mean azimuthal drift", 6.44 * m, *drift, "10⁵ m/s", 0.005)
        yield Claim(f"{name}: winding rate", 5.17 * m, *rate, "rad/fs", 0.005)
        if m == 1:
            turns = _average(run, "winding_rate", 2e15 * math.pi)
            yield Claim(f"{name}: revolutions", 0.8, *turns, "per fs", 0.05)


def _angular_momentum(results: Results) -> Iterator[Claim]:
    for run in (results[name] for name in CIRCULATING):
        yield Claim(f"{run.state.name}: L_z", run.state.m, *_average(run, "L_z", _si("L_z")), "ħ")
    times, means = results[CIRCULATING[0]].running["t", "L_z"].to_numpy().T
    # The noise in ∫L_z dt has independent increments, so their squares add up to its variance.
    squares = np.diff((means - 1) * times, prepend=0) ** 2
    width = 100 * math.sqrt(squares.sum() / times[-1] / units.time("1 ps"))
    error = width * math.sqrt(2 / 3 * np.sum(squares**2)) / (2 * squares.sum())
    yield Claim("2p+1: standard deviation of L_z at 1 ps", 2.4, width, error, "% of ħ", 0.05)


def _energies(results: Results) -> Iterator[Claim]:
    printed = {
        "2p0": {"T_r": 1.8166, "T_theta": 3.6331, "V": -10.8994, "E": -5.4497},
        "2s": {"T_r": 5.4497, "T_theta": 0.0, "V": -10.8994, "E": -5.4497},
    }
    for state, values in printed.items():
        for name, how in ((state, "one path of 10 ps"), (f"{state}-metropolis", "Metropolis")):
            for quantity, value in values.items():
                what = f"{state}: {quantity}, {how}"
                yield Claim(what, value, *_average(results[name], quantity, 1e-19), "10⁻¹⁹ J", 5e-5)
    # Metropolis's estimator of T_θ for 2p0 is 1/r² itself.
    ours = _average(results["2p0-metropolis"], "T_theta", 1e19 * _si("E") * _si("r") ** 2)
    yield Claim("2p0: mean of 1/r², Metropolis", 2.9759, *ours, "10¹⁹/m²", 5e-5)


def _scan(scan: Scan) -> Iterator[Claim]:
    assert scan.settings is not None
    name, quantity = scan.settings.state.name, scan.settings.quantity
    exact, (found, note) = scan.settings.state.exact()[quantity], find_plateau(scan)
    what, light = f"{name}: error of {quantity} on the plateau", units.speed("1 c")
    if found is None:
        yield Claim(what, 0, None, None, "%", remark=note.text if note else "")
    elif not supported(found):
        yield Claim(what, 0, None, None, "%", remark="The errors are too large to show a plateau.")
    else:
        where = f"{UNITS.text(found.dt, 'time')} and {found.v_max / light:.3g} c"
        bias = 100 * (found.estimate / exact - 1), 100 * found.stderr / exact
        yield Claim(what, 0, *bias, "%", 2, remark=f"The paper states 1–2%. Read at {where}.")

    dt = units.time("10 zs")
    row = scan.table.filter(dt=dt, v_max=light).row(0, named=True)
    # For a steady run, half less whole has the same variance as the whole.
    drift = 100 * (row["first_half"] - row["estimate"]) / exact, 100 * row["stderr"] / exact
    yield Claim(f"{name}: first half less whole, at 10 zs and c", 0, *drift, "%")
    capped = row["capped"], stats.bootstrap_stderr(scan.data[dt, light]["capped"])
    remark = 'The paper says "≲ 1e-7"; we allow up to twice that.'
    yield Claim(f"{name}: steps capped, at 10 zs and c", 1e-7, *capped, "", 1e-7, True, remark)
    remark = "A plateau should be flat within the paper's 2%. The bias grows with v_max·Δt."
    for step in ("10 zs", "50 zs"):
        low, high = (scan.data[units.time(step), units.speed(x)] for x in ("1 c", "3 c"))
        rise = 100 * (high["estimate"] - low["estimate"]) / exact
        what = f"{name}: rise of {quantity} from c to 3 c, at {step}"
        yield Claim(what, 0, rise.mean(), stats.bootstrap_stderr(rise), "%", 2, remark=remark)


def _scans(results: Results) -> Iterator[Claim]:
    yield from _scan(results["2s-scan"])
    yield from _scan(results["2p0-scan"])
    remark = (
        "From the transition matrix of the discrete step, with no sampling: the plateau is a slope."
    )
    for step in (5, 10):
        low, high = (chain.stepped(units.time(f"{step} zs"), units.speed(x)) for x in ("c", "5 c"))
        what = f"2s: exact rise of T_r from c to 5 c, at {step} zs"
        yield Claim(what, 0, 100 * (high / low - 1), 100 * chain.ACCURACY, "%", 2, remark=remark)
    table = results["2s-scan"].table
    exact = pl.Series(map(chain.stepped, table["dt"], table["v_max"]))
    errors = (table["stderr"] ** 2 + (chain.ACCURACY * exact) ** 2).sqrt()
    miss = ((table["estimate"] - exact).abs() / errors).max()
    what = f"2s: our largest miss of the exact discrete values, over {table.height} points"
    remark = "A check of our scan, and no number of the paper's."
    yield Claim(what, 4, miss, 0, "σ", at_most=True, remark=remark)


def _tail(state: str, prefactor: float, results: Results) -> Iterator[Claim]:
    found = tails.measure(results[f"{state}-tail"], *_TAIL)
    span = f"from {_TAIL[0]:g} to {_TAIL[1]:g} hartree"
    claim = partial(Claim, remark=f"Measured {span}, where the limiting law holds to about 10%.")
    yield claim(f"{state}: exponent of the tail", -2.5, *found["exponent"], "", 0.05)
    what = f"{state}: prefactor of the tail"
    yield claim(what, prefactor, *found["prefactor"], "atomic units", 0.1 * prefactor)


_CLAIMS: dict[str, Callable[[Results], Iterator[Claim]]] = {
    "1": _scales,
    "3": partial(_born, "1s", ["r", "theta", "phi"]),
    "4": partial(_born, "2p0", ["r", "phi"]),
    "5": partial(_born, "2p+1-5zs", ["r", "theta", "phi"]),
    "8": _settling,
    "9": _circulation,
    "10": _angular_momentum,
    "11": _energies,
    "12": _scans,
    # (3/2)(1/2)^(3/2)⟨r⁻³⟩, with ⟨r⁻³⟩ = 1/24.
    "A1": partial(_tail, "2p0", 1.5 * 0.5**1.5 / 24),
    "A2": partial(_tail, "2s", 1 / (4 * math.sqrt(2) * math.e**2)),
}


def check(figure: str, results: Results) -> list[Claim]:
    """Return the numbers that go with a figure."""
    return list(_CLAIMS[figure](results)) if figure in _CLAIMS else []
