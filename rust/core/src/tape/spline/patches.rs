//! The coefficients about one cell at one time, blended once for all the look-ups that want them.
//!
//! The stages of a step come in pairs at one time and nearly one place, and neighbouring paths meet at
//! the same times. So most look-ups find their patch here, and read one frame's worth in place of
//! four. A patch has the same bits whenever it is made, so the cache changes no result.

use bytemuck::{Zeroable, cast_slice_mut};

use super::line::{Line, ROOM};
use super::time::Runs;
use super::{Field, SUPPORT, TIME_SUPPORT};
use crate::lanes::{Lanes, Row};

/// The patches of a plane then fit in a core's own cache.
const SLOT_BITS: u32 = 10;
const SLOTS: usize = 1 << SLOT_BITS;
/// 2⁶⁴ over the golden ratio, for Fibonacci hashing.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
const EMPTY: [u64; 2] = [u64::MAX; 2];

/// A direct-mapped cache of one field's patches, each of which holds lines of [`ROOM`] numbers.
pub(super) struct Patches {
    field: u64,
    /// For each slot, the first coefficient and the bits of the time.
    keys: [[u64; 2]; SLOTS],
    numbers: Vec<Row>,
}

impl Patches {
    pub fn new() -> Self {
        Self { field: u64::MAX, keys: [EMPTY; SLOTS], numbers: Vec::new() }
    }

    /// Empties the cache, unless it is already this field's.
    pub fn turn_to(&mut self, field: &Field) {
        if self.field == field.serial {
            return;
        }
        (self.field, self.keys) = (field.serial, [EMPTY; SLOTS]);
        let lines = SUPPORT.pow(field.frames[0].axes.len() as u32 - 1);
        let rows = SLOTS * lines * ROOM * field.frames[0].number_bytes() / size_of::<Row>();
        self.numbers.resize(rows, Row::zeroed());
    }

    /// The patch that begins at a coefficient of a field in `D` dimensions, which has these strides.
    #[inline(always)]
    pub fn get<V: Lanes, const D: usize>(
        &mut self,
        zero: V,
        (field, runs): (&Field, &Runs),
        strides: &[usize; D],
        start: usize,
        t: f64,
    ) -> &[V::Real] {
        let (key, lines) = ([start as u64, t.to_bits()], SUPPORT.pow(D as u32 - 1));
        let hash = (key[0] ^ key[1] ^ key[1] >> 32).wrapping_mul(GOLDEN);
        let slot = (hash >> (u64::BITS - SLOT_BITS)) as usize;
        let patch = &mut cast_slice_mut(&mut self.numbers)[slot * lines * ROOM..][..lines * ROOM];
        if self.keys[slot][0] == key[0] && self.keys[slot][1] == key[1] {
            return patch;
        }
        self.keys[slot] = key;
        let (first, weights) = runs.weigh(t);
        let span = (SUPPORT - 1) * strides[..D - 1].iter().sum::<usize>() + ROOM;
        let (mut frames, mut shares) = ([&[][..]; TIME_SUPPORT], [zero; TIME_SUPPORT]);
        for k in 0..TIME_SUPPORT {
            frames[k] = &field.frames[first + k].numbers()[start..start + span];
            shares[k] = zero.splat(weights[k]);
        }
        for n in 0..lines {
            let row = match D {
                3 => n / SUPPORT * strides[0] + n % SUPPORT * strides[1 % D],
                _ => n * strides[0],
            };
            let mut line = Line::load(zero, &frames[0][row..]).times(shares[0]);
            for k in 1..TIME_SUPPORT {
                line.add(&Line::load(zero, &frames[k][row..]), shares[k]);
            }
            line.store(&mut patch[n * ROOM..]);
        }
        patch
    }
}
