//! The paper's step for one orbital: Euler–Maruyama in r, θ and φ.

use std::f64::consts::PI;
use std::sync::Arc;

use super::columns::{Observe, Observed};
use super::coordinates::SphericalPoint;
use super::step::{State, Step};
use super::tally::{CappedTally, Counts, Totals, blocked_sums_and, count_crossing};
use super::terms::{R_FLOOR, SIN_FLOOR, known, smooth};
use crate::lanes::{Lanes, Single};
use crate::math::{reduce_angle, sin_cos};
use crate::noise::{Needs, Tile};
use crate::state::Orbital;
use crate::stepper::{Observer, Settings, Stepper};

/// The step for so many radial and polar nodes. A `RADIAL` of 1 means 2s, and a `POLAR` of 1 2p0.
pub struct Spherical<const RADIAL: usize, const POLAR: usize> {
    orbital: Arc<Orbital>,
    l: f64,
    /// The innermost radial node, if any.
    node: f64,
    /// |m| and its sign.
    order: f64,
    sense: f64,
    r_floor: f64,
    v_max: f64,
    dt: f64,
    diffusion: f64,
    /// ν·dt, which multiplies the osmotic drift.
    osmotic_dt: f64,
    noise_scale: f64,
    radial_noise_scale: f64,
}

/// The terms of the step that depend on r alone. Drifts are not yet capped.
pub struct RadialTerms<V> {
    q: V,
    pub inverse_q: V,
    pub b: V,
    potential: V,
    pub nodal: V,
}

/// The terms of the step that depend on θ. Drifts are not yet capped.
pub struct PolarTerms<V> {
    s: V,
    inverse_rho: V,
    /// cos θ / (q s). The curved coordinates add half of it to the drift.
    cot: V,
    pub b: V,
    pub nodal: V,
}

/// Marks a branch as rare, so that the registers go to the other.
#[cold]
#[inline(always)]
fn cold_path() {}

impl<const RADIAL: usize, const POLAR: usize> Spherical<RADIAL, POLAR> {
    pub fn boxed(orbital: &Arc<Orbital>, settings: &Settings) -> Box<dyn Stepper> {
        Box::new(Self::new(orbital, settings))
    }

    pub fn new(orbital: &Arc<Orbital>, settings: &Settings) -> Self {
        let Settings { dt, v_max, diffusion, radial_noise } = *settings;
        let noise_scale = (diffusion * dt).sqrt();
        Self {
            orbital: Arc::clone(orbital),
            l: orbital.l.into(),
            node: orbital.radial_nodes().first().copied().unwrap_or_default(),
            order: orbital.m.abs().into(),
            sense: orbital.m.signum().into(),
            r_floor: R_FLOOR * orbital.length,
            v_max,
            dt,
            diffusion,
            osmotic_dt: diffusion * dt,
            noise_scale,
            radial_noise_scale: if radial_noise { noise_scale } else { 0.0 },
        }
    }

    /// The noise that moves the first `coordinates`.
    pub fn noise_in(&self, coordinates: usize) -> Needs {
        Needs { normals: if self.diffusion == 0.0 { 0 } else { coordinates }, uniform: false }
    }

    #[inline(always)]
    pub fn radial<V: Lanes>(&self, r: V) -> RadialTerms<V> {
        let (q, nodes) = (r.max(self.r_floor), &self.orbital.radial);
        let count = known::<RADIAL>(nodes.len());
        // `nodal_b` is D′/D. Exactly on a node it is huge or infinite, and the cap then holds it.
        let (inverse_q, nodal, nodal_b) = match count {
            0 => (q.recip(), q, q),
            1 => (q.recip(), q - self.node, (q - self.node).recip()),
            _ => {
                let [nodal, nodal_slope, _] = nodes.evaluate_known(q, count);
                let inverse = (q * nodal).recip();
                (inverse * nodal, nodal, nodal_slope * q * inverse)
            }
        };
        let [_, slope, potential] = smooth::<V, RADIAL>(&self.orbital, q, inverse_q);
        let smooth_b = if RADIAL == 1 { slope } else { inverse_q.fma(self.l, slope) };
        let b = if count == 0 { smooth_b } else { smooth_b + nodal_b };
        RadialTerms { q, inverse_q, b, potential, nodal }
    }

    #[inline(always)]
    pub fn polar<V: Lanes>(&self, theta: V, inverse_q: V) -> PolarTerms<V> {
        let (sin, cos) = sin_cos(theta);
        let (s, nodes) = (sin.max(SIN_FLOOR), &self.orbital.polar);
        let count = known::<POLAR>(nodes.len());
        // A second division is quicker than the products that would spare it.
        let inverse_rho = inverse_q / s;
        let (cot, smooth_b) = (cos * inverse_rho, cos * self.order * inverse_rho);
        let (nodal, b) = match count {
            0 => (s, smooth_b),
            // A lone node lies on the equator.
            1 => {
                let nodal_b = s * (inverse_q * -1.0) / cos;
                (cos, if POLAR == 1 { nodal_b } else { smooth_b + nodal_b })
            }
            _ => {
                let [nodal, nodal_slope, _] = nodes.evaluate_known(cos, count);
                (nodal, smooth_b - s * inverse_q * nodal_slope / nodal)
            }
        };
        PolarTerms { s, inverse_rho, cot, b, nodal }
    }

    /// Moves r, and returns the terms and the capped drift where it was.
    #[inline(always)]
    pub fn move_r<V: Lanes>(&self, r: &mut V, noise: &Tile, step: u64) -> (RadialTerms<V>, V) {
        // Drift joins the noise before the position: alone, it would be rounded the same way each time.
        let terms = self.radial(*r);
        let b_r = terms.b.cap(self.v_max);
        let increment = noise.normal(*r, 0, step) * self.radial_noise_scale;
        *r = (*r + (terms.inverse_q.min(self.v_max) + b_r).fma(self.osmotic_dt, increment)).abs();
        (terms, b_r)
    }

    /// Moves θ, and returns the terms and the capped drift where it was.
    #[inline(always)]
    pub fn move_theta<V: Lanes>(
        &self,
        theta: &mut V,
        inverse_q: V,
        noise: &Tile,
        step: u64,
    ) -> (PolarTerms<V>, V) {
        let terms = self.polar(*theta, inverse_q);
        let b_theta = terms.b.cap(self.v_max);
        let increment = noise.normal(*theta, 1, step) * self.noise_scale;
        let arc = terms.cot.cap(2.0 * self.v_max).fma(0.5, b_theta).fma(self.osmotic_dt, increment);
        *theta = arc.fma(inverse_q, *theta);
        if theta.may_leave(PI) {
            cold_path();
            *theta = reduce_angle(*theta).abs().min(PI);
        }
        (terms, b_theta)
    }

    /// Counts the step if its fastest drift was capped.
    #[inline(always)]
    pub fn count_capped<V: Lanes>(&self, fastest: V, counts: &mut Counts<V>) {
        counts.capped = counts.capped.count(fastest.splat(self.v_max).lt_unsigned(fastest));
    }

    /// Counts a crossing of the nodes in r, and in θ if that moves.
    #[inline(always)]
    pub fn count_crossing<V: Lanes>(
        &self,
        radial: V,
        polar: Option<V>,
        side: &mut V,
        counts: &mut Counts<V>,
    ) {
        let nodal = match polar {
            Some(polar) if POLAR != 0 && RADIAL != 0 => radial * polar,
            Some(polar) if POLAR != 0 => polar,
            _ if RADIAL != 0 => radial,
            _ => return,
        };
        count_crossing(nodal, side, &mut counts.crossings);
    }
}

impl<const RADIAL: usize, const POLAR: usize> Step for Spherical<RADIAL, POLAR> {
    type Real = f64;
    type Position<V: Lanes> = SphericalPoint<V>;
    type Tally<V: Lanes> = CappedTally<V>;
    /// The sign of ψ's real factor at the last step.
    type Cache<V: Lanes> = V;
    const IN_BLOCKS: &[&str] = &blocked_sums_and("phi");

    fn needs(&self) -> Needs {
        self.noise_in(3)
    }

    fn markov_len(&self) -> Option<usize> {
        Some(2)
    }

    fn start(point: [f64; 3]) -> (SphericalPoint<Single>, CappedTally<Single>) {
        let [r, theta, phi] = point.map(Single);
        (SphericalPoint { r, theta, phi }, CappedTally::starting_at(phi))
    }

    #[inline(always)]
    fn prepare<V: Lanes>(&self, State { position, tally, cache }: &mut State<Self, V>) {
        let radial = self.radial(position.r);
        let polar = self.polar(position.theta, radial.inverse_q);
        self.count_crossing(radial.nodal, Some(polar.nodal), cache, &mut tally.counts);
    }

    #[inline(always)]
    fn step<V: Lanes>(&self, state: &mut State<Self, V>, noise: &Tile, step: u64) {
        let State { position, tally: CappedTally { sums, counts }, cache } = state;
        let r = position.r;
        let (radial, b_r) = self.move_r(&mut position.r, noise, step);
        sums.twice_kinetic[0] = b_r.fma(b_r, sums.twice_kinetic[0]);
        let fastest = radial.b.abs();

        let (polar, b_theta) = self.move_theta(&mut position.theta, radial.inverse_q, noise, step);
        sums.twice_kinetic[1] = b_theta.fma(b_theta, sums.twice_kinetic[1]);
        let fastest = fastest.max(polar.b.abs());

        let speed = polar.inverse_rho * self.order;
        let b_phi = speed.min(self.v_max) * self.sense;
        let arc = b_phi.fma(self.dt, noise.normal(r, 2, step) * self.noise_scale);
        position.phi = arc.fma(polar.inverse_rho, position.phi);
        sums.twice_kinetic[2] = b_phi.fma(b_phi, sums.twice_kinetic[2]);
        sums.b_phi = sums.b_phi + b_phi;
        sums.swept = (radial.q * polar.s).fma(arc, sums.swept);
        sums.potential = sums.potential + radial.potential;
        sums.r = sums.r + r;

        self.count_capped(fastest.max(speed), counts);
        self.count_crossing(radial.nodal, Some(polar.nodal), cache, counts);
    }

    fn totals(position: SphericalPoint<Single>, tally: CappedTally<Single>) -> Totals {
        tally.totals(position.phi)
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }
}

impl<const RADIAL: usize, const POLAR: usize> Observe for Spherical<RADIAL, POLAR> {
    #[inline(always)]
    fn spherical<V: Lanes>(position: SphericalPoint<V>) -> SphericalPoint<V> {
        position
    }

    #[inline(always)]
    fn unwound<V: Lanes>(position: SphericalPoint<V>) -> SphericalPoint<V> {
        position
    }

    #[inline(always)]
    fn xyz<V: Lanes>(position: SphericalPoint<V>) -> [V; 3] {
        position.xyz()
    }

    #[inline(always)]
    fn observe<V: Lanes>(&self, position: SphericalPoint<V>, _: V) -> Observed<V> {
        let radial = self.radial(position.r);
        let polar = self.polar(position.theta, radial.inverse_q);
        let (u_r, u_theta) = (radial.b.cap(self.v_max), polar.b.cap(self.v_max));
        let v_phi = (polar.inverse_rho * self.order).min(self.v_max) * self.sense;
        Observed {
            drift: [u_r * self.diffusion, u_theta * self.diffusion, v_phi],
            twice_kinetic: [u_r * u_r, u_theta * u_theta, v_phi * v_phi],
            potential: radial.potential,
        }
    }
}
