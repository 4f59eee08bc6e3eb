//! When and where an absorber removes a path.
//!
//! Each step draws an exponential allowance, and the path ends once the integral of the rate of
//! absorption, its hazard, has used that up.

use super::segment::{Place, Segment, SegmentFile};
use super::vector::Vector;
use crate::tape::{TILE, Tape};

/// The further outputs of the tape. With noise the hazard comes from two random points, at half the
/// uniform's share from either end, and the last output is the part of the earlier one.
pub(super) const HAZARD: usize = 1;
const EARLY_HAZARD: usize = 2;

/// Where a segment that has just run in a lane of the file uses up an allowance below its hazard.
///
/// With noise it is one of the two points, so it has the law of the bridge weighted by the rate,
/// and lies within the absorber however sharp its edge is.
pub(super) fn removal<P: Vector>(
    file: &mut SegmentFile,
    tape: &Tape,
    (segment, lane): (&Segment<P>, usize),
    allowance: f64,
) -> Place<P> {
    if segment.variance == 0.0 {
        return segment.mean_at(allowance / file.output(tape, 0, HAZARD).0[lane]);
    }
    let early = allowance < file.output(tape, 0, EARLY_HAZARD).0[lane];
    let (axes, noise) = (file.axes, &file.noise()[2..]);
    let share = 0.5 * noise[0].0[lane];
    let spread = (share * (1.0 - share) * segment.variance).sqrt();
    let (share, spread) = if early { (share, spread) } else { (1.0 - share, -spread) };
    let Place { point, time } = segment.mean_at(share);
    let kick = |axis: usize| noise.get(1 + axis).map_or(0.0, |normal| spread * normal.0[lane]);
    Place { point: P::from_fn(axes, |axis| point.as_ref()[axis] + kick(axis)), time }
}

/// Returns the lanes and places of the removals within steps that must be halved first.
pub(super) fn search<P: Vector>(
    file: &mut SegmentFile,
    tape: &Tape,
    steps: Vec<Segment<P>>,
    mut allowances: [f64; TILE],
) -> Vec<(usize, Place<P>)> {
    let mut parts = Vec::new();
    file.refine(tape, steps, |file, part, at| {
        let hazard = file.output(tape, 0, HAZARD).0[at];
        parts.extend((hazard > 0.0).then(|| (part.clone(), hazard)));
    });
    parts.sort_by(|(a, _), (b, _)| a.ends[0].time.total_cmp(&b.ends[0].time));
    let mut removals = Vec::new();
    for (part, hazard) in parts {
        let lane = part.lane as usize;
        let left = allowances[lane];
        allowances[lane] -= hazard;
        if (0.0..hazard).contains(&left) {
            file.run_parts(tape, std::slice::from_ref(&part));
            removals.push((lane, removal(file, tape, (&part, 0), left)));
        }
    }
    removals
}
