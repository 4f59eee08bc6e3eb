//! Noise for the points of a path that lie between the ends of a step.

use super::adaptive::{
    BRIDGE_CHANNEL, GROUP, Words, fill_block, normal_pairs, put_uniforms, squared_radii, widen,
};
use super::address;
use super::chacha::BLOCK;
use crate::isa::Task;
use crate::lanes::{Lanes, MAX_WIDTH, Row};

/// For each group of lanes, the addresses of their blocks, and room for one.
#[derive(Default)]
pub(crate) struct BridgeNoise([[Words; 6]; MAX_WIDTH / GROUP], [Words; BLOCK]);

impl BridgeNoise {
    /// Sets a lane's trajectory, its attempt, and the place within that step.
    pub fn address(&mut self, lane: usize, [trajectory, attempt, place]: [u64; 3]) {
        let [a, b, c, d] = address(BRIDGE_CHANNEL, attempt, trajectory);
        for (row, word) in
            self.0[lane / GROUP].iter_mut().zip([a, b, c, d, place as u32, (place >> 32) as u32])
        {
            row[lane % GROUP] = word;
        }
    }
}

/// Fills a row of uniforms, and after it rows of normals.
pub(crate) struct BridgeDraw<'a> {
    pub noise: &'a mut BridgeNoise,
    pub seed: u128,
    pub lanes: usize,
    pub rows: &'a mut [Row],
}

impl Task for BridgeDraw<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, _: V) {
        let Self { noise: BridgeNoise(groups, words), seed, lanes, rows } = self;
        let Some((uniforms, rows)) = rows.split_first_mut() else { return };
        for (first, addresses) in (0..lanes).step_by(GROUP).zip(groups) {
            // The last word of a block is its uniform.
            for (number, rows) in rows.chunks_mut(2 * (BLOCK - 1)).enumerate() {
                fill_block(words, seed, addresses, number);
                for (rows, words) in rows.chunks_mut(2).zip(&*words) {
                    for (row, normals) in
                        rows.iter_mut().zip(normal_pairs(&squared_radii(words), words))
                    {
                        widen(row, first, normals);
                    }
                }
            }
            put_uniforms(uniforms, first, words[BLOCK - 1]);
        }
    }
}
