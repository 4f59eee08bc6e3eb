//! The paper's method: Euler–Maruyama in r, θ and φ, with each drift term capped on its own.

use std::f64::consts::PI;

use super::{
    ANY, Compiled, Observed, R_FLOOR, SIN_FLOOR, Settings, Stepper, coulomb_nodes, known,
    note_side, smooth,
};
use crate::lanes::Lanes;
use crate::math::{reduce_angle, sin_cos};
use crate::noise::{Block, Needs};
use crate::state::Orbital;
use crate::walker::{Chart, Position, Slots, State, slots, slots_of_scan};

/// The coordinates that move. r does not depend on the angles, nor θ on φ, so those that do move
/// follow the same path, bit for bit, as in a full run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Depth {
    /// r alone. Of the averages only T_r is kept.
    Radial = 1,
    /// r and θ. Of the averages only T_θ is kept.
    Polar = 2,
    Full = 3,
}

/// The stepper for an orbital.
pub fn spherical<'a>(
    orbital: &'a Orbital,
    depth: Depth,
    settings: &Settings,
) -> Box<dyn Compiled + 'a> {
    match (depth, coulomb_nodes(orbital), orbital.polar.len()) {
        (Depth::Radial, 1, _) => Spherical::<1, 1, ANY>::boxed(orbital, settings),
        (Depth::Radial, ..) => Spherical::<1, ANY, ANY>::boxed(orbital, settings),
        (Depth::Polar, 0, 1) => Spherical::<2, 0, 1>::boxed(orbital, settings),
        (Depth::Polar, ..) => Spherical::<2, ANY, ANY>::boxed(orbital, settings),
        (Depth::Full, 0, 0) => Spherical::<3, 0, 0>::boxed(orbital, settings),
        (Depth::Full, 1, 0) => Spherical::<3, 1, 0>::boxed(orbital, settings),
        (Depth::Full, 0, 1) => Spherical::<3, 0, 1>::boxed(orbital, settings),
        (Depth::Full, ..) => Spherical::<3, ANY, ANY>::boxed(orbital, settings),
    }
}

/// The stepper for the first `DEPTH` coordinates, with `RADIAL` and `POLAR` nodes.
struct Spherical<'a, const DEPTH: usize, const RADIAL: usize, const POLAR: usize> {
    orbital: &'a Orbital,
    l: f64,
    /// |m| and its sign.
    order: f64,
    sense: f64,
    r_floor: f64,
    v_max: f64,
    dt: f64,
    diffusion: f64,
    /// ν·dt, which multiplies the osmotic drift.
    osmotic_dt: f64,
    kick: f64,
    radial_kick: f64,
}

/// The terms of the step that depend on r alone. Drifts are not yet capped.
struct RadialTerms<V> {
    q: V,
    inverse_q: V,
    b: V,
    potential: V,
    nodal: V,
}

struct PolarTerms<V> {
    s: V,
    inverse_rho: V,
    /// cos θ / (2 q s), which the curved coordinates add to the drift.
    geometric: V,
    b: V,
    nodal: V,
}

impl<'a, const DEPTH: usize, const RADIAL: usize, const POLAR: usize>
    Spherical<'a, DEPTH, RADIAL, POLAR>
{
    fn boxed(orbital: &'a Orbital, settings: &Settings) -> Box<dyn Compiled + 'a> {
        let Settings { dt, v_max, diffusion, radial_noise } = *settings;
        let kick = (diffusion * dt).sqrt();
        Box::new(Self {
            orbital,
            l: orbital.l.into(),
            order: orbital.m.abs().into(),
            sense: orbital.m.signum().into(),
            r_floor: R_FLOOR * orbital.length,
            v_max,
            dt,
            diffusion,
            osmotic_dt: diffusion * dt,
            kick,
            radial_kick: if radial_noise { kick } else { 0.0 },
        })
    }

    #[inline(always)]
    fn radial<V: Lanes>(&self, r: V) -> RadialTerms<V> {
        let (q, nodes) = (r.max(self.r_floor), &self.orbital.radial);
        let count = known::<RADIAL>(nodes.len());
        if count == 0 {
            let inverse_q = q.recip();
            let [_, slope, potential] = smooth::<V, RADIAL>(self.orbital, q, inverse_q);
            return RadialTerms {
                q,
                inverse_q,
                b: inverse_q.fma(self.l, slope),
                potential,
                nodal: q,
            };
        }
        // One division gives both 1/q and D′/D.
        let [nodal, nodal_slope, _] = nodes.evaluate_known(q, count);
        let inverse = (q * nodal).recip();
        let inverse_q = inverse * nodal;
        let [_, slope, potential] = smooth::<V, RADIAL>(self.orbital, q, inverse_q);
        let b = nodal_slope.fma(q, nodal * self.l).fma(inverse, slope);
        RadialTerms { q, inverse_q, b, potential, nodal }
    }

    #[inline(always)]
    fn polar<V: Lanes>(&self, theta: V, inverse_q: V) -> PolarTerms<V> {
        let (sin, cos) = sin_cos(theta);
        let (s, nodes) = (sin.max(SIN_FLOOR), &self.orbital.polar);
        // All but the one division is worked out while that is under way.
        let cos_over_q = cos * inverse_q;
        let count = known::<POLAR>(nodes.len());
        if count == 0 {
            let inverse = s.recip();
            let (geometric, b) = (cos_over_q * 0.5 * inverse, cos_over_q * self.order * inverse);
            return PolarTerms { s, inverse_rho: inverse_q * inverse, geometric, b, nodal: s };
        }
        let [nodal, nodal_slope, _] = nodes.evaluate_known(cos, count);
        let inverse = (s * nodal).recip();
        let cot = cos_over_q * nodal;
        let b = (cot * self.order - s * s * (nodal_slope * inverse_q)) * inverse;
        PolarTerms {
            s,
            inverse_rho: inverse_q * nodal * inverse,
            geometric: cot * 0.5 * inverse,
            b,
            nodal,
        }
    }

    /// Counts a crossing of the nodes in the coordinates that move.
    #[inline(always)]
    fn note_side<V: Lanes>(state: &mut State<V>, radial: V, polar: V) {
        match (RADIAL != 0, DEPTH >= 2 && POLAR != 0) {
            (true, true) => note_side(state, radial * polar),
            (true, false) => note_side(state, radial),
            (false, true) => note_side(state, polar),
            (false, false) => {}
        }
    }
}

impl<const DEPTH: usize, const RADIAL: usize, const POLAR: usize> Stepper
    for Spherical<'_, DEPTH, RADIAL, POLAR>
{
    const CHART: Chart = Chart::Spherical;
    const CHANGES: Slots = if DEPTH == 3 { slots(3, 1) } else { slots_of_scan(DEPTH) };

    fn needs(&self) -> Needs {
        Needs { normals: if self.diffusion == 0.0 { 0 } else { DEPTH }, uniform: false }
    }

    #[inline(always)]
    fn enter<V: Lanes>(&self, state: &mut State<V>) {
        let radial = self.radial(state.position[0]);
        let polar = self.polar(state.position[1], radial.inverse_q);
        Self::note_side(state, radial.nodal, polar.nodal);
    }

    #[inline(always)]
    fn step<V: Lanes>(&self, state: &mut State<V>, noise: Block, step: u64) {
        let State { position, sums, .. } = state;
        let ([r, theta, phi, ..], v_max) = (*position, self.v_max);

        let RadialTerms { q, inverse_q, b, potential, nodal } = self.radial(r);
        let b_r = b.cap(v_max);
        let kicked = noise.normal(r, 0, step).fma(self.radial_kick, r);
        position[0] = (inverse_q.min(v_max) + b_r).fma(self.osmotic_dt, kicked).abs();
        sums.twice_kinetic[0] = b_r.fma(b_r, sums.twice_kinetic[0]);
        let (mut fastest, mut polar_nodal) = (b.abs(), nodal);

        if DEPTH >= 2 {
            let PolarTerms { s, inverse_rho, geometric, b, nodal } = self.polar(theta, inverse_q);
            let b_theta = b.cap(v_max);
            let kicked = (noise.normal(r, 1, step) * self.kick).fma(inverse_q, theta);
            position[1] = (geometric.cap(v_max) + b_theta).fma(inverse_q * self.osmotic_dt, kicked);
            if position[1].may_leave(PI) {
                position[1] = reduce_angle(position[1]).abs().min(PI);
            }
            sums.twice_kinetic[1] = b_theta.fma(b_theta, sums.twice_kinetic[1]);
            (fastest, polar_nodal) = (fastest.max(b.abs()), nodal);

            if DEPTH == 3 {
                let speed = inverse_rho * self.order;
                let b_phi = speed.min(v_max) * self.sense;
                let arc = b_phi.fma(self.dt, noise.normal(r, 2, step) * self.kick);
                position[2] = arc.fma(inverse_rho, phi);
                sums.twice_kinetic[2] = b_phi.fma(b_phi, sums.twice_kinetic[2]);
                sums.b_phi = sums.b_phi + b_phi;
                sums.swept = (q * s).fma(arc, sums.swept);
                sums.potential = sums.potential + potential;
                sums.r = sums.r + r;
                fastest = fastest.max(speed);
            }
        }

        sums.capped = sums.capped.count(r.splat(v_max).lt(fastest));
        Self::note_side(state, nodal, polar_nodal);
    }

    #[inline(always)]
    fn observe<V: Lanes>(&self, [r, theta, ..]: Position<V>, _: V) -> Observed<V> {
        let radial = self.radial(r);
        let polar = self.polar(theta, radial.inverse_q);
        let (u_r, u_theta) = (radial.b.cap(self.v_max), polar.b.cap(self.v_max));
        let v_phi = (polar.inverse_rho * self.order).min(self.v_max) * self.sense;
        Observed {
            drift: [u_r * self.diffusion, u_theta * self.diffusion, v_phi],
            twice_kinetic: [u_r * u_r, u_theta * u_theta, v_phi * v_phi],
            potential: radial.potential,
        }
    }
}
