//! The number type of every formula: one `f64`, or several SIMD vectors of them.
//!
//! Each operation is correctly rounded on every instruction set, so a lane holds the same bits
//! whatever its neighbours. Everything is `#[inline(always)]`, and uses loops in place of closures,
//! because only code inlined into [`crate::Isa::run`] is compiled with the vector instructions.

use std::ops::{Add, Div, Mul, Sub};

use pulp::Simd;

/// The most lanes that any [`Lanes`] type has.
pub const MAX_WIDTH: usize = 32;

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

/// Independent `f64` lanes. Constructors take `self` as proof that the instructions exist.
pub trait Lanes: Copy + Arithmetic<Self> + Arithmetic<f64> {
    type Mask: Copy;
    const WIDTH: usize;

    fn splat(self, value: f64) -> Self;
    fn load(self, values: &[f64]) -> Self;
    fn store(self, values: &mut [f64]);
    /// `self * factor + addend`, rounded once.
    fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self;
    fn min(self, other: impl Operand<Self>) -> Self;
    fn max(self, other: impl Operand<Self>) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    fn lt(self, other: impl Operand<Self>) -> Self::Mask;
    /// The lanes where exactly one of the masks is set.
    fn differ(self, a: Self::Mask, b: Self::Mask) -> Self::Mask;
    /// `self` where the mask is set, else `other`.
    fn select(self, mask: Self::Mask, other: impl Operand<Self>) -> Self;
    /// Shifts each half of the bits left by 20, which moves the integer `k + 2²⁰` to the exponent.
    fn shift_into_exponent(self) -> Self;
    /// False only if every lane is within `[0, limit]`. A lone lane branches on this to shorten its
    /// dependency chain; vectors always answer true, and stay free of branches.
    fn may_leave(self, limit: f64) -> bool;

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
pub struct Single(pub f64);

impl Lanes for Single {
    type Mask = bool;
    const WIDTH: usize = 1;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(value)
    }
    #[inline(always)]
    fn load(self, values: &[f64]) -> Self {
        Self(values[0])
    }
    #[inline(always)]
    fn store(self, values: &mut [f64]) {
        values[0] = self.0;
    }
    #[inline(always)]
    fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self {
        Self(self.0.mul_add(factor.widen(self).0, addend.widen(self).0))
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
        Self(self.0.abs())
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.sqrt())
    }
    #[inline(always)]
    fn lt(self, other: impl Operand<Self>) -> bool {
        self.0 < other.widen(self).0
    }
    #[inline(always)]
    fn differ(self, a: bool, b: bool) -> bool {
        a != b
    }
    #[inline(always)]
    fn select(self, mask: bool, other: impl Operand<Self>) -> Self {
        if mask { self } else { other.widen(self) }
    }
    #[inline(always)]
    fn shift_into_exponent(self) -> Self {
        Self(f64::from_bits(self.0.to_bits() << 20))
    }
    #[inline(always)]
    fn may_leave(self, limit: f64) -> bool {
        // A negative number's bits exceed those of every positive one.
        self.0.to_bits() > limit.to_bits()
    }
}

/// `N` vectors worked on in lockstep, so that one computes while the others wait for results.
#[derive(Clone, Copy)]
pub struct Pack<S: Simd, const N: usize> {
    simd: S,
    vectors: [S::f64s; N],
}

impl<S: Simd, const N: usize> Pack<S, N> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { simd, vectors: [simd.splat_f64s(0.0); N] }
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

/// Applies one of pulp's operations to each vector of `$pack` and of the other operands.
macro_rules! lanewise {
    ($pack:ident.$operation:ident($($other:ident),*)) => {{
        $(let $other = $other.widen($pack);)*
        each!(|i| $pack.simd.$operation($pack.vectors[i] $(, $other.vectors[i])*))
    }};
}

impl<S: Simd, const N: usize> Lanes for Pack<S, N> {
    type Mask = [S::m64s; N];
    const WIDTH: usize = N * S::F64_LANES;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self { vectors: [self.simd.splat_f64s(value); N], ..self }
    }
    #[inline(always)]
    fn load(self, values: &[f64]) -> Self {
        let bytes: &[u8] = bytemuck::cast_slice(&values[..Self::WIDTH]);
        let size = size_of::<S::f64s>();
        Self {
            vectors: each!(|i| bytemuck::pod_read_unaligned(&bytes[i * size..][..size])),
            ..self
        }
    }
    #[inline(always)]
    fn store(self, values: &mut [f64]) {
        values[..Self::WIDTH].copy_from_slice(bytemuck::cast_slice(&self.vectors));
    }
    #[inline(always)]
    fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self {
        Self { vectors: lanewise!(self.mul_add_f64s(factor, addend)), ..self }
    }
    #[inline(always)]
    fn min(self, other: impl Operand<Self>) -> Self {
        Self { vectors: lanewise!(self.min_f64s(other)), ..self }
    }
    #[inline(always)]
    fn max(self, other: impl Operand<Self>) -> Self {
        Self { vectors: lanewise!(self.max_f64s(other)), ..self }
    }
    #[inline(always)]
    fn abs(self) -> Self {
        Self { vectors: lanewise!(self.abs_f64s()), ..self }
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        Self { vectors: lanewise!(self.sqrt_f64s()), ..self }
    }
    #[inline(always)]
    fn lt(self, other: impl Operand<Self>) -> Self::Mask {
        lanewise!(self.less_than_f64s(other))
    }
    #[inline(always)]
    fn differ(self, a: Self::Mask, b: Self::Mask) -> Self::Mask {
        each!(|i| self.simd.xor_m64s(a[i], b[i]))
    }
    #[inline(always)]
    fn select(self, mask: Self::Mask, other: impl Operand<Self>) -> Self {
        let other = other.widen(self);
        let vectors = each!(|i| self.simd.select_f64s(mask[i], self.vectors[i], other.vectors[i]));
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
    fn may_leave(self, _: f64) -> bool {
        true
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $operation:ident) => {
        impl<R: Operand<Self>> $name<R> for Single {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: R) -> Self {
                Self(self.0.$method(other.widen(self).0))
            }
        }

        impl<S: Simd, const N: usize, R: Operand<Self>> $name<R> for Pack<S, N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: R) -> Self {
                Self { vectors: lanewise!(self.$operation(other)), ..self }
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<T, R> Arithmetic<R> for T where
    T: Add<R, Output = T> + Sub<R, Output = T> + Mul<R, Output = T> + Div<R, Output = T>
{
}
