//! Lanes that each carry one path for a while, with the live ones at the front.

use std::ops::{BitAnd, BitOr, Not};

use super::compiled::CompiledAttempt;
use super::program::Program;
use super::rule::Attempt;
use super::state::State;
use crate::isa::{Isa, Shape, Task};
use crate::lanes::Lanes;
use crate::noise::adaptive::{Draw, OBSERVER_CHANNELS, ROUND, Round, STEP_CHANNELS};
use crate::real::Precision;
use crate::request::Request;
use crate::tape::{Row, TILE};

/// Compiling costs about as much as so many interpreted attempts, which therefore come first.
const INTERPRETED_ATTEMPTS: usize = 200;

pub(super) struct Tile<'a> {
    isa: Isa,
    program: &'a Program,
    seed: u128,
    pub state: State,
    file: Vec<Row>,
    noise: Box<Round>,
    /// Drawn only if something is integrated along the steps.
    observer_noise: Option<Box<Round>>,
    trajectories: [u64; TILE],
    /// The attempts that a lane must still sit out.
    waits: [usize; TILE],
    /// Where the next attempt lies in its round of noise.
    phase: usize,
    /// The attempts until the step is compiled, unless it never is to be.
    until_compiled: Option<usize>,
    compiled: Option<CompiledAttempt>,
    lanes: usize,
}

/// Some lanes, which are visited from the last so that removing one does not move the others.
#[derive(Clone, Copy, Default)]
pub(super) struct LaneSet(u32);

impl LaneSet {
    pub fn contains(self, lane: usize) -> bool {
        self.0 >> lane & 1 == 1
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The first lanes.
    pub fn all(lanes: usize) -> Self {
        Self(((1u64 << lanes) - 1) as u32)
    }

    /// Those of the first lanes whose value is above zero.
    pub fn positive(isa: Isa, row: &Row, lanes: usize) -> Self {
        let mut bits = 0;
        isa.run_single::<f64>(Positive(row, &mut bits));
        Self(bits) & Self::all(lanes)
    }

    /// Adds a lane, if it is a `member`.
    pub fn with(self, lane: usize, member: bool) -> Self {
        Self(self.0 | u32::from(member) << lane)
    }
}

/// A task, so that the comparisons are compiled with the vector instructions.
struct Positive<'a>(&'a Row, &'a mut u32);

impl Task for Positive<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, _: V) {
        let mut bits = 0;
        for lane in 0..TILE {
            bits |= u32::from(self.0.0[lane] > 0.0) << lane;
        }
        *self.1 = bits;
    }
}

impl BitAnd for LaneSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for LaneSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Not for LaneSet {
    type Output = Self;

    fn not(self) -> Self {
        Self(!self.0)
    }
}

impl Iterator for LaneSet {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        let place = self.0.checked_ilog2()?;
        self.0 ^= 1 << place;
        Some(place as usize)
    }
}

impl<'a> Tile<'a> {
    pub fn new(isa: Isa, program: &'a Program, request: &Request, observed: bool) -> Self {
        Self {
            isa,
            program,
            seed: request.seed,
            state: State::new(program),
            file: program.drift.registers(),
            noise: Round::new(program.axes, STEP_CHANNELS),
            observer_noise: observed.then(|| Round::new(program.axes, OBSERVER_CHANNELS)),
            trajectories: [0; TILE],
            waits: [0; TILE],
            phase: 0,
            until_compiled: (!request.interpret).then_some(INTERPRETED_ATTEMPTS),
            compiled: None,
            lanes: 0,
        }
    }

    /// Puts a walker in a live lane or the first free one.
    ///
    /// It stands still for an attempt, which evaluates its point, and then until the tile's phase is
    /// that of its own count. So its noise does not depend on when it came.
    pub fn load(&mut self, lane: usize, trajectory: u64, walker: &[f64], time: f64) {
        let mut numbers = walker.iter();
        self.state.walker(|row| row.0[lane] = numbers.next().copied().unwrap_or_default());
        self.send(lane, 0.0, time);
        self.state.control.rate.0[lane] = f64::INFINITY;
        let own = self.state.control.attempts.0[lane] as usize % ROUND;
        let wait = (ROUND - self.phase) % ROUND + own;
        self.waits[lane] = if wait == 0 { ROUND } else { wait };
        self.trajectories[lane] = trajectory;
        self.lanes = self.lanes.max(lane + 1);
    }

    /// Frees a lane. The last live one takes its place.
    pub fn swap_remove(&mut self, lane: usize) {
        self.lanes -= 1;
        let last = self.lanes;
        self.state.copy_lane(last, lane);
        self.noise.copy_lane(last, lane);
        self.observer_noise.iter_mut().for_each(|noise| noise.copy_lane(last, lane));
        (self.trajectories[lane], self.waits[lane]) = (self.trajectories[last], self.waits[last]);
    }

    /// A lane's point and counters.
    pub fn place(&self, lane: usize) -> impl Iterator<Item = f64> {
        let point = self.state.coordinates.iter().map(|coordinate| &coordinate.value);
        point.chain(&self.state.counters).map(move |row| row.0[lane])
    }

    /// Fills a slice with the first numbers of a lane's walker.
    pub fn read(&mut self, lane: usize, into: &mut [f64]) {
        let mut numbers = into.iter_mut();
        self.state.walker(|row| numbers.next().into_iter().for_each(|own| *own = row.0[lane]));
    }

    pub fn lanes(&self) -> usize {
        self.lanes
    }

    pub fn trajectory(&self, lane: usize) -> u64 {
        self.trajectories[lane]
    }

    /// The variance of the noise along an axis, per unit of time.
    pub fn variance(&self) -> f64 {
        self.program.size.variance
    }

    /// The highest rate that is resolved.
    pub fn ceiling(&self) -> f64 {
        self.program.size.ceiling
    }

    /// Where the lanes were before the last attempt.
    pub fn before(&self) -> &[Row] {
        &self.file[self.program.axes + 1..][..self.program.axes]
    }

    /// Moves a lane back to a point that it passed some time before the end of its last step.
    pub fn rewind(&mut self, lane: usize, point: &[f64], time: f64) {
        let coordinates = self.state.coordinates.iter_mut().zip(point);
        coordinates.for_each(|(coordinate, value)| coordinate.value.0[lane] = *value);
        let integrals = self.state.integrals.iter_mut();
        integrals.for_each(|integral| integral.sum.0[lane] -= time * integral.last.0[lane]);
    }

    /// Normals and uniforms of the last attempt that no step uses.
    pub fn observer_noise(&self) -> (&[Row], &Row) {
        let noise = self.observer_noise.as_ref().expect("the tile is observed");
        noise.of_attempt((self.phase + ROUND - 1) % ROUND)
    }

    /// The uniforms of the last attempt.
    pub fn uniforms(&self) -> &Row {
        self.noise.of_attempt((self.phase + ROUND - 1) % ROUND).1
    }

    /// Lets a lane that has stopped go on for `span`, until the time `end`.
    pub fn send(&mut self, lane: usize, span: f64, end: f64) {
        self.state.control.left.0[lane] = span;
        self.state.control.end.0[lane] = end;
    }

    /// Attempts a step on every lane, and returns those that have stopped: at the end that they were
    /// sent to, or at their start if they were just loaded. Each must be sent on, loaded anew or
    /// removed.
    pub fn attempt(&mut self) -> LaneSet {
        let Self { isa, program, seed, phase, lanes, .. } = *self;
        if phase == 0 {
            let (trajectories, attempts) = (&self.trajectories, &self.state.control.attempts.0);
            let noise = (program.size.variance > 0.0).then_some(&mut self.noise);
            for round in noise.into_iter().chain(&mut self.observer_noise) {
                isa.run_single::<f64>(Draw { round, seed, trajectories, attempts, lanes });
            }
        }
        let (state, file, noise) = (&mut self.state, &mut self.file[..], &*self.noise);
        self.until_compiled = self.until_compiled.and_then(|left| left.checked_sub(1));
        if self.until_compiled == Some(0) {
            self.compiled =
                CompiledAttempt::new(Attempt { isa, program, state, file, noise, phase, lanes });
        }
        run(&mut self.compiled, Attempt { isa, program, state, file, noise, phase, lanes });
        self.phase = (phase + 1) % ROUND;

        let LaneSet(mut stopped) =
            LaneSet::all(lanes) & !LaneSet::positive(isa, &self.state.control.left, lanes);
        for lane in LaneSet(stopped) {
            self.waits[lane] = self.waits[lane].saturating_sub(1);
            stopped ^= u32::from(self.waits[lane] > 0) << lane;
        }
        LaneSet(stopped)
    }

    /// Makes the last attempt again, on its noise, for other paths whose drift is yet to be found.
    pub fn repeat(&mut self, state: &mut State) {
        let Self { isa, program, lanes, .. } = *self;
        let (file, noise) = (&mut self.file[..], &*self.noise);
        file.iter_mut().zip(&state.coordinates).for_each(|(row, own)| *row = own.value);
        file[program.axes].0 = state.control.times();
        program.drift.run(isa, file, 0..1, lanes);
        let drifts = state.coordinates.iter_mut().zip(&program.outputs[0]);
        drifts.for_each(|(own, register)| own.drift = file[*register]);
        let phase = (self.phase + ROUND - 1) % ROUND;
        run(&mut self.compiled, Attempt { isa, program, state, file, noise, phase, lanes });
    }
}

fn run(compiled: &mut Option<CompiledAttempt>, attempt: Attempt) {
    let isa = attempt.isa;
    let wide = 2 * attempt.lanes > isa.width(Shape::Wide, Precision::F64);
    match compiled {
        Some(compiled) => compiled.run(attempt),
        None if wide => isa.run::<f64>(Shape::Wide, attempt),
        None => isa.run_narrow::<f64>(attempt),
    }
}
