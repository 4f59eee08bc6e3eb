//! Counter-based Gaussian increments for adaptive steps.
//!
//! A path's count of attempts is the counter. A round of a few attempts reads its words from as many
//! blocks as it needs, each with its number in ChaCha's key. A word gives a uniform or two normals,
//! and has its place whether or not the others are drawn, so measuring changes no path.

use std::ops::Range;

use super::address;
use super::chacha::{BLOCK, chacha8_extended};
use super::normal::{WORD, box_muller, split_uniform, squared_radius, sunflower_angle};
use crate::isa::Task;
use crate::lanes::{Lanes, MAX_WIDTH, Row};

/// Channels 0 to 4 serve the fixed steps and the starts. Earlier kernels laid out their words in 8 to
/// 11, which a run that is resumed must not meet again.
pub(super) const BRIDGE_CHANNEL: u64 = 12;
const STEP_CHANNEL: u64 = 13;
/// The lanes drawn together: a widest vector of words.
pub(super) const GROUP: usize = 16;

/// The kinds of [`Noise`] that have a uniform.
const UNIFORMS: usize = 3;

/// One word for each lane of a group.
pub(super) type Words = [u32; GROUP];

/// What an attempt may draw, in the order of the words.
#[derive(Clone, Copy)]
pub(crate) enum Noise {
    /// A normal along each axis.
    Kick,
    /// The same and a uniform, which pick a random point of the step.
    ///
    /// A mean needs only each point's own law to be right, so a round's points share their words.
    /// Each takes the next window of one list of normals, and later words are hashes of earlier ones.
    Bridge,
    /// Uniforms: for the rule, and for an absorber.
    Verdict,
    Survival,
}

/// The noise of one round, for each lane.
pub(crate) struct Round {
    /// Its attempts. A new path waits for its turn in them, so they are no more than fill a block.
    pub length: usize,
    axes: usize,
    /// For each kind of [`Noise`], its words unless it is not wanted.
    places: [Option<Range<usize>>; 4],
    /// The blocks that hold those words, and room for all.
    blocks: Range<usize>,
    words: Vec<[Words; BLOCK]>,
    squares: Vec<[f32; GROUP]>,
    /// For each attempt the kick's normals, and then the uniform of each other kind.
    rows: Vec<Row>,
    /// The list of normals for the bridges, and the words that it comes from.
    bridge: Vec<Row>,
    bridge_words: Vec<Words>,
}

impl Round {
    pub fn new(axes: usize, wanted: impl Fn(Noise) -> bool) -> Self {
        use Noise::{Bridge, Kick, Survival, Verdict};
        let filling = if 4 * axes <= BLOCK { 8 } else { 4 };
        // With no kicks so few words are wanted that the wait would cost more than the draws.
        let (length, mut end) = (if wanted(Kick) { filling } else { 2 }, 0);
        // No window of normals reaches over more than `axes / 2 + 1` words.
        let counts = [
            (Kick, length / 2 * axes),
            (Bridge, axes / 2 + 2),
            (Verdict, length),
            (Survival, length),
        ];
        let places = counts.map(|(kind, count)| {
            end += count;
            wanted(kind).then_some(end - count..end)
        });
        let span = places.iter().flatten().cloned().reduce(|first, last| first.start..last.end);
        let blocks = span.map_or(0..0, |span| span.start / BLOCK..span.end.div_ceil(BLOCK));
        let pairs = (axes + length) / 2;
        Self {
            words: vec![[[0; _]; _]; blocks.end],
            squares: vec![[0.0; _]; pairs.max(length / 2 * axes)],
            rows: vec![Row([0.0; _]); length * (axes + UNIFORMS)],
            bridge: vec![Row([0.0; _]); 2 * pairs],
            bridge_words: vec![[0; _]; pairs],
            length,
            axes,
            places,
            blocks,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    #[inline(always)]
    pub fn rows(&self, attempt: usize) -> &[Row] {
        &self.rows[attempt * (self.axes + UNIFORMS)..][..self.axes + UNIFORMS]
    }

    #[inline(always)]
    pub fn bridge_normals(&self, attempt: usize) -> &[Row] {
        &self.bridge[attempt..][..self.axes]
    }

    #[inline(always)]
    pub fn uniforms(&self, attempt: usize, kind: Noise) -> &Row {
        &self.rows(attempt)[self.axes..][kind as usize - 1]
    }

    /// What a rule takes: the normals along each axis, and the uniforms.
    #[inline(always)]
    pub fn of_attempt(&self, attempt: usize) -> (&[Row], &Row) {
        (&self.rows(attempt)[..self.axes], self.uniforms(attempt, Noise::Verdict))
    }

    pub fn copy_lane(&mut self, from: usize, to: usize) {
        self.rows.iter_mut().chain(&mut self.bridge).for_each(|row| row.0[to] = row.0[from]);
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
        let Round { length, axes, places, blocks, words, squares, rows, bridge, bridge_words } =
            round;
        let (axes, stride, shift) = (*axes, *axes + UNIFORMS, length.trailing_zeros());
        let [kicks, bridges, uniforms @ ..] = &*places;
        for first in (0..lanes.min(MAX_WIDTH)).step_by(GROUP) {
            let mut addresses = [[0; GROUP]; 6];
            for lane in 0..GROUP {
                let count = whole(attempts[first + lane]) >> shift;
                let own = address(STEP_CHANNEL, count, trajectories[first + lane]);
                for (row, word) in addresses.iter_mut().zip(own) {
                    row[lane] = word;
                }
            }
            for number in blocks.clone() {
                fill_block(&mut words[number], seed, &addresses, number);
            }
            let words = words.as_flattened();
            if let Some(place) = kicks {
                put_squares(squares, &words[place.clone()]);
                for (pair, rows) in rows.chunks_exact_mut(2 * stride).enumerate() {
                    let (even, odd) = rows.split_at_mut(stride);
                    for (axis, word) in (pair * axes..(pair + 1) * axes).enumerate() {
                        let [z0, z1] = normal_pairs(&squares[word], &words[word]);
                        widen(&mut even[axis], first, z0);
                        widen(&mut odd[axis], first, z1);
                    }
                }
            }
            if let Some(place) = bridges {
                let (mut share, own) = (words[place.start], &words[place.start + 1..place.end]);
                for index in 0..bridge_words.len() {
                    bridge_words[index] = match own.get(index) {
                        Some(words) => *words,
                        None => hashed(bridge_words[index - own.len()]),
                    };
                }
                put_squares(squares, bridge_words);
                for (word, [even, odd]) in bridge.as_chunks_mut().0.iter_mut().enumerate() {
                    let [z0, z1] = normal_pairs(&squares[word], &bridge_words[word]);
                    widen(even, first, z0);
                    widen(odd, first, z1);
                }
                for rows in rows.chunks_exact_mut(stride) {
                    put_uniforms(&mut rows[axes], first, share);
                    share = hashed(share);
                }
            }
            for (row, place) in (axes + 1..).zip(uniforms) {
                let own = place.clone().map_or(&[][..], |place| &words[place]);
                for (rows, words) in rows.chunks_exact_mut(stride).zip(own) {
                    put_uniforms(&mut rows[row], first, *words);
                }
            }
        }
    }
}

/// The first half of Box–Muller. Short loops keep several vectors in flight.
#[inline(always)]
fn put_squares(squares: &mut [[f32; GROUP]], words: &[Words]) {
    for (squares, words) in squares.iter_mut().zip(words) {
        *squares = squared_radii(words);
    }
}

/// A permutation of the words, so that a uniform one stays uniform: a round of MurmurHash3's finaliser.
#[inline(always)]
fn hashed(mut words: Words) -> Words {
    for word in &mut words {
        *word = (*word ^ (*word >> 16)).wrapping_mul(0x85eb_ca6b).wrapping_add(0x9e37_79b9);
    }
    words
}

/// Makes each lane's block of some number. An address is ChaCha's last row, and two words of its key.
#[inline(always)]
pub(super) fn fill_block(
    words: &mut [Words; BLOCK],
    seed: u128,
    addresses: &[Words; 6],
    number: usize,
) {
    let [a, b, c, d, e, f] = *addresses;
    for lane in 0..GROUP {
        let key = [e[lane], f[lane], number as u32];
        let block = chacha8_extended(seed, key, [a[lane], b[lane], c[lane], d[lane]]);
        for (row, word) in words.iter_mut().zip(block) {
            row[lane] = word;
        }
    }
}

#[inline(always)]
pub(super) fn put_uniforms(row: &mut Row, first: usize, words: Words) {
    let unit = f64::from(WORD);
    for (own, word) in row.0[first..][..GROUP].iter_mut().zip(words) {
        *own = f64::from(word as i32).mul_add(unit, 0.5 + 0.5 * unit);
    }
}

/// A whole number below 2⁵², without the checks of `as`, which do not vectorise.
#[inline(always)]
fn whole(count: f64) -> u64 {
    (count + (1u64 << 52) as f64).to_bits() & ((1 << 52) - 1)
}

#[inline(always)]
pub(super) fn squared_radii(words: &Words) -> [f32; GROUP] {
    let mut squares = [0.0; GROUP];
    for lane in 0..GROUP {
        squares[lane] = squared_radius(split_uniform(words[lane]));
    }
    squares
}

#[inline(always)]
pub(super) fn normal_pairs(squares: &[f32; GROUP], words: &Words) -> [[f32; GROUP]; 2] {
    let [mut z0, mut z1] = [[0.0; GROUP]; 2];
    for lane in 0..GROUP {
        (z0[lane], z1[lane]) = box_muller(squares[lane], words[lane], sunflower_angle(words[lane]));
    }
    [z0, z1]
}

#[inline(always)]
pub(super) fn widen(row: &mut Row, first: usize, singles: [f32; GROUP]) {
    for (own, single) in row.0[first..][..GROUP].iter_mut().zip(singles) {
        *own = single.into();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::isa::Isa;

    /// For many paths, the kick, the bridge's normals and the three uniforms of each attempt of a round.
    fn sample(axes: usize, wanted: impl Fn(Noise) -> bool) -> Vec<Vec<Vec<f64>>> {
        let (mut round, mut found) = (Round::new(axes, wanted), Vec::new());
        for tile in 0..1000 {
            let trajectories = &std::array::from_fn(|lane| (tile * MAX_WIDTH + lane) as u64);
            let (attempts, lanes) = (&[24.0; MAX_WIDTH], MAX_WIDTH);
            let draw = Draw { round: &mut round, seed: 5, trajectories, attempts, lanes };
            Isa::Scalar.run_single::<f64>(draw);
            let numbers = |lane: usize, attempt| {
                let (kick, uniforms) = round.rows(attempt).split_at(axes);
                let rows = kick.iter().chain(round.bridge_normals(attempt)).chain(uniforms);
                rows.map(|row| row.0[lane]).collect()
            };
            found.extend(
                (0..lanes).map(|lane| (0..round.length).map(|k| numbers(lane, k)).collect()),
            );
        }
        found
    }

    /// How many standard errors the mean of some values lies from a number.
    fn sigmas(values: impl Iterator<Item = f64>, exact: f64) -> f64 {
        let (sum, squares) = values
            .fold((0.0, 0.0), |(sum, squares), x| (sum + x - exact, squares + (x - exact).powi(2)));
        sum.abs() / f64::sqrt(squares)
    }

    #[test]
    fn the_numbers_of_an_attempt_are_independent_and_have_their_laws() {
        for axes in [1, 2, 3, 6] {
            let found = sample(axes, |_| true);
            let standard = |own: &[f64], index: usize| match index < 2 * axes {
                true => own[index],
                false => (own[index] - 0.5) * 12f64.sqrt(),
            };
            for attempt in 0..found[0].len() {
                for (i, j) in (0..2 * axes + UNIFORMS).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                    let products = found
                        .iter()
                        .map(|own| standard(&own[attempt], i) * standard(&own[attempt], j));
                    let fourth = if i != j {
                        1.0
                    } else if i < 2 * axes {
                        3.0
                    } else {
                        1.8
                    };
                    assert!(
                        sigmas(products.clone(), f64::from(i == j)) < 5.0,
                        "{axes} {attempt} {i} {j}"
                    );
                    assert!(sigmas(products.clone().map(|x| x * x), fourth) < 5.0);
                    assert!(sigmas(products.map(|x| x * x), 1.3 * fourth) > 5.0);
                }
            }
        }
    }

    #[test]
    fn measuring_changes_no_kick() {
        let kicks = |found: Vec<Vec<Vec<f64>>>| {
            found.concat().iter().map(|own| own[..3].to_vec()).collect::<Vec<_>>()
        };
        assert!(kicks(sample(3, |_| true)) == kicks(sample(3, |kind| matches!(kind, Noise::Kick))));
    }
}
