//! One block of steps from a given Markov state, with its sums, rows and histograms.

use std::ops::Range;

use crate::histogram::{Counts, HISTOGRAM_STRIDE};
use crate::isa::Shape;
use crate::lanes::MAX_WIDTH;
use crate::noise::Tile;
use crate::request::Request;
use crate::schedule::Job;
use crate::walker::{BLOCK_STEPS, SlotArray};

const SAMPLES: usize = (BLOCK_STEPS / HISTOGRAM_STRIDE) as usize;

/// The trajectory, step and Markov state at which a block begins.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Start {
    /// Counted from the request's first.
    pub trajectory: usize,
    pub step: u64,
    /// The bits of the walker's Markov state, and then zeros.
    markov: [u64; 3],
}

impl Start {
    pub fn new(trajectory: usize, step: u64, markov: &[f64]) -> Self {
        let mut bits = [0; 3];
        markov.iter().enumerate().for_each(|(slot, value)| bits[slot] = value.to_bits());
        Self { trajectory, step, markov: bits }
    }

    /// The same Markov state at another step.
    pub fn at(self, step: u64) -> Self {
        Self { step, ..self }
    }
}

/// The indices of the stops that come after `step`, up to the end of its block.
pub fn stops_within(request: &Request, step: u64) -> Range<usize> {
    let passed = |step| request.stops.partition_point(|stop| *stop <= step);
    passed(step)..passed(step + BLOCK_STEPS)
}

/// A finished block. Its walkers began with nothing but their Markov state, so their other slots
/// hold what the block adds.
pub struct Block {
    /// The start of the next block.
    pub next: Start,
    /// `[piece][slot]`: the walker at each stop, and then at the end.
    pub walkers: Vec<f64>,
    /// `[piece][bin]`: r and θ as counted up to each of those.
    pub counts: Vec<u16>,
    /// φ at each counted step. It can be counted only when all earlier blocks are known.
    pub azimuths: Vec<f64>,
    /// `[row][slot of the position]`.
    pub rows: Vec<f64>,
}

/// The stops and the next row that a lane has yet to record, in steps from its start.
struct Pending {
    stops: Range<usize>,
    row: u64,
}

/// One thread's workspace for running blocks.
pub struct BlockRunner<'a> {
    job: &'a Job<'a>,
    tile: Box<Tile>,
    /// `[lane][bin]`.
    histograms: Vec<u64>,
    /// `[sample][lane]`, and room for the last vector to overhang.
    azimuths: Vec<f64>,
}

impl<'a> BlockRunner<'a> {
    pub fn new(job: &'a Job<'a>) -> Self {
        let lanes = job.width(Shape::Wide);
        let histograms = vec![0; lanes * job.request.bins.map_or(0, |bins| bins.total())];
        Self {
            job,
            tile: Tile::new(),
            histograms,
            azimuths: vec![0.0; SAMPLES * lanes + MAX_WIDTH],
        }
    }

    /// Runs as many blocks as fit in one shape.
    pub fn run(&mut self, starts: &[Start]) -> Vec<Block> {
        let Job { isa, request, steppers, .. } = *self.job;
        let (stepper, count) = (&steppers[0], starts.len());
        let shape = self.job.shape_holding(count);
        let (width, source) = (self.job.width(shape), self.job.source(0));
        assert!(count <= width, "each block needs a lane");
        let mut array = SlotArray::new();
        self.tile.reset(width, stepper.precision());
        for lane in 0..width {
            let start = starts[lane.min(count - 1)];
            self.tile.assign(lane, start.trajectory, start.step);
            array.set(lane, &start.markov.map(f64::from_bits));
        }
        stepper.refresh(isa, &mut array, width, false);

        let (mut blocks, mut pending): (Vec<_>, Vec<_>) =
            starts.iter().map(|start| self.begin(*start)).unzip();
        let counting = request.bins.as_ref().zip(stepper.observer());
        let stride = if counting.is_some() { HISTOGRAM_STRIDE } else { BLOCK_STEPS };
        let (mut step, mut due) = (0, [0; MAX_WIDTH]);
        while step < BLOCK_STEPS {
            let mut soonest = BLOCK_STEPS;
            for lane in 0..count {
                if due[lane] == step {
                    due[lane] =
                        self.record(&mut array, lane, step, &mut blocks[lane], &mut pending[lane]);
                }
                soonest = soonest.min(due[lane]);
            }
            while step < soonest {
                if let Some((bins, observer)) = counting
                    && step.is_multiple_of(HISTOGRAM_STRIDE)
                {
                    let azimuths = &mut self.azimuths[(step / HISTOGRAM_STRIDE) as usize * count..];
                    let counts = Counts::PerLane { histograms: &mut self.histograms, azimuths };
                    observer.count(isa, &array, count, bins, counts);
                }
                let end =
                    self.tile.cover(&source, step).min((step | (stride - 1)) + 1).min(soonest);
                stepper.steps(isa, shape, &mut array, &self.tile, step..end);
                step = end;
            }
        }

        let markov = stepper.markov_len().unwrap_or_default();
        for (lane, (block, pending)) in blocks.iter_mut().zip(&mut pending).enumerate() {
            self.record(&mut array, lane, BLOCK_STEPS, block, pending);
            self.end_piece(&mut array, lane, block);
            let last = &block.walkers[block.walkers.len() - self.job.layout.len()..];
            block.next = Start::new(block.next.trajectory, block.next.step, &last[..markov]);
            if counting.is_some() {
                block.azimuths = (0..SAMPLES).map(|i| self.azimuths[i * count + lane]).collect();
            }
        }
        blocks
    }

    fn begin(&self, start: Start) -> (Block, Pending) {
        let Job { request, layout, .. } = *self.job;
        let (row, rows) = request.rows.as_ref().map_or((u64::MAX, 0), |rows| {
            let earlier = (start.step + 1).saturating_sub(rows.first_step).div_ceil(rows.every);
            let first = rows.first_step + earlier * rows.every - start.step;
            (first, BLOCK_STEPS.checked_sub(first).map_or(0, |left| left / rows.every + 1))
        });
        let block = Block {
            next: start.at(start.step + BLOCK_STEPS),
            walkers: Vec::new(),
            counts: Vec::new(),
            azimuths: Vec::new(),
            rows: Vec::with_capacity(rows as usize * layout.position_len()),
        };
        (block, Pending { stops: stops_within(request, start.step), row })
    }

    /// Records a lane's row and stops at `step`, if it has any, and returns the step of its next.
    fn record(
        &mut self,
        array: &mut SlotArray,
        lane: usize,
        step: u64,
        block: &mut Block,
        pending: &mut Pending,
    ) -> u64 {
        let Job { request, layout, .. } = *self.job;
        if let Some(rows) = &request.rows
            && pending.row == step
        {
            block.rows.extend((0..layout.position_len()).map(|slot| array[slot][lane]));
            pending.row = pending.row.saturating_add(rows.every);
        }
        while !pending.stops.is_empty() {
            let stop = request.stops[pending.stops.start] + BLOCK_STEPS - block.next.step;
            if stop > step {
                return stop.min(pending.row);
            }
            self.end_piece(array, lane, block);
            pending.stops.start += 1;
        }
        pending.row
    }

    fn end_piece(&mut self, array: &mut SlotArray, lane: usize, block: &mut Block) {
        let Job { isa, request, steppers, layout, .. } = *self.job;
        steppers[0].refresh(isa, array, lane + 1, true);
        block.walkers.extend((0..layout.len()).map(|slot| array[slot][lane]));
        let bins = request.bins.map_or(0, |bins| bins.total());
        const { assert!(SAMPLES <= u16::MAX as usize) };
        let own = &mut self.histograms[lane * bins..][..bins];
        block.counts.extend(own.iter_mut().map(|count| std::mem::take(count) as u16));
    }
}
