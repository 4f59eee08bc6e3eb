//! The quintic B-splines on a cell, and their derivatives.

use super::SUPPORT;
use crate::lanes::Lanes;

/// [`weigh`] gives the B-splines times this, which makes their coefficients exact.
pub(super) const SCALE: f64 = 120.0;

/// `BASIS[order][power][j]`: the first three B-splines and their first two derivatives, in powers of
/// the distance from the middle of the cell. The other three are their mirror images.
const BASIS: [[[f64; SUPPORT / 2]; SUPPORT]; 3] = {
    let mut basis = [[[0.0; SUPPORT / 2]; SUPPORT]; 3];
    basis[0] = [
        [0.03125, 7.40625, 52.5625],
        [-0.3125, -23.4375, -48.125],
        [1.25, 26.25, -27.5],
        [-2.5, -7.5, 35.0],
        [2.5, -7.5, 5.0],
        [-1.0, 5.0, -10.0],
    ];
    let mut n = 0;
    while n < 2 * 15 {
        let (order, power, j) = (n / 15, n / 3 % 5, n % 3);
        basis[order + 1][power][j] = basis[order][power + 1][j] * (power + 1) as f64;
        n += 1;
    }
    basis
};

/// Fills in the B-splines and their derivatives at some distances from the middle of the cell, as
/// `[order][j][offset]`.
#[inline(always)]
pub(super) fn weigh<V: Lanes, const N: usize, const ORDERS: usize>(
    zero: V,
    offsets: &[V::Real; N],
    weights: &mut [[[V::Real; N]; SUPPORT]; ORDERS],
) {
    for vector in 0..N / V::WIDTH {
        let at = vector * V::WIDTH;
        let offset = zero.load(&offsets[at..]);
        let squared = offset * offset;
        for order in 0..ORDERS {
            for j in 0..SUPPORT / 2 {
                let mut parts = [zero; 2];
                for parity in 0..2 {
                    let last = (SUPPORT - 1 - order - parity) / 2;
                    parts[parity] = zero.splat(BASIS[order][2 * last + parity][j]);
                    for term in (0..last).rev() {
                        let next = BASIS[order][2 * term + parity][j];
                        parts[parity] = parts[parity].fma(squared, next);
                    }
                }
                let [even, odd] = parts;
                let mirrored = match order {
                    1 => odd.fma(offset, even * -1.0),
                    _ => (odd * -1.0).fma(offset, even),
                };
                odd.fma(offset, even).store(&mut weights[order][j][at..]);
                mirrored.store(&mut weights[order][SUPPORT - 1 - j][at..]);
            }
        }
    }
}
