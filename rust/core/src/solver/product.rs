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

/// Applies the potential's factor to a line of ψ, up to two `times`.
///
/// The factor is a line of numbers, or the four lines of a 2 × 2 matrix in C order.
pub(super) fn kick(
    isa: Isa,
    upper: &mut [Complex64],
    lower: Option<&mut [Complex64]>,
    factor: &[Complex64],
    times: usize,
) {
    let n = upper.len();
    match lower {
        Some(lower) if factor.len() > n => {
            let matrix = std::array::from_fn(|entry| &factor[entry * n..][..n]);
            for _ in 0..times {
                isa.run_single::<f64>(Product::Matrix([upper, lower], matrix));
            }
        }
        _ => {
            for values in [Some(upper), lower].into_iter().flatten() {
                match times {
                    0 => {}
                    1 => multiply(isa, values, factor),
                    _ => isa.run_single::<f64>(Product::Twice(values, factor)),
                }
            }
        }
    }
}
