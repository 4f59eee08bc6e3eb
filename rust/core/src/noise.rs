//! ChaCha8 noise, addressed by trajectory, channel and step.
//!
//! The key is the seed, the stream is the trajectory, and the 64-bit counter is
//! `channel << 60 | step / 16`. So any step's noise can be made at any time, and a run that needs
//! one coordinate pays for one channel. The loops over lanes are plain scalar code that the compiler
//! vectorises for whichever instruction set they are inlined into.

use crate::isa::{Isa, Task};
use crate::lanes::{Lanes, MAX_WIDTH};

/// The words in a ChaCha block, and so the steps that it serves.
pub(crate) const BLOCK: usize = 16;
const UNIFORM_CHANNEL: usize = 3;
const START_CHANNEL: u64 = 4;
/// Three channels of normals, then one of uniforms.
const CHANNELS: usize = 4;

type Words = [[u32; MAX_WIDTH]; BLOCK];
type Values = [[f64; MAX_WIDTH]; BLOCK];

#[inline(always)]
fn quarter_round(x: &mut [u32; BLOCK], a: usize, b: usize, c: usize, d: usize) {
    x[a] = x[a].wrapping_add(x[b]);
    x[d] = (x[d] ^ x[a]).rotate_left(16);
    x[c] = x[c].wrapping_add(x[d]);
    x[b] = (x[b] ^ x[c]).rotate_left(12);
    x[a] = x[a].wrapping_add(x[b]);
    x[d] = (x[d] ^ x[a]).rotate_left(8);
    x[c] = x[c].wrapping_add(x[d]);
    x[b] = (x[b] ^ x[c]).rotate_left(7);
}

#[inline(always)]
fn double_round(x: &mut [u32; BLOCK]) {
    quarter_round(x, 0, 4, 8, 12);
    quarter_round(x, 1, 5, 9, 13);
    quarter_round(x, 2, 6, 10, 14);
    quarter_round(x, 3, 7, 11, 15);
    quarter_round(x, 0, 5, 10, 15);
    quarter_round(x, 1, 6, 11, 12);
    quarter_round(x, 2, 7, 8, 13);
    quarter_round(x, 3, 4, 9, 14);
}

/// The words of a 64-bit counter and a 64-bit stream, as ChaCha's last row holds them.
#[inline(always)]
fn address(channel: u64, block: u64, stream: u64) -> [u32; 4] {
    let counter = channel << 60 | block;
    [counter as u32, (counter >> 32) as u32, stream as u32, (stream >> 32) as u32]
}

#[inline(always)]
fn chacha8(seed: u128, address: [u32; 4]) -> [u32; BLOCK] {
    #[rustfmt::skip]
    let input = [
        0x6170_7865, 0x3320_646e, 0x7962_2d32, 0x6b20_6574,
        seed as u32, (seed >> 32) as u32, (seed >> 64) as u32, (seed >> 96) as u32,
        0, 0, 0, 0,
        address[0], address[1], address[2], address[3],
    ];
    let mut x = input;
    // Written out: an inner loop would stop the loop over lanes from vectorising.
    double_round(&mut x);
    double_round(&mut x);
    double_round(&mut x);
    double_round(&mut x);
    for word in 0..BLOCK {
        x[word] = x[word].wrapping_add(input[word]);
    }
    x
}

/// A polynomial, with its even and odd powers summed side by side to halve the wait.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: [f32; N], x: f32) -> f32 {
    let (mut sums, square) = ([coefficients[N - 1], coefficients[N - 2]], x * x);
    for i in (0..N - 2).rev() {
        sums[(N - 1 - i) % 2] = sums[(N - 1 - i) % 2].mul_add(square, coefficients[i]);
    }
    sums[N % 2].mul_add(x, sums[(N - 1) % 2])
}

const WORD: f32 = 1.0 / (1u64 << 32) as f32;

/// Box–Muller's radius, with a random sign. It ends at 6.66, and so do the normals' tails.
#[inline(always)]
fn radius(word: u32) -> f32 {
    // A Chebyshev fit of −2 ln(1 + f)/f on [√½ − 1, √2 − 1].
    const LOG: [f32; 8] = [
        -1.9999999,
        1.0000075,
        -0.66669214,
        0.49937814,
        -0.39826697,
        0.34556413,
        -0.32252496,
        0.19790702,
    ];
    const SQRT_HALF_BITS: i32 = 0x3f35_04f3;

    let uniform = ((word >> 1) as i32 as f32).mul_add(2.0 * WORD, WORD);
    let offset = uniform.to_bits() as i32 - SQRT_HALF_BITS;
    let fraction = f32::from_bits(((offset & 0x7f_ffff) + SQRT_HALF_BITS) as u32) - 1.0;
    let whole = (offset >> 23) as f32 * (-2.0 * std::f32::consts::LN_2);
    let radius = polynomial(LOG, fraction).mul_add(fraction, whole).sqrt();
    f32::from_bits(radius.to_bits() ^ (word << 31))
}

/// Two standard normals. The angle covers half the circle, and the radius's sign picks the half.
#[inline(always)]
fn box_muller(radius: f32, word: u32) -> (f32, f32) {
    // Chebyshev fits of cos πa and sin(πa)/a in a², for |a| ≤ ½.
    const COS: [f32; 5] = [0.99999994, -4.934793, 4.0584106, -1.331873, 0.21968243];
    const SIN: [f32; 5] = [std::f32::consts::PI, -5.16771, 2.5500774, -0.5982904, 0.07765591];

    let angle = word as i32 as f32 * WORD;
    let squared = angle * angle;
    (radius * polynomial(COS, squared), radius * angle * polynomial(SIN, squared))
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
    values: [Values; CHANNELS],
    words: Words,
    singles: [f32; BLOCK * MAX_WIDTH],
    width: usize,
    blocks: std::ops::Range<u64>,
}

impl Tile {
    pub fn new() -> Box<Self> {
        let values = [[[0.0; MAX_WIDTH]; BLOCK]; CHANNELS];
        Box::new(Self {
            values,
            words: [[0; MAX_WIDTH]; BLOCK],
            singles: [0.0; _],
            width: 1,
            blocks: 0..0,
        })
    }

    /// Forgets the noise held, ready for a new group of `width` trajectories.
    pub fn reset(&mut self, width: usize) {
        (self.width, self.blocks) = (width, 0..0);
    }

    /// The noise of the block that holds `step`.
    #[inline(always)]
    pub fn block(&mut self, source: &Source, step: u64) -> Block<'_> {
        let block = step / BLOCK as u64;
        if !self.blocks.contains(&block) {
            self.blocks = block..block + (MAX_WIDTH / self.width) as u64;
            source.isa.run_single(Fill { tile: self, source });
        }
        Block { values: &self.values, lane: (block - self.blocks.start) as usize * self.width }
    }

    /// The trajectory, counted from the group's first, and the block that a lane serves.
    #[inline(always)]
    fn served_by(&self, lane: usize) -> (usize, u64) {
        let later = lane >> self.width.trailing_zeros();
        (lane & (self.width - 1), self.blocks.start + later as u64)
    }

    /// Each lane's address in channel 0, word by word.
    #[inline(always)]
    fn addresses(&self, source: &Source) -> [[u32; MAX_WIDTH]; 4] {
        let mut addresses = [[0; MAX_WIDTH]; 4];
        for lane in 0..MAX_WIDTH {
            let (trajectory, block) = self.served_by(lane);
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
    fn make_normals(&mut self, channel: usize) {
        // Three short loops: each fills a vector with `f32`, and keeps several in flight.
        const HALF: usize = BLOCK / 2 * MAX_WIDTH;
        let (radius_words, angle_words) = self.words.as_flattened().split_at(HALF);
        let (early, late) = self.singles.split_at_mut(HALF);
        for i in 0..HALF {
            early[i] = radius(radius_words[i]);
        }
        for i in 0..HALF {
            (early[i], late[i]) = box_muller(early[i], angle_words[i]);
        }
        for (value, single) in self.values[channel].as_flattened_mut().iter_mut().zip(&self.singles)
        {
            *value = f64::from(*single);
        }
    }

    #[inline(always)]
    fn make_uniforms(&mut self) {
        let unit = f64::from(WORD);
        let values = self.values[UNIFORM_CHANNEL].as_flattened_mut();
        for (value, word) in values.iter_mut().zip(self.words.as_flattened()) {
            *value = f64::from(*word as i32).mul_add(unit, 0.5 + 0.5 * unit);
        }
    }

    fn copy_given(&mut self, given: Given) {
        for lane in 0..MAX_WIDTH {
            let (trajectory, block) = self.served_by(lane);
            let own = given.normals.chunks(given.steps).nth(trajectory).unwrap_or_default();
            for word in 0..BLOCK {
                let step = (block * BLOCK as u64 + word as u64).checked_sub(given.first_step);
                let normals = step.and_then(|step| own.get(step as usize)).unwrap_or(&[0.0; 3]);
                for (values, normal) in self.values.iter_mut().zip(normals) {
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
        let addresses = tile.addresses(source);
        for channel in (0..normals).chain(source.needs.uniform.then_some(UNIFORM_CHANNEL)) {
            tile.make_words(source.seed, &addresses, channel);
            if channel == UNIFORM_CHANNEL {
                tile.make_uniforms()
            } else {
                tile.make_normals(channel)
            }
        }
    }
}

/// Sixteen steps of a group's noise.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    values: &'a [Values; CHANNELS],
    lane: usize,
}

impl Block<'_> {
    #[inline(always)]
    pub fn normal<V: Lanes>(self, like: V, channel: usize, step: u64) -> V {
        // The lane is already in range; saying so again spares a bounds check.
        let lane = self.lane % MAX_WIDTH / V::WIDTH * V::WIDTH;
        like.load(&self.values[channel][step as usize % BLOCK][lane..])
    }

    /// Uniform on (0, 1).
    #[inline(always)]
    pub fn uniform<V: Lanes>(self, like: V, step: u64) -> V {
        self.normal(like, UNIFORM_CHANNEL, step)
    }
}

/// The normals that drive the first steps of a trajectory, written into `normals[step]`.
pub fn normals(isa: Isa, seed: u128, trajectory: u64, normals: &mut [[f64; 3]]) {
    let needs = Needs { normals: 3, uniform: false };
    let source = Source { isa, seed, needs, first_trajectory: trajectory, given: None };
    let mut tile = Tile::new();
    for (index, steps) in normals.chunks_mut(BLOCK).enumerate() {
        let block = tile.block(&source, (index * BLOCK) as u64);
        for (word, step) in steps.iter_mut().enumerate() {
            *step = std::array::from_fn(|channel| block.values[channel][word][block.lane]);
        }
    }
}

/// Makes and drops the noise of a full-width group, to measure what noise alone costs.
/// Returns the number of trajectory-steps served.
pub fn discard(isa: Isa, seed: u128, steps: u64) -> u64 {
    let needs = Needs { normals: 3, uniform: false };
    let source = Source { isa, seed, needs, first_trajectory: 0, given: None };
    let mut tile = Tile::new();
    tile.reset(MAX_WIDTH);
    for step in (0..steps).step_by(BLOCK) {
        std::hint::black_box(tile.block(&source, step).values);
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
        // Both the stream and the counter carry into their upper words within the tile.
        let (first_trajectory, first_block) = (u64::from(u32::MAX) - 2, u64::from(u32::MAX));
        for isa in Isa::available() {
            for width in [1, 4, 16, 32] {
                let needs = Needs { normals: 3, uniform: false };
                let source = Source { isa, seed, needs, first_trajectory, given: None };
                let mut tile = Tile::new();
                tile.reset(width);
                tile.block(&source, first_block * 16);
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

    #[test]
    fn box_muller_matches_its_formula() {
        let mut words = ChaCha8Rng::from_seed([7; 32]);
        let extremes = [0, 1, 2, u32::MAX, u32::MAX - 1, 1 << 31];
        let random: Vec<_> = (0..100_000).map(|i| words.next_u32() >> (i % 24)).collect();
        for radius_word in extremes.into_iter().chain(random) {
            let angle_word = words.next_u32();
            let uniform = f64::from((f64::from(radius_word | 1) / 2f64.powi(32)) as f32);
            let sign = if radius_word & 1 == 1 { -1.0 } else { 1.0 };
            let radius = sign * (-2.0 * uniform.ln()).sqrt();
            let angle = std::f64::consts::PI * f64::from(angle_word as i32) / 2f64.powi(32);
            let (first, second) = box_muller(super::radius(radius_word), angle_word);
            assert!((f64::from(first) - radius * angle.cos()).abs() < 2e-5);
            assert!((f64::from(second) - radius * angle.sin()).abs() < 2e-5);
        }
    }
}
