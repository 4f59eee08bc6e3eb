//! The names of a walker's slots, and the blocked summation of its sums.

use super::array::{MAX_SLOTS, SlotArray};
use crate::lanes::MAX_WIDTH;
use crate::real::Precision;

/// The steps in a block of a sum. Blocks end at its multiples and nowhere else, so that rounding does
/// not depend on how a run is cut.
pub const BLOCK_STEPS: u64 = 1 << 14;
/// The steps in a block in `f32`, which is too coarse for a longer sum.
pub const SHORT_BLOCK_STEPS: u64 = 256;

/// The order of a walker's slots: its position, its tally, and the flushed part of each blocked sum.
///
/// Such a sum has two slots. The one that steps add to is named `recent_` and the sum's name, and
/// holds the present block. The other has the plain name, and holds all earlier blocks. So a walker
/// that was stored with the sum in one piece means the same once its `recent_` slot is zero.
#[derive(Clone, Debug)]
pub struct Layout {
    names: Vec<String>,
    position: usize,
    /// The recent and the flushed slot of each sum kept in blocks.
    blocks: Vec<(usize, usize)>,
    /// The two slots of the position's angle about z, if it is such a sum.
    angle: Option<(usize, usize)>,
    block_steps: u64,
}

impl Layout {
    /// `in_blocks` may name any slot that steps only add to: in the position, only an angle about z.
    pub fn new(
        position: &[&str],
        tally: &[&str],
        in_blocks: &[&str],
        precision: Precision,
    ) -> Self {
        let mut names: Vec<_> = position.iter().chain(tally).map(|name| name.to_string()).collect();
        let mut blocks = Vec::new();
        for (slot, name) in position.iter().chain(tally).enumerate() {
            if in_blocks.contains(name) {
                blocks.push((slot, names.len()));
                names[slot] = format!("recent_{name}");
                names.push(name.to_string());
            }
        }
        assert_eq!(blocks.len(), in_blocks.len(), "each sum in blocks must be one declared slot");
        assert!((1..names.len()).all(|i| !names[..i].contains(&names[i])), "names must differ");
        assert!(names.len() <= MAX_SLOTS, "a walker must fit in an array");
        let mut angles = blocks.iter().copied().filter(|(recent, _)| *recent < position.len());
        let angle = angles.next();
        assert!(angles.next().is_none(), "a position has at most one sum in blocks");
        let block_steps = if precision == Precision::F32 { SHORT_BLOCK_STEPS } else { BLOCK_STEPS };
        Self { names, position: position.len(), blocks, angle, block_steps }
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of slots in a walker.
    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// The number of slots in a walker's position.
    pub fn position_len(&self) -> usize {
        self.position
    }

    pub fn block_ends_at(&self, step: u64) -> bool {
        step & (self.block_steps - 1) == 0
    }

    /// Whether a walker's present block is empty.
    pub fn is_flushed(&self, walker: &[f64]) -> bool {
        self.blocks.iter().all(|(recent, _)| walker[*recent] == 0.0)
    }

    /// Ends a block, by adding each recent sum to its flushed part.
    pub fn flush(&self, array: &mut SlotArray) {
        for &(recent, flushed) in &self.blocks {
            let [terms, sums] = array.pair(recent, flushed);
            for (sum, term) in sums.iter_mut().zip(terms) {
                *sum += std::mem::take(term);
            }
        }
    }

    /// An array for reading, with each sum whole in the slot that steps add to.
    pub fn whole<'a>(&self, array: &SlotArray, scratch: &'a mut SlotArray) -> &'a SlotArray {
        for slot in 0..self.len() - self.blocks.len() {
            scratch[slot] = array[slot];
        }
        for &(recent, flushed) in &self.blocks {
            for (sum, earlier) in scratch[recent].iter_mut().zip(&array[flushed]) {
                *sum += earlier;
            }
        }
        scratch
    }

    /// Writes the whole positions of the first `lanes`, `[slot][lane]`.
    #[inline(always)]
    pub fn positions(&self, array: &SlotArray, lanes: usize, positions: &mut [f64]) {
        for slot in 0..self.position {
            let own = &mut positions[slot * lanes..][..lanes];
            own.copy_from_slice(&array[slot][..lanes]);
            if let Some((recent, flushed)) = self.angle
                && slot == recent
            {
                own.iter_mut().zip(&array[flushed]).for_each(|(sum, earlier)| *sum += earlier);
            }
        }
    }

    /// The angle about z that earlier blocks have turned each lane by.
    #[inline(always)]
    pub fn turned<'a>(&self, array: &'a SlotArray) -> &'a [f64; MAX_WIDTH] {
        self.angle.map_or(&[0.0; _], |(_, flushed)| &array[flushed])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_in_blocks_read_the_same_before_and_after_a_flush() {
        let layout = Layout::new(&["r", "phi"], &["sum", "count"], &["sum", "phi"], Precision::F64);
        assert_eq!(layout.names(), ["r", "recent_phi", "recent_sum", "count", "phi", "sum"]);
        let (mut array, mut scratch) = (SlotArray::new(), SlotArray::new());
        array.set(3, &[1.0, 2.0, 3.0, 4.0, 20.0, 30.0]);
        for _ in 0..2 {
            let mut all = [0.0; 4];
            let mut positions = [0.0; 2 * 4];
            layout.positions(&array, 4, &mut positions);
            let position = [positions[3], positions[7]];
            layout.whole(&array, &mut scratch).get(3, &mut all);
            assert_eq!((position, all), ([1.0, 22.0], [1.0, 22.0, 33.0, 4.0]));
            layout.flush(&mut array);
        }
        let mut walker = [0.0; 6];
        array.get(3, &mut walker);
        assert_eq!(walker, [1.0, 0.0, 0.0, 4.0, 22.0, 33.0]);
    }
}
