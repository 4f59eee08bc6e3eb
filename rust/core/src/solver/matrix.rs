//! exp(−iA) = cos A − i sin A for Hermitian matrices of any size, with one in each lane.
//!
//! The method is scaling and squaring: A is halved until Taylor's series are short, those are summed
//! as by Paterson and Stockmeyer, and the angle is doubled back. Each lane is halved as often as it
//! needs itself, so its bits do not depend on the width of the vectors.

use std::mem::replace;

use num_complex::Complex64;

use super::MAX_COMPONENTS;
use super::factor::Entries;
use crate::isa::{Isa, Shape, Task};
use crate::lanes::{Lanes, Row};
use crate::tape::TILE;

/// The series of cos A and of sin A / A, in powers of A², and the norm up to which they are exact.
const COSINE: [f64; 7] = series(0);
const SINE: [f64; 7] = series(1);
const REACH: f64 = 0.44;
/// No entry of A is taken to be larger. No step could follow such an angle, and each doubling also
/// doubles the rounding error of the norm of ψ.
const LARGEST: f64 = 65536.0;

const fn series(first: usize) -> [f64; 7] {
    let (mut terms, mut n) = ([1.0; 7], 1);
    while n < terms.len() {
        terms[n] = -terms[n - 1] / ((2 * n + first - 1) * (2 * n + first)) as f64;
        n += 1;
    }
    terms
}

/// The unitary matrices along a line, of the shape (tile, row, column, real or imaginary, lane).
#[derive(Clone, Default)]
pub(super) struct Unitaries {
    /// Whether one matrix serves the whole line. There is then one tile, of one lane.
    uniform: bool,
    values: Vec<f64>,
}

/// Whether V is the same all along a line, apart from a multiple of the identity and rounding.
fn is_uniform(entries: Entries, half: f64) -> bool {
    let (side, first) = (entries.side(), &entries.line(0)[..entries.points]);
    let mut seen = [usize::MAX; 2];
    entries.terms.iter().enumerate().skip(1).all(|(entry, (function, multiple))| {
        let (line, shifted) = (entries.line(entry), f64::from(entry < side));
        // Most entries are zero, or multiples of the one before.
        if *multiple == 0.0 || replace(&mut seen[usize::from(entry < side)], *function) == *function
        {
            return true;
        }
        let (at_start, size) =
            (line[0] - shifted * first[0], 1.0 / half + line[0].abs() + first[0].abs());
        let near = |(own, base): (&f64, &f64)| {
            (own - shifted * base - at_start).abs() <= 1e-15 * (size + base.abs())
        };
        // The rounding of a wall's height would hide any difference.
        size * half < 1e3 && line.iter().zip(first).all(near)
    })
}

impl Unitaries {
    /// Computes exp(−i (V − c) half), and returns the energy c that was left out at each point.
    pub fn set(&mut self, isa: Isa, entries: Entries, half: f64) -> Vec<f64> {
        let pitch = entries.points.next_multiple_of(TILE);
        self.uniform = is_uniform(entries, half);
        self.values.resize(2 * entries.terms.len() * if self.uniform { 1 } else { pitch }, 0.0);
        let mut centres = vec![0.0; pitch];
        isa.run::<f64>(
            Shape::Wide,
            Exponential { entries, half, centres: &mut centres, found: self },
        );
        if self.uniform {
            let (first, centre) = (entries.line(0), centres[0]);
            centres.iter_mut().zip(first).for_each(|(own, v)| *own = (v - first[0]) + centre);
        }
        centres
    }
}

/// A Hermitian matrix in C order: the real parts, and then the imaginary parts unless it has none.
type Matrix<V> = [V];

#[inline(always)]
fn dot<V: Lanes>(a: &[V], b: &[V]) -> V {
    let mut sum = a[0] * b[0];
    for (a, b) in a[1..].iter().zip(&b[1..]) {
        sum = a.fma(*b, sum);
    }
    sum
}

/// The product of two that commute, which is Hermitian too.
#[inline(always)]
fn product<V: Lanes>(side: usize, a: &Matrix<V>, b: &Matrix<V>, out: &mut Matrix<V>) {
    let (size, zero) = (side * side, a[0].splat(0.0));
    let ((a, a_im), (b, b_im)) = (a.split_at(size), b.split_at(size));
    for i in 0..side {
        for j in i..side {
            // Column j of b is the conjugate of its row j.
            let (row, column) = (&a[i * side..][..side], &b[j * side..][..side]);
            let mut re = dot(row, column);
            if !a_im.is_empty() {
                let (row_im, column_im) = (&a_im[i * side..][..side], &b_im[j * side..][..side]);
                re = re + dot(row_im, column_im);
                let im = if i == j { zero } else { dot(row_im, column) - dot(row, column_im) };
                (out[size + j * side + i], out[size + i * side + j]) = (zero - im, im);
            }
            (out[j * side + i], out[i * side + j]) = (re, re);
        }
    }
}

/// Sums a series in X, given X, X² and X³.
#[inline(always)]
fn sum_series<V: Lanes>(
    side: usize,
    terms: &[f64; 7],
    [x, square, cube]: [&Matrix<V>; 3],
    spare: &mut Matrix<V>,
    out: &mut Matrix<V>,
) {
    for n in 0..x.len() {
        spare[n] = x[n].fma(terms[4], square[n].fma(terms[5], cube[n] * terms[6]));
    }
    for i in 0..side {
        spare[i * (side + 1)] = spare[i * (side + 1)] + terms[3];
    }
    product(side, spare, cube, out);
    for n in 0..x.len() {
        out[n] = x[n].fma(terms[1], square[n].fma(terms[2], out[n]));
    }
    for i in 0..side {
        out[i * (side + 1)] = out[i * (side + 1)] + terms[0];
    }
}

/// Clamps to ±[`LARGEST`], and keeps NaN.
#[inline(always)]
fn limited<V: Lanes>(angle: V) -> V {
    angle.cap(LARGEST).select(angle.splat(LARGEST).lt(angle.abs()), angle)
}

struct Exponential<'a> {
    entries: Entries<'a>,
    half: f64,
    centres: &'a mut [f64],
    found: &'a mut Unitaries,
}

impl Exponential<'_> {
    /// Sets A = (V − c) half from a point onwards, with no trace. Returns a bound on its norm.
    #[inline(always)]
    fn angles<V: Lanes>(&mut self, zero: V, start: usize, a: &mut Matrix<V>) -> V {
        let (entries, side, size) = (self.entries, self.entries.side(), self.entries.terms.len());
        // Measured from the lowest, a wall for one component costs the others no digits.
        let (mut lowest, mut mean) = (entries.load(zero, 0, start), zero);
        for i in 1..side {
            lowest = lowest.min(entries.load(zero, i, start));
        }
        for i in 0..side {
            a[i * (side + 1)] = limited((entries.load(zero, i, start) - lowest) * self.half);
            mean = a[i * (side + 1)].fma(1.0 / side as f64, mean);
        }
        mean.fma(1.0 / self.half, lowest).store(&mut self.centres[start..]);
        let (mut entry, mut norm) = (side, zero);
        for i in 0..side {
            a[i * (side + 1)] = a[i * (side + 1)] - mean;
            for j in i + 1..side {
                let re = limited(entries.load(zero, entry, start) * self.half);
                (a[i * side + j], a[j * side + i]) = (re, re);
                if a.len() > size {
                    let im = limited(entries.load(zero, entry + 1, start) * self.half);
                    (a[size + i * side + j], a[size + j * side + i]) = (im, zero - im);
                }
                entry += 2;
            }
            let mut row = zero;
            for part in a.chunks(size) {
                for value in &part[i * side..][..side] {
                    row = row + value.abs();
                }
            }
            norm = norm.max(row);
        }
        norm
    }
}

impl Task for Exponential<'_> {
    #[inline(always)]
    fn run<V: Lanes>(mut self, zero: V) {
        let (side, size) = (self.entries.side(), self.entries.terms.len());
        let complex = self.entries.terms[side + 1..].iter().step_by(2).any(|term| term.1 != 0.0);
        let length = size << usize::from(complex);
        let mut room = vec![zero; 7 * length];
        let mut parts = room.chunks_mut(length);
        let [a, x, square, cube, spare, cos, sin] =
            std::array::from_fn(|_| parts.next().unwrap_or_default());
        let points = if self.found.uniform { 1 } else { self.entries.points };
        for start in (0..points).step_by(V::WIDTH) {
            let norm = self.angles(zero, start, a);
            let most = norm.to_array()[..V::WIDTH].iter().copied().fold(0.0, f64::max);
            let (mut reach, mut scale) = (REACH, zero.splat(1.0));
            while reach < most {
                scale = (scale * 0.5).select(zero.splat(reach).lt(norm), scale);
                reach *= 2.0;
            }
            for value in a.iter_mut() {
                *value = *value * scale;
            }
            product(side, a, a, x);
            product(side, x, x, square);
            product(side, square, x, cube);
            sum_series(side, &SINE, [x, square, cube], spare, cos);
            product(side, a, cos, sin);
            sum_series(side, &COSINE, [x, square, cube], spare, cos);
            while reach > REACH {
                reach /= 2.0;
                let doubled = zero.splat(reach).lt(norm);
                for n in 0..length {
                    (x[n], square[n]) = (cos[n] - sin[n], cos[n] + sin[n]);
                }
                product(side, x, square, cube);
                product(side, sin, cos, spare);
                for n in 0..length {
                    cos[n] = cube[n].select(doubled, cos[n]);
                    sin[n] = (spare[n] * 2.0).select(doubled, sin[n]);
                }
            }
            let first = start / TILE * TILE * 2 * size + start % TILE;
            for n in 0..size {
                let (cos_im, sin_im) =
                    if complex { (cos[size + n], sin[size + n]) } else { (zero, zero) };
                for (part, value) in [cos[n] + sin_im, cos_im - sin[n]].into_iter().enumerate() {
                    if self.found.uniform {
                        self.found.values[2 * n + part] = value.to_array()[0];
                    } else {
                        value.store(&mut self.found.values[first + (2 * n + part) * TILE..]);
                    }
                }
            }
        }
    }
}

/// Multiplies the lines of some components by the matrices, and by a number at each point.
pub(super) fn multiply(
    isa: Isa,
    psi: &mut [&mut [Complex64]],
    which: &[usize],
    numbers: &[Complex64],
    unitaries: &Unitaries,
) {
    isa.run::<f64>(Shape::Wide, Multiply { psi, which, numbers, unitaries });
}

struct Multiply<'a, 'b> {
    psi: &'a mut [&'b mut [Complex64]],
    which: &'a [usize],
    numbers: &'a [Complex64],
    unitaries: &'a Unitaries,
}

impl Task for Multiply<'_, '_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self { psi, which, numbers, unitaries: Unitaries { uniform, values } } = self;
        // A tile of each component, with its real and imaginary parts in rows of their own.
        let mut before = [[Row([0.0; TILE]); 2]; MAX_COMPONENTS];
        let (side, [mut real, mut imaginary]) = (which.len(), before[0]);
        for (tile, numbers) in numbers.chunks(TILE).enumerate() {
            for (component, [re, im]) in which.iter().zip(&mut before) {
                let line = psi[*component][tile * TILE..].iter().zip(numbers);
                for ((value, number), (re, im)) in line.zip(re.0.iter_mut().zip(&mut im.0)) {
                    Complex64 { re: *re, im: *im } = value * number;
                }
            }
            for (i, component) in which.iter().enumerate() {
                for lane in (0..numbers.len()).step_by(V::WIDTH) {
                    let mut sums = [zero; 4];
                    for (j, [re, im]) in before[..side].iter().enumerate() {
                        let (re, im) = (zero.load(&re.0[lane..]), zero.load(&im.0[lane..]));
                        let entry = 2 * (i * side + j);
                        let (a, b) = if *uniform {
                            (zero.splat(values[entry]), zero.splat(values[entry + 1]))
                        } else {
                            let own = &values[(tile * 2 * side * side + entry) * TILE + lane..];
                            (zero.load(own), zero.load(&own[TILE..]))
                        };
                        let [p, q, r, s] = sums;
                        sums = [a.fma(re, p), b.fma(im, q), a.fma(im, r), b.fma(re, s)];
                    }
                    (sums[0] - sums[1]).store(&mut real.0[lane..]);
                    (sums[2] + sums[3]).store(&mut imaginary.0[lane..]);
                }
                let line = psi[*component][tile * TILE..][..numbers.len()].iter_mut();
                for (value, (re, im)) in line.zip(real.0.iter().zip(&imaginary.0)) {
                    *value = Complex64::new(*re, *im);
                }
            }
        }
    }
}
