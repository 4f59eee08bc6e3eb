//! The two floating-point types that a lane can hold, and their vector instructions.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::Pod;
use pulp::Simd;

/// Which [`Real`] a stepper works in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precision {
    F32,
    F64,
}

/// `f32` or `f64`. pulp names each operation after its type; this gives both the same names.
pub trait Real:
    Pod
    + Sync
    + PartialOrd
    + Into<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
{
    type Vector<S: Simd>: Pod;
    type Mask<S: Simd>: Copy;
    const PRECISION: Precision;
    /// The bits of the fraction.
    const FRACTION: u32;

    fn round_from(value: f64) -> Self;
    fn fused(self, factor: Self, addend: Self) -> Self;
    fn magnitude(self) -> Self;
    fn root(self) -> Self;
    fn has_sign(self) -> bool;

    fn splat<S: Simd>(simd: S, value: Self) -> V<Self, S>;
    fn plus<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> V<Self, S>;
    fn minus<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> V<Self, S>;
    fn times<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> V<Self, S>;
    fn over<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> V<Self, S>;
    fn fma<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>, c: V<Self, S>) -> V<Self, S>;
    fn min<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> V<Self, S>;
    fn max<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> V<Self, S>;
    fn abs<S: Simd>(simd: S, a: V<Self, S>) -> V<Self, S>;
    fn sqrt<S: Simd>(simd: S, a: V<Self, S>) -> V<Self, S>;
    fn less<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> M<Self, S>;
    /// Compares the bits as signed integers.
    fn less_in_bits<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> M<Self, S>;
    fn xor<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> V<Self, S>;
    fn select<S: Simd>(simd: S, mask: M<Self, S>, a: V<Self, S>, b: V<Self, S>) -> V<Self, S>;
}

type V<F, S> = <F as Real>::Vector<S>;
type M<F, S> = <F as Real>::Mask<S>;

/// Defines each `name(arguments) -> result` as pulp's operation after the `=`.
macro_rules! forward {
    ($($name:ident($($argument:ident: $kind:ident),*) -> $result:ident = $operation:ident;)*) => {$(
        #[inline(always)]
        fn $name<S: Simd>(simd: S, $($argument: $kind<Self, S>),*) -> $result<Self, S> {
            simd.$operation($($argument),*)
        }
    )*};
}

/// What reads the same for both types.
macro_rules! alike {
    ($splat:ident, $less_in_bits:ident) => {
        const FRACTION: u32 = Self::MANTISSA_DIGITS - 1;

        #[inline(always)]
        fn round_from(value: f64) -> Self {
            value as Self
        }
        #[inline(always)]
        fn fused(self, factor: Self, addend: Self) -> Self {
            self.mul_add(factor, addend)
        }
        #[inline(always)]
        fn magnitude(self) -> Self {
            self.abs()
        }
        #[inline(always)]
        fn root(self) -> Self {
            self.sqrt()
        }
        #[inline(always)]
        fn has_sign(self) -> bool {
            self.is_sign_negative()
        }
        #[inline(always)]
        fn splat<S: Simd>(simd: S, value: Self) -> V<Self, S> {
            simd.$splat(value)
        }
        #[inline(always)]
        fn less_in_bits<S: Simd>(simd: S, a: V<Self, S>, b: V<Self, S>) -> M<Self, S> {
            simd.$less_in_bits(bytemuck::cast(a), bytemuck::cast(b))
        }
    };
}

impl Real for f64 {
    type Vector<S: Simd> = S::f64s;
    type Mask<S: Simd> = S::m64s;
    const PRECISION: Precision = Precision::F64;

    alike!(splat_f64s, less_than_i64s);
    forward! {
        plus(a: V, b: V) -> V = add_f64s;
        minus(a: V, b: V) -> V = sub_f64s;
        times(a: V, b: V) -> V = mul_f64s;
        over(a: V, b: V) -> V = div_f64s;
        fma(a: V, b: V, c: V) -> V = mul_add_f64s;
        min(a: V, b: V) -> V = min_f64s;
        max(a: V, b: V) -> V = max_f64s;
        abs(a: V) -> V = abs_f64s;
        sqrt(a: V) -> V = sqrt_f64s;
        less(a: V, b: V) -> M = less_than_f64s;
        xor(a: V, b: V) -> V = xor_f64s;
        select(mask: M, a: V, b: V) -> V = select_f64s;
    }
}

impl Real for f32 {
    type Vector<S: Simd> = S::f32s;
    type Mask<S: Simd> = S::m32s;
    const PRECISION: Precision = Precision::F32;

    alike!(splat_f32s, less_than_i32s);
    forward! {
        plus(a: V, b: V) -> V = add_f32s;
        minus(a: V, b: V) -> V = sub_f32s;
        times(a: V, b: V) -> V = mul_f32s;
        over(a: V, b: V) -> V = div_f32s;
        fma(a: V, b: V, c: V) -> V = mul_add_f32s;
        min(a: V, b: V) -> V = min_f32s;
        max(a: V, b: V) -> V = max_f32s;
        abs(a: V) -> V = abs_f32s;
        sqrt(a: V) -> V = sqrt_f32s;
        less(a: V, b: V) -> M = less_than_f32s;
        xor(a: V, b: V) -> V = xor_f32s;
        select(mask: M, a: V, b: V) -> V = select_f32s;
    }
}
