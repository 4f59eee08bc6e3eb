//! The field's step, exp(−i × impulse × r cos θ), by its Taylor series in Horner's form.
//!
//! In partial waves cos θ is tridiagonal, so the cost is linear in their number.

use super::{BLOCK, Cell};
use crate::isa::Task;
use crate::lanes::Lanes;

/// The radii that share a number of terms. Taking them in turn also lets each term's stores finish
/// before the next term reads them, shifted by a lane.
pub(super) const RADII: usize = 8;
/// A larger phase is split into equal parts, since the series would lose digits.
const LARGEST_PHASE: f64 = 4.0;
/// The size of the first term that is left out.
const TOLERANCE: f64 = 1e-13;

fn terms(phase: f64) -> usize {
    let (mut count, mut next) = (1, 0.5 * phase * phase);
    while next > TOLERANCE {
        count += 1;
        next *= phase / (count + 1) as f64;
    }
    count
}

/// The field's step on a shell of radii.
pub(super) struct Kick<'a> {
    pub couplings: &'a [f64],
    pub radii: &'a [f64],
    pub impulse: f64,
    /// The shell's part of each block.
    pub psi: Vec<&'a mut [Cell]>,
}

impl Task for Kick<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self { couplings, radii, impulse, mut psi } = self;
        // At each radius the real parts of all waves, then the imaginary ones, between zeros.
        let width = (psi.len() + 1) * BLOCK;
        let mut memory = vec![0.0; 2 * (2 * RADII * width + BLOCK) + BLOCK];
        let aligned = memory.as_ptr().align_offset(size_of::<[f64; BLOCK]>()).min(BLOCK);
        let (mut old, mut new) = memory[aligned..].split_at_mut(2 * RADII * width + BLOCK);
        let place = |row: usize, block: usize| 2 * row * width + (block + 1) * BLOCK;

        for (group, radii) in radii.chunks(RADII).enumerate() {
            let first = group * RADII;
            let phase = impulse.abs() * radii.iter().fold(0.0, |a: f64, b| a.max(*b));
            let parts = (phase / LARGEST_PHASE).ceil().max(1.0);
            for _ in 0..parts as usize {
                for (block, cells) in psi.iter().enumerate() {
                    for (row, cell) in cells[first..][..radii.len()].iter().enumerate() {
                        old[place(row, block)..][..BLOCK].copy_from_slice(&cell.re);
                        old[place(row, block) + width..][..BLOCK].copy_from_slice(&cell.im);
                    }
                }
                for term in (1..=terms(phase / parts)).rev() {
                    let factor = impulse / (parts * term as f64);
                    for (block, cells) in psi.iter().enumerate() {
                        for lane in (0..BLOCK).step_by(V::WIDTH) {
                            let below = zero.load(&couplings[block * BLOCK + lane..]);
                            let above = zero.load(&couplings[block * BLOCK + lane + 1..]);
                            for (row, (cell, r)) in cells[first..].iter().zip(radii).enumerate() {
                                let at = place(row, block) + lane;
                                let real = neighbours(&old[at - 1..], below, above);
                                let imaginary = neighbours(&old[at + width - 1..], below, above);
                                let ([re, im], angle) = (cell.load(zero, lane), factor * r);
                                imaginary.fma(angle, re).store(&mut new[at..]);
                                real.fma(-angle, im).store(&mut new[at + width..]);
                            }
                        }
                    }
                    std::mem::swap(&mut old, &mut new);
                }
                for (block, cells) in psi.iter_mut().enumerate() {
                    for (row, cell) in cells[first..][..radii.len()].iter_mut().enumerate() {
                        cell.re.copy_from_slice(&old[place(row, block)..][..BLOCK]);
                        cell.im.copy_from_slice(&old[place(row, block) + width..][..BLOCK]);
                    }
                }
            }
        }
    }
}

/// cos θ times the waves, of which `values` starts one before the first.
#[inline(always)]
fn neighbours<V: Lanes>(values: &[f64], below: V, above: V) -> V {
    let values = &values[..V::WIDTH + 2];
    below.fma(below.load(values), above * above.load(&values[2..]))
}
