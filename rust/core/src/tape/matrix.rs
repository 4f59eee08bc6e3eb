//! Determinants and inverses, by Gauss–Jordan elimination with partial pivoting in each lane.

use super::{Row, TILE};
use crate::isa::Task;
use crate::lanes::Lanes;
use crate::math::full;

/// The most rows of a matrix.
pub const MAX_ROWS: usize = 96;
/// The results before the inverse: the logarithm of the determinant's size, and its sign or phase.
const SCALARS: usize = 2;

/// The shape of a square matrix, whose entries come row by row. A complex entry is two of them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Matrix {
    complex: bool,
    size: usize,
}

impl Matrix {
    /// `None` unless the entries, of one or two numbers each, make a square that is not too large.
    pub fn new(entries: usize, width: f64) -> Option<Self> {
        let complex = width == 2.0;
        let size = (entries >> u8::from(complex)).isqrt();
        let square = width * (size * size) as f64 == entries as f64;
        let valid = square && (complex || width == 1.0) && (1..=MAX_ROWS).contains(&size);
        valid.then_some(Self { complex, size })
    }

    pub fn results(&self) -> usize {
        SCALARS + (self.size.pow(2) << u8::from(self.complex))
    }

    pub fn work(&self) -> usize {
        self.size.pow(3) << (2 * u8::from(self.complex))
    }
}

pub(super) struct Factorise<'a> {
    pub matrix: Matrix,
    pub entries: &'a [usize],
    pub registers: &'a [Row],
    pub results: &'a mut [Row],
    pub lanes: usize,
}

/// A real number (`W` = 1) or a complex one (`W` = 2) in each lane.
#[derive(Clone, Copy)]
struct Number<V, const W: usize>([V; W]);

impl<V: Lanes, const W: usize> Number<V, W> {
    #[inline(always)]
    fn new(re: V, im: V) -> Self {
        let mut parts = [im; W];
        parts[0] = re;
        Self(parts)
    }

    #[inline(always)]
    fn load(zero: V, numbers: &[f64]) -> Self {
        Self::new(zero.load(numbers), zero.load(&numbers[(W - 1) * V::WIDTH..]))
    }

    #[inline(always)]
    fn store(self, numbers: &mut [f64]) {
        for part in 0..W {
            self.0[part].store(&mut numbers[part * V::WIDTH..]);
        }
    }

    /// A measure of its size, whose square root need not be taken.
    #[inline(always)]
    fn size(self) -> V {
        if W == 1 { self.0[0].abs() } else { self.0[0].abs() + self.0[W - 1].abs() }
    }

    #[inline(always)]
    fn scaled(self, factor: V) -> Self {
        Self::new(self.0[0] * factor, self.0[W - 1] * factor)
    }

    /// `self * other + addend`.
    #[inline(always)]
    fn fma(self, other: Self, addend: Self) -> Self {
        let re = self.0[0].fma(other.0[0], addend.0[0]);
        if W == 1 {
            return Self([re; W]);
        }
        let im = self.0[0].fma(other.0[W - 1], addend.0[W - 1]);
        Self::new((self.0[W - 1] * -1.0).fma(other.0[W - 1], re), self.0[W - 1].fma(other.0[0], im))
    }

    /// The modulus, the number over its modulus, and its inverse. Zero has the direction 1.
    #[inline(always)]
    fn polar(self) -> (V, Self, Self) {
        let (size, zero) = (self.size(), self.0[0].splat(0.0));
        let vanishes = size.lt(f64::MIN_POSITIVE);
        if W == 1 {
            let sign = zero.splat(-1.0).select(self.0[0].lt(0.0), 1.0);
            return (size, Self([sign; W]), Self([self.0[0].recip(); W]));
        }
        let Self(small) = self.scaled(size.recip());
        let modulus = small[0].fma(small[0], small[W - 1] * small[W - 1]).sqrt() * size;
        let Self(unit) = self.scaled(modulus.recip());
        let unit = [zero.splat(1.0).select(vanishes, unit[0]), zero.select(vanishes, unit[W - 1])];
        let inverse = Self::new(unit[0], unit[1] * -1.0).scaled(modulus.recip());
        (zero.select(vanishes, modulus), Self::new(unit[0], unit[1]), inverse)
    }
}

impl Task for Factorise<'_> {
    #[inline(always)]
    fn run<V: Lanes>(mut self, zero: V) {
        // One vector's lanes of all the entries lie together, so that they stay in the nearest cache.
        let mut rows = vec![Row([0.0; TILE]); (self.entries.len() * V::WIDTH).div_ceil(TILE)];
        let numbers: &mut [f64] = bytemuck::cast_slice_mut(&mut rows);
        for first in (0..self.lanes).step_by(V::WIDTH) {
            for (place, entry) in numbers.chunks_exact_mut(V::WIDTH).zip(self.entries) {
                zero.load(&self.registers[*entry].0[first..]).store(place);
            }
            if self.matrix.complex {
                self.invert::<V, 2>(zero, numbers, first);
            } else {
                self.invert::<V, 1>(zero, numbers, first);
            }
        }
    }
}

impl Factorise<'_> {
    /// Inverts the matrices of one vector in place, and writes the results from the lane `first`.
    #[inline(always)]
    fn invert<V: Lanes, const W: usize>(&mut self, zero: V, numbers: &mut [f64], first: usize) {
        let (n, entry) = (self.matrix.size, W * V::WIDTH);
        let (row_length, nothing) = (n * entry, Number::<V, W>([zero; W]));
        let (mut log_size, mut direction) = (zero, Number::<V, W>::new(zero.splat(1.0), zero));
        // For each lane, the row of the given matrix that is now in each place.
        let mut order = vec![0; n * V::WIDTH];
        order.iter_mut().enumerate().for_each(|(place, row)| *row = place / V::WIDTH);

        for k in 0..n {
            let (mut largest, mut chosen) = (zero, zero.splat(k as f64));
            for i in k..n {
                let size =
                    Number::<V, W>::load(zero, &numbers[i * row_length + k * entry..]).size();
                let better = largest.lt(size);
                (largest, chosen) =
                    (size.select(better, largest), zero.splat(i as f64).select(better, chosen));
            }
            for (lane, &other) in chosen.to_array()[..V::WIDTH].iter().enumerate() {
                let other = other as usize;
                if other > k {
                    order.swap(k * V::WIDTH + lane, other * V::WIDTH + lane);
                    for at in (lane..row_length).step_by(V::WIDTH) {
                        numbers.swap(k * row_length + at, other * row_length + at);
                    }
                }
            }

            let (above, rest) = numbers[..n * row_length].split_at_mut(k * row_length);
            let (pivot_row, below) = rest.split_at_mut(row_length);
            let (modulus, unit, inverse) = Number::load(zero, &pivot_row[k * entry..]).polar();
            let swap = zero.splat(-1.0).select(zero.splat(k as f64).lt(chosen), 1.0);
            // After a pivot of zero the determinant is zero, whatever the others are.
            let singular = log_size.lt(f64::MIN);
            log_size = log_size.select(singular, log_size + full::log(modulus));
            direction = direction.fma(unit.scaled(swap), nothing);

            Number::<V, W>::new(zero.splat(1.0), zero).store(&mut pivot_row[k * entry..]);
            for own in pivot_row.chunks_exact_mut(entry) {
                inverse.fma(Number::load(zero, own), nothing).store(own);
            }
            for row in above.chunks_exact_mut(row_length).chain(below.chunks_exact_mut(row_length))
            {
                let factor = Number::load(zero, &row[k * entry..]).scaled(zero.splat(-1.0));
                nothing.store(&mut row[k * entry..]);
                for (own, pivot) in row.chunks_exact_mut(entry).zip(pivot_row.chunks_exact(entry)) {
                    Number::<V, W>::fma(factor, Number::load(zero, pivot), Number::load(zero, own))
                        .store(own);
                }
            }
        }

        let [re, im] = [direction.0[0], direction.0[W - 1]];
        let turn = if W == 1 { re } else { full::atan2(im, re) };
        log_size.store(&mut self.results[0].0[first..]);
        zero.splat(f64::from(W == 1))
            .select(log_size.lt(f64::MIN), turn)
            .store(&mut self.results[1].0[first..]);
        // Swapping the rows of a matrix swaps the columns of its inverse.
        let inverse = self.results[SCALARS..].chunks_exact_mut(n * W);
        for (results, row) in inverse.zip(numbers.chunks_exact(row_length)) {
            for (values, columns) in row.chunks_exact(entry).zip(order.chunks_exact(V::WIDTH)) {
                for (place, value) in values.iter().enumerate() {
                    let (part, lane) = (place / V::WIDTH, place % V::WIDTH);
                    results[columns[lane] * W + part].0[first + lane] = *value;
                }
            }
        }
    }
}
