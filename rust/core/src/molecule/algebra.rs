//! Small vectors, polynomials and matrices, with one in each lane.

use crate::lanes::Lanes;

pub(super) type Point<V> = [V; 3];

#[inline(always)]
pub(super) fn difference<V: Lanes>(a: &Point<V>, b: &Point<V>) -> Point<V> {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
pub(super) fn inner<V: Lanes>(a: &Point<V>, b: &Point<V>) -> V {
    a[2].fma(b[2], a[1].fma(b[1], a[0] * b[0]))
}

/// Adds a multiple of some numbers to as many others.
#[inline(always)]
pub(super) fn add_multiple<V: Lanes>(sums: &mut [V], factor: V, terms: &[V]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum = term.fma(factor, *sum);
    }
}

/// `start`, plus the scalar product.
#[inline(always)]
pub(super) fn dot<V: Lanes>(start: V, a: &[V], b: &[V]) -> V {
    let mut sum = start;
    for (a, b) in a.iter().zip(b) {
        sum = a.fma(*b, sum);
    }
    sum
}

/// [`dot`] with plain numbers.
#[inline(always)]
pub(super) fn combine<V: Lanes>(start: V, coefficients: &[f64], terms: &[V]) -> V {
    let mut sum = start;
    for (coefficient, term) in coefficients.iter().zip(terms) {
        sum = term.fma(*coefficient, sum);
    }
    sum
}

/// A polynomial and its first two derivatives, by Horner's rule. The lowest power comes first.
#[inline(always)]
pub(super) fn horner<V: Lanes, const N: usize>(coefficients: &[f64; N], x: V) -> [V; 3] {
    let highest = x.splat(coefficients[N - 1]);
    let (mut value, mut first, mut half_second) =
        (highest.fma(x, coefficients[N - 2]), highest, highest);
    for power in (0..N - 2).rev() {
        if power < N - 3 {
            half_second = half_second.fma(x, first);
        }
        first = first.fma(x, value);
        value = value.fma(x, coefficients[power]);
    }
    [value, first, half_second + half_second]
}

/// A function f of a distance r. Its gradient is `slope` times the vector whose length is r.
#[derive(Clone, Copy)]
pub(super) struct Radial<V> {
    pub value: V,
    pub slope: V,
    pub laplacian: V,
}

impl<V: Lanes> Radial<V> {
    #[inline(always)]
    pub fn zero(zero: V) -> Self {
        Self { value: zero, slope: zero, laplacian: zero }
    }
}

/// The rows whose sums stay in registers together.
const BLOCK: usize = 5;

/// A matrix of plain numbers, in blocks of rows that are each stored column by column.
#[derive(Debug)]
pub(super) struct Matrix(Vec<f64>);

impl Matrix {
    pub fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut numbers = Vec::new();
        for first in (0..rows).step_by(BLOCK) {
            for column in 0..columns {
                numbers.extend((first..rows.min(first + BLOCK)).map(|row| entry(row, column)));
            }
        }
        Self(numbers)
    }

    #[inline(always)]
    pub fn multiply<V: Lanes>(&self, vector: &[V], product: &mut [V]) {
        for (first, rows) in (0..).step_by(BLOCK * vector.len()).zip(product.chunks_mut(BLOCK)) {
            let numbers = &self.0[first..];
            match rows.len() {
                1 => multiply_block::<V, 1>(numbers, vector, rows),
                2 => multiply_block::<V, 2>(numbers, vector, rows),
                3 => multiply_block::<V, 3>(numbers, vector, rows),
                4 => multiply_block::<V, 4>(numbers, vector, rows),
                _ => multiply_block::<V, BLOCK>(numbers, vector, rows),
            }
        }
    }
}

#[inline(always)]
fn multiply_block<V: Lanes, const N: usize>(numbers: &[f64], vector: &[V], product: &mut [V]) {
    let mut sums = [vector[0].splat(0.0); N];
    for (column, factor) in numbers.as_chunks::<N>().0.iter().zip(vector) {
        for row in 0..N {
            sums[row] = factor.fma(column[row], sums[row]);
        }
    }
    product[..N].copy_from_slice(&sums);
}

/// Gauss–Jordan elimination with partial pivoting, which returns the determinant.
///
/// `rows` holds a square matrix on the left of the identity, in whose place it leaves the inverse.
/// Each lane adds its own pivot row to the present one, which needs no record of swaps. A pivot of
/// zero is replaced by the `floor` of its column, so the determinant times the inverse stays right.
#[inline(always)]
pub(super) fn invert<V: Lanes>(zero: V, rows: &mut [V], floors: &[V]) -> V {
    let (n, one) = (floors.len(), zero.splat(1.0));
    let mut determinant = one;
    for (k, floor) in floors.iter().enumerate() {
        let (above, rest) = rows.split_at_mut(2 * n * k);
        let (own, below) = rest.split_at_mut(2 * n);
        let (diagonal, own) = (own[k], &mut own[k..]);
        let (mut largest, mut chosen) = (diagonal.abs(), zero);
        for (number, row) in (1..).zip(below.chunks_exact(2 * n)) {
            let larger = largest.lt(row[k].abs());
            largest = row[k].abs().select(larger, largest);
            chosen = zero.splat(f64::from(number)).select(larger, chosen);
        }
        for (number, row) in (1..).zip(below.chunks_exact(2 * n)) {
            let sign = zero.splat(-1.0).select(row[k].differ_in_sign(diagonal), one);
            let factor = sign.select((chosen - f64::from(number)).abs().lt(0.5), zero);
            add_multiple(own, factor, &row[k..]);
        }
        let pivot = floor.select(largest.lt(f64::MIN_POSITIVE), own[0]);
        let (inverse, own) = (pivot.recip(), &mut own[1..]);
        determinant = determinant * pivot;
        for entry in own.iter_mut() {
            *entry = *entry * inverse;
        }
        for others in [above, below] {
            for row in others.chunks_exact_mut(2 * n) {
                let factor = zero - row[k];
                add_multiple(&mut row[k + 1..], factor, own);
            }
        }
    }
    determinant
}
