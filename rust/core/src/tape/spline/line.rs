//! The coefficients of a look-up that lie side by side, along the last axis.

use super::SUPPORT;
use crate::lanes::Lanes;

/// A real and an imaginary part for each point, and the room that the widest vector needs for them.
const LINE: usize = 2 * SUPPORT;
pub(super) const ROOM: usize = 16;

/// A line in vectors, of which only the first are in use unless they have one lane.
#[derive(Clone, Copy)]
pub(super) struct Line<V>([V; LINE]);

impl<V: Lanes> Line<V> {
    const VECTORS: usize = LINE.div_ceil(V::WIDTH);

    #[inline(always)]
    pub fn zeros(zero: V) -> Self {
        Self([zero; LINE])
    }

    #[inline(always)]
    pub fn load(zero: V, numbers: &[V::Real]) -> Self {
        let (mut line, numbers) = (Self::zeros(zero), &numbers[..ROOM]);
        for n in 0..Self::VECTORS {
            line.0[n] = zero.load(&numbers[n * V::WIDTH..]);
        }
        line
    }

    #[inline(always)]
    pub fn store(&self, numbers: &mut [V::Real]) {
        for n in 0..Self::VECTORS {
            self.0[n].store(&mut numbers[n * V::WIDTH..]);
        }
    }

    #[inline(always)]
    pub fn times(mut self, weight: V) -> Self {
        for n in 0..Self::VECTORS {
            self.0[n] = self.0[n] * weight;
        }
        self
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self, weight: V) {
        for n in 0..Self::VECTORS {
            self.0[n] = other.0[n].fma(weight, self.0[n]);
        }
    }
}
