//! Noise for lanes that each count their own attempts at a step.
//!
//! A round of [`ROUND`] attempts takes one block, or two past three axes. Its words are the radii of
//! Box–Muller, then the angles, then a uniform for each attempt.

use super::address;
use super::chacha::{BLOCK, chacha8};
use super::normal::{WORD, box_muller, split_uniform, squared_radius};
use crate::isa::Task;
use crate::lanes::{Lanes, MAX_WIDTH, Row};

/// The attempts that one draw serves.
pub(crate) const ROUND: usize = 4;
/// The most normals in an attempt.
pub(crate) const MAX_AXES: usize = 6;
/// The first of two channels for the steps. Those before it serve the fixed steps and the starts.
pub(crate) const STEP_CHANNELS: u64 = 8;
/// The first of two for what is measured along a step, so that measuring changes no path.
pub(crate) const OBSERVER_CHANNELS: u64 = 10;
pub(super) const BRIDGE_CHANNEL: u64 = 12;
/// The lanes drawn together: a widest vector of words.
pub(super) const GROUP: usize = 16;

/// The noise of one round, for each lane.
pub(crate) struct Round {
    normals: [Row; ROUND * MAX_AXES],
    uniforms: [Row; ROUND],
    axes: usize,
    channel: u64,
}

impl Round {
    pub fn new(axes: usize, channel: u64) -> Box<Self> {
        Box::new(Self { normals: [Row([0.0; _]); _], uniforms: [Row([0.0; _]); _], axes, channel })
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
        let pairs = ROUND * round.axes.min(MAX_AXES) / 2;
        let mut words = [[[0; GROUP]; BLOCK]; 2];
        for group in 0..lanes.min(MAX_WIDTH).div_ceil(GROUP) {
            let first = group * GROUP;
            for (block, words) in (0..).zip(&mut words[..(2 * pairs + ROUND).div_ceil(BLOCK)]) {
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
                    let block = chacha8(seed, [a[lane], b[lane], c[lane], d[lane]]);
                    for (row, word) in words.iter_mut().zip(block) {
                        row[lane] = word;
                    }
                }
            }
            let words = words.as_flattened();
            let mut singles = [[[0.0; GROUP]; ROUND * MAX_AXES / 2]; 2];
            let [early, late] = &mut singles;
            normals(&words[..pairs], &words[pairs..2 * pairs], early, late);
            for (pair, rows) in round.normals.as_chunks_mut::<2>().0[..pairs].iter_mut().enumerate()
            {
                for lane in 0..GROUP {
                    rows[0].0[first + lane] = early[pair][lane].into();
                    rows[1].0[first + lane] = late[pair][lane].into();
                }
            }
            for (row, words) in round.uniforms.iter_mut().zip(&words[2 * pairs..]) {
                for (own, word) in row.0[first..][..GROUP].iter_mut().zip(words) {
                    *own = uniform(*word);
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

/// Short loops keep several vectors in flight.
#[inline(always)]
pub(super) fn normals(
    radii: &[[u32; GROUP]],
    angles: &[[u32; GROUP]],
    early: &mut [[f32; GROUP]],
    late: &mut [[f32; GROUP]],
) {
    for (squares, radii) in early.iter_mut().zip(radii) {
        for lane in 0..GROUP {
            squares[lane] = squared_radius(split_uniform(radii[lane]));
        }
    }
    for ((early, late), (radii, angles)) in early.iter_mut().zip(late).zip(radii.iter().zip(angles))
    {
        for lane in 0..GROUP {
            (early[lane], late[lane]) = box_muller(early[lane], radii[lane], angles[lane]);
        }
    }
}
