//! The kinetic factor along one axis: a Fourier or sine transform, a product, and the way back.

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::bundle::{Bundle, Change};
use super::product;
use crate::error::{Result, require};
use crate::isa::Isa;
use crate::lanes::Row;

/// A function of the momentum along one axis, applied to every line of the grid along it.
///
/// Lines are numbered in the C order of the other axes.
pub struct Sweep {
    pub axis: usize,
    /// Whether ψ vanishes half a cell beyond each end (a sine transform of type II). Otherwise it
    /// is periodic.
    pub walls: bool,
    /// The factor of each mode: in the order of the FFT, or from the lowest sine up. A periodic
    /// axis may have such a list for each line.
    pub multiplier: Vec<Complex64>,
    /// Nothing, or for each line the phases that multiply it first and are divided out at the end.
    pub gauge: Vec<Complex64>,
}

/// One thread's scratch memory.
#[derive(Default)]
pub(super) struct Workspace {
    pub scratch: Vec<Complex64>,
    pub tile: Vec<Complex64>,
    pub bundles: Vec<Bundle>,
    pub registers: Vec<Row>,
    pub energies: Vec<f64>,
}

/// So many numbers of a buffer, from the start of a cache line.
pub(super) fn aligned(buffer: &mut Vec<Complex64>, count: usize) -> &mut [Complex64] {
    if buffer.len() < count + 3 {
        buffer.resize(count + 3, Complex64::ZERO);
    }
    let start = buffer.as_ptr().addr().wrapping_neg() % 64 / size_of::<Complex64>();
    &mut buffer[start..start + count]
}

/// A checked and planned [`Sweep`].
pub(super) struct Transform {
    pub axis: usize,
    pub length: usize,
    pub stride: usize,
    lines: usize,
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
    scratch: usize,
    /// What mode k takes from itself, and between walls from mode n − k.
    direct: Vec<Complex64>,
    mirrored: Vec<Complex64>,
    gauge: Vec<Complex64>,
}

/// Makhoul's method: a sine transform is an FFT of the even points followed by the odd ones,
/// negated and reversed, in which the sines n − k and k are combinations of the modes k and n − k.
fn mix_sines(multiplier: &[Complex64]) -> (Vec<Complex64>, Vec<Complex64>) {
    let n = multiplier.len();
    let pair = |k: usize| {
        let (own, other) = (multiplier[n - 1 - k], multiplier[(n - 1 + k) % n]);
        let (sin, cos) = libm::sincos(PI * k as f64 / n as f64);
        ((own + other) / 2.0, Complex64::new(cos, sin) * (own - other) / 2.0)
    };
    (0..n).map(pair).unzip()
}

impl Transform {
    pub fn new(sweep: Sweep, shape: &[usize]) -> Result<Self> {
        let Sweep { axis, walls, mut multiplier, gauge } = sweep;
        require(axis < shape.len(), "a sweep is along an axis that the grid does not have")?;
        let (length, points) = (shape[axis], shape.iter().product::<usize>());
        let fits = multiplier.len() == length || (!walls && multiplier.len() == points);
        require(fits, "a sweep needs one factor for each mode")?;
        require(gauge.is_empty() || gauge.len() == points, "a gauge needs a phase at each point")?;
        multiplier.iter_mut().for_each(|factor| *factor /= length as f64);
        let (direct, mirrored) = if walls { mix_sines(&multiplier) } else { (multiplier, vec![]) };
        let mut planner = FftPlanner::new();
        let (forward, inverse) =
            (planner.plan_fft_forward(length), planner.plan_fft_inverse(length));
        Ok(Self {
            axis,
            length,
            stride: shape[axis + 1..].iter().product(),
            lines: points / length,
            scratch: forward.get_outofplace_scratch_len().max(inverse.get_outofplace_scratch_len()),
            forward,
            inverse,
            direct,
            mirrored,
            gauge,
        })
    }

    pub fn has_walls(&self) -> bool {
        !self.mirrored.is_empty()
    }

    /// The same for [`super::single`], if all lines are alike and the length suits it.
    pub fn change(&self) -> Option<Change> {
        let less: Vec<_> = self.direct.iter().map(|own| own - 1.0 / self.length as f64).collect();
        let alike = self.gauge.is_empty() && less.len() == self.length;
        alike.then(|| Change::new(&less, &self.mirrored))?
    }

    /// Transforms one line in place. The lines of each component follow those of the one before.
    pub fn apply(
        &self,
        isa: Isa,
        line: usize,
        values: &mut [Complex64],
        spare: &mut Vec<Complex64>,
    ) {
        let (n, start) = (self.length, line % self.lines * self.length);
        let (modes, scratch) = aligned(spare, n + self.scratch).split_at_mut(n);
        let gauge = self.gauge.get(start..start + n);
        if let Some(phases) = gauge {
            product::multiply(isa, values, phases);
        }
        if self.mirrored.is_empty() {
            self.forward.process_outofplace_with_scratch(values, modes, scratch);
            product::multiply(
                isa,
                modes,
                self.direct.get(start..start + n).unwrap_or(&self.direct),
            );
            self.inverse.process_outofplace_with_scratch(modes, values, scratch);
        } else {
            for (j, pair) in values.chunks(2).enumerate() {
                modes[j] = pair[0];
                if let Some(odd) = pair.get(1) {
                    modes[n - 1 - j] = -odd;
                }
            }
            self.forward.process_outofplace_with_scratch(modes, values, scratch);
            product::mix_mirrored(isa, values, (&self.direct, &self.mirrored), modes);
            self.inverse.process_outofplace_with_scratch(modes, values, scratch);
            modes.copy_from_slice(values);
            for (j, pair) in values.chunks_mut(2).enumerate() {
                pair[0] = modes[j];
                if let Some(odd) = pair.get_mut(1) {
                    *odd = -modes[n - 1 - j];
                }
            }
        }
        if let Some(phases) = gauge {
            product::multiply_by_conjugate(isa, values, phases);
        }
    }
}
