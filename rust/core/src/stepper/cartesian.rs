//! Superpositions: Euler–Maruyama in x, y and z, and Runge–Kutta where there is no noise.

use super::{Observed, R_FLOOR, Settings, Stepper, note_side, sweep};
use crate::lanes::Lanes;
use crate::noise::{Needs, Tile};
use crate::state::{Clock, Frame, Mixture};
use crate::walker::{Chart, Position, Slots, State, slots};

/// Added to |ψ|², so that exactly on a node the velocities are finite.
pub const NEVER_ZERO: f64 = 1e-290;

pub struct Cartesian<'a> {
    mixture: &'a Mixture,
    settings: Settings,
    kick: f64,
}

struct Local<V> {
    frame: Frame<V>,
    observed: Observed<V>,
    fastest: V,
    /// ψ, if it is real.
    nodal: V,
}

impl<'a> Cartesian<'a> {
    pub fn new(mixture: &'a Mixture, settings: &Settings) -> Self {
        Self { mixture, settings: *settings, kick: (settings.diffusion * settings.dt).sqrt() }
    }

    /// The osmotic and current velocities are capped along r, θ and φ, as the paper caps its drift.
    #[inline(always)]
    fn local<V: Lanes>(&self, xyz: [V; 3], time: impl Clock<V>) -> Local<V> {
        let frame = Frame::at(xyz);
        let value = self.mixture.evaluate(&frame, time);
        let psi = value.psi;
        let inverse = psi.re.fma(psi.re, psi.im.fma(psi.im, NEVER_ZERO)).recip();
        let conjugate = crate::state::Complex { re: psi.re * inverse, im: psi.im * inverse };
        let (zero, charge) = (inverse.splat(0.0), self.mixture.charge);
        let potential = frame.inverse_r.min(charge / R_FLOOR) * -charge;
        let mut observed = Observed { drift: [zero; 3], twice_kinetic: [zero; 3], potential };
        let mut fastest = zero;
        for axis in 0..3 {
            let ratio = value.gradient[axis].times_conjugate(conjugate);
            fastest = fastest.max(ratio.re.abs().max(ratio.im.abs()));
            let (u, v) = (ratio.re.cap(self.settings.v_max), ratio.im.cap(self.settings.v_max));
            observed.drift[axis] = u.fma(self.settings.diffusion, v);
            observed.twice_kinetic[axis] = u.fma(u, v * v);
        }
        Local { frame, observed, fastest, nodal: psi.re }
    }

    /// The mean velocity over a step by the classical fourth-order rule. Euler's method would
    /// spiral out of every closed orbit, and without noise no osmotic drift pulls the path back.
    #[inline(always)]
    fn runge_kutta<V: Lanes>(&self, xyz: [V; 3], first: [V; 3], time: f64) -> [V; 3] {
        let (mut velocity, mut sum) = (first, first);
        for (fraction, weight) in [(0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            let ahead = fraction * self.settings.dt;
            let local = self.local(displace(xyz, velocity, ahead), time + ahead);
            velocity = local.frame.to_cartesian(local.observed.drift);
            sum = displace(sum, velocity, weight);
        }
        [sum[0] / 6.0, sum[1] / 6.0, sum[2] / 6.0]
    }
}

#[inline(always)]
pub fn displace<V: Lanes>(from: [V; 3], by: [V; 3], factor: f64) -> [V; 3] {
    [by[0].fma(factor, from[0]), by[1].fma(factor, from[1]), by[2].fma(factor, from[2])]
}

#[inline(always)]
pub fn normals<V: Lanes>(like: V, noise: &Tile, step: u64) -> [V; 3] {
    [noise.normal(like, 0, step), noise.normal(like, 1, step), noise.normal(like, 2, step)]
}

impl Stepper for Cartesian<'_> {
    type Real = f64;
    const CHART: Chart = Chart::Cartesian;
    const CHANGES: Slots = slots(5, 1);

    fn needs(&self) -> Needs {
        Needs { normals: if self.kick == 0.0 { 0 } else { 3 }, uniform: false }
    }

    #[inline(always)]
    fn enter<V: Lanes>(&self, state: &mut State<V>) {
        if self.mixture.is_real {
            let [x, y, z, ..] = state.position;
            note_side(state, self.local([x, y, z], 0.0).nodal);
        }
    }

    #[inline(always)]
    fn step<V: Lanes>(&self, state: &mut State<V>, noise: &Tile, step: u64) {
        let [x, y, z, turned, turns] = state.position;
        let (xyz, time) = ([x, y, z], step as f64 * self.settings.dt);
        let Local { frame, observed, fastest, nodal } = self.local(xyz, time);
        if self.mixture.is_real {
            note_side(state, nodal);
        }
        let sums = &mut state.sums;
        for (sum, value) in sums.twice_kinetic.iter_mut().zip(observed.twice_kinetic) {
            *sum = *sum + value;
        }
        sums.potential = sums.potential + observed.potential;
        sums.r = sums.r + frame.r;
        sums.b_phi = sums.b_phi + observed.drift[2];
        sums.capped = sums.capped.count(fastest.splat(self.settings.v_max).lt(fastest));

        let drift = frame.to_cartesian(observed.drift);
        let moved = if self.kick == 0.0 {
            displace(xyz, self.runge_kutta(xyz, drift, time), self.settings.dt)
        } else {
            displace(
                displace(xyz, normals(fastest, noise, step), self.kick),
                drift,
                self.settings.dt,
            )
        };
        let turns = sweep(xyz, moved, turns, &mut sums.swept);
        state.position = [moved[0], moved[1], moved[2], turned, turns];
    }

    #[inline(always)]
    fn observe<V: Lanes>(&self, [x, y, z, ..]: Position<V>, time: V) -> Observed<V> {
        self.local([x, y, z], time).observed
    }
}
