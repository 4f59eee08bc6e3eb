//! The smooth factor e^g of a numerically solved radial function, and its potential.

use crate::error::{Result, require};
use crate::lanes::Lanes;

/// The numbers in a cell: g at its left edge, then the cubics g′ and V in the distance from it.
const TABLE_CELL: usize = 9;

/// Piecewise cubics on cells that split each octave of r evenly.
///
/// A radius's leading bits are then its cell, so the grid is logarithmic at no cost. Beyond either
/// end g continues as a straight line, which pulls a stray path back, and V keeps its last value.
#[derive(Clone, Debug)]
pub struct Table {
    cells: Vec<[f64; TABLE_CELL]>,
    dropped_bits: u32,
    first: f64,
    pub(crate) last: f64,
}

#[inline(always)]
fn cubic([a, b, c, d]: [f64; 4], t: f64) -> f64 {
    d.mul_add(t, c).mul_add(t, b).mul_add(t, a)
}

impl Table {
    /// Cells from `first`, a power of two, with `2^octave_bits` in each octave.
    pub fn new(first: f64, octave_bits: u32, cells: Vec<[f64; TABLE_CELL]>) -> Result<Self> {
        let is_power_of_two = first.is_normal() && first > 0.0 && first.to_bits() << 12 == 0;
        require(is_power_of_two && octave_bits <= 20, "a table starts at a power of two")?;
        let dropped_bits = 52 - octave_bits;
        let span = (cells.len() as u64).saturating_mul(1 << dropped_bits);
        let last = f64::from_bits(first.to_bits().saturating_add(span) - 1);
        let finite = last.is_finite() && cells.as_flattened().iter().all(|value| value.is_finite());
        require(finite && last > first, "a table needs at least one cell, all finite")?;
        Ok(Self { cells, dropped_bits, first, last })
    }

    /// The cell of a radius within the table, and the distance from its left edge.
    #[inline(always)]
    fn locate(&self, r: f64) -> (&[f64; TABLE_CELL], f64) {
        let index = r.to_bits().wrapping_sub(self.first.to_bits()) >> self.dropped_bits;
        let left = f64::from_bits(r.to_bits() >> self.dropped_bits << self.dropped_bits);
        (&self.cells[(index as usize).min(self.cells.len() - 1)], r - left)
    }

    /// g, g′ and V.
    #[inline(always)]
    pub(crate) fn evaluate<V: Lanes>(&self, r: V) -> [V; 3] {
        let inside = r.max(self.first).min(self.last);
        let radii = inside.to_array();
        // Lane by lane: gathering nine coefficients into vectors costs more than using them.
        let [mut g, mut slope, mut potential] = [radii; 3];
        for lane in 0..V::WIDTH {
            let (&[left, s0, s1, s2, s3, v0, v1, v2, v3], t) = self.locate(radii[lane]);
            g[lane] = cubic([s0, s1 * 0.5, s2 * (1.0 / 3.0), s3 * 0.25], t).mul_add(t, left);
            slope[lane] = cubic([s0, s1, s2, s3], t);
            potential[lane] = cubic([v0, v1, v2, v3], t);
        }
        let slope = r.load(&slope);
        [slope.fma(r - inside, r.load(&g)), slope, r.load(&potential)]
    }

    /// g″.
    pub(crate) fn curvature(&self, r: f64) -> f64 {
        if !(self.first..=self.last).contains(&r) {
            return 0.0;
        }
        let (cell, t) = self.locate(r);
        cell[2] + t * (2.0 * cell[3] + 3.0 * t * cell[4])
    }
}
