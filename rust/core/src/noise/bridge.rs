//! Noise for the points of a path that lie between the ends of a step.

use super::adaptive::{BATCH_AXES, BRIDGE_CHANNEL, GROUP, normals, uniform};
use super::address;
use super::chacha::{BLOCK, chacha8_extended};
use crate::isa::Task;
use crate::lanes::{Lanes, MAX_WIDTH, Row};

/// For each lane, the words that select its block: ChaCha's last row, and two more of its key.
#[derive(Default)]
pub(crate) struct BridgeNoise([[u32; MAX_WIDTH]; 6]);

impl BridgeNoise {
    /// Sets a lane's trajectory, its attempt, and the place within that step.
    pub fn address(&mut self, lane: usize, [trajectory, attempt, place]: [u64; 3]) {
        let [a, b, c, d] = address(BRIDGE_CHANNEL, attempt, trajectory);
        for (row, word) in self.0.iter_mut().zip([a, b, c, d, place as u32, (place >> 32) as u32]) {
            row[lane] = word;
        }
    }
}

/// Fills a row of uniforms, and after it rows of normals.
pub(crate) struct BridgeDraw<'a> {
    pub noise: &'a BridgeNoise,
    pub seed: u128,
    pub lanes: usize,
    pub rows: &'a mut [Row],
}

impl Task for BridgeDraw<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, _: V) {
        let Self { noise, seed, lanes, rows } = self;
        let Some((uniforms, rows)) = rows.split_first_mut() else { return };
        let (first, rest) = rows.split_at_mut(rows.len().min(BATCH_AXES));
        noise.fill(seed, lanes, 0, first, Some(uniforms));
        for (batch, rows) in (1..).zip(rest.chunks_mut(BATCH_AXES)) {
            noise.fill(seed, lanes, batch, rows, None);
        }
    }
}

impl BridgeNoise {
    /// Fills the normals of one batch of axes, from a block for each lane.
    #[inline(always)]
    fn fill(
        &self,
        seed: u128,
        lanes: usize,
        batch: u32,
        rows: &mut [Row],
        mut uniforms: Option<&mut Row>,
    ) {
        const PAIRS: usize = BATCH_AXES / 2;
        let (Self([a, b, c, d, e, f]), pairs) = (self, rows.len().div_ceil(2).min(PAIRS));
        for group in 0..lanes.min(MAX_WIDTH).div_ceil(GROUP) {
            let (first, mut words) = (group * GROUP, [[0; GROUP]; BLOCK]);
            for lane in 0..GROUP {
                let at = first + lane;
                let block =
                    chacha8_extended(seed, [e[at], f[at], batch], [a[at], b[at], c[at], d[at]]);
                for (row, word) in words.iter_mut().zip(block) {
                    row[lane] = word;
                }
            }
            let mut singles = [[[0.0; GROUP]; PAIRS]; 2];
            let [z0, z1] = &mut singles;
            normals(&words[..pairs], &words[PAIRS..PAIRS + pairs], z0, z1);
            for (axis, row) in rows.iter_mut().enumerate().take(BATCH_AXES) {
                let drawn = singles[axis % 2][axis / 2];
                for (own, single) in row.0[first..][..GROUP].iter_mut().zip(drawn) {
                    *own = single.into();
                }
            }
            if let Some(row) = &mut uniforms {
                for (own, word) in row.0[first..][..GROUP].iter_mut().zip(words[BATCH_AXES]) {
                    *own = uniform(word);
                }
            }
        }
    }
}
