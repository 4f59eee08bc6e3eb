//! The loop that takes groups of trajectories through time, and the cutting of an ensemble into them.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;

use crate::histogram::{Counts, HISTOGRAM_STRIDE};
use crate::isa::{Isa, Shape};
use crate::noise::{Given, Source, Tile};
use crate::request::Request;
use crate::stepper::Stepper;
use crate::team::lock;
use crate::walker::{Layout, SHORT_BLOCK_STEPS, SlotArray, unrolled};

/// The most spans that a thread gets.
const SPANS: usize = 8;
/// The time slices that a call's steps are cut into. At its end, threads idle for up to one of them.
const TIME_SLICES: u64 = 32;
/// The shortest time slice, which is long enough to outweigh loading the walkers.
const SHORTEST_TIME_SLICE: u64 = 2048;

/// Spans waiting for their next time slice, each with the step it has reached.
pub type Queue<'a> = Mutex<VecDeque<(Span<'a>, u64)>>;

/// The inputs that every group of one call shares.
pub struct Job<'a> {
    pub isa: Isa,
    /// A stepper for each cap. They share their noise; rows and histograms follow the first.
    pub steppers: &'a [Box<dyn Stepper>],
    pub layout: &'a Layout,
    pub dt: f64,
    pub request: &'a Request<'a>,
    /// The rows that each trajectory keeps.
    pub rows: usize,
}

/// The part of the inputs and outputs that belongs to consecutive trajectories.
pub struct Span<'a> {
    /// Counted from the request's first trajectory.
    pub trajectories: Range<usize>,
    /// `[trajectory][cap][slot]`.
    pub walkers: &'a mut [f64],
    /// `[trajectory][cap][stop][total]`.
    pub totals: &'a mut [f64],
    /// `[group][row][slot of the position][lane]`.
    pub trace: &'a mut [f64],
}

impl Span<'_> {
    fn reborrow(&mut self) -> Span<'_> {
        Span {
            trajectories: self.trajectories.clone(),
            walkers: self.walkers,
            totals: self.totals,
            trace: self.trace,
        }
    }
}

/// One thread's working memory.
struct Workspace {
    tile: Box<Tile>,
    /// The walkers of each cap.
    arrays: Vec<SlotArray>,
    scratch: SlotArray,
    /// `[stop][bin]`.
    histograms: Vec<u64>,
}

impl Job<'_> {
    pub fn width(&self, shape: Shape) -> usize {
        self.isa.width(shape, self.steppers[0].precision())
    }

    /// The quickest shape for so many walkers, who may need several groups of it.
    pub fn shape(&self, walkers: usize) -> Shape {
        match walkers {
            1 => Shape::Single,
            _ if walkers <= self.width(Shape::Wide) / 2 => Shape::Narrow,
            _ => Shape::Wide,
        }
    }

    /// The narrowest shape that holds so many walkers at once, which [`Self::shape`] need not.
    pub fn shape_holding(&self, walkers: usize) -> Shape {
        let fits = |shape: &Shape| walkers <= self.width(*shape);
        [Shape::Single, Shape::Narrow].into_iter().find(fits).unwrap_or(Shape::Wide)
    }

    /// The sizes of the groups that so many trajectories are stepped in.
    fn groups(&self, mut left: usize) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let count = left.min(self.width(self.shape(left)));
            left -= count;
            (count > 0).then_some(count)
        })
    }

    /// The sizes of the groups of all spans, in order, before any has been taken.
    pub fn all_groups(&self, queue: &Queue) -> Vec<usize> {
        lock(queue).iter().flat_map(|(span, _)| self.groups(span.trajectories.len())).collect()
    }

    /// Splits the first `count` trajectories off a span.
    fn take<'a>(&self, span: &mut Span<'a>, count: usize) -> Span<'a> {
        fn front<'a, T>(slice: &mut &'a mut [T], len: usize) -> &'a mut [T] {
            let (front, rest) = std::mem::take(slice).split_at_mut(len);
            *slice = rest;
            front
        }
        let (start, walkers) = (span.trajectories.start, count * self.steppers.len());
        let totals = self.request.stops.len() * self.steppers[0].total_names().len();
        span.trajectories.start += count;
        Span {
            trajectories: start..start + count,
            walkers: front(&mut span.walkers, walkers * self.layout.len()),
            totals: front(&mut span.totals, walkers * totals),
            trace: front(&mut span.trace, count * self.rows * self.layout.position_len()),
        }
    }

    /// Cuts an ensemble into spans that fill their lanes, with some for every thread.
    pub fn queue<'a>(&self, mut all: Span<'a>, threads: usize) -> Queue<'a> {
        let count = all.trajectories.len();
        let filled = count.div_ceil(SPANS * threads).next_multiple_of(self.width(Shape::Wide));
        let size = filled.min(count.div_ceil(threads));
        let mut spans = VecDeque::new();
        while !all.trajectories.is_empty() {
            let count = size.min(all.trajectories.len());
            spans.push_back((self.take(&mut all, count), self.request.step));
        }
        Mutex::new(spans)
    }

    /// Works through the queue, and returns the histograms counted, `[stop][bin]`.
    ///
    /// Spans are scheduled round-robin, by time slices. They then all end together, and no thread
    /// idles while another finishes a whole span.
    pub fn work(&self, queue: &Queue) -> Vec<u64> {
        let request = self.request;
        let (last, bins) =
            (request.step + request.steps(), request.bins.map_or(0, |bins| bins.total()));
        let time_slice =
            (request.steps() / TIME_SLICES).max(1).next_multiple_of(SHORTEST_TIME_SLICE);
        let mut space = Workspace {
            tile: Tile::new(),
            arrays: vec![SlotArray::new(); self.steppers.len()],
            scratch: SlotArray::new(),
            histograms: vec![0; request.stops.len() * bins],
        };
        loop {
            let Some((mut span, step)) = lock(queue).pop_front() else { return space.histograms };
            let end = last.min((step + 1).next_multiple_of(time_slice));
            self.advance(span.reborrow(), step..end, &mut space);
            if end < last {
                lock(queue).push_back((span, end));
            }
        }
    }

    fn advance(&self, mut span: Span, steps: Range<u64>, space: &mut Workspace) {
        for count in self.groups(span.trajectories.len()) {
            let group = self.take(&mut span, count);
            self.advance_group(group, self.shape(count), steps.clone(), space);
        }
    }

    /// Advances trajectories that share the lanes of one shape.
    fn advance_group(&self, group: Span, shape: Shape, steps: Range<u64>, space: &mut Workspace) {
        let Self { isa, request, steppers, layout, .. } = *self;
        let Workspace { tile, arrays, scratch, histograms } = space;
        let (caps, count, width) = (arrays.len(), group.trajectories.len(), self.width(shape));
        let (slots, position) = (layout.len(), layout.position_len());
        let source = self.source(group.trajectories.start);
        let counting = request.bins.as_ref().zip(steppers[0].observer());
        let stride = if counting.is_some() { HISTOGRAM_STRIDE } else { SHORT_BLOCK_STEPS };
        tile.reset(width, steppers[0].precision());
        for (cap, array) in arrays.iter_mut().enumerate() {
            // Spare lanes repeat the last walker, so that they stay finite.
            for lane in 0..width {
                array.set(
                    lane,
                    &group.walkers[(lane.min(count - 1) * caps + cap) * slots..][..slots],
                );
            }
            steppers[cap].refresh(isa, array, width, false);
        }

        // A stop or a row on the border of two time slices is written by both, with the same values.
        let mut step = steps.start;
        let (mut row, mut row_step, every) =
            request.rows.as_ref().map_or((0, u64::MAX, 0), |rows| {
                let row = step.saturating_sub(rows.first_step).div_ceil(rows.every);
                (row as usize, rows.first_step + row * rows.every, rows.every)
            });
        let first_stop = request.stops.partition_point(|stop| *stop < step);
        for (index, &planned) in request.stops.iter().enumerate().skip(first_stop) {
            let stop = planned.min(steps.end);
            loop {
                if step == row_step {
                    let kept = &mut group.trace[row * position * count..];
                    unrolled(
                        count,
                        #[inline(always)]
                        |count| layout.positions(&arrays[0], count, kept),
                    );
                    (row, row_step) = (row + 1, row_step.saturating_add(every));
                }
                if step == stop {
                    break;
                }
                if let Some((bins, observer)) = counting
                    && step.is_multiple_of(HISTOGRAM_STRIDE)
                {
                    let histogram = &mut histograms[index * bins.total()..];
                    let counts = Counts::Pooled { histogram, turned: layout.turned(&arrays[0]) };
                    observer.count(isa, &arrays[0], count, bins, counts);
                }
                let end = tile
                    .cover(&source, step)
                    .min((step | (stride - 1)) + 1)
                    .min(stop)
                    .min(row_step);
                for (stepper, array) in steppers.iter().zip(&mut *arrays) {
                    stepper.steps(isa, shape, array, tile, step..end);
                    if layout.block_ends_at(end) {
                        layout.flush(array);
                    }
                }
                step = end;
            }
            for (cap, (stepper, array)) in steppers.iter().zip(&mut *arrays).enumerate() {
                stepper.refresh(isa, array, width, true);
                let (whole, len) = (layout.whole(array, scratch), stepper.total_names().len());
                for lane in 0..count {
                    let place = lane * caps + cap;
                    array.get(lane, &mut group.walkers[place * slots..][..slots]);
                    if stop == planned {
                        let first = (place * request.stops.len() + index) * len;
                        stepper.totals(whole, lane, self.dt, &mut group.totals[first..][..len]);
                    }
                }
            }
            if stop < planned {
                break;
            }
        }
    }

    pub fn source(&self, first: usize) -> Source<'_> {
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
