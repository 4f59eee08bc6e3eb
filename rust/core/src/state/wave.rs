//! ψ and its derivatives at any point, for a sum of orbitals. Accurate everywhere, and not fast.

use num_complex::Complex64;

use super::OFF_AXIS;
use super::orbital::Orbital;
use crate::error::{Result, require};
use crate::lanes::Single;

/// Σ coefficient × orbital × e^{−iEt}.
#[derive(Clone, Debug)]
pub struct Wave {
    pub(crate) terms: Vec<(Orbital, Complex64)>,
}

/// ψ and its derivatives, each to be multiplied by `e^log_scale`. Ratios never underflow.
#[derive(Clone, Copy, Debug, Default)]
pub struct Derivatives {
    pub log_scale: f64,
    pub value: Complex64,
    pub gradient: [Complex64; 3],
    pub laplacian: Complex64,
    /// ∂ψ/∂t.
    pub rate: Complex64,
}

/// A function's value, gradient and Laplacian at one point.
#[derive(Clone, Copy)]
struct Jet(Complex64, [Complex64; 3], Complex64);

impl Jet {
    fn real(value: f64, gradient: [f64; 3], laplacian: f64) -> Self {
        Self(value.into(), gradient.map(Into::into), laplacian.into())
    }

    fn times(self, other: Self) -> Self {
        let cross: Complex64 = (0..3).map(|i| self.1[i] * other.1[i]).sum();
        let gradient = std::array::from_fn(|i| self.1[i] * other.0 + self.0 * other.1[i]);
        Self(self.0 * other.0, gradient, self.2 * other.0 + 2.0 * cross + self.0 * other.2)
    }
}

/// An orbital as r^{ℓ−|m|} D e^g × Q(z/r) × (x ± iy)^|m|, whose factors are regular on the axis.
fn orbital_jet(orbital: &Orbital, [x, y, z]: [f64; 3], t: f64) -> (Jet, f64) {
    let x = x + OFF_AXIS;
    let (rho, order) = (libm::hypot(x, y), orbital.m.unsigned_abs());
    let r = libm::hypot(rho, z);
    let (outward, sin, cos) = ([x / r, y / r, z / r], rho / r, z / r);

    let ([f, slope, curvature], radial_log) = orbital.radial_factor(r, orbital.l - order);
    let radial = Jet::real(f, outward.map(|unit| slope * unit), curvature + 2.0 * slope / r);

    let [q, slope, curvature] = orbital.polar.evaluate(Single(cos)).map(|lane| lane.0);
    let cos_gradient = [-cos * outward[0], -cos * outward[1], sin * sin];
    let laplacian = (sin * sin * curvature - 2.0 * cos * slope) / (r * r);
    let polar = Jet::real(q, cos_gradient.map(|part| slope * part / r), laplacian);

    let (sign, log_norm) = orbital.norm();
    let handedness = f64::from(orbital.m.signum());
    let (sin, cos) = libm::sincos(f64::from(orbital.m) * libm::atan2(y, x) - orbital.energy * t);
    let phase = sign * Complex64::new(cos, sin);
    let along_x = phase * f64::from(order) / rho * Complex64::new(x / rho, -handedness * y / rho);
    let along_y = along_x * Complex64::new(0.0, handedness);
    let harmonic = Jet(phase, [along_x, along_y, 0.0.into()], 0.0.into());

    let log_scale =
        log_norm + radial_log + f64::from(order) * libm::log(orbital.radial.scale * rho);
    (radial.times(polar).times(harmonic), log_scale)
}

impl Wave {
    /// The caller normalises the coefficients.
    pub fn new(terms: Vec<(Orbital, Complex64)>) -> Result<Self> {
        let usable = terms.iter().all(|(_, c)| c.is_finite() && c.norm_sqr() > 0.0);
        require(usable && !terms.is_empty(), "a wave needs finite, non-zero coefficients")?;
        Ok(Self { terms })
    }

    /// ψ and its derivatives at a Cartesian point and a time.
    pub fn derivatives(&self, xyz: [f64; 3], t: f64) -> Derivatives {
        let mut sum = Derivatives { log_scale: f64::NEG_INFINITY, ..Derivatives::default() };
        for (orbital, coefficient) in &self.terms {
            let (Jet(value, gradient, laplacian), log_scale) = orbital_jet(orbital, xyz, t);
            let common = sum.log_scale.max(log_scale);
            let old = libm::exp(sum.log_scale - common);
            let new = coefficient * libm::exp(log_scale - common);
            sum = Derivatives {
                log_scale: common,
                value: old * sum.value + new * value,
                gradient: std::array::from_fn(|i| old * sum.gradient[i] + new * gradient[i]),
                laplacian: old * sum.laplacian + new * laplacian,
                rate: old * sum.rate + new * value * Complex64::new(0.0, -orbital.energy),
            };
        }
        sum
    }

    /// Whether ψ is a fixed real function times e^{i(mφ − Et)}. Its nodes are then surfaces at rest,
    /// and its current a rotation about z.
    pub fn is_real(&self) -> bool {
        self.orbital().is_some()
            || super::Superposition::new(self).is_ok_and(|superposition| superposition.is_real)
    }

    /// The only orbital, if there is just one.
    pub(crate) fn orbital(&self) -> Option<&Orbital> {
        (self.terms.len() == 1).then(|| &self.terms[0].0)
    }
}

impl From<Orbital> for Wave {
    fn from(orbital: Orbital) -> Self {
        Self { terms: vec![(orbital, 1.0.into())] }
    }
}
