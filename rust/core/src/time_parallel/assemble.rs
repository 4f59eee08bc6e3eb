//! The assembly of a path from its blocks, in the order that gives the bits of stepping in sequence.

use std::sync::Mutex;

use super::block::{Block, stops_within};
use crate::histogram::HISTOGRAM_STRIDE;
use crate::schedule::{Job, Span};
use crate::team::{Team, lock};
use crate::walker::{BLOCK_STEPS, SlotArray};

/// Puts in the first lane the result of a part of a block on `walker`, which must be flushed.
fn apply(job: &Job, walker: &[f64], part: &[f64], array: &mut SlotArray) {
    let markov = job.steppers[0].markov_len().unwrap_or_default();
    for (slot, value) in part.iter().enumerate() {
        array[slot][0] = if slot < markov { *value } else { walker[slot] + value };
    }
}

/// Moves the walkers along their paths, `[trajectory][block]`, and returns each thread's
/// histograms, `[stop][bin]`.
pub fn assemble(job: &Job, paths: Vec<Vec<Block>>, all: Span, team: &Team) -> Vec<Vec<u64>> {
    let Job { request, steppers, layout, dt, .. } = *job;
    let (slots, position) = (layout.len(), layout.position_len());
    let (stops, totals) = (request.stops.len(), steppers[0].total_names().len());
    let (mut array, mut scratch, mut uncounted) = (SlotArray::new(), SlotArray::new(), Vec::new());
    let mut rows = all.trace.chunks_mut(position);
    for (trajectory, (walker, blocks)) in all.walkers.chunks_mut(slots).zip(paths).enumerate() {
        let mut report = |stop: usize, array: &SlotArray| {
            let own = &mut all.totals[(trajectory * stops + stop) * totals..][..totals];
            steppers[0].totals(layout.whole(array, &mut scratch), 0, dt, own);
        };
        array.set(0, walker);
        for (step, block) in (request.step..).step_by(BLOCK_STEPS as usize).zip(blocks) {
            let turned = layout.turned(&array)[0];
            for (part, row) in block.rows.chunks(position).zip(&mut rows) {
                apply(job, walker, part, &mut array);
                layout.positions(&array, 1, row);
            }
            for (stop, part) in stops_within(request, step).zip(block.walkers.chunks(slots)) {
                apply(job, walker, part, &mut array);
                report(stop, &array);
            }
            apply(job, walker, &block.walkers[block.walkers.len() - slots..], &mut array);
            layout.flush(&mut array);
            array.get(0, walker);
            uncounted.push((step, block, turned));
        }
    }

    let uncounted = Mutex::new(uncounted);
    team.each(|| {
        let mut histograms = vec![0; stops * request.bins.map_or(0, |bins| bins.total())];
        for (step, block, turned) in std::iter::from_fn(|| lock(&uncounted).pop()) {
            count(job, step, &block, turned, &mut histograms);
        }
        histograms
    })
}

fn count(job: &Job, step: u64, block: &Block, turned: f64, histograms: &mut [u64]) {
    let Some(bins) = job.request.bins else { return };
    let first = stops_within(job.request, step).start;
    let own = histograms[first * bins.total()..].chunks_mut(bins.total());
    let (pieces, mut counted) = (block.counts.chunks(bins.total()), 0);
    for ((histogram, counts), stop) in own.zip(pieces).zip(&job.request.stops[first..]) {
        histogram.iter_mut().zip(counts).for_each(|(sum, count)| *sum += u64::from(*count));
        let end = (stop - step).min(BLOCK_STEPS).div_ceil(HISTOGRAM_STRIDE) as usize;
        bins.add_deferred(job.isa, histogram, &block.azimuths[counted..end], turned);
        counted = end;
    }
}
