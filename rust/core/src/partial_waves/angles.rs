//! The sum over partial waves, on a grid of angles. BLAS would not give the same bits on any threads.

use std::sync::Mutex;

use num_complex::Complex64;

use super::{BLOCK, Cell, Evolution, Propagator, next};
use crate::error::{Result, require};
use crate::isa::Task;
use crate::lanes::Lanes;

/// The points that a thread takes at a time.
const SHELL: usize = 64;

/// Returns scale × Σ wave × harmonic, by point and then by angle.
///
/// `harmonics` is by wave and then by angle, and the angles must be a multiple of eight in number.
pub fn on_angles(
    evolution: &Evolution,
    of: &Propagator,
    scales: &[f64],
    harmonics: &[f64],
) -> Result<Vec<Complex64>> {
    let (points, angles) = (of.radii.len(), harmonics.len() / of.waves);
    let whole = angles > 0 && angles % BLOCK == 0 && harmonics.len() == angles * of.waves;
    require(whole, "each partial wave needs a harmonic, at a multiple of eight angles")?;
    require(scales.len() == points, "each point needs a scale")?;
    require(evolution.cells.len() == of.blocks.len() * points, "ψ is of another equation")?;
    let mut out = vec![Complex64::ZERO; points * angles];
    let queue = Mutex::new(out.chunks_mut(SHELL * angles).enumerate());
    let (cells, isa) = (&evolution.cells[..], evolution.isa);
    evolution.team.each(|| {
        while let Some((shell, out)) = next(&queue) {
            let first = shell * SHELL;
            isa.run_narrow::<f64>(Sum { cells, scales, harmonics, angles, first, out });
        }
    });
    Ok(out)
}

struct Sum<'a> {
    cells: &'a [Cell],
    scales: &'a [f64],
    harmonics: &'a [f64],
    angles: usize,
    first: usize,
    out: &'a mut [Complex64],
}

/// The points that share each load of a harmonic.
const TOGETHER: usize = 4;

impl Task for Sum<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self { cells, scales, harmonics, angles, first, out } = self;
        let points = scales.len();
        let mut waves = vec![[[0.0; 2]; TOGETHER]; harmonics.len() / angles];
        for (group, out) in out.chunks_mut(TOGETHER * angles).enumerate() {
            for row in 0..out.len() / angles {
                let point = first + group * TOGETHER + row;
                for (wave, values) in waves.iter_mut().enumerate() {
                    let (cell, lane) = (&cells[wave / BLOCK * points + point], wave % BLOCK);
                    values[row] = [cell.re[lane] * scales[point], cell.im[lane] * scales[point]];
                }
            }
            for angle in (0..angles).step_by(V::WIDTH) {
                let mut sums = [[zero; 2]; TOGETHER];
                for (values, harmonic) in waves.iter().zip(harmonics.chunks_exact(angles)) {
                    let harmonic = zero.load(&harmonic[angle..]);
                    for (sum, [re, im]) in sums.iter_mut().zip(values) {
                        *sum = [harmonic.fma(*re, sum[0]), harmonic.fma(*im, sum[1])];
                    }
                }
                for (sum, out) in sums.iter().zip(out.chunks_exact_mut(angles)) {
                    let mut cell = Cell::default();
                    cell.store(0, *sum);
                    for (lane, value) in out[angle..][..V::WIDTH].iter_mut().enumerate() {
                        *value = Complex64::new(cell.re[lane], cell.im[lane]);
                    }
                }
            }
        }
    }
}
