//! Standard normals from random words, by Box–Muller in single precision.

/// A polynomial, with its even and odd powers summed side by side to halve the wait.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: [f32; N], x: f32) -> f32 {
    let (mut sums, square) = ([coefficients[N - 1], coefficients[N - 2]], x * x);
    for i in (0..N - 2).rev() {
        sums[(N - 1 - i) % 2] = sums[(N - 1 - i) % 2].mul_add(square, coefficients[i]);
    }
    sums[N % 2].mul_add(x, sums[(N - 1) % 2])
}

pub(super) const WORD: f32 = 1.0 / (1u64 << 32) as f32;

/// Writes a word's uniform as 2ᵏ(1 + f), with 1 + f between √½ and √2. Returns f and −2k ln 2.
#[inline(always)]
pub(super) fn split_uniform(word: u32) -> (f32, f32) {
    const SQRT_HALF_BITS: i32 = 0x3f35_04f3;

    let uniform = ((word >> 1) as i32 as f32).mul_add(2.0 * WORD, WORD);
    let offset = uniform.to_bits() as i32 - SQRT_HALF_BITS;
    let fraction = f32::from_bits(((offset & 0x7f_ffff) + SQRT_HALF_BITS) as u32) - 1.0;
    (fraction, (offset >> 23) as f32 * (-2.0 * std::f32::consts::LN_2))
}

/// The square of Box–Muller's radius. The radius ends at 6.66, and so do the normals' tails.
#[inline(always)]
pub(super) fn squared_radius((fraction, whole): (f32, f32)) -> f32 {
    // A Chebyshev fit of −2 ln(1 + f)/f on [√½ − 1, √2 − 1].
    const LOG: [f32; 8] = [
        -1.9999999,
        1.0000075,
        -0.66669214,
        0.49937814,
        -0.39826697,
        0.34556413,
        -0.32252496,
        0.19790702,
    ];
    polynomial(LOG, fraction).mul_add(fraction, whole)
}

/// Two standard normals. The angle covers half the circle, and the bit that the radius's word has
/// to spare picks the half.
#[inline(always)]
pub(super) fn box_muller(squared_radius: f32, radius_word: u32, angle_word: u32) -> (f32, f32) {
    // Chebyshev fits of cos πa and sin(πa)/a in a², for |a| ≤ ½.
    const COS: [f32; 5] = [0.99999994, -4.934793, 4.0584106, -1.331873, 0.21968243];
    const SIN: [f32; 5] = [std::f32::consts::PI, -5.16771, 2.5500774, -0.5982904, 0.07765591];

    let radius = f32::from_bits(squared_radius.sqrt().to_bits() ^ (radius_word << 31));
    let angle = angle_word as i32 as f32 * WORD;
    let squared = angle * angle;
    (radius * polynomial(COS, squared), radius * angle * polynomial(SIN, squared))
}

/// A word for the angle from that of the radius, so that one word gives two normals.
///
/// The 2³² pairs then lie as the seeds of a sunflower do, on a lattice that fills the plane evenly.
/// The multiplier is near 2³² over the golden ratio, and no term of its continued fraction exceeds 5.
#[inline(always)]
pub(super) fn sunflower_angle(radius_word: u32) -> u32 {
    radius_word.wrapping_mul(0x9e37_3727)
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha8Rng;
    use rand_chacha::rand_core::{Rng, SeedableRng};

    use super::*;

    /// The largest term of a multiplier's continued fraction bounds the lattice's discrepancy.
    fn largest_term(mut multiplier: u64, mut modulus: u64) -> u64 {
        let mut largest = 0;
        multiplier %= modulus;
        while multiplier > 0 {
            largest = largest.max(modulus / multiplier);
            (multiplier, modulus) = (modulus % multiplier, multiplier);
        }
        largest
    }

    #[test]
    fn the_sunflower_fills_each_half_of_the_circle_evenly() {
        assert_eq!(largest_term(sunflower_angle(1).into(), 1 << 31), 5);
        assert!(largest_term(65_539, 1 << 31) > 1000);
    }

    #[test]
    fn box_muller_matches_its_formula() {
        let mut words = ChaCha8Rng::from_seed([7; 32]);
        let extremes = [0, 1, 2, u32::MAX, u32::MAX - 1, 1 << 31];
        let random: Vec<_> = (0..100_000).map(|i| words.next_u32() >> (i % 24)).collect();
        for radius_word in extremes.into_iter().chain(random) {
            let angle_word = words.next_u32();
            let uniform = f64::from((f64::from(radius_word | 1) / 2f64.powi(32)) as f32);
            let sign = if radius_word & 1 == 1 { -1.0 } else { 1.0 };
            let radius = sign * (-2.0 * uniform.ln()).sqrt();
            let angle = std::f64::consts::PI * f64::from(angle_word as i32) / 2f64.powi(32);
            let (first, second) =
                box_muller(squared_radius(split_uniform(radius_word)), radius_word, angle_word);
            assert!((f64::from(first) - radius * angle.cos()).abs() < 2e-5);
            assert!((f64::from(second) - radius * angle.sin()).abs() < 2e-5);
        }
    }
}
