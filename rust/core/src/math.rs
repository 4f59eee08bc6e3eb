//! Elementary functions as polynomials, since a platform's own differ in the last bit.
//!
//! The coefficients are Chebyshev fits (`mpmath.chebyfit`), lowest power first.

pub mod full;

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, LN_2, LOG2_E, PI, SQRT_2, TAU};

use crate::lanes::Lanes;
use crate::real::{Precision, Real};

/// cos h as a polynomial in h², for |h| ≤ π/2.
const COS: [f64; 8] = [
    0.9999999999999981,
    -0.49999999999989936,
    0.04166666666580973,
    -0.0013888888861087183,
    2.4801582870372985e-5,
    -2.7556935431582117e-7,
    2.085831802290141e-9,
    -1.1007956573034519e-11,
];
/// −sin(h)/h, likewise.
const MINUS_SINC: [f64; 8] = [
    -0.9999999999999999,
    0.16666666666666072,
    -0.008333333333282756,
    0.00019841269824861897,
    -2.7557316609073673e-6,
    2.505188194671259e-8,
    -1.6048168318165643e-10,
    7.374387503862757e-13,
];
/// [`COS`] and [`MINUS_SINC`], to the precision of `f32`.
const SHORT_COS: [f64; 5] =
    [0.999999953, -0.499999048, 0.0416635732, -0.00138536295, 2.31524167e-5];
const SHORT_MINUS_SINC: [f64; 5] =
    [-0.999999996, 0.166666579, -0.00833305017, 0.000198090174, -2.60510764e-6];
/// eˣ for |x| ≤ ½ ln 2.
const EXP: [f64; 10] = [
    1.0000000000000135,
    1.0000000000000013,
    0.4999999999943859,
    0.16666666666615648,
    0.04166666704055191,
    0.008333333367311603,
    0.0013888801749656543,
    0.0001984119064754424,
    2.4884459751751116e-5,
    2.7632640675430236e-6,
];

/// arctan(t)/t as a polynomial in t², for |t| ≤ tan(π/8).
const ATAN: [f64; 11] = [
    1.0,
    -0.3333333333332844,
    0.1999999999885511,
    -0.14285714180976467,
    0.11111106180455946,
    -0.09090773074808414,
    0.07689953496306857,
    -0.06640233930429408,
    0.056883492268090106,
    -0.04348052215716462,
    0.021135373157693246,
];

/// Estrin's scheme for the first eight terms, from x, x² and x⁴: three dependent operations where Horner's has seven.
#[inline(always)]
fn estrin<V: Lanes>(c: &[f64], x: V, x2: V, x4: V) -> V {
    let low = x.fma(c[3], c[2]).fma(x2, x.fma(c[1], c[0]));
    let high = x.fma(c[7], c[6]).fma(x2, x.fma(c[5], c[4]));
    high.fma(x4, low)
}

#[inline(always)]
fn horner<V: Lanes>(c: [f64; 5], x: V) -> V {
    x.fma(c[4], c[3]).fma(x, c[2]).fma(x, c[1]).fma(x, c[0])
}

/// Sine and cosine of an angle in [0, π], to 3e-15 in `f64` and 3e-7 in `f32`.
#[inline(always)]
pub fn sin_cos<V: Lanes>(angle: V) -> (V, V) {
    let h = angle - FRAC_PI_2;
    let x = h * h;
    if V::Real::PRECISION == Precision::F32 {
        return (horner(SHORT_COS, x), h * horner(SHORT_MINUS_SINC, x));
    }
    let x2 = x * x;
    let x4 = x2 * x2;
    (estrin(&COS, x, x2, x4), h * estrin(&MINUS_SINC, x, x2, x4))
}

/// The integer nearest `x * factor`, which must be below 2⁵¹ in size, or 2²² in `f32`.
#[inline(always)]
fn round_product<V: Lanes>(x: V, factor: f64) -> V {
    let no_fraction_bits = (3u64 << (V::Real::FRACTION - 1)) as f64;
    x.fma(factor, no_fraction_bits) - no_fraction_bits
}

/// The same direction in [−π, π]; angles already there keep their bits.
#[inline(always)]
pub fn reduce_angle<V: Lanes>(angle: V) -> V {
    round_product(angle, 1.0 / TAU).fma(-TAU, angle)
}

/// Sine and cosine of any angle.
#[inline(always)]
pub fn sin_cos_anywhere<V: Lanes>(angle: V) -> (V, V) {
    let reduced = reduce_angle(angle);
    let (sin, cos) = sin_cos(reduced.abs());
    ((sin * -1.0).select(reduced.lt(0.0), sin), cos)
}

/// eˣ in `f64` to a relative 1e-13, with x clamped to ±700.
#[inline(always)]
pub fn exp<V: Lanes>(x: V) -> V {
    exp_within_range(x.cap(700.0))
}

/// [`exp`] without the clamp, and so meaningless beyond ±700.
#[inline(always)]
pub fn exp_within_range<V: Lanes>(x: V) -> V {
    let twos = round_product(x, LOG2_E);
    let rest = twos.fma(-LN_2, x);
    let squared = rest * rest;
    let fourth = squared * squared;
    let value = rest.fma(EXP[9], EXP[8]).fma(fourth * fourth, estrin(&EXP, rest, squared, fourth));
    value * (twos + f64::from((1 << 20) + 1023)).shift_into_exponent()
}

/// The angle of the point (x, y) in [−π, π]. It is negative exactly where `y < 0`.
#[inline(always)]
pub fn atan2<V: Lanes>(y: V, x: V) -> V {
    let (small, large) = (x.abs().min(y.abs()), x.abs().max(y.abs()).max(f64::MIN_POSITIVE));
    let past_eighth = (large * (SQRT_2 - 1.0)).lt(small);
    let t = (small - large).select(past_eighth, small) / (small + large).select(past_eighth, large);
    let t2 = t * t;
    let t4 = t2 * t2;
    let t8 = t4 * t4;
    let series = t4.fma(ATAN[10], t2.fma(ATAN[9], ATAN[8])).fma(t8 * t8, estrin(&ATAN, t2, t4, t8));
    let angle = t.fma(series, t.splat(FRAC_PI_4).select(past_eighth, 0.0));
    let angle = angle.fma(-1.0, FRAC_PI_2).select(x.abs().lt(y.abs()), angle);
    let angle = angle.fma(-1.0, PI).select(x.lt(0.0), angle);
    (angle * -1.0).select(y.lt(0.0), angle)
}

/// The same direction in [0, 2π).
#[inline(always)]
pub fn wrap_angle<V: Lanes>(angle: V) -> V {
    let reduced = reduce_angle(angle);
    let wrapped = (reduced + TAU).select(reduced.lt(0.0), reduced);
    wrapped.select(wrapped.lt(TAU), 0.0)
}

/// `factor * base^power`.
#[inline(always)]
pub fn times_power<V: Lanes>(mut factor: V, mut base: V, mut power: u32) -> V {
    while power > 1 {
        if power & 1 == 1 {
            factor = factor * base;
        }
        base = base * base;
        power >>= 1;
    }
    if power == 1 { factor * base } else { factor }
}

#[inline(always)]
pub fn norm_squared<V: Lanes>([x, y, z]: [V; 3]) -> V {
    x.fma(x, y.fma(y, z * z))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::Single;

    fn grid(low: f64, high: f64) -> impl Iterator<Item = f64> {
        (0..=20_000).map(move |i| low + (high - low) * f64::from(i) / 20_000.0)
    }

    #[test]
    fn sine_and_cosine_match_the_standard_library() {
        for angle in grid(0.0, PI) {
            let (sin, cos) = sin_cos(Single(angle));
            assert!((sin.0 - angle.sin()).abs() < 3e-15 && (cos.0 - angle.cos()).abs() < 3e-15);
            let (sin, cos) = sin_cos(Single(angle as f32));
            assert!((f64::from(sin.0) - angle.sin()).abs() < 3e-7);
            assert!((f64::from(cos.0) - angle.cos()).abs() < 3e-7);
        }
        for angle in grid(-1000.0, 1000.0) {
            let (sin, cos) = sin_cos_anywhere(Single(angle));
            assert!((sin.0 - angle.sin()).abs() < 1e-13 && (cos.0 - angle.cos()).abs() < 1e-13);
        }
    }

    #[test]
    fn arctangent_matches_the_standard_library() {
        for (y, x) in
            grid(-3.1, 3.1).map(f64::sin_cos).chain([(0.0, 0.0), (0.0, -1.0), (1e-200, 1.0)])
        {
            let exact = y.atan2(x);
            assert!((atan2(Single(y), Single(x)).0 - exact).abs() <= 6e-16 * exact.abs());
        }
    }

    #[test]
    fn exponential_matches_the_standard_library() {
        for x in grid(-700.0, 700.0) {
            assert!((exp(Single(x)).0 / x.exp() - 1.0).abs() < 1e-13);
        }
    }

    #[test]
    fn powers_are_exact_on_small_integers() {
        for power in 0..30 {
            assert_eq!(
                times_power(Single(2.0), Single(3.0), power).0,
                (2 * 3u64.pow(power)) as f64
            );
        }
    }
}
