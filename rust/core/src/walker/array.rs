//! A group of walkers as a structure of arrays, so that a slot loads straight into SIMD lanes.

use std::ops::{Index, IndexMut};

use crate::lanes::MAX_WIDTH;

/// The most numbers that an array holds for each lane.
pub const MAX_SLOTS: usize = 36;

/// A group's numbers as `[slot][lane]`. A walker comes first; its stepper may use the other slots.
#[derive(Clone)]
#[repr(align(64))]
pub struct SlotArray([[f64; MAX_WIDTH]; MAX_SLOTS]);

impl SlotArray {
    pub fn new() -> Self {
        Self([[0.0; _]; _])
    }

    /// Sets a lane's first slots: a walker, or only its position.
    #[inline(always)]
    pub fn set(&mut self, lane: usize, values: &[f64]) {
        for (slot, value) in self.0.iter_mut().zip(values) {
            slot[lane] = *value;
        }
    }

    /// Two different slots at once.
    pub fn pair(&mut self, first: usize, second: usize) -> [&mut [f64; MAX_WIDTH]; 2] {
        self.0.get_disjoint_mut([first, second]).expect("two slots of the array")
    }

    /// The inverse of [`Self::set`].
    #[inline(always)]
    pub fn get(&self, lane: usize, values: &mut [f64]) {
        for (slot, value) in self.0.iter().zip(values) {
            *value = slot[lane];
        }
    }
}

/// Calls `work` with `lanes`, as a constant if it is a group's usual width. A copy of so many lanes
/// is then a few moves, and not a call.
#[inline(always)]
pub fn unrolled(lanes: usize, mut work: impl FnMut(usize)) {
    match lanes {
        1 => work(1),
        4 => work(4),
        8 => work(8),
        _ => work(lanes),
    }
}

impl Index<usize> for SlotArray {
    type Output = [f64; MAX_WIDTH];

    #[inline(always)]
    fn index(&self, slot: usize) -> &Self::Output {
        &self.0[slot]
    }
}

impl IndexMut<usize> for SlotArray {
    #[inline(always)]
    fn index_mut(&mut self, slot: usize) -> &mut Self::Output {
        &mut self.0[slot]
    }
}
