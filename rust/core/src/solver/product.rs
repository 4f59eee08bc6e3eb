//! Pointwise products of complex lines. The compiler vectorises them for each instruction set.

use num_complex::Complex64;

use crate::isa::{Isa, Task};
use crate::lanes::Lanes;

enum Product<'a> {
    Once(&'a mut [Complex64], &'a [Complex64]),
    Twice(&'a mut [Complex64], &'a [Complex64]),
    Conjugate(&'a mut [Complex64], &'a [Complex64]),
    Matrix([&'a mut [Complex64]; 2], [&'a [Complex64]; 4]),
    Mirrored(&'a mut [Complex64], [&'a [Complex64]; 3]),
}

impl Task for Product<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, _: V) {
        match self {
            Self::Once(values, factors) => {
                for (value, factor) in values.iter_mut().zip(factors) {
                    *value *= factor;
                }
            }
            Self::Twice(values, factors) => {
                for (value, factor) in values.iter_mut().zip(factors) {
                    *value = *value * factor * factor;
                }
            }
            Self::Conjugate(values, factors) => {
                for (value, factor) in values.iter_mut().zip(factors) {
                    *value *= factor.conj();
                }
            }
            Self::Matrix([upper, lower], [a, b, c, d]) => {
                let rows = a.iter().zip(b).zip(c.iter().zip(d));
                for ((upper, lower), ((a, b), (c, d))) in upper.iter_mut().zip(lower).zip(rows) {
                    (*upper, *lower) = (a * *upper + b * *lower, c * *upper + d * *lower);
                }
            }
            Self::Mirrored(mixed, [modes, direct, mirrored]) => {
                mixed[0] = direct[0] * modes[0];
                let pairs = modes[1..].iter().zip(modes[1..].iter().rev());
                let terms = pairs.zip(direct[1..].iter().zip(&mirrored[1..]));
                for (sum, ((own, other), (a, b))) in mixed[1..].iter_mut().zip(terms) {
                    *sum = a * own + b * other;
                }
            }
        }
    }
}

pub(super) fn multiply(isa: Isa, values: &mut [Complex64], factors: &[Complex64]) {
    isa.run_single::<f64>(Product::Once(values, factors));
}

pub(super) fn multiply_twice(isa: Isa, values: &mut [Complex64], factors: &[Complex64]) {
    isa.run_single::<f64>(Product::Twice(values, factors));
}

pub(super) fn multiply_by_conjugate(isa: Isa, values: &mut [Complex64], factors: &[Complex64]) {
    isa.run_single::<f64>(Product::Conjugate(values, factors));
}

/// Sets `mixed[k]` to `direct[k] modes[k] + mirrored[k] modes[n − k]`, without the latter at k = 0.
pub(super) fn mix_mirrored(
    isa: Isa,
    modes: &[Complex64],
    (direct, mirrored): (&[Complex64], &[Complex64]),
    mixed: &mut [Complex64],
) {
    isa.run_single::<f64>(Product::Mirrored(mixed, [modes, direct, mirrored]));
}

/// Multiplies two lines by 2 × 2 matrices, whose four lines of entries are in C order.
pub(super) fn multiply_pairs(isa: Isa, values: [&mut [Complex64]; 2], factors: &[Complex64]) {
    let n = factors.len() / 4;
    let matrix = std::array::from_fn(|entry| &factors[entry * n..][..n]);
    isa.run_single::<f64>(Product::Matrix(values, matrix));
}
