//! The first or last moment within a step at which a condition holds, by bisection.
//!
//! A segment is halved for as long as interval arithmetic cannot rule the condition out on it. A
//! hit is always a point at which the condition was evaluated and held, so the answer does not
//! depend on how the condition is written.

use super::segment::{Place, Segment, SegmentFile};
use crate::tape::{TILE, Tape};

/// A hit is placed within this share of its step, or of the time before it if that is shorter.
const RESOLUTION: f64 = 1.0 / 4096.0;
/// A hit within this share of a step from the start of the path is a start on the boundary.
const AT_ONCE: f64 = 1.0 / (1u128 << 64) as f64;
/// Segments of this depth are finer than `AT_ONCE`, and those of the next finer than rounding.
const FINEST_HIT: u32 = 80;
const FINEST_SEGMENT: u32 = 120;
/// The segments of one step that are examined together, the nearest first.
const BEAM: usize = 16;
/// After so many segments a step is left undecided.
const BUDGET: usize = 8192;
/// Each round narrows the crossing of the boundary by the width of a tile.
const SECTIONS: usize = 6;

/// The stages of a condition's tape, each with one output.
pub(super) const HOLDS: usize = 0;
pub(super) const MAY_HOLD: usize = 1;
const ACROSS_NODE: usize = 2;

/// Where a condition was met.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub place: Place,
    /// What the tape gives there.
    pub value: f64,
}

/// The search of one segment, whose near end does not meet the condition.
#[derive(Default)]
pub(super) struct Query {
    pub root: Segment,
    pub hit: Option<Hit>,
    /// Whether some part could be neither ruled out nor shown to meet the condition.
    pub undecided: bool,
    /// If they were asked for, the segments that make up the path until the hit, in any order.
    pub pieces: Vec<Segment>,
    /// Still to be examined, with the nearest last.
    stack: Vec<Segment>,
    /// The nearest short segment whose far end meets the condition.
    last: Option<Segment>,
    examined: usize,
}

/// Queries that share their tape and direction, so that their segments can share tiles.
#[derive(Default)]
pub(super) struct Bisection {
    /// Those past `count` only keep their memory.
    queries: Vec<Query>,
    count: usize,
    batch: Vec<(usize, Segment)>,
    to_halve: Vec<usize>,
}

impl Bisection {
    /// Begins anew, with a query for each segment.
    pub fn ask(&mut self, roots: impl Iterator<Item = Segment>) {
        self.count = 0;
        for root in roots {
            if self.count == self.queries.len() {
                self.queries.push(Query::default());
            }
            let query = &mut self.queries[self.count];
            (query.root, query.hit, query.last) = (root, None, None);
            (query.undecided, query.examined) = (false, 0);
            query.pieces.clear();
            query.stack.push(root);
            self.count += 1;
        }
    }

    /// Answers the queries. `far` is 1 to find the first hit of each, and 0 to find the last.
    pub fn run(
        &mut self,
        file: &mut SegmentFile,
        tape: &Tape,
        far: usize,
        keep_pieces: bool,
    ) -> &mut [Query] {
        while self.gather() {
            self.examine(file, tape, far, keep_pieces);
            // From the farthest, so that the nearest ends on top of its stack.
            for chunk in self.to_halve.rchunks(TILE) {
                let normals = file.draw(chunk.iter().map(|index| &self.batch[*index].1));
                for (lane, index) in chunk.iter().enumerate().rev() {
                    let (owner, segment) = &self.batch[*index];
                    let halves = segment.halves(normals, lane);
                    self.queries[*owner].stack.extend([halves[far], halves[1 - far]]);
                }
            }
        }
        let queries = &mut self.queries[..self.count];
        queries.iter_mut().for_each(|query| query.conclude(file, tape, far, keep_pieces));
        queries
    }

    fn gather(&mut self) -> bool {
        self.batch.clear();
        for (owner, query) in self.queries[..self.count].iter_mut().enumerate() {
            let kept = query.stack.len().saturating_sub(BEAM);
            query.examined += query.stack.len() - kept;
            self.batch.extend(query.stack.drain(kept..).rev().map(|segment| (owner, segment)));
        }
        !self.batch.is_empty()
    }

    fn examine(&mut self, file: &mut SegmentFile, tape: &Tape, far: usize, keep_pieces: bool) {
        self.to_halve.clear();
        let mut met = usize::MAX;
        for (first, chunk) in (0..).step_by(TILE).zip(self.batch.chunks(TILE)) {
            chunk.iter().enumerate().for_each(|(lane, (_, own))| file.put(lane, own, far));
            file.run(tape, HOLDS..MAY_HOLD + 1, chunk.len());
            let (holds, may_hold) = (file.output(tape, HOLDS, 0), file.output(tape, MAY_HOLD, 0));
            for (lane, (owner, segment)) in chunk.iter().enumerate() {
                let query = &mut self.queries[*owner];
                if met == *owner {
                    continue;
                } else if holds.0[lane] > 0.0 {
                    // Nothing beyond it can be the nearest hit.
                    (met, query.last) = (*owner, Some(*segment));
                    query.stack.clear();
                    let scale = query.root.duration.min(segment.ends[1].time);
                    if segment.duration > RESOLUTION * scale && segment.depth < FINEST_HIT {
                        self.to_halve.push(first + lane);
                    }
                } else if may_hold.0[lane] > 0.0
                    && segment.depth < FINEST_SEGMENT
                    && query.examined < BUDGET
                {
                    self.to_halve.push(first + lane);
                } else {
                    query.undecided |= may_hold.0[lane] > 0.0;
                    query.pieces.extend(keep_pieces.then_some(segment));
                }
            }
        }
    }
}

impl Query {
    /// Finds where the mean of the last segment crosses the boundary, and cuts the pieces there.
    fn conclude(&mut self, file: &mut SegmentFile, tape: &Tape, far: usize, keep_pieces: bool) {
        let Some(last) = self.last else { return };
        // A bridge knows no drift, so it may stray across a node that the path cannot cross.
        file.put_place(0, 0, &last.ends[far]);
        file.put_place(1, 0, &self.root.ends[far]);
        file.run(tape, HOLDS..ACROSS_NODE + 1, 1);
        if file.output(tape, ACROSS_NODE, 0).0[0] > 0.0 {
            self.pieces.clear();
            return self.pieces.extend(keep_pieces.then_some(self.root));
        }
        let mut hit = Hit { place: last.ends[far], value: file.output(tape, HOLDS, 0).0[0] };
        let (mut outside, mut inside) = ((1 - far) as f64, far as f64);
        for _ in 0..SECTIONS {
            let (from, width) = (outside, (inside - outside) / (TILE + 1) as f64);
            let share = |lane: usize| from + (lane + 1) as f64 * width;
            last.put_means(file, std::array::from_fn(share));
            file.run(tape, HOLDS..HOLDS + 1, TILE);
            let holds = &file.output(tape, HOLDS, 0).0;
            let found = holds.iter().position(|value| *value > 0.0);
            if let Some(lane) = found {
                inside = share(lane);
                hit = Hit { place: last.mean_at(inside), value: holds[lane] };
            }
            outside = found.unwrap_or(TILE).checked_sub(1).map_or(outside, share);
        }
        if hit.place.time < AT_ONCE * self.root.duration {
            (hit.place, inside) = (self.root.ends[0], 0.0);
        }
        self.hit = Some(hit);
        if keep_pieces {
            self.pieces.retain(|piece| piece.ends[1].time <= last.ends[0].time.min(hit.place.time));
            self.pieces.push(last.cut(inside, hit.place));
        }
    }
}
