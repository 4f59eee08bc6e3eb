//! The number type of every formula: one [`Real`], or several SIMD vectors of them.
//!
//! Each operation is correctly rounded on every instruction set, so a lane holds the same bits
//! whatever its neighbours. Everything is `#[inline(always)]`, and uses loops in place of closures,
//! because only code inlined into [`crate::Isa::run`] is compiled with the vector instructions.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

use crate::real::Real;

/// The most lanes that any [`Lanes`] type has.
pub const MAX_WIDTH: usize = 32;

/// So many numbers in memory, aligned for any vector.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Row(pub [f64; MAX_WIDTH]);

/// Either lanes, or one number for all of them.
pub trait Operand<V>: Copy {
    fn widen(self, like: V) -> V;
}

impl<V: Lanes> Operand<V> for V {
    #[inline(always)]
    fn widen(self, _: V) -> V {
        self
    }
}

impl<V: Lanes> Operand<V> for f64 {
    #[inline(always)]
    fn widen(self, like: V) -> V {
        like.splat(self)
    }
}

/// The four arithmetic operators with a right-hand side of type `R`.
pub trait Arithmetic<R>:
    Add<R, Output = Self>
    + Sub<R, Output = Self>
    + Mul<R, Output = Self>
    + Div<R, Output = Self>
    + Sized
{
}

/// Independent lanes. Constructors take `self` as proof that the instructions exist, and round
/// what they are given to [`Self::Real`].
pub trait Lanes: Copy + Arithmetic<Self> + Arithmetic<f64> {
    type Real: Real;
    type Mask: Copy;
    const WIDTH: usize;

    fn splat(self, value: f64) -> Self;
    fn load<T: Real>(self, values: &[T]) -> Self;
    fn store<T: Real>(self, values: &mut [T]);
    /// `self * factor + addend`, rounded once.
    fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self;
    fn min(self, other: impl Operand<Self>) -> Self;
    fn max(self, other: impl Operand<Self>) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    fn lt(self, other: impl Operand<Self>) -> Self::Mask;
    /// [`Self::lt`] for numbers that are not negative. Vectors compare them as integers, which
    /// spares the floating-point units.
    #[inline(always)]
    fn lt_unsigned(self, other: Self) -> Self::Mask {
        self.lt(other)
    }
    #[inline(always)]
    fn is_number(self) -> Self::Mask {
        self.splat(-1.0).lt(self.abs())
    }
    /// The lanes where the sign bits differ.
    fn differ_in_sign(self, other: Self) -> Self::Mask;
    /// `self` where the mask is set, else `other`.
    fn select(self, mask: Self::Mask, other: impl Operand<Self>) -> Self;
    /// Shifts each half of an `f64` left by 20, which moves the integer `k + 2²⁰` to the exponent.
    fn shift_into_exponent(self) -> Self;
    /// False only if every lane is within `[0, limit]`. Branching on this keeps a rare correction out
    /// of the dependency chain.
    fn may_leave(self, limit: f64) -> bool;

    /// (m, k) such that a positive normal `f64` is m 2ᵏ, with m in [√½, √2).
    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let (mut mantissas, mut twos) = (self.to_array(), [0.0; MAX_WIDTH]);
        let (lowest, whole) = (std::f64::consts::FRAC_1_SQRT_2.to_bits(), (1u64 << 52) as f64);
        for lane in 0..Self::WIDTH {
            let bits = mantissas[lane].to_bits().wrapping_add(1f64.to_bits() - lowest);
            mantissas[lane] = f64::from_bits((bits & ((1 << 52) - 1)) + lowest);
            twos[lane] = f64::from_bits((bits >> 52) | whole.to_bits());
        }
        (self.load(&mantissas), self.load(&twos) - (whole + 1023.0))
    }

    #[inline(always)]
    fn recip(self) -> Self {
        self.splat(1.0) / self
    }

    /// Clamps to `±limit`.
    #[inline(always)]
    fn cap(self, limit: f64) -> Self {
        self.max(-limit).min(limit)
    }

    /// Adds one where the mask is set.
    #[inline(always)]
    fn count(self, mask: Self::Mask) -> Self {
        self + self.splat(1.0).select(mask, 0.0)
    }

    #[inline(always)]
    fn to_array(self) -> [f64; MAX_WIDTH] {
        let mut values = [0.0; MAX_WIDTH];
        self.store(&mut values);
        values
    }
}

/// One lane.
#[derive(Clone, Copy, Debug)]
pub struct Single<F = f64>(pub F);

impl<F: Real> Lanes for Single<F> {
    type Real = F;
    type Mask = bool;
    const WIDTH: usize = 1;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(F::round_from(value))
    }
    #[inline(always)]
    fn load<T: Real>(self, values: &[T]) -> Self {
        self.splat(values[0].into())
    }
    #[inline(always)]
    fn store<T: Real>(self, values: &mut [T]) {
        values[0] = T::round_from(self.0.into());
    }
    #[inline(always)]
    fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self {
        Self(self.0.fused(factor.widen(self).0, addend.widen(self).0))
    }
    // `f64::min` and `f64::max` spend extra instructions on NaN.
    #[inline(always)]
    fn min(self, other: impl Operand<Self>) -> Self {
        self.select(self.lt(other), other)
    }
    #[inline(always)]
    fn max(self, other: impl Operand<Self>) -> Self {
        self.select(other.widen(self).lt(self), other)
    }
    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.magnitude())
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.root())
    }
    #[inline(always)]
    fn lt(self, other: impl Operand<Self>) -> bool {
        self.0 < other.widen(self).0
    }
    #[inline(always)]
    fn differ_in_sign(self, other: Self) -> bool {
        self.0.has_sign() != other.0.has_sign()
    }
    #[inline(always)]
    fn select(self, mask: bool, other: impl Operand<Self>) -> Self {
        if mask { self } else { other.widen(self) }
    }
    #[inline(always)]
    fn shift_into_exponent(self) -> Self {
        self.splat(f64::from_bits(self.0.into().to_bits() << 20))
    }
    #[inline(always)]
    fn may_leave(self, limit: f64) -> bool {
        // A negative number's bits exceed those of every positive one.
        self.0.into().to_bits() > limit.to_bits()
    }
}

/// `N` vectors worked on in lockstep, so that one computes while the others wait for results.
///
/// pulp's vectors are aligned only as their numbers are, and in memory would straddle cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Pack<F: Real, S: Simd, const N: usize> {
    simd: S,
    vectors: [F::Vector<S>; N],
}

impl<F: Real, S: Simd, const N: usize> Pack<F, S, N> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { simd, vectors: [bytemuck::Zeroable::zeroed(); N] }
    }
}

/// An array of `N` values of an expression in the index `$i`. Written out for N ≤ 4, as
/// thousands of small loops would take the optimiser minutes to unroll.
macro_rules! each {
    (|$i:ident| $value:expr) => {{
        let $i = 0;
        let mut values = [$value; N];
        each!(values[$i] = $value; 1 2 3);
        values
    }};
    ($values:ident[$i:ident] = $value:expr; $($index:literal)*) => {$(
        if const { N > $index } {
            let $i = const { $index % N };
            $values[$i] = $value;
        }
    )*};
}

/// [`each`] for one operation. The portable vectors of the tests call it, where others inline it:
/// they are 32 scalar operations, and inlining them all would double the time to build.
macro_rules! operation {
    (|$i:ident| $value:expr) => {{
        #[cfg(feature = "portable-512")]
        let values = if const { size_of::<S::f64s>() == 64 && S::REGISTER_COUNT < 32 } {
            out_of_line(move || each!(|$i| $value))
        } else {
            each!(|$i| $value)
        };
        #[cfg(not(feature = "portable-512"))]
        let values = each!(|$i| $value);
        values
    }};
}

#[cfg(feature = "portable-512")]
#[inline(never)]
fn out_of_line<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Applies one of [`Real`]'s operations to each vector of `$pack` and of the other operands.
macro_rules! lanewise {
    ($pack:ident.$operation:ident($($other:ident),*)) => {{
        $(let $other = $other.widen($pack);)*
        operation!(|i| F::$operation($pack.simd, $pack.vectors[i] $(, $other.vectors[i])*))
    }};
}

impl<F: Real, S: Simd, const N: usize> Lanes for Pack<F, S, N> {
    type Real = F;
    type Mask = [F::Mask<S>; N];
    const WIDTH: usize = N * size_of::<F::Vector<S>>() / size_of::<F>();

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self { vectors: [F::splat(self.simd, F::round_from(value)); N], ..self }
    }
    #[inline(always)]
    fn load<T: Real>(self, values: &[T]) -> Self {
        // Converting in an array of its own lets the vectors stay in registers.
        let (values, mut converted) = (&values[..Self::WIDTH], [F::zeroed(); MAX_WIDTH]);
        let bytes: &[u8] = if const { size_of::<T>() == size_of::<F>() } {
            bytemuck::cast_slice(values)
        } else {
            for lane in 0..Self::WIDTH {
                converted[lane] = F::round_from(values[lane].into());
            }
            bytemuck::cast_slice(&converted)
        };
        let size = size_of::<F::Vector<S>>();
        Self {
            vectors: each!(|i| bytemuck::pod_read_unaligned(&bytes[i * size..][..size])),
            ..self
        }
    }
    #[inline(always)]
    fn store<T: Real>(self, values: &mut [T]) {
        let values = &mut values[..Self::WIDTH];
        if const { size_of::<F>() == size_of::<T>() } {
            values.copy_from_slice(bytemuck::cast_slice(&self.vectors));
        } else {
            let mut lanes = [F::zeroed(); MAX_WIDTH];
            lanes[..Self::WIDTH].copy_from_slice(bytemuck::cast_slice(&self.vectors));
            for lane in 0..Self::WIDTH {
                values[lane] = T::round_from(lanes[lane].into());
            }
        }
    }
    #[inline(always)]
    fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self {
        Self { vectors: lanewise!(self.fma(factor, addend)), ..self }
    }
    #[inline(always)]
    fn min(self, other: impl Operand<Self>) -> Self {
        Self { vectors: lanewise!(self.min(other)), ..self }
    }
    #[inline(always)]
    fn max(self, other: impl Operand<Self>) -> Self {
        Self { vectors: lanewise!(self.max(other)), ..self }
    }
    #[inline(always)]
    fn abs(self) -> Self {
        Self { vectors: lanewise!(self.abs()), ..self }
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        Self { vectors: lanewise!(self.sqrt()), ..self }
    }
    #[inline(always)]
    fn lt(self, other: impl Operand<Self>) -> Self::Mask {
        lanewise!(self.less(other))
    }
    #[inline(always)]
    fn lt_unsigned(self, other: Self) -> Self::Mask {
        lanewise!(self.less_in_bits(other))
    }
    #[inline(always)]
    fn differ_in_sign(self, other: Self) -> Self::Mask {
        let differences = Self { vectors: lanewise!(self.xor(other)), ..self };
        differences.lt_unsigned(self.splat(0.0))
    }
    #[inline(always)]
    fn select(self, mask: Self::Mask, other: impl Operand<Self>) -> Self {
        let other = other.widen(self);
        let vectors =
            operation!(|i| F::select(self.simd, mask[i], self.vectors[i], other.vectors[i]));
        Self { vectors, ..self }
    }
    #[inline(always)]
    fn shift_into_exponent(self) -> Self {
        let (simd, by) = (self.simd, self.simd.splat_u32s(20));
        let vectors = each!(|i| bytemuck::cast(
            simd.wrapping_dyn_shl_u32s(bytemuck::cast(self.vectors[i]), by)
        ));
        Self { vectors, ..self }
    }
    #[inline(always)]
    fn may_leave(self, limit: f64) -> bool {
        // Outside, the value or its distance to the limit has its sign bit set.
        let margins = self.min(self.splat(limit) - self).vectors;
        let (mut least, mut any) = (margins[0], false);
        for margin in &margins[1..] {
            least = F::min(self.simd, least, *margin);
        }
        for lane in bytemuck::cast_slice::<_, F>(&[least]) {
            any |= lane.has_sign();
        }
        any
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $operation:ident) => {
        impl<F: Real, R: Operand<Self>> $name<R> for Single<F> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: R) -> Self {
                Self(self.0.$method(other.widen(self).0))
            }
        }

        impl<F: Real, S: Simd, const N: usize, R: Operand<Self>> $name<R> for Pack<F, S, N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: R) -> Self {
                Self { vectors: lanewise!(self.$operation(other)), ..self }
            }
        }
    };
}

operator!(Add, add, plus);
operator!(Sub, sub, minus);
operator!(Mul, mul, times);
operator!(Div, div, over);

impl<T, R> Arithmetic<R> for T where
    T: Add<R, Output = T> + Sub<R, Output = T> + Mul<R, Output = T> + Div<R, Output = T>
{
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::isa::{Isa, Shape, Task};

    struct OneStrayLane;

    impl Task for OneStrayLane {
        #[inline(always)]
        fn run<V: Lanes>(self, zero: V) {
            let cases = [(-1e-30, true), (0.0, false), (1.5, false), (3.0, false), (3.001, true)];
            for lane in 0..V::WIDTH {
                for (value, outside) in cases {
                    let mut values = [1.0; MAX_WIDTH];
                    values[lane] = value;
                    assert_eq!(zero.load(&values).may_leave(3.0), outside, "{value} in {lane}");
                }
            }
        }
    }

    #[test]
    fn any_one_lane_out_of_range_is_noticed() {
        for isa in Isa::available() {
            for shape in [Shape::Single, Shape::Narrow, Shape::Wide] {
                isa.run::<f32>(shape, OneStrayLane);
                isa.run::<f64>(shape, OneStrayLane);
            }
        }
    }
}
