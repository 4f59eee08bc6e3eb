//! Counter-based Gaussian increments for adaptive steps.
//!
//! A path's count of attempts is the counter. The axes are served in batches, each with its number in
//! ChaCha's key, so there may be any number of them and no two share noise. For [`ROUND`] attempts a
//! batch takes one block, or two past three axes. The words are the radii of Box–Muller, then the
//! angles, then a uniform for each attempt.

use super::address;
use super::chacha::{BLOCK, chacha8_extended};
use super::normal::{WORD, box_muller, split_uniform, squared_radius};
use crate::isa::Task;
use crate::lanes::{Lanes, MAX_WIDTH, Row};

/// The attempts that one draw serves.
pub(crate) const ROUND: usize = 4;
/// The axes whose normals are made together.
pub(super) const BATCH_AXES: usize = 6;
/// The first of two channels for the steps. Those before it serve the fixed steps and the starts.
pub(crate) const STEP_CHANNELS: u64 = 8;
/// The first of two for what is measured along a step, so that measuring changes no path.
pub(crate) const OBSERVER_CHANNELS: u64 = 10;
pub(super) const BRIDGE_CHANNEL: u64 = 12;
/// The lanes drawn together: a widest vector of words.
pub(super) const GROUP: usize = 16;

/// The noise of one round, for each lane.
pub(crate) struct Round {
    normals: Vec<Row>,
    uniforms: [Row; ROUND],
    axes: usize,
    channel: u64,
}

impl Round {
    pub fn new(axes: usize, channel: u64) -> Box<Self> {
        let zero = Row([0.0; _]);
        Box::new(Self { normals: vec![zero; ROUND * axes], uniforms: [zero; _], axes, channel })
    }

    /// The normals along each axis, and the uniforms.
    #[inline(always)]
    pub fn of_attempt(&self, attempt: usize) -> (&[Row], &Row) {
        (&self.normals[attempt * self.axes..][..self.axes], &self.uniforms[attempt])
    }

    pub fn copy_lane(&mut self, from: usize, to: usize) {
        for row in self.normals.iter_mut().chain(&mut self.uniforms) {
            row.0[to] = row.0[from];
        }
    }
}

/// Fills the first `lanes` of a round.
pub(crate) struct Draw<'a> {
    pub round: &'a mut Round,
    pub seed: u128,
    pub trajectories: &'a [u64; MAX_WIDTH],
    /// The attempts that each lane has made so far.
    pub attempts: &'a [f64; MAX_WIDTH],
    pub lanes: usize,
}

impl Task for Draw<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, _: V) {
        let Self { round, seed, trajectories, attempts, lanes } = self;
        let mut words = [[[0; GROUP]; BLOCK]; 2];
        for (batch, first_axis) in (0..).zip((0..round.axes).step_by(BATCH_AXES)) {
            let axes = BATCH_AXES.min(round.axes - first_axis);
            let pairs = ROUND * axes / 2;
            for group in 0..lanes.min(MAX_WIDTH).div_ceil(GROUP) {
                let (first, blocks) = (group * GROUP, (2 * pairs + ROUND).div_ceil(BLOCK));
                for (block, words) in (0..).zip(&mut words[..blocks]) {
                    let mut addresses = [[0; GROUP]; 4];
                    for lane in 0..GROUP {
                        let count = whole(attempts[first + lane]) / ROUND as u64;
                        let own = address(round.channel + block, count, trajectories[first + lane]);
                        for (row, word) in addresses.iter_mut().zip(own) {
                            row[lane] = word;
                        }
                    }
                    let [a, b, c, d] = &addresses;
                    for lane in 0..GROUP {
                        let own = [a[lane], b[lane], c[lane], d[lane]];
                        let block = chacha8_extended(seed, [0, 0, batch], own);
                        for (row, word) in words.iter_mut().zip(block) {
                            row[lane] = word;
                        }
                    }
                }
                let words = words.as_flattened();
                let mut singles = [[[0.0; GROUP]; ROUND * BATCH_AXES / 2]; 2];
                let [z0, z1] = &mut singles;
                normals(&words[..pairs], &words[pairs..2 * pairs], z0, z1);
                for attempt in 0..ROUND {
                    let rows = &mut round.normals[attempt * round.axes + first_axis..][..axes];
                    for (place, row) in (attempt * axes..).zip(rows) {
                        let drawn = &singles[place % 2][place / 2];
                        for (own, single) in row.0[first..][..GROUP].iter_mut().zip(drawn) {
                            *own = f64::from(*single);
                        }
                    }
                }
                if batch == 0 {
                    for (row, words) in round.uniforms.iter_mut().zip(&words[2 * pairs..]) {
                        for (own, word) in row.0[first..][..GROUP].iter_mut().zip(words) {
                            *own = uniform(*word);
                        }
                    }
                }
            }
        }
    }
}

#[inline(always)]
pub(super) fn uniform(word: u32) -> f64 {
    let unit = f64::from(WORD);
    f64::from(word as i32).mul_add(unit, 0.5 + 0.5 * unit)
}

/// A whole number below 2⁵², without the checks of `as`, which do not vectorise.
#[inline(always)]
fn whole(count: f64) -> u64 {
    (count + (1u64 << 52) as f64).to_bits() & ((1 << 52) - 1)
}

/// Makes the Box–Muller pairs `z0` and `z1`. Short loops keep several vectors in flight.
#[inline(always)]
pub(super) fn normals(
    radii: &[[u32; GROUP]],
    angles: &[[u32; GROUP]],
    z0: &mut [[f32; GROUP]],
    z1: &mut [[f32; GROUP]],
) {
    for (squares, radii) in z0.iter_mut().zip(radii) {
        for lane in 0..GROUP {
            squares[lane] = squared_radius(split_uniform(radii[lane]));
        }
    }
    for ((z0, z1), (radii, angles)) in z0.iter_mut().zip(z1).zip(radii.iter().zip(angles)) {
        for lane in 0..GROUP {
            (z0[lane], z1[lane]) = box_muller(z0[lane], radii[lane], angles[lane]);
        }
    }
}
