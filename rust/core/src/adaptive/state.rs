//! What the lanes of a tile hold, row by row.

use bytemuck::{Pod, Zeroable};

use super::program::Program;
use crate::tape::{Row, TILE};

/// The time, counts and step control that every path has, whatever its state.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Control {
    pub crossings: Row,
    pub unresolved: Row,
    pub attempts: Row,
    /// The time left until `end`. A lane with none stands still, and only evaluates its point.
    pub left: Row,
    pub end: Row,
    /// The controls at the point, with the side as ±1.
    pub rate: Row,
    pub side: Row,
    pub open: Row,
    /// The number of attempts in a row that were refused.
    pub refusals: Row,
    /// The longest step that the last estimate of the error allows. Each recorded time forgets it, so
    /// a walker need not hold it.
    pub allowed: Row,
    /// The length of an attempt, and after it the time that has passed.
    pub step: Row,
    /// The share of the drift that is applied: 1 where the rate is resolved, and 0 on a singularity.
    pub damping: Row,
}

impl Control {
    /// The time of each lane.
    pub fn times(&self) -> [f64; TILE] {
        std::array::from_fn(|lane| self.end.0[lane] - self.left.0[lane])
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Coordinate {
    pub value: Row,
    pub drift: Row,
    /// Scratch space for the rule, during one attempt.
    pub slope: Row,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Integral {
    pub sum: Row,
    /// The integrand at the point.
    pub last: Row,
}

pub(super) struct State {
    pub control: Box<Control>,
    pub coordinates: Vec<Coordinate>,
    pub counters: Vec<Row>,
    pub integrals: Vec<Integral>,
}

impl State {
    pub fn new(program: &Program) -> Self {
        Self {
            control: Box::new(Control::zeroed()),
            coordinates: vec![Coordinate::zeroed(); program.axes],
            counters: vec![Row::zeroed(); program.counters],
            integrals: vec![Integral::zeroed(); program.integrals],
        }
    }

    /// Visits the rows of a walker, in its order.
    pub fn walker(&mut self, mut visit: impl FnMut(&mut Row)) {
        self.coordinates.iter_mut().for_each(|coordinate| visit(&mut coordinate.value));
        self.counters.iter_mut().for_each(&mut visit);
        self.integrals.iter_mut().for_each(|integral| visit(&mut integral.sum));
        let Control { crossings, unresolved, attempts, .. } = &mut *self.control;
        [crossings, unresolved, attempts].into_iter().for_each(visit);
    }

    /// Copies all that outlasts an attempt.
    pub fn copy_lane(&mut self, from: usize, to: usize) {
        let copy = |row: &mut Row| row.0[to] = row.0[from];
        self.walker(copy);
        self.coordinates.iter_mut().for_each(|coordinate| copy(&mut coordinate.drift));
        self.integrals.iter_mut().for_each(|integral| copy(&mut integral.last));
        let Control { left, end, rate, side, open, refusals, allowed, .. } = &mut *self.control;
        [left, end, rate, side, open, refusals, allowed].into_iter().for_each(copy);
    }
}
