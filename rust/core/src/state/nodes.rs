//! The polynomial that vanishes on a state's nodes, kept as its roots.
//!
//! Roots need no normalisation and lose no digits, at any degree.

use crate::lanes::Lanes;

/// A number added to the polynomial, so that exactly on a node its reciprocal is huge and not infinite.
const NEVER_ZERO: f64 = 1e-150;

/// Π (scale·x − root). The scale keeps a product of a hundred factors near one.
#[derive(Clone, Debug)]
pub struct Nodes {
    roots: Vec<f64>,
    pub scale: f64,
}

impl Nodes {
    pub fn new(positions: &[f64], scale: f64) -> Self {
        Self { roots: positions.iter().map(|position| position * scale).collect(), scale }
    }

    pub fn positions(&self) -> Vec<f64> {
        self.roots.iter().map(|root| root / self.scale).collect()
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.roots.len()
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.roots.is_empty()
    }

    /// The value and its first two derivatives by x. The compiler drops any that go unused.
    #[inline(always)]
    pub fn evaluate<V: Lanes>(&self, x: V) -> [V; 3] {
        self.evaluate_known(x, self.len())
    }

    /// [`Self::evaluate`], given the number of roots. If that is a constant, no loop or branch is left.
    #[inline(always)]
    pub fn evaluate_known<V: Lanes>(&self, x: V, count: usize) -> [V; 3] {
        let zero = x.splat(0.0);
        let Some((first, others)) = self.roots[..count].split_first() else {
            return [x.splat(1.0), zero, zero];
        };
        let (mut value, mut slope, mut curvature) =
            (x.fma(self.scale, -first), x.splat(self.scale), zero);
        for root in others {
            let factor = x.fma(self.scale, -root);
            curvature = curvature.fma(factor, slope * (2.0 * self.scale));
            slope = slope.fma(factor, value * self.scale);
            value = value * factor;
        }
        [value + NEVER_ZERO, slope, curvature]
    }

    /// [`Self::evaluate`] for any x however large, as mantissas and the logarithm of their common factor.
    pub fn evaluate_far(&self, x: f64) -> ([f64; 3], f64) {
        let excess = x * self.scale / 8.0;
        if excess <= 1.0 {
            return (self.evaluate(crate::lanes::Single(x)).map(|lane| lane.0), 0.0);
        }
        let shrunk = Self::new(&self.positions(), self.scale / excess);
        let values = shrunk.evaluate(crate::lanes::Single(x)).map(|lane| lane.0);
        (values, self.len() as f64 * libm::log(excess))
    }
}

/// The zeros of the Laguerre polynomial L_degree^alpha, ascending.
pub fn laguerre_zeros(degree: u32, alpha: f64) -> Vec<f64> {
    let upper = 4.0 * f64::from(degree) + 2.0 * alpha + 2.0;
    eigenvalues(degree, 0.0, upper, |i| (2.0 * i + alpha + 1.0, i * (i + alpha)))
}

/// The zeros in cos θ of P_l^m / sin^m θ, ascending and exactly symmetric.
pub fn legendre_zeros(l: u32, m: u32) -> Vec<f64> {
    let twice_m = 2.0 * f64::from(m);
    let row = |i: f64| (0.0, i * (i + twice_m) / ((2.0 * i + twice_m).powi(2) - 1.0));
    let zeros = eigenvalues(l - m, -1.0, 1.0, row);
    zeros.iter().zip(zeros.iter().rev()).map(|(low, high)| 0.5 * (low - high)).collect()
}

/// The eigenvalues of a Jacobi matrix whose `row(i)` is (diagonal, squared off-diagonal).
///
/// They are the zeros of its orthogonal polynomial, as in the Golub–Welsch algorithm.
/// Sturm bisection uses only + − × ÷, so the nodes are the same bits on every machine, which
/// LAPACK's are not.
fn eigenvalues(size: u32, lowest: f64, highest: f64, row: impl Fn(f64) -> (f64, f64)) -> Vec<f64> {
    let rows: Vec<_> = (0..size).map(|i| row(f64::from(i))).collect();
    let count_below = |x: f64| {
        let (mut pivot, mut count) = (1.0, 0);
        for (diagonal, coupling) in &rows {
            pivot = diagonal - x - coupling / pivot;
            if pivot == 0.0 {
                pivot = -f64::MIN_POSITIVE;
            }
            count += u32::from(pivot < 0.0);
        }
        count
    };
    let bisect = |index| {
        let (mut low, mut high) = (lowest, highest);
        for _ in 0..72 {
            let middle = 0.5 * (low + high);
            *(if count_below(middle) > index { &mut high } else { &mut low }) = middle;
        }
        high
    };
    (0..size).map(bisect).collect()
}
