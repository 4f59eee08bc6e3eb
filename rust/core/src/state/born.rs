//! Exact draws from |ψ(0)|², by rejection sampling.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::orbital::Orbital;
use super::wave::Wave;
use crate::noise::start_uniforms;

/// The cells of an envelope: enough for twenty cells between nodes at n = 100.
const CELLS: usize = 4096;
/// The factor that covers a maximum inside a cell, where the edges underestimate it.
const HEADROOM: f64 = 1.05;

/// A piecewise-constant envelope that lies above a density on [0, 1].
struct StepEnvelope {
    cumulative: Vec<f64>,
    heights: Vec<f64>,
}

fn cumulative(weights: impl Iterator<Item = f64>) -> Vec<f64> {
    let add = |sum: &mut f64, weight| {
        *sum += weight;
        Some(*sum)
    };
    weights.scan(0.0, add).collect()
}

fn pick(cumulative: &[f64], uniform: f64) -> usize {
    let target = uniform * cumulative[cumulative.len() - 1];
    cumulative.partition_point(|&sum| sum < target)
}

impl StepEnvelope {
    fn new(density: impl Fn(f64) -> f64) -> Self {
        let edges: Vec<_> = (0..=CELLS).map(|i| density(i as f64 / CELLS as f64)).collect();
        let heights: Vec<_> =
            edges.windows(2).map(|pair| HEADROOM * pair[0].max(pair[1])).collect();
        Self { cumulative: cumulative(heights.iter().copied()), heights }
    }

    fn draw(&self, density: impl Fn(f64) -> f64, uniform: &mut impl FnMut() -> f64) -> f64 {
        loop {
            let cell = pick(&self.cumulative, uniform());
            let x = (cell as f64 + uniform()) / CELLS as f64;
            if uniform() * self.heights[cell] <= density(x) {
                return x;
            }
        }
    }
}

/// The density of x = √(r / extent), in which hydrogen's nodes are nearly evenly spaced.
fn radial_density(orbital: &Orbital, extent: f64, x: f64) -> f64 {
    let r = extent * x * x;
    let amplitude = r * orbital.radial(r)[0];
    x * amplitude * amplitude
}

/// The density of x = θ/π.
fn polar_density(orbital: &Orbital, x: f64) -> f64 {
    let amplitude = orbital.polar(PI * x)[0];
    libm::sin(PI * x) * amplitude * amplitude
}

/// A rejection sampler of starting points. Each depends only on the seed and its trajectory's number.
pub struct BornSampler {
    wave: Wave,
    weights: Vec<f64>,
    /// For each term: its extent, and envelopes over r and θ.
    envelopes: Vec<(f64, StepEnvelope, StepEnvelope)>,
}

impl BornSampler {
    pub fn new(wave: Wave) -> Self {
        let envelope = |(orbital, _): &(Orbital, _)| {
            let extent = orbital.extent();
            let radial = StepEnvelope::new(|x| radial_density(orbital, extent, x));
            (extent, radial, StepEnvelope::new(|x| polar_density(orbital, x)))
        };
        let weights = cumulative(wave.terms.iter().map(|(_, c)| c.norm_sqr().sqrt()));
        Self { envelopes: wave.terms.iter().map(envelope).collect(), weights, wave }
    }

    /// One draw, as (r, θ, φ).
    pub fn draw(&self, seed: u128, trajectory: u64) -> [f64; 3] {
        let mut uniform = start_uniforms(seed, trajectory);
        loop {
            let term = pick(&self.weights, uniform());
            let (orbital, (extent, radial, polar)) =
                (&self.wave.terms[term].0, &self.envelopes[term]);
            let x = radial.draw(|x| radial_density(orbital, *extent, x), &mut uniform);
            let theta = PI * polar.draw(|x| polar_density(orbital, x), &mut uniform);
            let point = [extent * x * x, theta, TAU * uniform()];
            if self.weights.len() == 1 || uniform() <= self.acceptance(point) {
                return point;
            }
        }
    }

    /// |Σ cψ|² over its Cauchy–Schwarz bound Σ|c| × Σ|c||ψ|², from which the point was drawn.
    fn acceptance(&self, [r, theta, phi]: [f64; 3]) -> f64 {
        let (mut psi, mut bound) = (Complex64::default(), 0.0);
        for (orbital, coefficient) in &self.wave.terms {
            let amplitude = orbital.radial(r)[0] * orbital.polar(theta)[0];
            let (sin, cos) = libm::sincos(f64::from(orbital.m) * phi);
            psi += coefficient * amplitude * Complex64::new(cos, sin);
            bound += coefficient.norm_sqr().sqrt() * amplitude * amplitude;
        }
        psi.norm_sqr() / (bound * self.weights[self.weights.len() - 1])
    }
}
