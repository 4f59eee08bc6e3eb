//! One attempt at a step, on every lane of a tile.
//!
//! The step is chosen before its noise is seen, and integrals follow the trapezoid rule. Both are
//! needed for weak order two.

use super::program::{CONTROLS, Program, Rule, StepSize};
use super::state::{Control, Coordinate, Integral, State};
use crate::isa::{Isa, Task};
use crate::lanes::Lanes;
use crate::math::full::{exp, is_number};
use crate::noise::adaptive::Round;
use crate::tape::{Row, TILE};

/// A point whose rate is so many times the ceiling, or no number, lies on a node or a nucleus. It has
/// no drift and no side.
const SINGULAR: f64 = 1e12;
/// After so many refusals in a row a step is taken whatever it finds, so that time always passes.
const MOST_REFUSALS: f64 = 64.0;
/// A step that is so many times too long for the point at which it ends has met something that its
/// start did not show, and its time counts as unresolved. Beside a node, one step in 50,000 is.
const TOO_LONG: f64 = 1e2;
/// One that is so many times too long is refused as well, since the drift there would throw the path.
const FAR_TOO_LONG: f64 = 1e4;
/// The estimate of the error makes a step at most so many times shorter than the rate does. That
/// bounds the work where the drift is only noise.
const MOST_SHORTENING: f64 = 32.0;
/// A step aims at this share of the length that its error allows, and changes within these factors.
const SAFETY: f64 = 0.8;
const SHRINK: f64 = 0.2;
const GROW: f64 = 4.0;

pub(super) struct Attempt<'a> {
    pub isa: Isa,
    pub program: &'a Program,
    pub state: &'a mut State,
    /// The registers of the drift.
    pub file: &'a mut [Row],
    pub noise: &'a Round,
    pub phase: usize,
    pub lanes: usize,
}

/// The lanes of one vector, in any row.
#[derive(Clone, Copy)]
pub(super) struct At<V>(pub V, pub usize);

impl<V: Lanes> At<V> {
    #[inline(always)]
    pub fn get(self, row: &Row) -> V {
        self.0.load(&row.0[self.1..])
    }

    #[inline(always)]
    pub fn set(self, row: &mut Row, value: V) {
        value.store(&mut row.0[self.1..]);
    }

    /// Sets the lanes of the mask, and keeps the others.
    #[inline(always)]
    pub fn update(self, row: &mut Row, mask: V::Mask, value: V) {
        let old = self.get(row);
        self.set(row, value.select(mask, old));
    }

    #[inline(always)]
    pub fn add(self, row: &mut Row, mask: V::Mask, value: V) {
        let old = self.get(row);
        self.set(row, old + value.select(mask, 0.0));
    }
}

/// The factor that shortens a vector to a limit, given the squares of both.
#[inline(always)]
fn shortening<V: Lanes>(squared: V, limit: f64) -> V {
    let one = squared.splat(1.0);
    one.select(squared.lt(limit), (one * limit / squared).sqrt())
}

#[inline(always)]
fn number_or_zero<V: Lanes>(value: V) -> V {
    value.select(is_number(value), 0.0)
}

/// An attempt's rows, borrowed apart so that writing one does not make the others be looked up anew.
struct Parts<'a> {
    size: StepSize,
    has_nodes: bool,
    control: &'a mut Control,
    coordinates: &'a mut [Coordinate],
    counters: &'a mut [Row],
    integrals: &'a mut [Integral],
    /// The tape's outputs: the drift, and then the rest.
    drift: &'a [usize],
    settling: &'a [usize],
}

impl Task for Attempt<'_> {
    #[inline(always)]
    fn run<V: Lanes>(mut self, zero: V) {
        let Self { isa, program, lanes, .. } = self;
        let vectors = lanes.div_ceil(V::WIDTH).min(TILE / V::WIDTH);
        self.take(zero, vectors, |file, stages| program.drift.run(isa, file, stages, lanes));
    }
}

impl Attempt<'_> {
    /// Takes the attempt on so many vectors, with some way to run stages of the drift.
    #[inline(always)]
    pub fn take<V: Lanes>(
        &mut self,
        zero: V,
        vectors: usize,
        mut evaluate: impl FnMut(&mut [Row], usize),
    ) {
        let (Program { outputs: [drift, settling], rule, size, .. }, file) =
            (self.program, &mut *self.file);
        let (rule, has_nodes) = (*rule, self.program.has_nodes);
        let State { control, coordinates, counters, integrals } = self.state;
        let mut parts = Parts {
            size: *size,
            has_nodes,
            control,
            coordinates,
            counters,
            integrals,
            drift,
            settling,
        };
        let (normals, uniforms) = self.noise.of_attempt(self.phase);

        if rule == Rule::Sweep {
            for vector in 0..vectors {
                parts.offer(At(zero, vector * V::WIDTH), file, normals, uniforms);
            }
            evaluate(file, 2);
            for vector in 0..vectors {
                parts.follow(At(zero, vector * V::WIDTH), file);
            }
            return;
        }
        for vector in 0..vectors {
            parts.guess(At(zero, vector * V::WIDTH), rule, file, normals);
        }
        if rule == Rule::Heun {
            evaluate(file, 1);
            for vector in 0..vectors {
                parts.heun(At(zero, vector * V::WIDTH), file);
            }
        }
        for stage in 0..if rule == Rule::RungeKutta { 3 } else { 0 } {
            evaluate(file, 1);
            for vector in 0..vectors {
                parts.runge_kutta(At(zero, vector * V::WIDTH), stage, file);
            }
        }
        evaluate(file, 2);
        for vector in 0..vectors {
            parts.settle(At(zero, vector * V::WIDTH), rule, file, uniforms);
        }
    }
}

impl Parts<'_> {
    /// Chooses the step, and gives the tape Euler's guess: for its end, or Runge–Kutta's middle.
    #[inline(always)]
    fn guess<V: Lanes>(&mut self, at: At<V>, rule: Rule, file: &mut [Row], normals: &[Row]) {
        let (StepSize { tolerance, ceiling, longest, variance, error, .. }, control) =
            (&self.size, &mut *self.control);
        let [rate, left, end] =
            [at.get(&control.rate), at.get(&control.left), at.get(&control.end)];
        let (regular, inverse) = (rate.abs().lt(SINGULAR * *ceiling), rate.recip());
        let wanted = inverse * *tolerance;
        let wanted = if *error > 0.0 { wanted.min(at.get(&control.allowed)) } else { wanted };
        // A path that cannot leave a singular start doubles its steps.
        let wanted = wanted.select(regular, (end - left).min(*longest));
        let (step, damping) = match rule {
            Rule::Metropolis => (left, at.0.splat(1.0)),
            _ => (wanted.max(*tolerance / *ceiling).min(left), (inverse * *ceiling).min(1.0)),
        };
        at.set(&mut control.step, step);
        at.set(&mut control.damping, damping.select(regular, 0.0));

        let ahead = if rule == Rule::RungeKutta { step * 0.5 } else { step };
        let (axes, spread) = (self.coordinates.len(), (step * *variance).sqrt());
        let (point, rest) = file.split_at_mut(axes);
        at.set(&mut rest[0], end - (left - ahead));
        let (before, kicks) = rest[1..].split_at_mut(axes);
        let (kicks, normals) = (&mut kicks[..axes], &normals[..axes]);
        for (axis, own) in self.coordinates.iter_mut().enumerate() {
            let slope = (at.get(&own.drift) * damping).select(regular, 0.0);
            let (from, kick) = (at.get(&own.value), spread * at.get(&normals[axis]));
            at.set(&mut own.slope, slope);
            at.set(&mut point[axis], slope.fma(ahead, from + kick));
            at.set(&mut before[axis], from);
            at.set(&mut kicks[axis], kick);
        }
    }

    /// Gives a sweep the point as it is, with its random numbers.
    #[inline(always)]
    fn offer<V: Lanes>(&self, at: At<V>, file: &mut [Row], normals: &[Row], uniforms: &Row) {
        let axes = self.coordinates.len();
        at.set(&mut file[axes + 1], at.get(uniforms));
        for (axis, (own, normal)) in self.coordinates.iter().zip(normals).enumerate() {
            at.set(&mut file[axis], at.get(&own.value));
            at.set(&mut file[2 * axes + 1 + axis], at.get(normal));
        }
    }

    /// Takes the sweep's next point. Its integrands are those of the point that it left.
    #[inline(always)]
    fn follow<V: Lanes>(&mut self, at: At<V>, file: &[Row]) {
        let (control, (controls, sums)) = (&mut *self.control, self.settling.split_at(CONTROLS));
        let (step, (increments, integrands)) =
            (at.get(&control.left), sums.split_at(self.counters.len()));
        let moved = at.0.lt(step);
        at.set(&mut control.left, at.0);
        at.add(&mut control.attempts, moved, at.0.splat(1.0));
        at.add(&mut control.crossings, moved, at.get(&file[controls[1]]));
        for (own, register) in self.coordinates.iter_mut().zip(self.drift) {
            at.update(&mut own.value, moved, at.get(&file[*register]));
        }
        for (counter, register) in self.counters.iter_mut().zip(increments) {
            at.add(counter, moved, at.get(&file[*register]));
        }
        for (own, register) in self.integrals.iter_mut().zip(integrands) {
            at.add(&mut own.sum, moved, at.get(&file[*register]) * step);
        }
    }

    /// Heun's corrector: moves the guess by the mean of both drifts. The move is limited, or a guess
    /// that landed beside a node would throw the path.
    #[inline(always)]
    fn heun<V: Lanes>(&mut self, at: At<V>, file: &mut [Row]) {
        let (step, mut squared) = (at.get(&self.control.step), at.0);
        for (own, register) in self.coordinates.iter_mut().zip(self.drift) {
            let change = at.get(&file[*register]) - at.get(&own.slope);
            at.set(&mut own.slope, change);
            squared = change.fma(change, squared);
        }
        let limit = 4.0 * self.size.reach * self.size.reach;
        let factor = step * 0.5 * shortening(squared * step, limit);
        let finite = squared.lt(f64::INFINITY);
        for (own, point) in self.coordinates.iter().zip(file) {
            at.update(point, finite, at.get(&own.slope).fma(factor, at.get(point)));
        }
    }

    /// Takes in the second, third or fourth velocity, and gives the tape the next point.
    #[inline(always)]
    fn runge_kutta<V: Lanes>(&mut self, at: At<V>, stage: usize, file: &mut [Row]) {
        let (control, axes) = (&*self.control, self.coordinates.len());
        let (step, damping) = (at.get(&control.step), at.get(&control.damping));
        let (mut squared, noise) = (at.0, 2 * axes + 1);
        // A velocity may be one of the tape's inputs, so it waits where the noise would be.
        for (axis, register) in self.drift.iter().enumerate() {
            let velocity = at.get(&file[*register]) * damping;
            at.set(&mut file[noise + axis], velocity);
            squared = velocity.fma(velocity, squared);
        }
        let factor = shortening(squared * step, self.size.reach * self.size.reach);
        let ahead = if stage == 0 { step * 0.5 } else { step };
        for (axis, own) in self.coordinates.iter_mut().enumerate() {
            let velocity = number_or_zero(at.get(&file[noise + axis]) * factor);
            let sum = velocity.fma([2.0, 2.0, 1.0][stage], at.get(&own.slope));
            let mean = if stage == 2 { sum * (1.0 / 6.0) } else { velocity };
            at.set(&mut own.slope, if stage == 2 { velocity } else { sum });
            at.set(&mut file[axis], mean.fma(ahead, at.get(&own.value)));
            at.set(&mut file[noise + axis], at.0);
        }
        at.set(&mut file[axes], at.get(&control.end) - (at.get(&control.left) - ahead));
    }

    /// Chooses the next step from the error of this one, and returns 1 if this one must be taken again.
    ///
    /// With the velocity at the step's end in place of the fourth, the rule is of third order. The
    /// difference of the two is the embedded estimate of the error.
    #[inline(always)]
    fn control_error<V: Lanes>(&mut self, at: At<V>, file: &[Row]) -> V {
        let (StepSize { tolerance, ceiling, error, .. }, control) = (self.size, &mut *self.control);
        let (step, mut squared) = (at.get(&control.step), at.0);
        for (own, register) in self.coordinates.iter().zip(self.drift) {
            let change = at.get(&file[*register]) - at.get(&own.slope);
            squared = change.fma(change, squared);
        }
        let excess = squared.sqrt() * step * (1.0 / (6.0 * error));
        let factor = at.0.splat(SAFETY) / excess.sqrt().sqrt();
        let factor = factor.select(at.0.splat(SHRINK).lt(factor), SHRINK).min(GROW);
        let fastest = at.get(&control.rate) * MOST_SHORTENING;
        let shortest = at.0.splat(tolerance) / fastest.select(fastest.lt(ceiling), ceiling);
        let next = (step * factor).max(shortest);
        at.set(&mut control.allowed, next);
        at.0.select(excess.lt(1.0), at.0.splat(1.0).select(next.lt(step), at.0))
    }

    /// Takes the step, unless it jumped a closed node, left the domain of ψ, or was far too long. No
    /// time passes then, as it does when Metropolis refuses.
    #[inline(always)]
    fn settle<V: Lanes>(&mut self, at: At<V>, rule: Rule, file: &[Row], uniforms: &Row) {
        let inaccurate = if self.size.error > 0.0 { self.control_error(at, file) } else { at.0 };
        let (zero, one, control) = (at.0, at.0.splat(1.0), &mut *self.control);
        let (controls, sums) = self.settling.split_at(CONTROLS);
        let (rate, open) = (at.get(&file[controls[0]]), at.get(&file[controls[2]]));
        let side = zero.splat(-1.0).select(at.get(&file[controls[1]]).lt(0.0), one);
        let (step, left, old_rate) =
            (at.get(&control.step), at.get(&control.left), at.get(&control.rate));

        // These are 0 or 1.
        let trying = one.select(zero.lt(left), zero);
        let judged = trying.select(zero.lt(at.get(&control.damping)), zero);
        let crossed = judged.select(side.differ_in_sign(at.get(&control.side)), zero);
        let crossed = if self.has_nodes { crossed } else { zero };
        let (refused, stalled, overshot) = if rule == Rule::Metropolis {
            (zero.select(at.get(uniforms).lt(exp(rate - old_rate + open)), judged), zero, zero)
        } else {
            let (refusals, noisy) = (at.get(&control.refusals), self.size.variance > 0.0);
            let jumped = zero.select(zero.lt(at.get(&control.open)), crossed);
            let (length, tolerance) = (rate * step, self.size.tolerance);
            let refused = jumped.select(length.lt(FAR_TOO_LONG * tolerance), judged);
            let refused = if noisy { refused } else { inaccurate * judged };
            let refused = refused.select(refusals.lt(MOST_REFUSALS), zero);
            at.set(&mut control.refusals, (refusals + 1.0) * refused);
            let overshot = zero.select(length.lt(TOO_LONG * tolerance), judged * step);
            let overshot = if noisy { overshot } else { overshot * (one - refused) };
            (refused, refused, overshot.select(rate.lt(f64::INFINITY), zero))
        };
        let (taken, moved, passed) = (refused.lt(0.5), refused.lt(trying), stalled.lt(trying));
        let (resolved, step) = (old_rate.lt(self.size.ceiling), step.select(passed, zero));

        at.set(&mut control.step, step);
        at.set(&mut control.left, left - step);
        if self.size.error > 0.0 {
            let allowed = at.get(&control.allowed);
            at.set(&mut control.allowed, allowed.select(step.lt(left), f64::INFINITY));
        }
        at.add(&mut control.attempts, zero.lt(left), one);
        at.add(&mut control.unresolved, zero.lt(left), overshot.select(resolved, step));
        at.set(&mut control.rate, rate.select(taken, old_rate));
        if self.has_nodes {
            at.add(&mut control.crossings, moved, crossed);
            at.update(&mut control.side, taken, side);
            at.update(&mut control.open, taken, open);
        }
        for ((own, point), register) in self.coordinates.iter_mut().zip(file).zip(self.drift) {
            at.update(&mut own.value, moved, at.get(point));
            at.update(&mut own.drift, taken, at.get(&file[*register]));
        }
        let (increments, integrands) = sums.split_at(self.counters.len());
        for (counter, register) in self.counters.iter_mut().zip(increments) {
            at.add(counter, moved, at.get(&file[*register]));
        }
        let (half, usable) = (step * 0.5, zero.splat(f64::INFINITY).select(resolved, zero));
        for (own, register) in self.integrals.iter_mut().zip(integrands) {
            let before = at.get(&own.last);
            let now = at.get(&file[*register]).select(taken, before);
            // The value on or beside a pole says nothing of a step that left it far behind.
            at.add(
                &mut own.sum,
                passed,
                (before.select(before.abs().lt(usable), now) + now) * half,
            );
            at.set(&mut own.last, now);
        }
    }
}
