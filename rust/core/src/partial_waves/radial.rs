//! The atom's own step, exp(−ih S⁻¹H), by the (3, 3) Padé approximant in partial fractions.
//!
//! It is unitary and of sixth order. Like Crank–Nicolson's, and unlike the (2, 2) approximant, it
//! tends to −1 at high energy, so kicks do not pile up in the stiff modes at the nucleus.

use num_complex::Complex64;

use super::{BLOCK, Cell};
use crate::error::{Result, require};
use crate::isa::Task;
use crate::lanes::Lanes;

/// The matrices are pentadiagonal.
pub const BANDS: usize = 5;

/// exp(x) ≈ −1 + Σ residue / (x − pole). The poles are the roots of x³ − 12x² + 60x − 120.
const POLES: [Complex64; 3] = [
    Complex64::new(4.644_370_709_252_171, 0.0),
    Complex64::new(3.677_814_645_373_914, 3.508_761_919_567_443),
    Complex64::new(3.677_814_645_373_914, -3.508_761_919_567_443),
];

/// Adding and subtracting this drops what would soon be subnormal, and slow.
const FLUSH: f64 = 1e-120;

fn residue(x: Complex64) -> Complex64 {
    -(((x + 12.0) * x + 60.0) * x + 120.0) / ((3.0 * x - 24.0) * x + 60.0)
}

/// What a row needs on the way out: S, and for each pole the two elements of L, negated.
#[derive(Clone, Default)]
#[repr(align(64))]
struct Outward {
    overlap: [[f64; BLOCK]; BANDS],
    lower: [[Cell; 2]; 3],
}

/// What a row needs on the way back, for each pole: the residue and the two negated elements of U,
/// each over the pivot.
type Inward = [[Cell; 3]; 3];

/// The LU factors of −ihH − pole × S, for a block of waves.
pub(super) struct Factors {
    outward: Vec<Outward>,
    inward: Vec<Inward>,
}

impl Factors {
    pub fn new(
        hamiltonian: &[[Complex64; BANDS]],
        overlap: &[[f64; BANDS]],
        points: usize,
        dt: f64,
    ) -> Result<Self> {
        let mut outward = vec![Outward::default(); points];
        let mut inward = vec![Inward::default(); points];
        let waves = hamiltonian.chunks(points).zip(overlap.chunks(points));
        for (lane, (hamiltonian, overlap)) in waves.enumerate() {
            for (k, pole) in POLES.into_iter().enumerate() {
                // The last two rows of U, from the diagonal on, with the pivot inverted.
                let [mut far, mut near] = [[Complex64::ZERO; 3]; 2];
                for (point, (h, s)) in hamiltonian.iter().zip(overlap).enumerate() {
                    let row: [_; BANDS] =
                        std::array::from_fn(|j| h[j] * Complex64::new(0.0, -dt) - pole * s[j]);
                    let second = row[0] * far[0];
                    let first = (row[1] - second * far[1]) * near[0];
                    let inverse = (row[2] - second * far[2] - first * near[1]).inv();
                    (far, near) = (near, [inverse, row[3] - first * near[2], row[4]]);
                    let finite = near.iter().all(|element| element.is_finite());
                    require(finite, "the radial Hamiltonian is not finite")?;

                    for (band, element) in outward[point].overlap.iter_mut().zip(s) {
                        band[lane] = *element;
                    }
                    outward[point].lower[k][0].set(lane, -first);
                    outward[point].lower[k][1].set(lane, -second);
                    for (cell, value) in
                        inward[point][k].iter_mut().zip([residue(pole), -near[1], -near[2]])
                    {
                        cell.set(lane, value * inverse);
                    }
                }
            }
        }
        Ok(Self { outward, inward })
    }
}

/// a b + c, for complex lanes.
#[inline(always)]
fn multiply_add<V: Lanes>(a: [V; 2], b: [V; 2], c: [V; 2]) -> [V; 2] {
    [a[0].fma(b[0], (a[1] * -1.0).fma(b[1], c[0])), a[0].fma(b[1], a[1].fma(b[0], c[1]))]
}

/// One step of a block of waves.
pub(super) struct Step<'a> {
    pub factors: &'a Factors,
    pub psi: &'a mut [Cell],
    pub scratch: &'a mut Vec<[Cell; 3]>,
}

impl Task for Step<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self { factors, psi, scratch } = self;
        scratch.resize(psi.len(), Default::default());
        for lane in (0..BLOCK).step_by(V::WIDTH) {
            // Forward substitution. The three poles go together, which hides their latency.
            let mut earlier = [[[zero; 2]; 2]; 3];
            for (point, (row, out)) in factors.outward.iter().zip(&mut *scratch).enumerate() {
                let mut right = [zero; 2];
                for band in 0..BANDS {
                    if let Some(cell) = psi.get((point + band).wrapping_sub(BANDS / 2)) {
                        let (s, [re, im]) =
                            (zero.load(&row.overlap[band][lane..]), cell.load(zero, lane));
                        right = [s.fma(re, right[0]), s.fma(im, right[1])];
                    }
                }
                for k in 0..3 {
                    let [near, far] = earlier[k];
                    let value = multiply_add(row.lower[k][1].load(zero, lane), far, right);
                    let value = multiply_add(row.lower[k][0].load(zero, lane), near, value);
                    out[k].store(lane, value);
                    earlier[k] = [value, near];
                }
            }
            // Back substitution, and the sum of the fractions.
            let mut later = [[[zero; 2]; 2]; 3];
            for ((row, found), cell) in factors.inward.iter().zip(&*scratch).zip(&mut *psi).rev() {
                let [re, im] = cell.load(zero, lane);
                let mut sum = [zero - re, zero - im];
                for k in 0..3 {
                    let ([near, far], own) = (later[k], found[k].load(zero, lane));
                    let value = multiply_add(row[k][0].load(zero, lane), own, [zero; 2]);
                    let value = multiply_add(row[k][2].load(zero, lane), far, value);
                    let value = multiply_add(row[k][1].load(zero, lane), near, value);
                    sum = [sum[0] + value[0], sum[1] + value[1]];
                    later[k] = [value, near];
                }
                cell.store(lane, [sum[0] + FLUSH - FLUSH, sum[1] + FLUSH - FLUSH]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fractions_add_up_to_the_pade_approximant() {
        for phase in [0.0, 0.3, -2.0, 50.0] {
            let x = Complex64::new(0.0, phase);
            let sum: Complex64 = POLES.iter().map(|pole| residue(*pole) / (x - pole)).sum();
            let half = |x: Complex64| ((x + 12.0) * x + 60.0) * x + 120.0;
            assert!((sum - 1.0 - half(x) / half(-x)).norm() < 2e-14);
        }
    }
}
