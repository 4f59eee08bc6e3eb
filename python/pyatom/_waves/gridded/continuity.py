"""Whether frames from elsewhere conserve probability, and if they do not, why."""

from collections.abc import Iterator

import numpy as np

from pyatom._grid import frames_of
from pyatom._grid.frames_check import Measured
from pyatom._grid.quadrature import Quadrature
from pyatom._tape import Graph, Tape, gradient, real
from pyatom._waves.gridded.wave import GriddedWave

# The mean of (2 sin(kh/2))⁸ at kh = 1.5, where a quintic spline's gradient errs by 0.6%.
_ROUGH = 12.0
# The change of the norm, and the probability that the run as a whole may misplace.
_LOSS, _MISPLACED = 0.01, 0.02
# The share of the change of ρ that the current may leave unexplained.
_UNEXPLAINED = 0.03
# Two frames that overlap less than this differ by half a radian or so.
_CLOSE = 0.9
_INTERVALS = 5


def _tape(wave: GriddedWave) -> Tape:
    """Compile ρ and ∇·j."""
    *point, t = inputs = Graph().inputs(*wave.cartesian, "t")
    density = real.total((psi.norm() for psi in wave.psi(point, t)), t.graph.zero)
    velocity = zip(wave.flow(point, t).velocity, point, strict=True)
    divergence = real.total((gradient(density * v, [x])[0] for v, x in velocity), t.graph.zero)
    return Tape.compile(inputs, [density, divergence])


def _residual(wave: GriddedWave, tape: Tape, t: float, step: float) -> tuple[float, float]:
    """Return ∫|∂ρ/∂t + ∇·j|, and the larger of the integrals of its two terms."""
    quadrature = Quadrature(wave.source.axes)
    magnitudes = quadrature.padded(frames_of(wave.source).magnitudes(t))
    index, points = quadrature.occupied(magnitudes)
    some = np.random.default_rng(0).permutation(len(points))[: 2**15]
    points, volumes = points[some], quadrature.volumes[index][some] * len(points) / len(some)
    before, now, after = (wave.evaluate(tape, points, t + own) for own in (-step, 0, step))
    # Beside a node the velocity's rounding errors are huge.
    outflow = np.where(now[:, 0] > 1e-10 * magnitudes.max(), now[:, 1], 0)
    rate = (after[:, 0] - before[:, 0]) / (2 * step)
    whole, *terms = np.abs([rate + outflow, rate, outflow]) @ volumes
    return float(whole), float(max(terms))


def _motion(wave: GriddedWave, measured: Measured) -> Iterator[str]:
    times, tape = wave.source.times, _tape(wave)
    if wave.stationary:
        if _residual(wave, tape, 0.0, 1.0)[0] > 0.02 * wave.wavenumber**2 / wave.mass:
            yield (
                "ψ does not conserve probability, since its current piles up while it stands "
                "still, so paths will leave the Born law. Give its later frames with times=, use "
                "pyatom.evolve, or give the vector_potential= that it belongs to."
            )
        return
    worst, spans = int(measured.overlaps.argmin()), np.diff(times)
    chosen = sorted({worst, *np.linspace(0, len(spans) - 1, _INTERVALS).astype(int).tolist()})
    found = [_residual(wave, tape, times[k] + spans[k] / 4, spans[k] / 16) for k in chosen]
    missed, moved = np.transpose(found)
    if (
        missed.mean() * np.ptp(times) < _MISPLACED
        or not (missed > _UNEXPLAINED * moved.mean()).any()
    ):
        return
    text = (
        "The frames do not conserve probability: their current misses "
        f"{missed.sum() / moved.sum():.0%} of the change of the density, so paths will leave the "
        "Born law."
    )
    if (overlap := measured.overlaps[worst]) < _CLOSE:
        yield (
            f"{text} The frames are too far apart: those at t={times[worst]:g} and "
            f"t={times[worst + 1]:g} overlap by only {overlap:.2f}, and should by 0.99."
        )
    else:
        yield (
            f"{text} The frames may be too far apart for the fastest part of ψ. Otherwise check "
            "the mass, the units of the axes and times, any vector potential, and that ψ goes as "
            "exp(−iEt)."
        )


def faults(wave: GriddedWave, measured: Measured) -> Iterator[str]:
    """Yield a sentence for the most basic fault of the frames, if they have one."""
    worst = int(np.abs(measured.norms - 1).argmax())
    if measured.roughness.max() > _ROUGH:
        yield (
            f"The grid is too coarse along {wave.cartesian[measured.roughness.argmax()]}: ψ "
            "changes by more than 1.5 radians from point to point, so its drift is inaccurate. Use "
            "six or more points to a wavelength."
        )
    elif abs((norm := measured.norms[worst]) - 1) > _LOSS:
        yield (
            f"The frames do not conserve probability: at t={wave.source.times[worst]:g} the norm "
            f"is {norm:.3g} of the first. Paths are not removed, so they will leave the Born law. "
            "Keep to the times before ψ reaches an absorber or the edge of the grid."
        )
    else:
        yield from _motion(wave, measured)
