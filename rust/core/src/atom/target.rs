//! The target density of the Metropolis test, with the drift and the energies at one point.
//!
//! ½u² has infinite variance at a node, so the kinetic energies here are integrated by parts.
//! Writing ψ = A·D, where D holds the nodes, ⟨|∇ψ/ψ|²⟩ = ⟨|∇A/A|² − ΔD/D⟩, component by component.
//! The right side has a simple pole where the left has a double one. An eigenstate takes its node
//! polynomials for D, and a real superposition all of ψ.

use std::sync::Arc;

use super::terms::{NEVER_ZERO, R_FLOOR, SIN_FLOOR, known, smooth};
use crate::lanes::Lanes;
use crate::math::times_power;
use crate::state::{Frame, Orbital, Superposition};
use crate::walker::slots;

/// The distance from a node or the axis within which poles are regularised.
///
/// Less than 1e-20 of the
/// probability lies so near a node, but a start may.
const SOFTENING: f64 = 1e-7;

slots! {
    pub struct Local<V> {
        /// |ψ|² is `weight · e^{2·exponent}`, up to a constant.
        pub weight: V,
        pub exponent: V,
        /// Has the sign of ψ's real factor.
        pub nodal: V,
        /// The osmotic velocity along x, y and z.
        pub u: [V; 3],
        /// Estimates with the same mean as u² + v² along r, θ and φ.
        pub twice_kinetic: [V; 3],
        pub potential: V,
        pub r: V,
        /// 1/(r sin θ); zero if there is no current.
        pub inverse_rho: V,
    }
}

/// A stationary state whose current is a rotation about z.
pub trait Target: Send + Sync + 'static {
    fn m(&self) -> f64;
    fn local<V: Lanes>(&self, xyz: [V; 3]) -> Local<V>;
}

/// 1/value, regularised within `width` of a zero.
#[inline(always)]
fn regularised_reciprocal<V: Lanes>(value: V, slope: V, width: f64) -> V {
    let blur = slope * width;
    value / value.fma(value, blur.fma(blur, NEVER_ZERO))
}

/// An eigenstate with so many radial and polar nodes, and with |m| = `ORDER`.
pub struct Eigenstate<const RADIAL: usize, const POLAR: usize, const ORDER: usize>(
    pub Arc<Orbital>,
);

impl<const RADIAL: usize, const POLAR: usize, const ORDER: usize> Target
    for Eigenstate<RADIAL, POLAR, ORDER>
{
    #[inline(always)]
    fn m(&self) -> f64 {
        if ORDER == 0 { 0.0 } else { self.0.m.into() }
    }

    #[inline(always)]
    fn local<V: Lanes>(&self, [x, y, z]: [V; 3]) -> Local<V> {
        let orbital = &*self.0;
        let (radial, polar) =
            (known::<RADIAL>(orbital.radial.len()), known::<POLAR>(orbital.polar.len()));
        let order = known::<ORDER>(orbital.m.unsigned_abs() as usize) as u32;
        let (zero, scale) = (x.splat(0.0), orbital.radial.scale);
        let rho_squared = x.fma(x, y * y);
        let r = z.fma(z, rho_squared).sqrt();
        let q = r.max(R_FLOOR * orbital.length);
        let inverse_q = q.recip();
        let cos = z * inverse_q;
        let [exponent, slope, potential] = smooth::<V, RADIAL>(orbital, q, inverse_q);

        let nodeless = inverse_q.fma(polar as f64 + f64::from(order), slope);
        let mut twice_kinetic = [nodeless * nodeless, zero, zero];
        let mut outward = inverse_q.fma(polar as f64, slope);
        let (mut nodal, mut upward) = (x.splat(1.0), zero);
        if radial > 0 {
            let [d, slope, curvature] = orbital.radial.evaluate_known(q, radial);
            let inverse = regularised_reciprocal(d, slope, SOFTENING * orbital.length);
            twice_kinetic[0] =
                twice_kinetic[0] - (slope + slope).fma(inverse_q, curvature) * inverse;
            (nodal, outward) = (d, slope.fma(inverse, outward));
        }
        if polar > 0 {
            let [d, slope, curvature] = orbital.polar.evaluate_known(cos, polar);
            let inverse = regularised_reciprocal(d, slope, SOFTENING) * inverse_q;
            let minus_laplacian = cos.fma(cos, -1.0).fma(curvature, (cos + cos) * slope);
            twice_kinetic[1] = minus_laplacian * inverse * inverse_q;
            upward = slope * inverse;
            (nodal, outward) = (nodal * d, outward - cos * upward);
        }

        let amplitude = times_power(nodal, q * scale, polar as u32);
        let per_length = outward * inverse_q;
        let (mut weight, mut planar, mut inverse_rho) = (amplitude * amplitude, per_length, zero);
        if order != 0 {
            weight = times_power(weight, rho_squared * (scale * scale), order);
            inverse_rho = regularised_reciprocal(rho_squared.sqrt(), q, SIN_FLOOR);
            let u_rho = inverse_rho * f64::from(order);
            planar = u_rho.fma(inverse_rho, planar);
            twice_kinetic[2] = u_rho * u_rho;
            twice_kinetic[1] = (cos * cos).fma(twice_kinetic[2], twice_kinetic[1]);
        }
        let u = [x * planar, y * planar, z.fma(per_length, upward)];
        Local { weight, exponent, nodal, u, twice_kinetic, potential, r, inverse_rho }
    }
}

impl Target for Arc<Superposition> {
    #[inline(always)]
    fn m(&self) -> f64 {
        self.common_m.into()
    }

    #[inline(always)]
    fn local<V: Lanes>(&self, xyz: [V; 3]) -> Local<V> {
        let frame = Frame::at(xyz);
        let value = self.evaluate(&frame, 0.0);
        let (psi, [radial, polar, azimuthal]) = (value.psi.re, value.gradient);
        let steepness = radial.re.abs() + polar.re.abs() + azimuthal.re.abs();
        let inverse = regularised_reciprocal(psi, steepness, SOFTENING / self.charge);
        let inverse_q = frame.inverse_r.min(self.charge / R_FLOOR);
        let inverse_rho = regularised_reciprocal(frame.sin, psi.splat(1.0), SIN_FLOOR) * inverse_q;
        let potential = inverse_q * -self.charge;
        // Each term is an eigenfunction of the energy, L² and L_z², which gives its Laplacian.
        let angular = value.momentum_squared[0] * inverse * (inverse_q * inverse_q);
        let around = value.momentum_squared[1] * inverse * (inverse_rho * inverse_rho);
        let total = potential.fma(-2.0, 2.0 * self.first_energy);
        Local {
            weight: psi * psi,
            exponent: frame.r * -self.decay,
            nodal: psi,
            u: frame.to_cartesian([
                radial.re * inverse,
                polar.re * inverse,
                azimuthal.re * inverse,
            ]),
            twice_kinetic: [total - angular, angular - around, around],
            potential,
            r: frame.r,
            inverse_rho,
        }
    }
}
