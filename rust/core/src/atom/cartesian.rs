//! Superpositions: Euler–Maruyama in x, y and z, and Runge–Kutta where there is no noise.

use std::sync::Arc;

use super::columns::{Observe, Observed};
use super::coordinates::{CartesianPoint, SphericalPoint, displace, normals};
use super::step::{State, Step};
use super::tally::{BLOCKED_SUMS, CappedTally, Totals, count_crossing};
use super::terms::{NEVER_ZERO, R_FLOOR};
use crate::lanes::{Lanes, Single};
use crate::noise::{Needs, Tile};
use crate::state::{Complex, Frame, Superposition, Time};
use crate::stepper::{Observer, Settings, Stepper};

/// The paper's step for a superposition.
pub struct Cartesian {
    superposition: Arc<Superposition>,
    settings: Settings,
    noise_scale: f64,
}

struct Local<V> {
    frame: Frame<V>,
    observed: Observed<V>,
    fastest: V,
    /// ψ, if it is real.
    nodal: V,
}

impl Cartesian {
    pub fn boxed(superposition: &Arc<Superposition>, settings: &Settings) -> Box<dyn Stepper> {
        let noise_scale = (settings.diffusion * settings.dt).sqrt();
        Box::new(Self {
            superposition: Arc::clone(superposition),
            settings: *settings,
            noise_scale,
        })
    }

    /// The drift and the energies at a point. The osmotic and current velocities are capped along r,
    /// θ and φ, as the paper caps its drift.
    #[inline(always)]
    fn local<V: Lanes>(&self, xyz: [V; 3], time: impl Time<V>) -> Local<V> {
        let frame = Frame::at(xyz);
        let value = self.superposition.evaluate(&frame, time);
        let psi = value.psi;
        let inverse = psi.re.fma(psi.re, psi.im.fma(psi.im, NEVER_ZERO)).recip();
        let conjugate = Complex { re: psi.re * inverse, im: psi.im * inverse };
        let (zero, charge) = (inverse.splat(0.0), self.superposition.charge);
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

    /// The mean velocity over a step by the classical Runge–Kutta method (RK4). Euler's method
    /// would spiral out of every closed orbit, and without noise no osmotic drift pulls the path back.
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

impl Step for Cartesian {
    type Real = f64;
    type Position<V: Lanes> = CartesianPoint<V>;
    type Tally<V: Lanes> = CappedTally<V>;
    /// The sign of ψ at the last step, if ψ is real.
    type Cache<V: Lanes> = V;
    const IN_BLOCKS: &[&str] = &BLOCKED_SUMS;

    fn needs(&self) -> Needs {
        Needs { normals: if self.noise_scale == 0.0 { 0 } else { 3 }, uniform: false }
    }

    fn markov_len(&self) -> Option<usize> {
        self.superposition.is_stationary().then_some(3)
    }

    fn start(point: [f64; 3]) -> (CartesianPoint<Single>, CappedTally<Single>) {
        let position = CartesianPoint::at(point);
        (position, CappedTally::starting_at(Self::spherical(position).phi))
    }

    #[inline(always)]
    fn prepare<V: Lanes>(&self, State { position, tally, cache }: &mut State<Self, V>) {
        if self.superposition.is_real {
            count_crossing(self.local(position.xyz, 0.0).nodal, cache, &mut tally.counts.crossings);
        }
    }

    #[inline(always)]
    fn step<V: Lanes>(&self, state: &mut State<Self, V>, noise: &Tile, step: u64) {
        let State { position, tally: CappedTally { sums, counts }, cache } = state;
        let (xyz, time) = (position.xyz, step as f64 * self.settings.dt);
        let Local { frame, observed, fastest, nodal } = self.local(xyz, time);
        if self.superposition.is_real {
            count_crossing(nodal, cache, &mut counts.crossings);
        }
        for (sum, value) in sums.twice_kinetic.iter_mut().zip(observed.twice_kinetic) {
            *sum = *sum + value;
        }
        sums.potential = sums.potential + observed.potential;
        sums.r = sums.r + frame.r;
        sums.b_phi = sums.b_phi + observed.drift[2];
        counts.capped = counts.capped.count(fastest.splat(self.settings.v_max).lt(fastest));

        let drift = frame.to_cartesian(observed.drift);
        let moved = if self.noise_scale == 0.0 {
            displace(xyz, self.runge_kutta(xyz, drift, time), self.settings.dt)
        } else {
            displace(
                displace(xyz, normals(fastest, noise, step), self.noise_scale),
                drift,
                self.settings.dt,
            )
        };
        position.move_to(moved, &mut sums.swept);
    }

    fn totals(position: CartesianPoint<Single>, tally: CappedTally<Single>) -> Totals {
        tally.totals(Self::spherical(position).phi)
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }
}

impl Observe for Cartesian {
    #[inline(always)]
    fn spherical<V: Lanes>(position: CartesianPoint<V>) -> SphericalPoint<V> {
        position.unrotated().spherical()
    }

    #[inline(always)]
    fn unwound<V: Lanes>(position: CartesianPoint<V>) -> SphericalPoint<V> {
        position.unrotated().unwound()
    }

    #[inline(always)]
    fn xyz<V: Lanes>(position: CartesianPoint<V>) -> [V; 3] {
        position.xyz
    }

    #[inline(always)]
    fn observe<V: Lanes>(&self, position: CartesianPoint<V>, time: V) -> Observed<V> {
        self.local(position.xyz, time).observed
    }
}
