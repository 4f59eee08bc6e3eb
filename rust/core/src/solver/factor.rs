//! The factor exp(−i (V − iW) dt/2) of one block of V, along one line of the grid.

use num_complex::Complex64;

use super::matrix::{self, Unitaries};
use super::product;
use crate::isa::{Isa, Task};
use crate::lanes::Lanes;
use crate::math::full;
use crate::tape::TILE;

/// The entries of a Hermitian matrix along a line: the diagonal ones, and then the real and the
/// imaginary part of each above the diagonal, row by row.
#[derive(Clone, Copy)]
pub(super) struct Entries<'a> {
    /// Each is a multiple of one of the functions.
    pub terms: &'a [(usize, f64)],
    /// One after another, each padded to whole tiles.
    pub functions: &'a [f64],
    pub points: usize,
}

impl Entries<'_> {
    #[inline(always)]
    pub fn side(&self) -> usize {
        self.terms.len().isqrt()
    }

    #[inline(always)]
    pub fn line(&self, entry: usize) -> &[f64] {
        self.function(self.terms[entry].0)
    }

    #[inline(always)]
    fn function(&self, number: usize) -> &[f64] {
        &self.functions[number * self.points.next_multiple_of(TILE)..]
    }

    #[inline(always)]
    pub fn load<V: Lanes>(&self, zero: V, entry: usize, start: usize) -> V {
        zero.load(&self.line(entry)[start..]) * self.terms[entry].1
    }
}

#[derive(Clone, Default)]
pub(super) struct Factor {
    /// A line of numbers, or for a block of two the four lines of its matrices in C order.
    numbers: Vec<Complex64>,
    /// For a larger block, the matrices that those numbers multiply.
    unitaries: Unitaries,
    /// If the rows of a matrix absorb, a line of exp(−W dt/4) for each. That does not commute with
    /// the matrix, and so acts both before and after it.
    decay: Vec<Complex64>,
}

impl Factor {
    /// Computes it anew. The damping is that along the line, times that across it.
    #[inline]
    pub fn set(&mut self, isa: Isa, entries: Entries, damping: (&[f64], f64), half: f64) {
        let (size, (damping, across)) = (entries.terms.len(), damping);
        self.numbers.resize(entries.points * if size == 4 { 4 } else { 1 }, Complex64::ZERO);
        let first;
        let entries = if size > 4 {
            first = self.unitaries.set(isa, entries, half);
            Entries { terms: &[(0, 1.0)], functions: &first, ..entries }
        } else {
            entries
        };
        let factor = &mut self.numbers;
        isa.run_narrow::<f64>(Exponential { entries, damping, across, half, factor });
    }

    /// Adds the absorber, once the rest has been set. Each row has one of the functions as its W.
    #[inline]
    pub fn absorb(&mut self, isa: Isa, entries: Entries, losses: &[usize], half: f64) {
        if let [only] = *losses {
            let (rates, values) = (entries.function(only), &mut self.numbers[..]);
            return isa.run_narrow::<f64>(Decay { rates, time: half, values });
        }
        self.decay.clear();
        self.decay.resize(losses.len() * entries.points, Complex64::ONE);
        for (loss, values) in losses.iter().zip(self.decay.chunks_mut(entries.points)) {
            isa.run_narrow::<f64>(Decay {
                rates: entries.function(*loss),
                time: half / 2.0,
                values,
            });
        }
    }

    /// Applies it to the lines of some components of ψ, up to two `times`.
    #[inline]
    pub fn apply(&self, isa: Isa, psi: &mut [&mut [Complex64]], which: &[usize], times: usize) {
        match *which {
            [only] if times == 2 => product::multiply_twice(isa, psi[only], &self.numbers),
            _ => (0..times).for_each(|_| self.apply_once(isa, psi, which)),
        }
    }

    fn apply_once(&self, isa: Isa, psi: &mut [&mut [Complex64]], which: &[usize]) {
        self.apply_decay(isa, psi, which);
        match *which {
            [only] => product::multiply(isa, psi[only], &self.numbers),
            [upper, lower] => {
                let (before, after) = psi.split_at_mut(lower);
                product::multiply_pairs(isa, [before[upper], after[0]], &self.numbers);
            }
            _ => matrix::multiply(isa, psi, which, &self.numbers, &self.unitaries),
        }
        self.apply_decay(isa, psi, which);
    }

    #[inline(always)]
    fn apply_decay(&self, isa: Isa, psi: &mut [&mut [Complex64]], which: &[usize]) {
        for (row, decay) in which.iter().zip(self.decay.chunks(psi[which[0]].len())) {
            product::multiply(isa, psi[*row], decay);
        }
    }
}

/// Multiplies a line by exp(−rate × time).
struct Decay<'a> {
    rates: &'a [f64],
    time: f64,
    values: &'a mut [Complex64],
}

impl Task for Decay<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        for (index, values) in self.values.chunks_mut(V::WIDTH).enumerate() {
            let left =
                full::exp(zero.load(&self.rates[index * V::WIDTH..]) * -self.time).to_array();
            for lane in 0..values.len() {
                values[lane] *= left[lane];
            }
        }
    }
}

/// The factor of a number or of a 2 × 2 matrix, which has a closed form.
struct Exponential<'a> {
    entries: Entries<'a>,
    damping: &'a [f64],
    across: f64,
    half: f64,
    factor: &'a mut [Complex64],
}

impl Exponential<'_> {
    /// Writes one entry of the factor, from a point onwards.
    #[inline(always)]
    fn put<V: Lanes>(&mut self, entry: usize, start: usize, re: V, im: V) {
        let (re, im, n) = (re.to_array(), im.to_array(), self.damping.len());
        let damping = &self.damping[start..n.min(start + V::WIDTH)];
        let factors = &mut self.factor[entry * n + start..][..damping.len()];
        for lane in 0..damping.len() {
            factors[lane] = Complex64::new(re[lane], im[lane]) * (damping[lane] * self.across);
        }
    }
}

impl Task for Exponential<'_> {
    #[inline(always)]
    fn run<V: Lanes>(mut self, zero: V) {
        let entries = self.entries;
        let (starts, first) = ((0..self.damping.len()).step_by(V::WIDTH), entries.line(0));
        let &[_, _, (_, real), (_, imaginary)] = entries.terms else {
            for start in starts {
                let (sin, cos) = full::sin_cos(zero.load(&first[start..]) * -self.half);
                self.put(0, start, cos, sin);
            }
            return;
        };
        let (second, x, y) = (entries.line(1), entries.line(2), entries.line(3));
        for start in starts {
            // With V = mean + b·σ, this is exp(−i mean half) (cos |b| half − i b̂·σ sin |b| half).
            let (first, second) = (zero.load(&first[start..]), zero.load(&second[start..]));
            let (x, y) = (zero.load(&x[start..]) * real, zero.load(&y[start..]) * -imaginary);
            let z = (first - second) * 0.5;
            let size = (x * x + y * y + z * z).sqrt();
            let (im, re) = full::sin_cos((first + second) * (-0.5 * self.half));
            let (sin, cos) = full::sin_cos(size * self.half);
            let ratio = sin / size.max(f64::MIN_POSITIVE);
            let (x, y, z) = (x * ratio, y * ratio, z * ratio);
            let parts = [(cos, zero - z), (zero - y, zero - x), (y, zero - x), (cos, z)];
            for (entry, (a, b)) in parts.into_iter().enumerate() {
                self.put(entry, start, re * a - im * b, re * b + im * a);
            }
        }
    }
}
