//! One axis of a grid: where its points lie, and how values continue past its ends.

use super::SUPPORT;
use crate::error::{Result, require};

/// The coefficients that are kept beyond each end.
pub(super) const GHOSTS: usize = SUPPORT / 2;

/// How the points lie between the two ends, and what lies beyond.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ends {
    /// The first point is on the low end, and the high end is the same place.
    Periodic,
    /// The ends are one spacing beyond the points, and values are odd about them.
    Sine,
    /// The ends are half a spacing beyond the points, and values are odd about them.
    Midpoint,
    /// The ends are half a spacing beyond the points, and values are even about them.
    Cosine,
    /// Both ends are points, and values continue as polynomials.
    Closed,
}

/// Evenly spaced points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    pub(super) points: usize,
    pub(super) ends: Ends,
    /// The place of the first point, and the points per unit of length.
    pub(super) first: f64,
    pub(super) density: f64,
    /// How far the ends lie beyond the first point, in spacings.
    pub(super) margin: f64,
    /// The length, in spacings.
    pub(super) cells: f64,
}

impl Axis {
    /// Refuses an empty range, and too few or too many points.
    pub fn new(low: f64, high: f64, points: usize, ends: Ends) -> Result<Self> {
        require((SUPPORT..1 << 30).contains(&points), "an axis needs at least six points")?;
        let (margin, extra) = match ends {
            Ends::Periodic => (0.0, 0.0),
            Ends::Sine => (1.0, 1.0),
            Ends::Midpoint | Ends::Cosine => (0.5, 0.0),
            Ends::Closed => (0.0, -1.0),
        };
        let cells = points as f64 + extra;
        let density = cells / (high - low);
        require(density.is_normal() && density > 0.0, "an axis needs a finite, positive length")?;
        Ok(Self { points, ends, first: low + margin / density, density, margin, cells })
    }

    /// The number of coefficients.
    pub(super) fn padded(&self) -> usize {
        self.points + 2 * GHOSTS
    }

    /// Fills in the first and last `extra` entries of some lines, from the points between them.
    pub(super) fn extend<const N: usize>(&self, lines: &mut [[f64; N]], extra: usize) {
        /// The next value of a quintic, from the six before it, the nearest first.
        const NEXT: [f64; SUPPORT] = [6.0, -15.0, 20.0, -15.0, 6.0, -1.0];
        let (first, last) = (extra, extra + self.points - 1);
        // Going outwards, each entry needs only those that are already there.
        for k in 1..=extra {
            let (below, above) = match self.ends {
                Ends::Periodic => (lines[last + 1 - k], lines[first + k - 1]),
                Ends::Cosine => (lines[first + k - 1], lines[last + 1 - k]),
                Ends::Sine if k == 1 => ([0.0; N], [0.0; N]),
                Ends::Sine | Ends::Midpoint => {
                    let depth = k - if self.ends == Ends::Sine { 2 } else { 1 };
                    (lines[first + depth].map(|v| -v), lines[last - depth].map(|v| -v))
                }
                Ends::Closed => {
                    let next = |from: &dyn Fn(usize) -> usize| {
                        std::array::from_fn(|n| {
                            (0..SUPPORT).map(|j| NEXT[j] * lines[from(j)][n]).sum()
                        })
                    };
                    (next(&|j| first - k + 1 + j), next(&|j| last + k - 1 - j))
                }
            };
            (lines[first - k], lines[last + k]) = (below, above);
        }
    }
}
