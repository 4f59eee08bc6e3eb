//! Lanes that record their operations, and simplify those whose bits they can foresee.
//!
//! The sign and payload of a NaN are not among those bits, as no operation looks at them.

use std::f64::consts::SQRT_2;
use std::ops::{Add, Div, Mul, Sub};

use super::record::{Binary, Instruction, Recording, Shift, Value};
use crate::lanes::{Lanes, Operand};
use crate::real::Real;

const SIGN: u64 = 1 << 63;
const FRACTION: u64 = (1 << 52) - 1;

/// A value of a recording.
#[derive(Clone, Copy)]
pub(crate) struct Symbol<'a>(pub(super) &'a Recording, pub(super) Value);

#[derive(Clone, Copy)]
pub(crate) enum Mask {
    Known(bool),
    /// The lanes in which a comparison has this answer.
    Where(Value, bool),
}

impl Symbol<'_> {
    fn apply(self, instruction: Instruction) -> Self {
        Self(self.0, self.0.value(instruction))
    }

    fn instruction(self) -> Instruction {
        self.0.instruction(self.1)
    }

    fn constant(self) -> Option<f64> {
        match self.instruction() {
            Instruction::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    fn binary(self, op: Binary, other: impl Operand<Self>) -> Self {
        self.apply(Instruction::Binary(op, [self.1, other.widen(self).1]))
    }

    fn bitwise(self, op: Binary, bits: u64) -> Self {
        match (op, self.instruction()) {
            (Binary::And, Instruction::Constant(own)) => self.splat(f64::from_bits(own & bits)),
            (Binary::Xor, Instruction::Constant(own)) => self.splat(f64::from_bits(own ^ bits)),
            _ => self.binary(op, f64::from_bits(bits)),
        }
    }

    /// What this is the negative of, if it was made so, and whether it was.
    fn unnegated(self) -> (Self, bool) {
        match self.instruction() {
            Instruction::Binary(Binary::Xor, [a, b])
                if self.0.instruction(b) == Instruction::Constant(SIGN) =>
            {
                (Self(self.0, a), true)
            }
            _ => (self, false),
        }
    }

    fn arithmetic(self, op: Binary, other: Self) -> Self {
        use Binary::{Add, Mul, Sub, Xor};
        match (op, self.constant(), other.constant(), other.unnegated()) {
            (Mul, Some(a), Some(b), _) => self.splat(a * b),
            (Mul, Some(_), None, _) => other * self,
            (Mul, _, Some(1.0), _) => self,
            (Mul, _, Some(-1.0), _) => match self.unnegated() {
                (inner, true) => inner,
                _ => self.bitwise(Xor, SIGN),
            },
            (Add, _, _, (inner, true)) => self - inner,
            (Sub, _, _, (inner, true)) => self + inner,
            _ => self.binary(op, other),
        }
    }

    /// The lanes that pass a test, if this is a constant or a choice between two, as conditions are.
    fn foresee(self, test: impl Fn(f64) -> bool) -> Option<Mask> {
        let passes = |value| Self(self.0, value).constant().map(&test);
        let Instruction::Select([mask, yes, no]) = self.instruction() else {
            return passes(self.1).map(Mask::Known);
        };
        let (yes, no) = (passes(yes)?, passes(no)?);
        Some(if yes == no { Mask::Known(yes) } else { Mask::Where(mask, yes) })
    }
}

impl Lanes for Symbol<'_> {
    type Real = f64;
    type Mask = Mask;
    const WIDTH: usize = 1;

    fn splat(self, value: f64) -> Self {
        self.apply(Instruction::Constant(value.to_bits()))
    }
    fn load<T: Real>(self, values: &[T]) -> Self {
        Self(self.0, self.0.load(values.as_ptr().addr()))
    }
    fn store<T: Real>(self, values: &mut [T]) {
        self.0.store(values.as_ptr().addr(), self.1);
    }
    fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self {
        let (factor, addend) = (factor.widen(self), addend.widen(self));
        if [self, factor].iter().any(|own| own.constant().map(f64::abs) == Some(1.0)) {
            return addend + self * factor;
        }
        let [(a, minus_a), (b, minus_b), (c, minus_c)] =
            [self, factor, addend].map(Self::unnegated);
        self.apply(Instruction::Fma([a.1, b.1, c.1], [minus_a != minus_b, minus_c]))
    }
    fn min(self, other: impl Operand<Self>) -> Self {
        self.binary(Binary::Min, other)
    }
    fn max(self, other: impl Operand<Self>) -> Self {
        self.binary(Binary::Max, other)
    }
    fn abs(self) -> Self {
        self.unnegated().0.bitwise(Binary::And, !SIGN)
    }
    fn sqrt(self) -> Self {
        self.apply(Instruction::Sqrt(self.1))
    }
    fn lt(self, other: impl Operand<Self>) -> Mask {
        let other = other.widen(self);
        let foreseen = match (self.constant(), other.constant()) {
            (Some(a), _) => other.foresee(|b| a < b),
            (_, Some(b)) => self.foresee(|a| a < b),
            _ => None,
        };
        foreseen.unwrap_or_else(|| Mask::Where(self.binary(Binary::Less, other).1, true))
    }
    fn is_number(self) -> Mask {
        let compare = || Mask::Where(self.binary(Binary::Ordered, self).1, true);
        self.foresee(|value| !value.is_nan()).unwrap_or_else(compare)
    }
    fn differ_in_sign(self, other: Self) -> Mask {
        let difference = self.binary(Binary::Xor, other);
        Mask::Where(self.splat(0.0).binary(Binary::GreaterInBits, difference).1, true)
    }
    fn select(self, mask: Mask, other: impl Operand<Self>) -> Self {
        let other = other.widen(self);
        let (mask, yes, no) = match mask {
            Mask::Known(holds) => return if holds { self } else { other },
            Mask::Where(mask, true) => (mask, self, other),
            Mask::Where(mask, false) => (mask, other, self),
        };
        match self.0.instruction(mask) {
            _ if yes.1 == no.1 => yes,
            Instruction::Binary(Binary::Less, pair) if pair == [yes.1, no.1] => yes.min(no),
            Instruction::Binary(Binary::Less, pair) if pair == [no.1, yes.1] => yes.max(no),
            _ => self.apply(Instruction::Select([mask, yes.1, no.1])),
        }
    }
    fn shift_into_exponent(self) -> Self {
        self.apply(Instruction::Shift(Shift::IntoExponent, self.1))
    }
    fn split(self) -> (Self, Self) {
        let mantissa = self.bitwise(Binary::And, FRACTION).bitwise(Binary::Xor, 1f64.to_bits());
        // The exponent becomes the units of a number whose upper half holds whole numbers.
        let (exponent, whole) = (self.bitwise(Binary::And, !FRACTION), f64::from(1 << 20));
        let twos = self.apply(Instruction::Shift(Shift::OutOfExponent, exponent.1));
        let (twos, small) = (twos.bitwise(Binary::Xor, whole.to_bits()), mantissa.lt(SQRT_2));
        let bias = self.splat(whole + 1023.0).select(small, whole + 1022.0);
        (mantissa.select(small, mantissa * 0.5), twos - bias)
    }
    fn may_leave(self, _: f64) -> bool {
        unreachable!("code that branches on its lanes is not recorded")
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl<R: Operand<Self>> $name<R> for Symbol<'_> {
            type Output = Self;
            fn $method(self, other: R) -> Self {
                self.arithmetic(Binary::$name, other.widen(self))
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);
