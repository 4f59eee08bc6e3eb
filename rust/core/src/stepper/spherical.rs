//! The paper's method: Euler–Maruyama in r, θ and φ, with each drift term capped on its own.

use std::f64::consts::PI;
use std::marker::PhantomData;

use super::{
    ANY, Compiled, Observed, R_FLOOR, SIN_FLOOR, Settings, Stepper, coulomb_nodes, known,
    note_side, smooth,
};
use crate::lanes::Lanes;
use crate::math::{reduce_angle, sin_cos};
use crate::noise::{Needs, Tile};
use crate::real::{Precision, Real};
use crate::state::Orbital;
use crate::walker::{Chart, Position, RECENT, Slots, State, slots, slots_of_scan};

/// The coordinates that move. r does not depend on the angles, nor θ on φ, so those that do move
/// follow the same path as in a full run: bit for bit, or to rounding where [`precision`] is `f32`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Depth {
    /// r alone. Of the averages only T_r is kept.
    Radial = 1,
    /// r and θ. Of the averages only T_θ is kept.
    Polar = 2,
    Full = 3,
}

/// The counts of radial and polar nodes that an orbital's step is compiled for. One radial node
/// stands for 2s alone and one polar node for 2p0 alone, so that their zero terms can be left out.
fn compiled_nodes(orbital: &Orbital) -> (usize, usize) {
    match (coulomb_nodes(orbital), orbital.polar.len(), orbital.l) {
        (radial @ 0, polar @ 0, _) | (radial @ 1, polar @ 0, 0) | (radial @ 0, polar @ 1, 1) => {
            (radial, polar)
        }
        _ => (ANY, ANY),
    }
}

/// `f32` for the paper's two scans, which it makes twice as fast, and else `f64`.
///
/// Within these ranges, rounding adds less than 1e-6 to a step's variance, the capped zone around a
/// node is thousands of roundings wide, and nothing can overflow.
pub fn precision(orbital: &Orbital, depth: Depth, variants: &[Settings]) -> Precision {
    let length = orbital.length;
    let ordinary = |settings: &Settings| {
        (1e-5..=1e-2).contains(&(settings.dt / (length * length)))
            && (0.1..=1e3).contains(&(settings.v_max * length))
            && (1e-3..=1e3).contains(&length)
            && settings.diffusion == 1.0
            && settings.radial_noise
    };
    match (depth, compiled_nodes(orbital)) {
        (Depth::Radial, (1, 0)) | (Depth::Polar, (0, 1)) if variants.iter().all(ordinary) => {
            Precision::F32
        }
        _ => Precision::F64,
    }
}

/// The stepper for an orbital, in the [`precision`] found for it.
pub fn spherical<'a>(
    orbital: &'a Orbital,
    depth: Depth,
    precision: Precision,
    settings: &Settings,
) -> Box<dyn Compiled + 'a> {
    let boxed = match (depth, precision, compiled_nodes(orbital)) {
        (Depth::Radial, Precision::F32, (1, 0)) => Spherical::<f32, 1, 1, 0>::boxed,
        (Depth::Polar, Precision::F32, (0, 1)) => Spherical::<f32, 2, 0, 1>::boxed,
        (Depth::Radial, ..) => Spherical::<f64, 1, ANY, ANY>::boxed,
        (Depth::Polar, ..) => Spherical::<f64, 2, ANY, ANY>::boxed,
        (Depth::Full, _, (0, 0)) => Spherical::<f64, 3, 0, 0>::boxed,
        (Depth::Full, _, (1, 0)) => Spherical::<f64, 3, 1, 0>::boxed,
        (Depth::Full, _, (0, 1)) => Spherical::<f64, 3, 0, 1>::boxed,
        (Depth::Full, ..) => Spherical::<f64, 3, ANY, ANY>::boxed,
    };
    boxed(orbital, settings)
}

/// The stepper for the first `DEPTH` coordinates, with `RADIAL` and `POLAR` [`compiled_nodes`].
struct Spherical<'a, F, const DEPTH: usize, const RADIAL: usize, const POLAR: usize> {
    real: PhantomData<F>,
    orbital: &'a Orbital,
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
    /// cos θ / (q s). The curved coordinates add half of it to the drift.
    cot: V,
    b: V,
    nodal: V,
}

impl<'a, F: Real, const DEPTH: usize, const RADIAL: usize, const POLAR: usize>
    Spherical<'a, F, DEPTH, RADIAL, POLAR>
{
    fn boxed(orbital: &'a Orbital, settings: &Settings) -> Box<dyn Compiled + 'a> {
        let Settings { dt, v_max, diffusion, radial_noise } = *settings;
        let kick = (diffusion * dt).sqrt();
        Box::new(Self {
            real: PhantomData,
            orbital,
            l: orbital.l.into(),
            node: orbital.radial_nodes().first().copied().unwrap_or_default(),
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
        let [_, slope, potential] = smooth::<V, RADIAL>(self.orbital, q, inverse_q);
        let smooth_b = if RADIAL == 1 { slope } else { inverse_q.fma(self.l, slope) };
        let b = if count == 0 { smooth_b } else { smooth_b + nodal_b };
        RadialTerms { q, inverse_q, b, potential, nodal }
    }

    #[inline(always)]
    fn polar<V: Lanes>(&self, theta: V, inverse_q: V) -> PolarTerms<V> {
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

    /// Adds twice the kinetic energy along r or θ to its sum.
    #[inline(always)]
    fn add_kinetic<V: Lanes>(state: &mut State<V>, coordinate: usize, b: V) {
        let sum = match F::PRECISION {
            Precision::F32 => &mut state.position[RECENT + coordinate],
            Precision::F64 => &mut state.sums.twice_kinetic[coordinate],
        };
        *sum = b.fma(b, *sum);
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

impl<F: Real, const DEPTH: usize, const RADIAL: usize, const POLAR: usize> Stepper
    for Spherical<'_, F, DEPTH, RADIAL, POLAR>
{
    type Real = F;
    const CHART: Chart = Chart::Spherical;
    const CHANGES: Slots =
        if DEPTH == 3 { slots(3, 1) } else { slots_of_scan(DEPTH, F::PRECISION) };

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
    fn step<V: Lanes>(&self, state: &mut State<V>, noise: &Tile, step: u64) {
        let ([r, theta, phi, ..], v_max) = (state.position, self.v_max);

        // Drift joins the kick before the position: alone, it would be rounded the same way each time.
        let RadialTerms { q, inverse_q, b, potential, nodal } = self.radial(r);
        let b_r = b.cap(v_max);
        let kick = noise.normal(r, 0, step) * self.radial_kick;
        state.position[0] = (r + (inverse_q.min(v_max) + b_r).fma(self.osmotic_dt, kick)).abs();
        Self::add_kinetic(state, 0, b_r);
        let (mut fastest, mut polar_nodal) = (b.abs(), nodal);

        if DEPTH >= 2 {
            let PolarTerms { s, inverse_rho, cot, b, nodal } = self.polar(theta, inverse_q);
            let b_theta = b.cap(v_max);
            let kick = noise.normal(r, 1, step) * self.kick;
            let arc = cot.cap(2.0 * v_max).fma(0.5, b_theta).fma(self.osmotic_dt, kick);
            state.position[1] = arc.fma(inverse_q, theta);
            if state.position[1].may_leave(PI) {
                state.position[1] = reduce_angle(state.position[1]).abs().min(PI);
            }
            Self::add_kinetic(state, 1, b_theta);
            (fastest, polar_nodal) = (fastest.max(b.abs()), nodal);

            if DEPTH == 3 {
                let State { position, sums, .. } = state;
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

        state.sums.capped = state.sums.capped.count(r.splat(v_max).lt_unsigned(fastest));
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
