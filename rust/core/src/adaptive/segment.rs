//! A path between the ends of a step: a Brownian bridge, halved on demand by Lévy's construction.
//!
//! The noise of each half is addressed by its place in the tree of halves, so every search that
//! descends into a step sees the same path.

use super::vector::Vector;
use crate::error::{Result, require};
use crate::noise::bridge::{BridgeDraw, BridgeNoise};
use crate::tape::{Machine, Row, TILE, Tape};

/// The first output of a tape that integrates over a segment.
pub(super) const MUST_HALVE: usize = 0;
/// An integrand's jump is placed to 2⁻³⁰ of a step, if that takes no more segments than this.
const FINEST_JUMP: u32 = 30;
const JUMP_BUDGET: usize = 4096;

/// A point of a path, with its time.
#[derive(Clone, Debug, Default)]
pub(super) struct Place<P> {
    pub point: P,
    pub time: f64,
}

/// A step, or a part of one.
#[derive(Clone, Debug, Default)]
pub(super) struct Segment<P> {
    pub ends: [Place<P>; 2],
    /// At the share s of the way, the mean lies s(1 − s) times this short of the chord.
    pub bend: P,
    /// Kept apart from the times, whose difference rounds to zero in the shortest segments.
    pub duration: f64,
    /// Of the noise along an axis, over the whole segment.
    pub variance: f64,
    /// The trajectory, the attempt, and the place in the tree.
    pub address: [u64; 3],
    /// How often the step was halved to give it.
    pub depth: u32,
    pub lane: u32,
}

/// The place of a half in the tree, by SplitMix64's finaliser, since a path of bits would be too long.
pub(super) fn child(parent: u64, half: u64) -> u64 {
    let mut z = parent.wrapping_add((half + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

impl<P: Vector> Segment<P> {
    /// The mean of the bridge at a share of the way.
    pub fn mean_at(&self, share: f64) -> Place<P> {
        let ([from, to], arch) = (&self.ends, share * (1.0 - share));
        let between = |a: f64, b: f64| a + share * (b - a);
        let (a, b, bend) = (from.point.as_ref(), to.point.as_ref(), self.bend.as_ref());
        let along = |axis| between(a[axis], b[axis]) - arch * bend[axis];
        Place { point: P::from_fn(a.len(), along), time: between(from.time, to.time) }
    }

    /// Makes the far ends of a file's lanes the means at these shares, as `mean_at` gives them.
    pub fn put_means(&self, file: &mut SegmentFile, shares: [f64; TILE]) {
        let [from, to] = &self.ends;
        let (time, point) = file.end(0).split_last_mut().expect("an end has a time");
        for (own, share) in time.0.iter_mut().zip(&shares) {
            *own = from.time + share * (to.time - from.time);
        }
        for (axis, row) in point.iter_mut().enumerate() {
            let (a, b) = (from.point.as_ref()[axis], to.point.as_ref()[axis]);
            let bend = self.bend.as_ref()[axis];
            for (own, share) in row.0.iter_mut().zip(&shares) {
                *own = a + share * (b - a) - share * (1.0 - share) * bend;
            }
        }
    }

    /// The part up to a place that lies at a share of the way, with no noise left in it.
    pub fn cut(&self, share: f64, place: Place<P>) -> Self {
        Self {
            ends: [self.ends[0].clone(), place],
            bend: self.bend.scaled(|bend| bend * share * share),
            duration: self.duration * share,
            variance: 0.0,
            ..*self
        }
    }

    /// The midpoint of a part that has these ends and this share of the duration, given its normals
    /// in a lane of some rows.
    #[inline(always)]
    pub fn midpoint(
        &self,
        [from, to]: [&Place<P>; 2],
        share: f64,
        normals: &[Row],
        lane: usize,
    ) -> Place<P> {
        let (spread, arch) = (0.5 * (self.variance * share).sqrt(), 0.25 * share * share);
        let (a, b, bend) = (from.point.as_ref(), to.point.as_ref(), self.bend.as_ref());
        let along = |axis: usize| {
            let kick = normals.get(axis).map_or(0.0, |normal| spread * normal.0[lane]);
            0.5 * (a[axis] + b[axis]) - arch * bend[axis] + kick
        };
        Place { point: P::from_fn(a.len(), along), time: 0.5 * (from.time + to.time) }
    }

    /// The earlier and the later half.
    pub fn halves(&self, normals: &[Row], lane: usize) -> [Self; 2] {
        let middle = self.midpoint(self.ends.each_ref(), 1.0, normals, lane);
        let [trajectory, attempt, place] = self.address;
        let half = |index, ends| Self {
            ends,
            bend: self.bend.scaled(|bend| 0.25 * bend),
            duration: 0.5 * self.duration,
            variance: 0.5 * self.variance,
            address: [trajectory, attempt, child(place, index)],
            depth: self.depth + 1,
            lane: self.lane,
        };
        let [from, to] = self.ends.clone();
        [half(0, [from, middle.clone()]), half(1, [middle, to])]
    }
}

/// The registers of the tapes that take a segment, which all share their inputs.
///
/// Those are the far end and its time, the near end and its time, the bend, the duration, the
/// variance, and a uniform and normals that pick a point of the bridge. The far end is the later
/// one, unless a search runs backwards.
pub(super) struct SegmentFile {
    pub machine: Machine,
    pub axes: usize,
    pub rows: Vec<Row>,
    seed: u128,
    /// Paths have either noise or a bend.
    noisy: bool,
    noise: Box<BridgeNoise>,
}

impl SegmentFile {
    fn inputs(axes: usize) -> usize {
        4 * axes + 5
    }

    /// Refuses a tape that does not take a segment, or has other stages than these.
    pub fn check(tape: &Tape, axes: usize, outputs: &[usize]) -> Result<()> {
        let counts = (0..tape.stages()).map(|stage| tape.outputs(stage).len());
        let fits = tape.inputs() == Self::inputs(axes) && counts.eq(outputs.iter().copied());
        require(fits, "a tape does not have the inputs and outputs of a segment")
    }

    pub fn new<'a>(
        machine: Machine,
        (axes, noisy): (usize, bool),
        seed: u128,
        tapes: impl Iterator<Item = &'a Tape>,
    ) -> Self {
        let rows = tapes.map(Tape::registers).max_by_key(Vec::len);
        let rows = rows.unwrap_or_else(|| vec![Row([0.0; TILE]); Self::inputs(axes)]);
        Self { machine, axes, rows, seed, noisy, noise: Box::default() }
    }

    /// The rows of the far end (0) or the near end (1): its point, and then its time.
    pub fn end(&mut self, which: usize) -> &mut [Row] {
        &mut self.rows[which * (self.axes + 1)..][..=self.axes]
    }

    pub fn bend(&mut self) -> &mut [Row] {
        &mut self.rows[2 * self.axes + 2..][..self.axes]
    }

    /// The rows of the duration, the variance and the uniform, and then of the normals.
    pub fn noise(&mut self) -> &mut [Row] {
        &mut self.rows[3 * self.axes + 2..][..self.axes + 3]
    }

    /// Makes these places the far (0) or near (1) ends of the first lanes.
    #[inline(always)]
    pub fn put_places<'a, P: Vector + 'a>(
        &mut self,
        which: usize,
        places: impl Iterator<Item = &'a Place<P>> + Clone,
    ) {
        let (time, point) = self.end(which).split_last_mut().expect("an end has a time");
        time.0.iter_mut().zip(places.clone()).for_each(|(own, place)| *own = place.time);
        for (axis, row) in point.iter_mut().enumerate().take(P::CAPACITY) {
            row.0
                .iter_mut()
                .zip(places.clone())
                .for_each(|(own, place)| *own = place.point.as_ref()[axis]);
        }
    }

    /// Gives the first lanes all but the ends of parts of these segments, with these shares of them.
    #[inline(always)]
    pub fn put_shares<'a, P: Vector + 'a>(
        &mut self,
        parts: impl Iterator<Item = (&'a Segment<P>, f64)> + Clone,
    ) {
        let [durations, variances, ..] = self.noise() else { unreachable!("a segment has both") };
        for ((duration, variance), (whole, share)) in
            durations.0.iter_mut().zip(&mut variances.0).zip(parts.clone())
        {
            (*duration, *variance) = (whole.duration * share, whole.variance * share);
        }
        let bent = if self.noisy { 0 } else { P::CAPACITY };
        for (axis, row) in self.bend().iter_mut().enumerate().take(bent) {
            for (own, (whole, share)) in row.0.iter_mut().zip(parts.clone()) {
                *own = whole.bend.as_ref()[axis] * share * share;
            }
        }
    }

    /// Puts at most [`TILE`] segments in the first lanes, with their later ends as the far ones.
    pub fn put<P: Vector>(&mut self, segments: &[Segment<P>]) {
        self.put_places(0, segments.iter().map(|segment| &segment.ends[1]));
        self.put_places(1, segments.iter().map(|segment| &segment.ends[0]));
        self.put_shares(segments.iter().map(|segment| (segment, 1.0)));
    }

    /// The step that lies in a lane.
    pub fn step<P: Vector>(&self, lane: usize, trajectory: u64, attempt: u64) -> Segment<P> {
        let (axes, value) = (self.axes, |row: usize| self.rows[row].0[lane]);
        let vector = |first| P::from_fn(axes, |i| if i < axes { value(first + i) } else { 0.0 });
        let place = |first| Place { point: vector(first), time: value(first + axes) };
        Segment {
            ends: [place(axes + 1), place(0)],
            bend: vector(2 * axes + 2),
            duration: value(3 * axes + 2),
            variance: value(3 * axes + 3),
            address: [trajectory, attempt, 0],
            depth: 0,
            lane: lane as u32,
        }
    }

    /// Draws the uniform and the normals at some places in these steps' trees, and returns the normals.
    #[inline(always)]
    pub fn draw<'a, P: 'a>(
        &mut self,
        places: impl Iterator<Item = (&'a Segment<P>, u64)>,
    ) -> &[Row] {
        let mut lanes = 0;
        for (Segment { address: [trajectory, attempt, _], .. }, place) in places.take(TILE) {
            self.noise.address(lanes, [*trajectory, *attempt, place]);
            lanes += 1;
        }
        let (rows, first) = (&mut self.rows, 3 * self.axes + 4);
        let rows = &mut rows[first..=first + self.axes];
        if self.noisy {
            let draw =
                BridgeDraw { noise: &mut self.noise, seed: self.seed, lanes, rows: &mut *rows };
            self.machine.isa.run_single::<f64>(draw);
        }
        &rows[1..]
    }

    /// Runs so many stages of a tape.
    pub fn run(&mut self, tape: &Tape, stages: usize, lanes: usize) {
        self.machine.run(tape, &mut self.rows, stages, lanes);
    }

    /// Runs a tape that integrates on at most [`TILE`] segments, each with its own random point.
    pub fn run_parts<P: Vector>(&mut self, tape: &Tape, segments: &[Segment<P>]) {
        self.put(segments);
        self.draw(segments.iter().map(|own| (own, own.address[2])));
        self.run(tape, 1, segments.len());
    }

    /// Halves segments for as long as such a tape asks, and hands on each part with its lane here.
    pub fn refine<P: Vector>(
        &mut self,
        tape: &Tape,
        mut segments: Vec<Segment<P>>,
        mut take: impl FnMut(&Self, &Segment<P>, usize),
    ) {
        let (mut halved, mut next) = ([0; TILE], 0);
        while next < segments.len() {
            let count = TILE.min(segments.len() - next);
            self.run_parts(tape, &segments[next..next + count]);
            for at in 0..count {
                let (segment, lane) = (&segments[next + at], segments[next + at].lane as usize);
                let jumps = self.output(tape, 0, MUST_HALVE).0[at] > 0.0;
                if jumps && segment.depth < FINEST_JUMP && halved[lane] < JUMP_BUDGET {
                    halved[lane] += 1;
                    let halves = segment.halves(&self.noise()[3..], at);
                    segments.extend(halves);
                } else {
                    take(self, segment, at);
                }
            }
            next += count;
        }
    }

    /// One output of a tape that has just run.
    pub fn output(&self, tape: &Tape, stage: usize, index: usize) -> &Row {
        &self.rows[tape.outputs(stage)[index]]
    }
}
