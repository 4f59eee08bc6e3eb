//! Histograms of the coordinates. Positions are gathered, so that one run of a tape bins many.

use crate::isa::Isa;
use crate::tape::{Row, TILE, Tape};

/// Equal bins from `low` to `high`. What lies outside is not counted.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
    pub bins: usize,
}

/// One thread's counts, with the places that wait to be counted.
pub(super) struct Counter<'a> {
    isa: Isa,
    tape: &'a Tape,
    axes: &'a [Axis],
    bins: usize,
    file: Vec<Row>,
    /// The stop that each waiting place counts towards.
    stops: Vec<usize>,
    counts: Vec<u64>,
}

impl<'a> Counter<'a> {
    pub fn new(isa: Isa, tape: &'a Tape, axes: &'a [Axis], stops: usize) -> Self {
        let bins = axes.iter().map(|axis| axis.bins).sum();
        let (file, counts) = (tape.registers(), vec![0; stops * bins]);
        Self { isa, tape, axes, bins, file, stops: Vec::with_capacity(TILE), counts }
    }

    pub fn add(&mut self, stop: usize, time: f64, place: impl Iterator<Item = f64>) {
        let (lane, inputs) = (self.stops.len(), &mut self.file[..self.tape.inputs()]);
        inputs[0].0[lane] = time;
        for (row, value) in inputs[1..].iter_mut().zip(place) {
            row.0[lane] = value;
        }
        self.stops.push(stop);
        if self.stops.len() == TILE {
            self.count();
        }
    }

    fn count(&mut self) {
        self.tape.run(self.isa, &mut self.file, 0..1, self.stops.len());
        let mut first = 0;
        for (&Axis { low, high, bins }, register) in self.axes.iter().zip(self.tape.outputs(0)) {
            let per_unit = bins as f64 / (high - low);
            for (stop, value) in self.stops.iter().zip(&self.file[*register].0) {
                if (low..=high).contains(value) {
                    let bin = (((value - low) * per_unit) as u32 as usize).min(bins - 1);
                    self.counts[stop * self.bins + first + bin] += 1;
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
