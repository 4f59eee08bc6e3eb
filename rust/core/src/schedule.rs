//! The loop that takes groups of trajectories through time, and the cutting of an ensemble into them.

use std::ops::Range;

use crate::histogram::HISTOGRAM_STRIDE;
use crate::isa::{Isa, Shape};
use crate::kernel::Request;
use crate::noise::{BLOCK, Given, Source, Tile};
use crate::stepper::Compiled;
use crate::walker::{Bank, Position, Totals, Walker};

/// What every group of one call shares.
pub struct Job<'a> {
    pub isa: Isa,
    /// One for each cap. They share their noise; rows and histograms follow the first.
    pub steppers: &'a [Box<dyn Compiled + 'a>],
    pub dt: f64,
    pub request: &'a Request<'a>,
    /// The rows that each trajectory keeps.
    pub rows: usize,
}

/// The part of the inputs and outputs that belongs to consecutive trajectories.
pub struct Span<'a> {
    /// Counted from the request's first trajectory.
    pub trajectories: Range<usize>,
    /// `[trajectory][cap]`.
    pub walkers: &'a mut [Walker],
    /// `[trajectory][cap][stop]`.
    pub totals: &'a mut [Totals],
    /// `[trajectory][row]`.
    pub trace: &'a mut [Position],
}

impl Job<'_> {
    /// Splits the first `count` trajectories off a span.
    fn take<'a>(&self, span: &mut Span<'a>, count: usize) -> Span<'a> {
        fn front<'a, T>(slice: &mut &'a mut [T], len: usize) -> &'a mut [T] {
            let (front, rest) = std::mem::take(slice).split_at_mut(len);
            *slice = rest;
            front
        }
        let (start, walkers) = (span.trajectories.start, count * self.steppers.len());
        span.trajectories.start += count;
        Span {
            trajectories: start..start + count,
            walkers: front(&mut span.walkers, walkers),
            totals: front(&mut span.totals, walkers * self.request.stops.len()),
            trace: front(&mut span.trace, count * self.rows),
        }
    }

    /// Cuts an ensemble into equal shares for the threads, and large shares further, so that a
    /// thread that is held up can be relieved.
    pub fn share<'a>(&self, mut all: Span<'a>, threads: usize) -> Vec<Span<'a>> {
        let (wide, narrow) = (self.isa.width(Shape::Wide), self.isa.width(Shape::Narrow));
        let mut spans = Vec::new();
        for remaining in (1..=threads).rev() {
            let left = all.trajectories.len();
            let even = left.div_ceil(remaining);
            let count = if even > narrow { even.next_multiple_of(narrow).min(left) } else { even };
            let mut share = self.take(&mut all, count);
            let piece = count.div_ceil(8).next_multiple_of(wide);
            while !share.trajectories.is_empty() {
                let count = piece.min(share.trajectories.len());
                spans.push(self.take(&mut share, count));
            }
        }
        spans
    }

    /// Advances a span, adding to `histograms[stop][bin]`.
    pub fn advance(&self, mut span: Span, histograms: &mut [u64]) {
        let (mut tile, mut banks) = (Tile::new(), vec![Bank::new(); self.steppers.len()]);
        while !span.trajectories.is_empty() {
            let left = span.trajectories.len();
            let shape = match left {
                1 => Shape::Single,
                _ if left <= self.isa.width(Shape::Wide) / 2 => Shape::Narrow,
                _ => Shape::Wide,
            };
            let group = self.take(&mut span, left.min(self.isa.width(shape)));
            self.advance_group(group, shape, &mut tile, &mut banks, histograms);
        }
    }

    /// Advances trajectories that share the lanes of one shape.
    fn advance_group(
        &self,
        group: Span,
        shape: Shape,
        tile: &mut Tile,
        banks: &mut [Bank],
        histograms: &mut [u64],
    ) {
        let Self { isa, request, steppers, .. } = *self;
        let (caps, count, width) = (banks.len(), group.trajectories.len(), isa.width(shape));
        let (source, chart) = (self.source(group.trajectories.start), steppers[0].chart());
        tile.reset(width);
        for (cap, bank) in banks.iter_mut().enumerate() {
            // Spare lanes repeat the last walker, so that they stay finite.
            for lane in 0..width {
                bank.set(lane, &group.walkers[lane.min(count - 1) * caps + cap]);
            }
            steppers[cap].refresh(isa, bank, width, false);
        }

        let (mut step, mut row) = (request.step, 0);
        let (mut row_step, every) =
            request.rows.as_ref().map_or((u64::MAX, 0), |rows| (rows.first_step, rows.every));
        for (index, &stop) in request.stops.iter().enumerate() {
            loop {
                if step == row_step {
                    for lane in 0..count {
                        group.trace[lane * self.rows + row] = banks[0].get(lane);
                    }
                    (row, row_step) = (row + 1, row_step.saturating_add(every));
                }
                if step == stop {
                    break;
                }
                if let Some(bins) = &request.bins
                    && step.is_multiple_of(HISTOGRAM_STRIDE)
                {
                    bins.add(isa, &mut histograms[index * bins.total()..], chart, &banks[0], count);
                }
                let end = (step + 1).next_multiple_of(BLOCK as u64).min(stop).min(row_step);
                let noise = tile.block(&source, step);
                for (stepper, bank) in steppers.iter().zip(&mut *banks) {
                    stepper.steps(isa, shape, bank, noise, step..end);
                }
                step = end;
            }
            for (cap, bank) in banks.iter_mut().enumerate() {
                steppers[cap].refresh(isa, bank, width, true);
                for lane in 0..count {
                    let (place, walker) = (lane * caps + cap, bank.get(lane));
                    group.walkers[place] = walker;
                    group.totals[place * request.stops.len() + index] =
                        chart.totals(&walker, self.dt);
                }
            }
        }
    }

    fn source(&self, first: usize) -> Source<'_> {
        let request = self.request;
        let steps = request.steps() as usize;
        let given = request.noise.map(|normals| Given {
            normals: &normals[first * steps..],
            first_step: request.step,
            steps,
        });
        let first_trajectory = request.first_trajectory + first as u64;
        Source {
            isa: self.isa,
            seed: request.seed,
            needs: self.steppers[0].needs(),
            first_trajectory,
            given,
        }
    }
}
