//! Lanes that each carry one path for a while, with the live ones at the front.

use std::ops::{BitAnd, BitOr, Not};

use super::clocks::Clocks;
use super::compiled::{Code, Runner};
use super::program::{Program, Rule};
use super::rule::Attempt;
use super::state::State;
use super::survey::{Part, Survey};
use crate::isa::{Isa, Task};
use crate::lanes::Lanes;
use crate::noise::adaptive::{Draw, Noise, Round};
use crate::tape::{Machine, Row, TILE};

pub(super) struct Tile<'a> {
    isa: Isa,
    program: &'a Program,
    seed: u128,
    pub state: State,
    file: Vec<Row>,
    noise: Round,
    trajectories: [u64; TILE],
    /// The attempts that a lane must still sit out.
    waits: [usize; TILE],
    waiting: LaneSet,
    /// Where the next attempt lies in its round of noise.
    phase: usize,
    runner: Runner<'a>,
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

    /// Says whether a lane is a member.
    pub fn with(self, lane: usize, member: bool) -> Self {
        Self(self.0 & !(1 << lane) | u32::from(member) << lane)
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
    pub fn new(
        machine: Machine,
        (program, clocks, code): (&'a Program, Option<&Clocks>, &'a Code),
        seed: u128,
    ) -> Self {
        let noisy = program.size.variance > 0.0;
        let absorbs = clocks.is_some_and(|clocks| clocks.absorption.is_some());
        let wanted = |kind| match kind {
            Noise::Kick => noisy,
            Noise::Bridge => {
                noisy && (absorbs || clocks.is_some_and(|own| own.integrals.is_some()))
            }
            Noise::Verdict => noisy && matches!(program.rule, Rule::Metropolis | Rule::Sweep),
            Noise::Survival => absorbs,
        };
        Self {
            isa: machine.isa,
            program,
            seed,
            state: State::new(program),
            file: program.drift.registers(),
            noise: Round::new(program.axes, wanted),
            trajectories: [0; TILE],
            waits: [0; TILE],
            phase: 0,
            waiting: LaneSet::default(),
            runner: Runner { code, machine },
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
        let (length, own) = (self.noise.length, self.state.control.attempts.0[lane] as usize);
        let wait = (length - self.phase) % length + own % length;
        let wait = if wait == 0 { length } else { wait };
        self.waits[lane] = if self.noise.is_empty() { 1 } else { wait };
        self.waiting = self.waiting.with(lane, true);
        self.trajectories[lane] = trajectory;
        self.lanes = self.lanes.max(lane + 1);
    }

    /// Frees a lane. The last live one takes its place.
    pub fn swap_remove(&mut self, lane: usize) {
        self.lanes -= 1;
        let last = self.lanes;
        self.state.copy_lane(last, lane);
        self.noise.copy_lane(last, lane);
        self.waiting = self.waiting.with(lane, self.waiting.contains(last)).with(last, false);
        (self.trajectories[lane], self.waits[lane]) = (self.trajectories[last], self.waits[last]);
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

    /// The highest rate that is resolved.
    pub fn ceiling(&self) -> f64 {
        self.program.size.ceiling
    }

    /// Moves a lane back to a point that it passed some time before the end of its last step.
    pub fn rewind(&mut self, lane: usize, point: &[f64], time: f64) {
        let coordinates = self.state.coordinates.iter_mut().zip(point);
        coordinates.for_each(|(coordinate, value)| coordinate.value.0[lane] = *value);
        let integrals = self.state.integrals.iter_mut();
        integrals.for_each(|integral| integral.sum.0[lane] -= time * integral.last.0[lane]);
    }

    /// Leaves the steps of the last attempt in the file of its survey.
    pub fn put_steps(&mut self, survey: &mut Survey) {
        let Self { isa, program, lanes, .. } = *self;
        let (state, file, noise) = (&mut self.state, &mut self.file[..], &self.noise);
        let phase = self.phase.checked_sub(1).unwrap_or(noise.length - 1);
        survey
            .interpret(&Attempt { isa, program, state, file, noise, phase, lanes }, Part::PutSteps);
    }

    /// Lets a lane that has stopped go on for `span`, until the time `end`.
    pub fn send(&mut self, lane: usize, span: f64, end: f64) {
        self.state.control.left.0[lane] = span;
        self.state.control.end.0[lane] = end;
    }

    /// Attempts a step on every lane, and returns those that have stopped: at the end that they were
    /// sent to, or at their start if they were just loaded. Each must be sent on, loaded anew or
    /// removed.
    pub fn attempt(&mut self, survey: Option<&mut Survey>) -> LaneSet {
        let Self { isa, program, seed, phase, lanes, .. } = *self;
        if phase == 0 && !self.noise.is_empty() {
            let (trajectories, attempts) = (&self.trajectories, &self.state.control.attempts.0);
            let round = &mut self.noise;
            isa.run_single::<f64>(Draw { round, seed, trajectories, attempts, lanes });
        }
        let (state, file, noise) = (&mut self.state, &mut self.file[..], &self.noise);
        self.runner.run(Attempt { isa, program, state, file, noise, phase, lanes }, survey);
        self.phase = if phase + 1 < self.noise.length { phase + 1 } else { 0 };

        for lane in self.waiting {
            self.waits[lane] -= 1;
            self.waiting = self.waiting.with(lane, self.waits[lane] > 0);
        }
        let going = LaneSet::positive(isa, &self.state.control.left, lanes);
        LaneSet::all(lanes) & !(going | self.waiting)
    }

    /// Makes the last attempt again, on its noise, for other paths whose drift is yet to be found.
    pub fn repeat(&mut self, state: &mut State) {
        let Self { isa, program, lanes, .. } = *self;
        let (file, noise) = (&mut self.file[..], &self.noise);
        file.iter_mut().zip(&state.coordinates).for_each(|(row, own)| *row = own.value);
        file[program.axes].0 = state.control.times();
        program.drift.run(isa, file, 1, lanes);
        let drifts = state.coordinates.iter_mut().zip(&program.outputs[0]);
        drifts.for_each(|(own, register)| own.drift = file[*register]);
        let phase = self.phase.checked_sub(1).unwrap_or(noise.length - 1);
        self.runner.run(Attempt { isa, program, state, file, noise, phase, lanes }, None);
    }
}
