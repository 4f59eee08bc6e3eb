//! A stepper compiled for every instruction set and width, behind one plain interface.
//!
//! Only these small loops are multiplied, which keeps the build short and the registers free.

use std::ops::Range;

use super::{Observed, Stepper};
use crate::isa::{Isa, Shape, Task};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::math::wrap_angle;
use crate::noise::{Needs, Tile};
use crate::real::{Precision, Real};
use crate::walker::{Bank, Chart};

/// r, θ, φ, the unwrapped φ, b_r, b_θ, b_φ, T_r, T_θ, T_φ, V and E in each lane.
pub type Observations = [[f64; MAX_WIDTH]; 12];

pub trait Compiled: Sync {
    fn chart(&self) -> Chart;
    fn precision(&self) -> Precision;
    fn needs(&self) -> Needs;
    /// Readies the first `lanes` for stepping. With `count`, also counts the last step's crossing,
    /// which only the next step would have noticed.
    fn refresh(&self, isa: Isa, bank: &mut Bank, lanes: usize, count: bool);
    /// Takes steps that the noise covers.
    fn steps(&self, isa: Isa, shape: Shape, bank: &mut Bank, noise: &Tile, steps: Range<u64>);
    fn observe(&self, isa: Isa, bank: &Bank, times: &[f64; MAX_WIDTH], values: &mut Observations);
}

impl<S: Stepper> Compiled for S {
    fn chart(&self) -> Chart {
        S::CHART
    }

    fn precision(&self) -> Precision {
        S::Real::PRECISION
    }

    fn needs(&self) -> Needs {
        Stepper::needs(self)
    }

    fn refresh(&self, isa: Isa, bank: &mut Bank, lanes: usize, count: bool) {
        isa.run_narrow::<S::Real>(Refresh(self, bank, lanes, count));
    }

    fn steps(&self, isa: Isa, shape: Shape, bank: &mut Bank, noise: &Tile, steps: Range<u64>) {
        isa.run::<S::Real>(shape, Steps(self, bank, noise, steps));
    }

    fn observe(&self, isa: Isa, bank: &Bank, times: &[f64; MAX_WIDTH], values: &mut Observations) {
        isa.run_narrow::<S::Real>(Observe(self, bank, times, values));
    }
}

struct Refresh<'a, S>(&'a S, &'a mut Bank, usize, bool);

impl<S: Stepper> Task for Refresh<'_, S> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(stepper, bank, lanes, count) = self;
        for lane in (0..lanes).step_by(V::WIDTH) {
            let mut state = bank.state(zero, lane);
            let crossings = state.sums.crossings;
            stepper.enter(&mut state);
            if !count {
                state.sums.crossings = crossings;
            }
            bank.set_state(state, lane, S::CHANGES);
        }
    }
}

struct Steps<'a, S>(&'a S, &'a mut Bank, &'a Tile, Range<u64>);

impl<S: Stepper> Task for Steps<'_, S> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(stepper, bank, noise, steps) = self;
        let mut state = bank.state(zero, 0);
        for step in steps {
            stepper.step(&mut state, noise, step);
        }
        bank.set_state(state, 0, S::CHANGES);
    }
}

struct Observe<'a, S>(&'a S, &'a Bank, &'a [f64; MAX_WIDTH], &'a mut Observations);

impl<S: Stepper> Task for Observe<'_, S> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(stepper, bank, times, values) = self;
        for lane in (0..MAX_WIDTH).step_by(V::WIDTH) {
            let Observed {
                drift: [b_r, b_theta, b_phi],
                twice_kinetic: [r, theta, phi],
                potential,
            } = stepper.observe(bank.position(zero, lane), zero.load(&times[lane..]));
            let [t_r, t_theta, t_phi] = [r * 0.5, theta * 0.5, phi * 0.5];
            let energy = t_r + t_theta + t_phi + potential;
            let [r, theta, phi] = S::CHART.spherical(bank.position(zero, lane));
            let observed = [
                r,
                theta,
                wrap_angle(phi),
                phi,
                b_r,
                b_theta,
                b_phi,
                t_r,
                t_theta,
                t_phi,
                potential,
                energy,
            ];
            for i in 0..observed.len() {
                observed[i].store(&mut values[i][lane..]);
            }
        }
    }
}
