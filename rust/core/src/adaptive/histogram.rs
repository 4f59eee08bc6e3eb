//! Histograms of the coordinates. Positions are gathered, so that one run of a tape bins many.

use super::state::State;
use crate::tape::{Machine, Row, TILE, Tape};

/// Equal bins from `low` to `high`. What lies outside is not counted.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
    pub bins: usize,
}

/// What the histograms count, of coordinates that come particle by particle.
///
/// Each direction has one, for all the particles together. Then comes any for their distances from
/// the origin and, if there are several particles, one for the distances between all pairs.
#[derive(Clone, Debug)]
pub struct Pooling {
    pub particles: usize,
    /// For each direction the length of its ring, or infinity. Pairs go by the nearest image.
    pub periods: Vec<f64>,
    pub radius: bool,
    /// The steps that are multiples of this are counted.
    pub stride: u64,
}

impl Pooling {
    /// A histogram for each coordinate, of every step.
    pub(super) fn none(coordinates: usize) -> Self {
        Self { particles: 1, periods: vec![f64::INFINITY; coordinates], radius: false, stride: 1 }
    }

    pub(super) fn histograms(&self) -> usize {
        self.periods.len() + usize::from(self.radius) + usize::from(self.particles > 1)
    }
}

/// One thread's counts, with the places that wait to be counted.
pub(super) struct Counter<'a> {
    machine: Machine,
    tape: &'a Tape,
    pooling: &'a Pooling,
    axes: &'a [Axis],
    bins: usize,
    file: Vec<Row>,
    /// The stop that each waiting place counts towards.
    stops: Vec<usize>,
    counts: Vec<u64>,
}

impl<'a> Counter<'a> {
    pub fn new(
        machine: Machine,
        (tape, pooling): (&'a Tape, &'a Pooling),
        axes: &'a [Axis],
        stops: usize,
    ) -> Self {
        let bins = axes.iter().map(|axis| axis.bins).sum();
        let (file, counts) = (tape.registers(), vec![0; stops * bins]);
        Self { machine, tape, pooling, axes, bins, file, stops: Vec::with_capacity(TILE), counts }
    }

    /// Counts the place of one of a tile's lanes.
    #[inline(always)]
    pub fn add(&mut self, stop: usize, time: f64, state: &State, from: usize) {
        let (lane, from) = (self.stops.len() % TILE, from % TILE);
        let (point, counters) = self.file.split_at_mut(1 + state.coordinates.len());
        point[0].0[lane] = time;
        for (row, own) in point[1..].iter_mut().zip(&state.coordinates) {
            row.0[lane] = own.value.0[from];
        }
        for (row, own) in counters.iter_mut().zip(&state.counters) {
            row.0[lane] = own.0[from];
        }
        self.stops.push(stop);
        if self.stops.len() == TILE {
            self.count();
        }
    }

    fn count(&mut self) {
        self.machine.run(self.tape, &mut self.file, 1, self.stops.len());
        let Pooling { periods, radius, .. } = self.pooling;
        let (file, directions) = (&self.file, periods.len());
        let particles = self.tape.outputs(0).chunks(directions);
        let mut first = 0;
        for (index, &Axis { low, high, bins }) in self.axes.iter().enumerate() {
            let per_unit = bins as f64 / (high - low);
            let mut tally = |values: &[f64; TILE]| {
                for (stop, value) in self.stops.iter().zip(values) {
                    if (low..=high).contains(value) {
                        let bin = (((value - low) * per_unit) as u32 as usize).min(bins - 1);
                        self.counts[stop * self.bins + first + bin] += 1;
                    }
                }
            };
            for (number, own) in particles.clone().enumerate() {
                if index < directions {
                    tally(&file[own[index]].0);
                } else if index == directions && *radius {
                    tally(&length(own.iter().map(|row| file[*row].0)));
                } else {
                    for other in particles.clone().take(number) {
                        let ends = own.iter().zip(other).zip(periods);
                        tally(&length(ends.map(|((a, b), ring)| gap(&file[*a], &file[*b], *ring))));
                    }
                }
            }
            first += bins;
        }
        self.stops.clear();
    }

    /// The counts, `[stop][bin]`.
    pub fn finish(mut self) -> Vec<u64> {
        if !self.stops.is_empty() {
            self.count();
        }
        self.counts
    }
}

/// The shorter way between two places on a ring, which both lie within one turn.
fn gap(a: &Row, b: &Row, period: f64) -> [f64; TILE] {
    std::array::from_fn(|lane| {
        let direct = (a.0[lane] - b.0[lane]).abs();
        if period - direct < direct { period - direct } else { direct }
    })
}

fn length(components: impl Iterator<Item = [f64; TILE]>) -> [f64; TILE] {
    let mut squares = [0.0; TILE];
    for component in components {
        squares.iter_mut().zip(component).for_each(|(sum, value)| *sum += value * value);
    }
    squares.map(f64::sqrt)
}
