//! What the [`Clocks`] make of the whole steps of an attempt, on every lane at once.
//!
//! Like the rule, this is compiled with the step. It settles the usual step, which is far from any
//! stop and needs no halving, and leaves notes on the others for the observer.

use std::ops::Range;

use super::absorber::HAZARD;
use super::clocks::{Clocks, FIRST_INTEGRAL, Moment};
use super::hitting::{HOLDS, MAY_HOLD};
use super::rule::{At, Attempt};
use super::segment::{MUST_HALVE, SegmentFile};
use crate::isa::Task;
use crate::lanes::Lanes;
use crate::math::full::log1p;
use crate::noise::adaptive::Noise;
use crate::tape::{Row, TILE, Tape};

/// The rows of the notes. The first ones are positive on the lanes that they name: those that any
/// other names, and those whose steps must be cut into pieces, for the next three reasons or to
/// resolve an integrand.
pub(super) const ANY: usize = 0;
pub(super) const CUT: usize = 1;
pub(super) const MAY_STOP: usize = 2;
pub(super) const MAY_ABSORB: usize = 3;
pub(super) const ABSORBED: usize = 4;
/// The hazard that a path survives.
pub(super) const ALLOWANCE: usize = 5;
/// The time before the attempt.
const SET_OUT: usize = 6;
/// For each clock, the whole steps that may hide its moment. The drift before the attempt follows.
pub(super) const MAY_SET: usize = 7;

pub(super) struct Survey<'a> {
    pub clocks: &'a Clocks,
    pub file: SegmentFile,
    /// The numbers that the walkers gain, in their order.
    pub slots: Vec<Row>,
    pub notes: Vec<Row>,
    /// True only if the last attempt left no note.
    pub settled: bool,
}

/// What the interpreter is to do of a survey.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Begin,
    Finish,
    /// Compiled code keeps the steps in registers, so this is needed before any is read from the file.
    PutSteps,
}

impl Task for (&mut Survey<'_>, &Attempt<'_>, Part) {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let (survey, attempt, part) = self;
        let Attempt { isa, lanes, .. } = *attempt;
        let vectors = Vectors(zero, 0..lanes.div_ceil(V::WIDTH).min(TILE / V::WIDTH));
        match part {
            Part::Begin => survey.begin(vectors, attempt),
            Part::PutSteps => survey.put_steps(vectors, attempt),
            Part::Finish => {
                survey.finish(vectors, attempt, |tape, file, stages| {
                    tape.run(isa, file, stages, lanes)
                });
            }
        }
    }
}

/// Some vectors of the rows.
#[derive(Clone)]
pub(super) struct Vectors<V>(pub V, pub Range<usize>);

impl<V: Lanes> Iterator for Vectors<V> {
    type Item = At<V>;

    #[inline(always)]
    fn next(&mut self) -> Option<At<V>> {
        Some(At(self.0, self.1.next()? * V::WIDTH))
    }
}

/// `value` where the condition is positive, and else 0.
#[inline(always)]
fn only<V: Lanes>(value: V, condition: V) -> V {
    value.select(value.splat(0.0).lt(condition), 0.0)
}

/// `value` where the condition is not positive, and else 0.
#[inline(always)]
fn unless<V: Lanes>(value: V, condition: V) -> V {
    let zero = value.splat(0.0);
    zero.select(zero.lt(condition), value)
}

/// Positive where either is.
#[inline(always)]
fn either<V: Lanes>(a: V, b: V) -> V {
    a.select(a.splat(0.0).lt(a), b)
}

impl<'a> Survey<'a> {
    pub fn new(clocks: &'a Clocks, file: SegmentFile) -> Self {
        let rows = |count| vec![Row([0.0; TILE]); count];
        let notes = rows(MAY_SET + clocks.times.len() + file.axes);
        Self { clocks, slots: rows(clocks.walker_len(file.axes)), file, notes, settled: false }
    }

    pub fn interpret(&mut self, attempt: &Attempt, part: Part) {
        attempt.isa.run_narrow::<f64>((self, attempt, part));
    }

    /// Notes what the attempt will overwrite.
    #[inline(always)]
    pub fn begin<V: Lanes>(&mut self, vectors: Vectors<V>, attempt: &Attempt) {
        let (control, bent) = (&attempt.state.control, attempt.program.size.variance == 0.0);
        for at in vectors {
            at.set(&mut self.notes[SET_OUT], at.get(&control.end) - at.get(&control.left));
            let drifts = &mut self.notes[MAY_SET + self.clocks.times.len()..];
            for (row, own) in drifts.iter_mut().zip(&attempt.state.coordinates).filter(|_| bent) {
                at.set(row, at.get(&own.drift));
            }
        }
    }

    /// Gives the file the step of every lane.
    #[inline(always)]
    fn put_steps<V: Lanes>(&mut self, vectors: Vectors<V>, attempt: &Attempt) {
        let Self { clocks, file, notes, .. } = self;
        let (control, axes) = (&attempt.state.control, file.axes);
        let (variance, drifts) =
            (attempt.program.size.variance, &notes[MAY_SET + clocks.times.len()..]);
        let normals = attempt.noise.bridge_normals(attempt.phase);
        for at in vectors {
            let step = at.get(&control.step);
            at.set(&mut file.end(0)[axes], at.get(&control.end) - at.get(&control.left));
            at.set(&mut file.end(1)[axes], at.get(&notes[SET_OUT]));
            at.set(&mut file.noise()[0], step);
            at.set(&mut file.noise()[1], step * variance);
            at.set(
                &mut file.noise()[2],
                at.get(attempt.noise.uniforms(attempt.phase, Noise::Bridge)),
            );
            for (axis, own) in attempt.state.coordinates.iter().enumerate() {
                at.set(&mut file.end(0)[axis], at.get(&own.value));
                at.set(&mut file.end(1)[axis], at.get(&attempt.file[axes + 1 + axis]));
                if variance > 0.0 {
                    at.set(&mut file.noise()[3 + axis], at.get(&normals[axis]));
                } else {
                    let bend = step * 0.5 * (at.get(&own.drift) - at.get(&drifts[axis]));
                    // On a node the velocity is no number.
                    at.set(&mut file.bend()[axis], bend.select(bend.abs().lt(f64::INFINITY), 0.0));
                }
            }
        }
    }

    /// Takes in the steps of an attempt, with some way to run stages of the tapes.
    #[inline(always)]
    pub fn finish<V: Lanes>(
        &mut self,
        vectors: Vectors<V>,
        attempt: &Attempt,
        mut evaluate: impl FnMut(&Tape, &mut [Row], usize),
    ) {
        self.put_steps(vectors.clone(), attempt);
        let Self { clocks, file, slots, notes, .. } = self;
        let steps = &attempt.state.control.step;
        for at in vectors.clone() {
            at.set(&mut notes[CUT], at.0);
        }
        if let Some(tape) = &clocks.stop {
            evaluate(tape, &mut file.rows, MAY_HOLD + 1);
            for at in vectors.clone() {
                let (holds, may) = (file.output(tape, HOLDS, 0), file.output(tape, MAY_HOLD, 0));
                let may_stop = only(either(at.get(holds), at.get(may)), at.get(steps));
                at.set(&mut notes[MAY_STOP], may_stop);
                at.set(&mut notes[CUT], may_stop);
            }
        }
        if let Some(tape) = &clocks.absorption {
            evaluate(tape, &mut file.rows, 1);
            for at in vectors.clone() {
                let uniform = at.get(attempt.noise.uniforms(attempt.phase, Noise::Survival));
                let allowance = log1p(uniform * -1.0) * -1.0;
                let rough = only(at.get(file.output(tape, 0, MUST_HALVE)), at.get(steps));
                let used_up =
                    at.get(steps).select(allowance.lt(at.get(file.output(tape, 0, HAZARD))), 0.0);
                let cut = either(at.get(&notes[CUT]), either(rough, used_up));
                at.set(&mut notes[ALLOWANCE], allowance);
                at.set(&mut notes[MAY_ABSORB], rough);
                at.set(&mut notes[ABSORBED], unless(used_up, rough));
                at.set(&mut notes[CUT], cut);
            }
        }
        let (sums, times) = slots.split_at_mut(clocks.integral_count());
        if let Some(tape) = &clocks.integrals {
            evaluate(tape, &mut file.rows, 1);
            for at in vectors.clone() {
                let rough = only(at.get(file.output(tape, 0, MUST_HALVE)), at.get(steps));
                let cut = either(at.get(&notes[CUT]), rough);
                at.set(&mut notes[CUT], cut);
                for (index, sum) in sums.iter_mut().enumerate() {
                    let term = unless(at.get(file.output(tape, 0, FIRST_INTEGRAL + index)), cut);
                    at.add(sum, at.0.lt(at.get(steps)), term);
                }
            }
        }
        for at in vectors.clone() {
            let cut = at.get(&notes[CUT]);
            at.set(&mut notes[ANY], cut);
        }
        for (clock, ((moment, tape), time)) in clocks.times.iter().zip(times).enumerate() {
            evaluate(tape, &mut file.rows, MAY_HOLD + 1);
            for at in vectors.clone() {
                let whole = unless(at.get(steps), at.get(&notes[CUT]));
                let holds = only(at.get(file.output(tape, HOLDS, 0)), whole);
                let may_hold = only(at.get(file.output(tape, MAY_HOLD, 0)), whole);
                let may_set = if *moment == Moment::First {
                    either(holds, may_hold).select(at.get(time).lt(0.0), 0.0)
                } else {
                    at.update(time, at.0.lt(holds), at.get(&file.rows[file.axes]));
                    unless(may_hold, holds)
                };
                let any = either(at.get(&notes[ANY]), may_set);
                at.set(&mut notes[MAY_SET + clock], may_set);
                at.set(&mut notes[ANY], any);
            }
        }
    }
}
