//! The first or last moment within a step at which a condition holds, by bisection.
//!
//! A segment is halved for as long as interval arithmetic cannot rule the condition out on it. A
//! hit is always a point at which the condition was evaluated and held, so the answer does not
//! depend on how the condition is written.

use super::segment::{Place, Segment, SegmentFile, child};
use super::vector::Vector;
use crate::tape::{TILE, Tape};

/// A hit is placed within this share of its step, or of the time before it if that is shorter.
const RESOLUTION: f64 = 1.0 / 4096.0;
/// A hit within this share of a step from the start of the path is a start on the boundary.
const AT_ONCE: f64 = 1.0 / (1u128 << 64) as f64;
/// Segments of this depth are finer than `AT_ONCE`, and those of the next finer than rounding.
const FINEST_HIT: u32 = 80;
const FINEST_SEGMENT: u32 = 120;
/// The segments of one step that are examined together, the nearest first.
const BEAM: usize = 8;
/// After so many segments a step is left undecided.
const BUDGET: usize = 8192;
/// Each round narrows the crossing of the boundary by the width of a tile.
const SECTIONS: usize = 6;

/// The stages of a condition's tape, each with one output.
pub(super) const HOLDS: usize = 0;
pub(super) const MAY_HOLD: usize = 1;
const ACROSS_NODE: usize = 2;

/// Where a condition was met.
#[derive(Clone)]
pub(super) struct Hit<P> {
    pub place: Place<P>,
    /// What the tape gives there.
    pub value: f64,
}

/// A part of a query's root. It is small, since a search moves hundreds of them about.
#[derive(Clone, Copy)]
struct Part {
    /// Among [`Bisection::places`].
    ends: [u32; 2],
    owner: u32,
    /// The halvings from the root, and the place in the step's tree.
    level: u32,
    place: u64,
}

impl Part {
    /// Its share of the root's duration.
    fn share(self) -> f64 {
        f64::from_bits(u64::from(1023 - self.level) << 52)
    }

    fn segment<P: Vector>(self, root: &Segment<P>, places: &[Place<P>]) -> Segment<P> {
        let share = self.share();
        Segment {
            ends: self.ends.map(|end| places[end as usize].clone()),
            bend: root.bend.scaled(|bend| bend * share * share),
            duration: root.duration * share,
            variance: root.variance * share,
            address: [root.address[0], root.address[1], self.place],
            depth: root.depth + self.level,
            lane: root.lane,
        }
    }
}

/// The search of one segment, whose near end does not meet the condition.
#[derive(Default)]
pub(super) struct Query<P> {
    pub root: Segment<P>,
    pub hit: Option<Hit<P>>,
    /// Whether some part could be neither ruled out nor shown to meet the condition.
    pub undecided: bool,
    /// If they were asked for, the segments that make up the path until the hit, in any order.
    pub pieces: Vec<Segment<P>>,
    /// Still to be examined, with the nearest last.
    stack: Vec<Part>,
    /// The nearest short segment whose far end meets the condition.
    last: Option<Part>,
    examined: usize,
}

/// Queries that share their tape and direction, so that their segments can share tiles.
#[derive(Default)]
pub(super) struct Bisection<P> {
    /// Those past `count` only keep their memory.
    queries: Vec<Query<P>>,
    count: usize,
    places: Vec<Place<P>>,
    batch: Vec<Part>,
    to_halve: Vec<Part>,
}

impl<P: Vector> Bisection<P> {
    /// Begins anew, with a query for each segment.
    pub fn ask(&mut self, roots: impl Iterator<Item = Segment<P>>) {
        self.count = 0;
        self.places.clear();
        for root in roots {
            if self.count == self.queries.len() {
                self.queries.push(Query::default());
            }
            let query = &mut self.queries[self.count];
            (query.root, query.hit, query.last) = (root, None, None);
            (query.undecided, query.examined) = (false, 0);
            query.pieces.clear();
            let (first, owner) = (self.places.len() as u32, self.count as u32);
            query.stack.push(Part {
                ends: [first, first + 1],
                owner,
                level: 0,
                place: query.root.address[2],
            });
            self.places.extend_from_slice(&query.root.ends);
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
    ) -> &mut [Query<P>] {
        while self.gather() {
            self.examine(file, tape, far, keep_pieces);
            self.halve(file, far);
        }
        let queries = &mut self.queries[..self.count];
        for query in queries.iter_mut() {
            if let Some(last) = query.last {
                query.conclude(
                    last.segment(&query.root, &self.places),
                    file,
                    tape,
                    far,
                    keep_pieces,
                );
            }
        }
        queries
    }

    fn gather(&mut self) -> bool {
        self.batch.clear();
        for query in &mut self.queries[..self.count] {
            let kept = query.stack.len().saturating_sub(BEAM);
            query.examined += query.stack.len() - kept;
            self.batch.extend(query.stack[kept..].iter().rev());
            query.stack.truncate(kept);
        }
        !self.batch.is_empty()
    }

    fn examine(&mut self, file: &mut SegmentFile, tape: &Tape, far: usize, keep_pieces: bool) {
        let Self { queries, places, batch, to_halve, .. } = self;
        to_halve.clear();
        let mut met = u32::MAX;
        for chunk in batch.chunks(TILE) {
            for (which, end) in [far, 1 - far].into_iter().enumerate() {
                file.put_places(which, chunk.iter().map(|part| &places[part.ends[end] as usize]));
            }
            file.put_shares(
                chunk.iter().map(|part| (&queries[part.owner as usize].root, part.share())),
            );
            file.run(tape, MAY_HOLD + 1, chunk.len());
            let (holds, may_hold) = (file.output(tape, HOLDS, 0), file.output(tape, MAY_HOLD, 0));
            for ((&part, holds), may_hold) in chunk.iter().zip(&holds.0).zip(&may_hold.0) {
                if met == part.owner || *holds <= 0.0 && *may_hold <= 0.0 && !keep_pieces {
                    continue;
                }
                let query = &mut queries[part.owner as usize];
                let (root, depth) = (&query.root, query.root.depth + part.level);
                if *holds > 0.0 {
                    let scale = root.duration.min(places[part.ends[1] as usize].time);
                    if root.duration * part.share() > RESOLUTION * scale && depth < FINEST_HIT {
                        to_halve.push(part);
                    }
                    // Nothing beyond it can be the nearest hit.
                    (met, query.last) = (part.owner, Some(part));
                    query.stack.clear();
                } else if *may_hold > 0.0 && depth < FINEST_SEGMENT && query.examined < BUDGET {
                    to_halve.push(part);
                } else {
                    query.undecided |= *may_hold > 0.0;
                    if keep_pieces {
                        query.pieces.push(part.segment(root, places));
                    }
                }
            }
        }
    }

    /// Goes from the farthest part, so that the nearest half ends on top of its stack.
    fn halve(&mut self, file: &mut SegmentFile, far: usize) {
        let Self { queries, places, to_halve, .. } = self;
        for chunk in to_halve.rchunks(TILE) {
            let roots = chunk.iter().map(|part| (&queries[part.owner as usize].root, part.place));
            let normals = file.draw(roots);
            for (lane, &part) in chunk.iter().enumerate().rev() {
                let (query, [from, to]) = (&mut queries[part.owner as usize], part.ends);
                let (middle, ends) =
                    (places.len() as u32, [&places[from as usize], &places[to as usize]]);
                places.push(query.root.midpoint(ends, part.share(), normals, lane));
                let half = |index: usize| Part {
                    ends: [[from, middle], [middle, to]][index],
                    level: part.level + 1,
                    place: child(part.place, index as u64),
                    ..part
                };
                query.stack.extend([half(far), half(1 - far)]);
            }
        }
    }
}

impl<P: Vector> Query<P> {
    /// Finds where the mean of the last segment crosses the boundary, and cuts the pieces there.
    fn conclude(
        &mut self,
        last: Segment<P>,
        file: &mut SegmentFile,
        tape: &Tape,
        far: usize,
        keep_pieces: bool,
    ) {
        // A bridge knows no drift, so it may stray across a node that the path cannot cross.
        file.put_places(0, [&last.ends[far]].into_iter());
        file.put_places(1, [&self.root.ends[far]].into_iter());
        file.run(tape, ACROSS_NODE + 1, 1);
        if file.output(tape, ACROSS_NODE, 0).0[0] > 0.0 {
            self.pieces.clear();
            return self.pieces.extend(keep_pieces.then(|| self.root.clone()));
        }
        let mut hit =
            Hit { place: last.ends[far].clone(), value: file.output(tape, HOLDS, 0).0[0] };
        let (mut outside, mut inside) = ((1 - far) as f64, far as f64);
        for _ in 0..SECTIONS {
            let (from, width) = (outside, (inside - outside) / (TILE + 1) as f64);
            let share = |lane: usize| from + (lane + 1) as f64 * width;
            last.put_means(file, std::array::from_fn(share));
            file.run(tape, HOLDS + 1, TILE);
            let holds = &file.output(tape, HOLDS, 0).0;
            let found = holds.iter().position(|value| *value > 0.0);
            if let Some(lane) = found {
                inside = share(lane);
                hit = Hit { place: last.mean_at(inside), value: holds[lane] };
            }
            outside = found.unwrap_or(TILE).checked_sub(1).map_or(outside, share);
        }
        if hit.place.time < AT_ONCE * self.root.duration {
            (hit.place, inside) = (self.root.ends[0].clone(), 0.0);
        }
        if keep_pieces {
            self.pieces.retain(|piece| piece.ends[1].time <= last.ends[0].time.min(hit.place.time));
            self.pieces.push(last.cut(inside, hit.place.clone()));
        }
        self.hit = Some(hit);
    }
}
