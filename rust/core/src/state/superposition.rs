//! A superposition of hydrogen orbitals and its gradient, on lanes, for the Cartesian steppers.

use super::OFF_AXIS;
use super::nodes::Nodes;
use super::orbital::Envelope;
use super::wave::Wave;
use crate::error::{Error, Result};
use crate::lanes::{Lanes, Single};
use crate::math::{exp, sin_cos_anywhere, times_power};

#[derive(Clone, Copy)]
pub struct Complex<V> {
    pub re: V,
    pub im: V,
}

impl<V: Lanes> Complex<V> {
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        let re = self.re * other.re - self.im * other.im;
        Self { re, im: self.re.fma(other.im, self.im * other.re) }
    }

    #[inline(always)]
    fn add_scaled(&mut self, other: Self, factor: V) {
        *self = Self { re: other.re.fma(factor, self.re), im: other.im.fma(factor, self.im) };
    }

    /// `self` times the conjugate of `other`.
    #[inline(always)]
    pub fn times_conjugate(self, other: Self) -> Self {
        let im = self.im * other.re - self.re * other.im;
        Self { re: self.re.fma(other.re, self.im * other.im), im }
    }
}

/// The time: one number while stepping, and one in each lane when rows are evaluated.
pub trait Time<V>: Copy {
    /// e^{i·frequency·t}.
    fn phase(self, like: V, frequency: f64) -> Complex<V>;
}

impl<V: Lanes> Time<V> for V {
    #[inline(always)]
    fn phase(self, _: V, frequency: f64) -> Complex<V> {
        let (im, re) = sin_cos_anywhere(self * frequency);
        Complex { re, im }
    }
}

impl<V: Lanes> Time<V> for f64 {
    #[inline(always)]
    fn phase(self, like: V, frequency: f64) -> Complex<V> {
        let (im, re) = sin_cos_anywhere(Single(self * frequency));
        Complex { re: like.splat(re.0), im: like.splat(im.0) }
    }
}

/// The spherical coordinates and unit vectors at a Cartesian point.
#[derive(Clone, Copy)]
pub struct Frame<V> {
    pub r: V,
    pub inverse_r: V,
    pub sin: V,
    pub cos: V,
    /// e^{iφ}.
    pub turn: Complex<V>,
}

impl<V: Lanes> Frame<V> {
    #[inline(always)]
    pub fn at([x, y, z]: [V; 3]) -> Self {
        let x = x + OFF_AXIS;
        let rho_squared = x.fma(x, y * y);
        let (rho, r) = (rho_squared.sqrt(), z.fma(z, rho_squared).sqrt());
        let inverse = (rho * r).recip();
        let (inverse_r, inverse_rho) = (inverse * rho, inverse * r);
        let turn = Complex { re: x * inverse_rho, im: y * inverse_rho };
        Self { r, inverse_r, sin: rho * inverse_r, cos: z * inverse_r, turn }
    }

    /// The x, y and z components of a vector given along r, θ and φ.
    #[inline(always)]
    pub fn to_cartesian(self, [radial, polar, azimuthal]: [V; 3]) -> [V; 3] {
        let outward = radial.fma(self.sin, polar * self.cos);
        let planar = Complex { re: outward, im: azimuthal }.times(self.turn);
        [planar.re, planar.im, radial * self.cos - polar * self.sin]
    }

    /// The inverse of [`Self::to_cartesian`].
    #[inline(always)]
    pub fn to_spherical(self, [x, y, z]: [V; 3]) -> [V; 3] {
        let planar = Complex { re: x, im: y }.times_conjugate(self.turn);
        [planar.re.fma(self.sin, z * self.cos), planar.re * self.cos - z * self.sin, planar.im]
    }
}

struct Term {
    l: u32,
    m: i32,
    radial: Nodes,
    polar: Nodes,
    coefficient: num_complex::Complex64,
}

/// The terms of one n, which share an exponential and a phase.
struct Shell {
    decay: f64,
    /// The energy of the first shell less this one's.
    frequency: f64,
    terms: Vec<Term>,
}

/// ψ and ∇ψ, without a phase that all terms share and without the slowest exponential. Both drop out
/// of ∇ψ/ψ, and what is left cannot underflow far from the nucleus.
pub struct Value<V> {
    pub psi: Complex<V>,
    /// ∇ψ along r, θ and φ.
    pub gradient: [Complex<V>; 3],
    /// Re L²ψ and Re L_z²ψ.
    pub momentum_squared: [V; 2],
}

/// A sum of hydrogen orbitals, grouped by shell.
pub struct Superposition {
    shells: Vec<Shell>,
    pub charge: f64,
    pub first_energy: f64,
    /// The rate of the exponential that is left out.
    pub decay: f64,
    /// The m that all terms share, whose e^{imφ} is left out of ψ; else zero.
    pub common_m: i32,
    /// Whether ψ is then real at all times, and so has nodal surfaces that stay put.
    pub is_real: bool,
}

impl Superposition {
    pub fn new(wave: &Wave) -> Result<Self> {
        let first = &wave.terms[0].0;
        let (mut shells, mut nucleus) = (Vec::<Shell>::new(), None);
        for (orbital, coefficient) in &wave.terms {
            let decay = match orbital.envelope {
                Envelope::Coulomb { charge, decay } if *nucleus.get_or_insert(charge) == charge => {
                    decay
                }
                _ => {
                    return Err(Error::Invalid(
                        "a superposition takes hydrogen states of one charge".into(),
                    ));
                }
            };
            let index = shells.iter().position(|shell| shell.decay == decay).unwrap_or_else(|| {
                shells.push(Shell {
                    decay,
                    frequency: first.energy - orbital.energy,
                    terms: Vec::new(),
                });
                shells.len() - 1
            });
            let (sign, log_norm) = orbital.norm();
            shells[index].terms.push(Term {
                l: orbital.l,
                m: orbital.m,
                radial: orbital.radial.clone(),
                polar: orbital.polar.clone(),
                coefficient: coefficient
                    * sign
                    * libm::exp(log_norm + 1.5 * libm::log(orbital.length)),
            });
        }
        let common_m =
            if wave.terms.iter().all(|(orbital, _)| orbital.m == first.m) { first.m } else { 0 };
        let is_real = shells.len() == 1 && make_real(&mut shells[0].terms, common_m);
        Ok(Self {
            decay: shells.iter().map(|shell| shell.decay).fold(f64::INFINITY, f64::min),
            shells,
            charge: nucleus.unwrap_or(1.0),
            first_energy: first.energy,
            common_m,
            is_real,
        })
    }

    /// Whether its values do not depend on the time.
    pub fn is_stationary(&self) -> bool {
        self.shells.iter().all(|shell| shell.frequency == 0.0)
    }

    #[inline(always)]
    pub fn evaluate<V: Lanes>(&self, frame: &Frame<V>, time: impl Time<V>) -> Value<V> {
        let Frame { r, inverse_r, sin, cos, turn } = *frame;
        let zero = Complex { re: r.splat(0.0), im: r.splat(0.0) };
        let mut sum = Value { psi: zero, gradient: [zero; 3], momentum_squared: [zero.re; 2] };
        for shell in &self.shells {
            let envelope = if shell.decay == self.decay {
                r.splat(1.0)
            } else {
                exp(r * (self.decay - shell.decay))
            };
            let phase =
                if shell.frequency == 0.0 { None } else { Some(time.phase(r, shell.frequency)) };
            for term in &shell.terms {
                let mut weight =
                    Complex { re: r.splat(term.coefficient.re), im: r.splat(term.coefficient.im) };
                if let Some(phase) = phase {
                    weight = weight.times(phase);
                }
                let turns = term.m - self.common_m;
                for _ in 0..turns.abs() {
                    weight =
                        if turns > 0 { weight.times(turn) } else { weight.times_conjugate(turn) };
                }

                let smooth = times_power(envelope, r * term.radial.scale, term.l);
                let (mut radial, mut radial_slope) =
                    (smooth, inverse_r.fma(f64::from(term.l), -shell.decay) * smooth);
                if !term.radial.is_empty() {
                    let [d, slope, _] = term.radial.evaluate(r);
                    (radial, radial_slope) = (smooth * d, radial_slope.fma(d, smooth * slope));
                }
                if term.l == 0 {
                    sum.psi.add_scaled(weight, radial);
                    sum.gradient[0].add_scaled(weight, radial_slope);
                    continue;
                }

                let over_r = radial * inverse_r;
                let [mut polar, slope, _] = term.polar.evaluate(cos);
                let mut polar_slope = sin * slope * -1.0;
                if term.m != 0 {
                    let (m, order) = (f64::from(term.m), term.m.unsigned_abs());
                    let lower = times_power(r.splat(1.0), sin, order - 1);
                    let over_sin = polar * lower;
                    polar_slope = (polar_slope * sin).fma(lower, over_sin * cos * m.abs());
                    polar = over_sin * sin;
                    let times_i = Complex { re: weight.im * -m, im: weight.re * m };
                    sum.gradient[2].add_scaled(times_i, over_r * over_sin);
                }
                let amplitude = radial * polar;
                sum.psi.add_scaled(weight, amplitude);
                sum.gradient[0].add_scaled(weight, radial_slope * polar);
                sum.gradient[1].add_scaled(weight, over_r * polar_slope);
                let eigenvalues = [f64::from(term.l * (term.l + 1)), f64::from(term.m * term.m)];
                for (total, eigenvalue) in sum.momentum_squared.iter_mut().zip(eigenvalues) {
                    *total = (weight.re * amplitude).fma(eigenvalue, *total);
                }
            }
        }
        sum
    }
}

/// Turns the coefficients by the one phase that makes ψ real, and says whether there is one.
fn make_real(terms: &mut [Term], common_m: i32) -> bool {
    // ψ is real if the coefficients of e^{±ikφ} are conjugates, so their product is positive.
    let mirror = |term: &Term| {
        let found =
            terms.iter().find(|other| other.l == term.l && other.m - common_m == common_m - term.m);
        found.map_or(0.0.into(), |other| other.coefficient)
    };
    let size = |c: num_complex::Complex64| libm::hypot(c.re, c.im);
    let unit = |c| c / size(c);
    let squared = unit(terms[0].coefficient) * unit(mirror(&terms[0]));
    let (sin, cos) = libm::sincos(-0.5 * libm::atan2(squared.im, squared.re));
    let phase = num_complex::Complex64::new(cos, sin);
    let is_real = terms.iter().all(|term| {
        size(term.coefficient * phase - (mirror(term) * phase).conj())
            <= 1e-9 * size(term.coefficient)
    });
    if is_real {
        terms.iter_mut().for_each(|term| term.coefficient *= phase);
    }
    is_real
}
