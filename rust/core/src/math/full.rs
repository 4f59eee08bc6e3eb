//! Elementary functions of any `f64`, to a few units in the last place, with NaN and infinities as
//! IEEE 754 has them.
//!
//! They avoid [`Lanes::min`] and [`Lanes::max`] wherever a NaN could reach them, since instruction
//! sets disagree there.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E};

use super::round_product;
use crate::lanes::Lanes;

/// (eˣ − 1 − x)/x² for |x| ≤ ½ ln 2.
const EXP: [f64; 11] = [
    0.5,
    0.1666666666666667,
    0.04166666666666667,
    0.008333333333326084,
    0.0013888888888883711,
    0.0001984126987500228,
    2.480158732567746e-05,
    2.755725517000089e-06,
    2.755727347871858e-07,
    2.5105312729622103e-08,
    2.09147553258932e-09,
];
/// (sin(x)/x − 1)/x² as a polynomial in x², for |x| ≤ π/4.
const SIN: [f64; 7] = [
    -0.16666666666666666,
    0.008333333333333331,
    -0.0001984126984126402,
    2.7557319218542833e-06,
    -2.5052105961377e-08,
    1.605848950955874e-10,
    -7.584263996034166e-13,
];
/// (cos x − 1)/x², likewise.
const COS: [f64; 7] = [
    -0.5,
    0.04166666666666663,
    -0.0013888888888879001,
    2.4801587292340917e-05,
    -2.755731510594113e-07,
    2.0875815217557377e-09,
    -1.136386615384583e-11,
];
/// (2 artanh(s)/s − 2)/s² as a polynomial in s², for |s| ≤ 3 − 2√2.
const LOG: [f64; 7] = [
    0.666666666666667,
    0.3999999999989889,
    0.28571428626253836,
    0.22222211089379496,
    0.1818289243253687,
    0.15331611722055008,
    0.14617807153417325,
];
/// What rounding took from ln 2, and from π/2.
const LN_2_REST: f64 = 2.3190468138462996e-17;
const FRAC_PI_2_REST: [f64; 2] = [6.123233995736766e-17, -1.4973849048591698e-33];
/// From here on every `f64` is an integer.
const WHOLE: f64 = (1u64 << 52) as f64;
/// Larger angles need more of π than three terms hold.
pub const LARGE_ANGLE: f64 = (1u64 << 40) as f64;

#[inline(always)]
fn seven_terms<V: Lanes>(c: &[f64], x: V) -> V {
    let x2 = x * x;
    let high = x2.fma(c[6], x.fma(c[5], c[4]));
    high.fma(x2, x.fma(c[3], c[2])).fma(x2, x.fma(c[1], c[0]))
}

/// The lanes that are not NaN.
#[inline(always)]
pub fn is_number<V: Lanes>(x: V) -> V::Mask {
    x.is_number()
}

#[inline(always)]
pub fn floor<V: Lanes>(x: V) -> V {
    let shift = x.splat(-WHOLE).select(x.lt(0.0), WHOLE);
    let nearest = x + shift - shift;
    (nearest - 1.0).select(x.lt(nearest), nearest).select(x.abs().lt(WHOLE), x)
}

/// (p, a, b) such that eˣ = (1 + p) a b. Two powers of two reach further than one.
#[inline(always)]
fn exp_parts<V: Lanes>(x: V, lowest: f64) -> (V, V, V) {
    let x = x.splat(lowest).select(x.lt(lowest), x);
    let x = x.splat(710.0).select(x.splat(710.0).lt(x), x);
    let twos = round_product(x, LOG2_E);
    let rest = twos.fma(-LN_2_REST, twos.fma(-LN_2, x));
    let squared = rest * rest;
    let low = rest.fma(EXP[3], EXP[2]).fma(squared, rest.fma(EXP[1], EXP[0]));
    let series = seven_terms(&EXP[4..], rest).fma(squared * squared, low);
    let (half, bias) = (round_product(twos, 0.5), f64::from((1 << 20) + 1023));
    let (a, b) = (half + bias, twos - half + bias);
    (series.fma(squared, rest), a.shift_into_exponent(), b.shift_into_exponent())
}

#[inline(always)]
pub fn exp<V: Lanes>(x: V) -> V {
    let (p, a, b) = exp_parts(x, -746.0);
    p.fma(a, a) * b
}

/// eˣ − 1.
#[inline(always)]
pub fn expm1<V: Lanes>(x: V) -> V {
    let (p, a, b) = exp_parts(x, -50.0);
    p.fma(a * b, a.fma(b, -1.0)).select(x.lt(50.0), p.fma(a, a) * b)
}

#[inline(always)]
pub fn log<V: Lanes>(x: V) -> V {
    let subnormal = x.lt(f64::MIN_POSITIVE);
    let (mantissa, twos) = (x * x.splat(WHOLE).select(subnormal, 1.0)).split();
    let twos = twos - x.splat(52.0).select(subnormal, 0.0);
    let f = mantissa - 1.0;
    let s = f / (f + 2.0);
    let s2 = s * s;
    // 2s = f − s f, which leaves the rounding of s in a small term.
    let rest = s.fma(seven_terms(&LOG, s2).fma(s2, f * -1.0), twos.fma(LN_2_REST, f));
    let value = twos.fma(LN_2, rest).select(x.lt(f64::INFINITY), x);
    let outside = x.splat(f64::NAN).select(x.lt(0.0), f64::NEG_INFINITY);
    outside.select(x.lt(f64::from_bits(1)), value)
}

/// log(1 + x).
#[inline(always)]
pub fn log1p<V: Lanes>(x: V) -> V {
    let sum = x + 1.0;
    let lost = ((x - (sum - 1.0)) / sum).select(x.splat(0.0).lt(sum), 0.0);
    log(sum) + lost.select(x.lt(WHOLE), 0.0)
}

/// Corrects [`moderate_sin_cos`] past [`LARGE_ANGLE`].
#[cold]
#[inline(never)]
pub fn mend_large_angles(angles: &[f64], sines: &mut [f64], cosines: &mut [f64]) {
    for (lane, angle) in angles.iter().enumerate() {
        if angle.abs() > LARGE_ANGLE {
            (sines[lane], cosines[lane]) = libm::sincos(*angle);
        }
    }
}

/// The sine and cosine of an angle up to [`LARGE_ANGLE`], with no branch.
#[inline(always)]
pub fn moderate_sin_cos<V: Lanes>(angle: V) -> (V, V) {
    let quarters = round_product(angle, FRAC_2_PI);
    let rest = quarters.fma(-FRAC_PI_2_REST[0], quarters.fma(-FRAC_PI_2, angle));
    let rest = quarters.fma(-FRAC_PI_2_REST[1], rest);
    let squared = rest * rest;
    let sin = (seven_terms(&SIN, squared) * squared).fma(rest, rest);
    let cos = seven_terms(&COS, squared).fma(squared, 1.0);
    // Turn by the quarters left over, −2 to 2, whose cosine and sine are 0 or ±1.
    let turn = round_product(quarters, 0.25).fma(-4.0, quarters);
    let (along, across) = (turn.abs().fma(-1.0, 1.0), turn * turn.abs().fma(-1.0, 2.0));
    (sin.fma(along, cos * across), cos.fma(along, sin * across * -1.0))
}

#[inline(always)]
pub fn sin_cos<V: Lanes>(angle: V) -> (V, V) {
    let (sin, cos) = moderate_sin_cos(angle);
    if angle.abs().may_leave(LARGE_ANGLE) {
        let (mut sines, mut cosines) = (sin.to_array(), cos.to_array());
        mend_large_angles(&angle.to_array()[..V::WIDTH], &mut sines, &mut cosines);
        return (angle.load(&sines), angle.load(&cosines));
    }
    (sin, cos)
}

/// A coordinate with the same share in the direction, but far from the ends of the range.
#[inline(always)]
fn tame<V: Lanes>(x: V, larger: V) -> V {
    let scale = x.splat(WHOLE).select(larger.lt(1.0), 0.25);
    let unit = x.splat(-1.0).select(x.lt(0.0), 1.0);
    let beside_infinity = (unit * f64::from_bits(1)).select(x.splat(0.0).lt(x.abs()), 0.0);
    let infinite = beside_infinity.select(x.abs().lt(f64::INFINITY), unit * 4.0);
    (x * scale).select(larger.lt(f64::INFINITY), infinite)
}

/// The angle of the point (x, y). A zero of either sign counts as +0.
#[inline(always)]
pub fn atan2<V: Lanes>(y: V, x: V) -> V {
    let larger = x.abs().select(y.abs().lt(x.abs()), y.abs());
    let angle = super::atan2(tame(y, larger).abs(), tame(x, larger));
    (angle * -1.0).select(y.lt(0.0), angle).select(is_number(x), x).select(is_number(y), y)
}
