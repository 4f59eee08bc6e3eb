//! A stationary state of a central potential, in factors that cannot overflow.
//!
//! R = ± r^ℓ D(r) e^{g(r)} and Θ = ± sin^|m|θ Q(cos θ), where the polynomials D and Q hold the nodes
//! and g is smooth: −Zr/n for hydrogen, and a table otherwise.

use std::f64::consts::{LN_2, PI};

use libm::{exp, log};

use super::nodes::{Nodes, laguerre_zeros, legendre_zeros};
use super::table::Table;
use crate::error::{Result, require};
use crate::lanes::{Lanes, Single};

/// The largest n, or ℓ + nodes + 1.
const MAX_N: u32 = 100;

#[derive(Clone, Debug)]
pub(crate) enum Envelope {
    Coulomb { charge: f64, decay: f64 },
    Table(Table),
}

/// One eigenstate (n, ℓ, m).
#[derive(Clone, Debug)]
pub struct Orbital {
    pub(crate) l: u32,
    pub(crate) m: i32,
    pub(crate) energy: f64,
    /// The finest length in the state, 1/Z for hydrogen. Floors are fractions of it.
    pub(crate) length: f64,
    pub(crate) radial: Nodes,
    pub(crate) polar: Nodes,
    pub(crate) envelope: Envelope,
    radial_log_norm: f64,
    polar_log_norm: f64,
}

fn log_factorial(k: u32) -> f64 {
    libm::lgamma(f64::from(k) + 1.0)
}

fn parity(k: usize) -> f64 {
    if k.is_multiple_of(2) { 1.0 } else { -1.0 }
}

impl Orbital {
    /// The eigenstate of a nucleus of the given charge.
    pub fn hydrogen(n: u32, l: u32, m: i32, charge: f64) -> Result<Self> {
        require(l < n && n <= MAX_N, "the quantum numbers need 0 ≤ l < n ≤ 100")?;
        require(charge.is_normal() && charge > 0.0, "the charge must be positive")?;
        let (shell, nodes) = (f64::from(n), n - l - 1);
        let decay = charge / shell;
        let zeros = laguerre_zeros(nodes, f64::from(2 * l + 1));
        let positions: Vec<_> = zeros.iter().map(|zero| zero / (2.0 * decay)).collect();
        let log_norm = 1.5 * log(2.0 * decay) + (shell - 1.0) * log(shell)
            - 0.5 * (log(2.0 * shell) + log_factorial(n + l) + log_factorial(nodes));
        let radial = Nodes::new(&positions, 2.0 * decay / shell);
        let envelope = Envelope::Coulomb { charge, decay };
        Self::new((l, m), -0.5 * decay * decay, 1.0 / charge, radial, envelope, log_norm)
    }

    /// A solved state whose normalised R is ± r^ℓ Π(r − node) e^g. `size` is about ⟨r⟩.
    pub fn tabulated(
        (l, m): (u32, i32),
        energy: f64,
        nodes: &[f64],
        table: Table,
        length: f64,
        size: f64,
    ) -> Result<Self> {
        require(l as usize + nodes.len() < MAX_N as usize, "l + nodes must be below 100")?;
        let positive = nodes.iter().chain([&length, &size]).all(|x| x.is_normal() && *x > 0.0);
        require(positive && energy.is_finite(), "nodes and lengths must be positive and finite")?;
        let scale = 2.0 / size;
        let log_norm = -(f64::from(l) + nodes.len() as f64) * log(scale);
        Self::new(
            (l, m),
            energy,
            length,
            Nodes::new(nodes, scale),
            Envelope::Table(table),
            log_norm,
        )
    }

    fn new(
        (l, m): (u32, i32),
        energy: f64,
        length: f64,
        radial: Nodes,
        envelope: Envelope,
        radial_log_norm: f64,
    ) -> Result<Self> {
        let order = m.unsigned_abs();
        require(order <= l, "the quantum numbers need |m| ≤ l")?;
        let polar_log_norm = log_factorial(2 * l) - f64::from(l) * LN_2 - log_factorial(l)
            + 0.5
                * (log(f64::from(2 * l + 1) / (4.0 * PI))
                    - log_factorial(l + order)
                    - log_factorial(l - order));
        let polar = Nodes::new(&legendre_zeros(l, order), 1.0);
        Ok(Self { l, m, energy, length, radial, polar, envelope, radial_log_norm, polar_log_norm })
    }

    /// The radii of the radial nodes, ascending.
    pub fn radial_nodes(&self) -> Vec<f64> {
        self.radial.positions()
    }

    /// The cosines of the polar nodes, ascending.
    pub fn polar_nodes(&self) -> Vec<f64> {
        self.polar.positions()
    }

    /// g, g′ and V at r, whose reciprocal the caller has at hand.
    #[inline(always)]
    pub(crate) fn smooth<V: Lanes>(&self, r: V, inverse_r: V) -> [V; 3] {
        match &self.envelope {
            Envelope::Coulomb { charge, decay } => {
                [r * -decay, r.splat(-decay), inverse_r * -charge]
            }
            Envelope::Table(table) => table.evaluate(r),
        }
    }

    /// The sign that makes R positive near the origin.
    fn radial_sign(&self) -> f64 {
        parity(self.radial.len())
    }

    /// The Condon–Shortley phase.
    fn polar_sign(&self) -> f64 {
        parity(self.m.max(0) as usize)
    }

    /// The sign and the logarithm of the constant before (scale·r)^ℓ D e^g sin^|m|θ Q.
    pub(crate) fn norm(&self) -> (f64, f64) {
        (self.radial_sign() * self.polar_sign(), self.radial_log_norm + self.polar_log_norm)
    }

    /// (scale·r)^power D e^g and its two derivatives, as mantissas and a common logarithm.
    pub(crate) fn radial_factor(&self, r: f64, power: u32) -> ([f64; 3], f64) {
        let power = f64::from(power);
        let [g, g_slope, _] = self.smooth(Single(r), Single(1.0 / r));
        let g_curvature = match &self.envelope {
            Envelope::Coulomb { .. } => 0.0,
            Envelope::Table(table) => table.curvature(r),
        };
        let ([d, slope, curvature], far) = self.radial.evaluate_far(r);
        let rate = power / r + g_slope.0;
        let second = rate * rate - power / (r * r) + g_curvature;
        let values = [d, slope + rate * d, curvature + 2.0 * rate * slope + second * d];
        (values, g.0 + far + power * log(self.radial.scale * r))
    }

    /// The normalised R and dR/dr.
    pub fn radial(&self, r: f64) -> [f64; 2] {
        let ([value, slope, _], logarithm) = self.radial_factor(r.max(super::OFF_AXIS), self.l);
        let factor = self.radial_sign() * exp(logarithm + self.radial_log_norm);
        [value * factor, slope * factor]
    }

    /// Θ and dΘ/dθ, normalised so that Θ e^{imφ} is the spherical harmonic.
    pub fn polar(&self, theta: f64) -> [f64; 2] {
        let (sin, cos) = libm::sincos(theta);
        let (sin, order) = (sin.abs().max(super::OFF_AXIS), f64::from(self.m.abs()));
        let [q, slope, _] = self.polar.evaluate(Single(cos)).map(|lane| lane.0);
        let factor = self.polar_sign() * exp(self.polar_log_norm + order * log(sin));
        [q * factor, (order * cos / sin * q - sin * slope) * factor]
    }

    /// The potential energy at r.
    pub fn potential(&self, r: f64) -> f64 {
        self.smooth(Single(r), Single(1.0 / r))[2].0
    }

    /// A radius beyond which lies less than 1e-17 of the probability.
    pub fn extent(&self) -> f64 {
        let outermost = self.radial_nodes().last().copied().unwrap_or(0.0);
        let mut r = 1.01 * outermost.max(2.0 / self.radial.scale);
        for _ in 0..2000 {
            let [value, slope] = self.radial(r);
            if value * slope <= 0.0 && r * r * r * value * value < 1e-18 {
                break;
            }
            r *= 1.02;
        }
        r
    }
}
