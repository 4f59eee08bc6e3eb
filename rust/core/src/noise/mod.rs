//! ChaCha8 noise, addressed by trajectory, channel and step.
//!
//! The key is the seed, the stream is the trajectory, and the 64-bit counter is
//! `channel << 60 | step / 16`. So any step's noise can be made at any time, and a run that needs
//! one coordinate pays for one channel. The loops over lanes are plain scalar code that the compiler
//! vectorises for whichever instruction set they are inlined into.

pub(crate) mod adaptive;
pub(crate) mod bridge;
mod chacha;
mod normal;

pub(crate) use self::chacha::BLOCK;
use self::chacha::chacha8;
use self::normal::{WORD, box_muller, split_uniform, squared_radius};
use crate::isa::{Isa, Task};
use crate::lanes::{Lanes, MAX_WIDTH, Single};
use crate::real::{Precision, Real};

const UNIFORM_CHANNEL: usize = 3;
const START_CHANNEL: u64 = 4;
/// Three channels of normals, then one of uniforms.
const CHANNELS: usize = 4;
/// The batches of blocks that a tile holds for a stepper in `f32`. Its steps are so cheap that it
/// must take more of them in a call.
const PAGES: usize = 4;

type Words = [[u32; MAX_WIDTH]; BLOCK];
type Values<F = f64> = [[F; MAX_WIDTH]; BLOCK];

/// The words of a 64-bit counter and a 64-bit stream, as ChaCha's last row holds them.
#[inline(always)]
fn address(channel: u64, block: u64, stream: u64) -> [u32; 4] {
    let counter = channel << 60 | block;
    [counter as u32, (counter >> 32) as u32, stream as u32, (stream >> 32) as u32]
}

/// Which noise a stepper reads.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    pub normals: usize,
    pub uniform: bool,
}

/// Where the noise of consecutive trajectories comes from.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub isa: Isa,
    pub seed: u128,
    pub needs: Needs,
    pub first_trajectory: u64,
    pub given: Option<Given<'a>>,
}

/// The caller's own normals, `[trajectory][step − first_step]`.
#[derive(Clone, Copy)]
pub(crate) struct Given<'a> {
    pub normals: &'a [[f64; 3]],
    pub first_step: u64,
    pub steps: usize,
}

/// Noise for a group of trajectories over the next few blocks of steps.
///
/// A tile always makes [`MAX_WIDTH`] blocks a channel at once. Those that a narrow group has no
/// trajectories for serve later steps, so a single trajectory's noise is vectorised along time.
#[repr(C, align(64))]
pub(crate) struct Tile {
    doubles: [Values; CHANNELS],
    singles: [[Values<f32>; PAGES]; UNIFORM_CHANNEL],
    words: Words,
    /// Each lane's trajectory, counted from the source's first, and its block, counted from the first held.
    trajectories: [u64; MAX_WIDTH],
    later: [u64; MAX_WIDTH],
    width: usize,
    pages: usize,
    /// The blocks held. They begin at a multiple of their number.
    blocks: std::ops::Range<u64>,
}

impl Tile {
    pub fn new() -> Box<Self> {
        let mut tile = Box::new(Self {
            doubles: [[[0.0; _]; _]; _],
            singles: [[[[0.0; _]; _]; _]; _],
            words: [[0; _]; _],
            trajectories: [0; _],
            later: [0; _],
            width: 1,
            pages: 1,
            blocks: 0..0,
        });
        tile.reset(1, Precision::F64);
        tile
    }

    /// Forgets the noise held, ready for a new group of `width` trajectories.
    pub fn reset(&mut self, width: usize, precision: Precision) {
        let pages = if precision == Precision::F32 { PAGES } else { 1 };
        (self.width, self.pages, self.blocks) = (width, pages, 0..0);
        for lane in 0..MAX_WIDTH {
            self.trajectories[lane] = (lane & (width - 1)) as u64;
            self.later[lane] = (lane >> width.trailing_zeros()) as u64;
        }
    }

    /// After a reset, gives one of the group's lanes to any trajectory, and has it count its steps
    /// from `origin`, which begins a ChaCha block.
    pub fn assign(&mut self, lane: usize, trajectory: usize, origin: u64) {
        for (later, lane) in (0..).zip((lane..MAX_WIDTH).step_by(self.width)) {
            self.trajectories[lane] = trajectory as u64;
            self.later[lane] = origin / BLOCK as u64 + later;
        }
    }

    /// Makes the noise of `step`, and returns the first later step that has none yet.
    #[inline(always)]
    pub fn cover(&mut self, source: &Source, step: u64) -> u64 {
        let block = step / BLOCK as u64;
        if !self.blocks.contains(&block) {
            let count = ((self.pages * MAX_WIDTH) >> self.width.trailing_zeros()) as u64;
            let first = block & !(count - 1);
            self.blocks = first..first + count;
            source.isa.run_single::<f64>(Fill { tile: self, source });
        }
        self.blocks.end * BLOCK as u64
    }

    /// A normal for each lane. `V` must be as wide as the group, and the step must be covered.
    #[inline(always)]
    pub fn normal<V: Lanes>(&self, like: V, channel: usize, step: u64) -> V {
        let (lane, word) = (step as usize / BLOCK * V::WIDTH, step as usize % BLOCK);
        let (page, lane) = (lane / MAX_WIDTH % PAGES, lane % MAX_WIDTH);
        match V::Real::PRECISION {
            Precision::F32 => like.load(&self.singles[channel][page][word][lane..]),
            Precision::F64 => like.load(&self.doubles[channel][word][lane..]),
        }
    }

    /// Uniform on (0, 1), in `f64` only.
    #[inline(always)]
    pub fn uniform<V: Lanes>(&self, like: V, step: u64) -> V {
        self.normal(like, UNIFORM_CHANNEL, step)
    }

    /// The trajectory, counted from the group's first, and the block that a lane serves.
    #[inline(always)]
    fn served_by(&self, page: usize, lane: usize) -> (usize, u64) {
        let first = self.blocks.start + ((page * MAX_WIDTH) >> self.width.trailing_zeros()) as u64;
        (self.trajectories[lane] as usize, first + self.later[lane])
    }

    /// Each lane's address in channel 0, word by word.
    #[inline(always)]
    fn addresses(&self, source: &Source, page: usize) -> [[u32; MAX_WIDTH]; 4] {
        let mut addresses = [[0; MAX_WIDTH]; 4];
        for lane in 0..MAX_WIDTH {
            let (trajectory, block) = self.served_by(page, lane);
            let words = address(0, block, source.first_trajectory + trajectory as u64);
            for (row, word) in addresses.iter_mut().zip(words) {
                row[lane] = word;
            }
        }
        addresses
    }

    #[inline(always)]
    fn make_words(&mut self, seed: u128, [a, b, c, d]: &[[u32; MAX_WIDTH]; 4], channel: usize) {
        let channel_bits = address(channel as u64, 0, 0)[1];
        for lane in 0..MAX_WIDTH {
            let block = chacha8(seed, [a[lane], b[lane] | channel_bits, c[lane], d[lane]]);
            for (row, word) in self.words.iter_mut().zip(block) {
                row[lane] = word;
            }
        }
    }

    #[inline(always)]
    fn make_normals(&mut self, channel: usize, page: usize) {
        // Short loops: each fills a vector with `f32`, and keeps several in flight.
        const HALF: usize = BLOCK / 2 * MAX_WIDTH;
        let (radius_words, angle_words) = self.words.as_flattened().split_at(HALF);
        let (z0, z1) = self.singles[channel][page].as_flattened_mut().split_at_mut(HALF);
        for i in 0..HALF {
            (z0[i], z1[i]) = split_uniform(radius_words[i]);
        }
        for i in 0..HALF {
            z0[i] = squared_radius((z0[i], z1[i]));
        }
        for i in 0..HALF {
            (z0[i], z1[i]) = box_muller(z0[i], radius_words[i], angle_words[i]);
        }
        if self.pages == 1 {
            let singles = self.singles[channel][page].as_flattened();
            for (double, single) in self.doubles[channel].as_flattened_mut().iter_mut().zip(singles)
            {
                *double = f64::from(*single);
            }
        }
    }

    #[inline(always)]
    fn make_uniforms(&mut self) {
        let unit = f64::from(WORD);
        let values = self.doubles[UNIFORM_CHANNEL].as_flattened_mut();
        for (value, word) in values.iter_mut().zip(self.words.as_flattened()) {
            *value = f64::from(*word as i32).mul_add(unit, 0.5 + 0.5 * unit);
        }
    }

    fn copy_given(&mut self, given: Given) {
        for lane in 0..MAX_WIDTH {
            let (trajectory, block) = self.served_by(0, lane);
            let own = given.normals.chunks(given.steps).nth(trajectory).unwrap_or_default();
            for word in 0..BLOCK {
                let step = (block * BLOCK as u64 + word as u64).checked_sub(given.first_step);
                let normals = step.and_then(|step| own.get(step as usize)).unwrap_or(&[0.0; 3]);
                for (values, normal) in self.doubles.iter_mut().zip(normals) {
                    values[word][lane] = *normal;
                }
            }
        }
    }
}

struct Fill<'a> {
    tile: &'a mut Tile,
    source: &'a Source<'a>,
}

impl Task for Fill<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, _: V) {
        let Self { tile, source } = self;
        if let Some(given) = source.given {
            tile.copy_given(given);
        }
        let normals = if source.given.is_some() { 0 } else { source.needs.normals };
        for page in 0..tile.pages {
            let addresses = tile.addresses(source, page);
            for channel in (0..normals).chain(source.needs.uniform.then_some(UNIFORM_CHANNEL)) {
                tile.make_words(source.seed, &addresses, channel);
                if channel == UNIFORM_CHANNEL {
                    tile.make_uniforms()
                } else {
                    tile.make_normals(channel, page)
                }
            }
        }
    }
}

/// The normals that drive the first steps of a trajectory, written into `normals[step]`.
pub fn normals(isa: Isa, seed: u128, trajectory: u64, normals: &mut [[f64; 3]]) {
    let needs = Needs { normals: 3, uniform: false };
    let source = Source { isa, seed, needs, first_trajectory: trajectory, given: None };
    let mut tile = Tile::new();
    for (step, normals) in (0..).zip(normals) {
        tile.cover(&source, step);
        *normals = std::array::from_fn(|channel| tile.normal(Single(0.0), channel, step).0);
    }
}

/// Makes and drops the noise of a full-width group, to measure what noise alone costs.
/// Returns the number of trajectory-steps served.
pub fn discard(isa: Isa, seed: u128, steps: u64) -> u64 {
    let needs = Needs { normals: 3, uniform: false };
    let source = Source { isa, seed, needs, first_trajectory: 0, given: None };
    let mut tile = Tile::new();
    tile.reset(MAX_WIDTH, Precision::F64);
    for step in (0..steps).step_by(BLOCK) {
        tile.cover(&source, step);
        std::hint::black_box(&tile.doubles);
    }
    steps.next_multiple_of(BLOCK as u64) * MAX_WIDTH as u64
}

/// The 53-bit uniforms on (0, 1) from which a trajectory's start is drawn.
pub(crate) fn start_uniforms(seed: u128, trajectory: u64) -> impl FnMut() -> f64 {
    let (mut words, mut used) = ([0; BLOCK], 0);
    move || {
        if used % BLOCK == 0 {
            words = chacha8(seed, address(START_CHANNEL, (used / BLOCK) as u64, trajectory));
        }
        let bits = u64::from(words[used % BLOCK]) << 32 | u64::from(words[used % BLOCK + 1]);
        used += 2;
        ((bits >> 11) | 1) as f64 / (1u64 << 53) as f64
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha8Rng;
    use rand_chacha::rand_core::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn every_lane_gives_the_words_of_rand_chacha() {
        let seed = 0x0123_4567_89ab_cdef_0f1e_2d3c_4b5a_6978_u128;
        let mut key = [0; 32];
        key[..16].copy_from_slice(&seed.to_le_bytes());
        let mut reference = ChaCha8Rng::from_seed(key);
        // The stream carries into its upper word within the tile, and the counter fills both.
        let (first_trajectory, first_block) = (u64::from(u32::MAX) - 2, 0x1234_5678_9a00);
        for isa in Isa::available() {
            for width in [1, 4, 16, 32] {
                let needs = Needs { normals: 3, uniform: false };
                let source = Source { isa, seed, needs, first_trajectory, given: None };
                let mut tile = Tile::new();
                tile.reset(width, Precision::F64);
                tile.cover(&source, first_block * 16);
                for lane in 0..MAX_WIDTH {
                    reference.set_stream(first_trajectory + (lane % width) as u64);
                    let counter = (2 << 60) + first_block + (lane / width) as u64;
                    reference.set_word_pos(u128::from(counter) * 16);
                    for row in &tile.words {
                        assert_eq!(row[lane], reference.next_u32());
                    }
                }
            }
        }
    }
}
