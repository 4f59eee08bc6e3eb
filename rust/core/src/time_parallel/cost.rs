//! The cost model of speculation: how soon coupled chains coalesce, and what more lanes cost.

use crate::isa::Shape;
use crate::noise::{BLOCK, Tile};
use crate::schedule::Job;
use crate::walker::{BLOCK_STEPS, SlotArray};
use crate::watch::Watch;

/// The relative distance at which the two paths of a probe's pair begin.
const PERTURBATION: f64 = 1e-6;
/// The fewest pairs in a probe. With fewer, their rate of contraction is mostly chance.
const FEWEST_PAIRS: usize = 4;
/// The e-foldings of contraction that a probe waits for, and the fewest that it accepts.
const EFOLDS_WANTED: f64 = 5.0;
const FEWEST_EFOLDS: f64 = 2.0;
/// The e-foldings from a guess to equality in the last bit.
const EFOLDS_TO_COALESCE: f64 = 36.0;
/// A request's steps, over the most that its probe may take.
const STEPS_PER_PROBE_STEP: u64 = 128;
const BETWEEN_MEASUREMENTS: u64 = 512;
/// The longest coalescence time among many chains, over the typical one.
const SLOWEST_COALESCENCE: f64 = 1.5;
/// The chains of a thread, however wide its vectors. With more, the intervals are so short that
/// coalescing takes most of the time, and each crossing of a node spoils more guesses.
const MOST_CHAINS: usize = 8;
/// The least speed-up that is tried for, since the costs are rough.
const LEAST_GAIN: f64 = 1.25;

/// The chains that a thread runs at once.
pub fn chains_per_thread(job: &Job) -> usize {
    job.width(Shape::Wide).min(MOST_CHAINS)
}

/// The time of one step of so many walkers, if that of a single one is 1.
pub fn cost(job: &Job, walkers: usize) -> f64 {
    let (threads, wide) = (job.request.threads.max(1), job.width(Shape::Wide));
    let vector = match job.shape_holding(walkers.div_ceil(threads)) {
        _ if wide == 1 => 1.0,
        Shape::Single => 1.0,
        Shape::Narrow => 1.6,
        Shape::Wide => 2.6,
    };
    vector * (walkers as f64 / (threads * wide) as f64).max(1.0)
}

/// A division into equal intervals of the steps that some paths have left.
pub struct Partition {
    /// The steps in each interval, in whole blocks.
    pub interval: u64,
    /// The time that it takes if all chains coalesce, over that of stepping in order.
    pub share: f64,
}

/// The quickest partition. It has a single interval unless more clearly gain.
pub fn partition(job: &Job, paths: usize, steps: u64, coalescence: u64) -> Partition {
    let lanes = job.request.threads.max(1) * chains_per_thread(job);
    let partitions = (2..=lanes.div_ceil(paths)).map(|intervals| {
        let interval = steps.div_ceil(intervals as u64).next_multiple_of(BLOCK_STEPS);
        let run = (interval + BLOCK_STEPS) as f64 + SLOWEST_COALESCENCE * coalescence as f64;
        let share = run * cost(job, paths * intervals) / (steps as f64 * cost(job, paths));
        Partition { interval, share }
    });
    let best = partitions
        .filter(|partition| partition.share * LEAST_GAIN < 1.0)
        .min_by(|a, b| a.share.total_cmp(&b.share));
    best.unwrap_or(Partition { interval: steps, share: 1.0 })
}

/// The coalescence time in steps, if speculation should then be quicker than stepping in order.
pub fn coalescence(job: &Job, walkers: &[f64], watch: &Watch) -> Option<u64> {
    let (paths, steps) = (walkers.len() / job.layout.len(), job.request.steps());
    let pays = |coalescence| partition(job, paths, steps, coalescence).interval < steps;
    let measured = pays(0).then(|| probe(job, walkers, watch));
    measured.flatten().filter(|coalescence| pays(*coalescence))
}

/// Estimates the coalescence time from the Lyapunov exponent of close pairs of paths, a pair a lane.
fn probe(job: &Job, walkers: &[f64], watch: &Watch) -> Option<u64> {
    let Job { isa, request, steppers, layout, .. } = *job;
    let shape = job.shape_holding(FEWEST_PAIRS);
    let (stepper, width, source) = (&steppers[0], job.width(shape), job.source(0));
    let (markov, budget) = (stepper.markov_len()?, request.steps() / STEPS_PER_PROBE_STEP);
    let (mut tile, mut arrays) = (Tile::new(), [SlotArray::new(), SlotArray::new()]);
    tile.reset(width, stepper.precision());
    let starts = walkers.chunks(layout.len()).enumerate().cycle();
    for (lane, (trajectory, walker)) in starts.take(width).enumerate() {
        tile.assign(lane, trajectory, (lane as u64 * budget).next_multiple_of(BLOCK as u64));
        for (slot, value) in walker[..markov].iter().enumerate() {
            (arrays[0][slot][lane], arrays[1][slot][lane]) = (*value, value * (1.0 - PERTURBATION));
        }
    }
    arrays.iter_mut().for_each(|array| stepper.refresh(isa, array, width, false));
    let log_distance = |[a, b]: &[SlotArray; 2]| {
        let apart = |lane: usize| -> f64 {
            (0..markov).map(|slot| (a[slot][lane] - b[slot][lane]).abs()).sum()
        };
        (0..width).map(|lane| (apart(lane) + f64::EPSILON).ln()).sum::<f64>() / width as f64
    };

    let (first, mut step, mut efolds) = (log_distance(&arrays), 0, 0.0);
    while step < budget && efolds < EFOLDS_WANTED && !watch.poll() {
        let measured_at = step + BETWEEN_MEASUREMENTS;
        while step < measured_at {
            let end = tile.cover(&source, step).min(measured_at);
            for array in &mut arrays {
                stepper.steps(isa, shape, array, &tile, step..end);
            }
            step = end;
        }
        efolds = first - log_distance(&arrays);
        // Paths that close in at under half the needed rate are not followed to the end.
        if 8 * step > budget && efolds < 0.5 * FEWEST_EFOLDS * step as f64 / budget as f64 {
            return None;
        }
    }
    (efolds >= FEWEST_EFOLDS).then(|| (step as f64 * EFOLDS_TO_COALESCE / efolds) as u64)
}
