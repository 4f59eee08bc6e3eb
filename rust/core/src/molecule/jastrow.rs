//! The exponent J of the Jastrow factor, in the form of Boys and Handy.
//!
//! It is a polynomial in scaled distances, r/(r + length). With s that between two electrons, and a
//! and b theirs from a nucleus, it adds u(s) for each pair, χ(a) for each electron and nucleus, and
//! f(a, b) + s² g(a, b) for each pair and nucleus. Only u has a first power, and so changes a cusp.

use super::algebra::{Radial, horner};
use super::table::Table;
use crate::error::Result;
use crate::lanes::Lanes;

/// The coefficients of u and of χ.
pub(super) const TERMS: usize = 7;
/// The powers 2, 3, … that a and b take in f and g. In g they also take 0.
pub(super) const POWERS: usize = 3;

/// What the nuclei of one element share. Neither f nor g may change when a and b change places.
#[derive(Debug)]
pub(super) struct Element {
    pub chi: [f64; TERMS],
    pub f: [[f64; POWERS]; POWERS],
    pub g: [[f64; 1 + POWERS]; 1 + POWERS],
}

impl Element {
    pub const TERMS: usize = TERMS + POWERS.pow(2) + (1 + POWERS).pow(2);

    fn read(table: &mut Table) -> Result<Self> {
        Ok(Self { chi: table.array()?, f: table.square()?, g: table.square()? })
    }
}

#[derive(Debug)]
pub(super) struct Jastrow {
    pub length: f64,
    /// For electrons of opposite spin, and for those of the same.
    pub u: [[f64; TERMS]; 2],
    pub elements: Vec<Element>,
    /// The number of each nucleus among the centres, and of its element.
    pub nuclei: Vec<(usize, usize)>,
}

impl Jastrow {
    pub fn read(table: &mut Table, centres: usize) -> Result<Self> {
        let (length, u) = (table.number()?, [table.array()?, table.array()?]);
        let elements = table.list(Element::read)?;
        let nuclei =
            table.list(|table| Ok((table.index(centres)?, table.index(elements.len())?)))?;
        Ok(Self { length, u, elements, nuclei })
    }

    /// The number of coefficients.
    pub fn terms(&self) -> usize {
        2 * TERMS + self.elements.len() * Element::TERMS
    }

    /// The operations for one of so many electrons.
    pub fn work(&self, electrons: usize) -> usize {
        electrons * 40 + self.nuclei.len() * (150 + 16 * electrons)
    }
}

/// A scaled distance, from which the chain rule gives any function of it.
#[derive(Clone, Copy)]
pub(super) struct Scaled<V> {
    own: Radial<V>,
    squared_gradient: V,
}

impl<V: Lanes> Scaled<V> {
    #[inline(always)]
    pub fn new(r: V, inverse: V, length: f64) -> Self {
        let over = (r + length).recip();
        let first = over * over * length;
        let laplacian = (first + first) * (inverse - over);
        let own = Radial { value: r * over, slope: first * inverse, laplacian };
        Self { own, squared_gradient: first * first }
    }

    /// The function that has this value and these two derivatives in the scaled distance.
    #[inline(always)]
    fn chained(&self, [value, first, second]: [V; 3]) -> Radial<V> {
        let laplacian = second.fma(self.squared_gradient, first * self.own.laplacian);
        Radial { value, slope: first * self.own.slope, laplacian }
    }

    #[inline(always)]
    pub fn polynomial(&self, coefficients: &[f64; TERMS]) -> Radial<V> {
        self.chained(horner(coefficients, self.own.value))
    }

    /// The powers from `lowest`, which is 1 or 2.
    #[inline(always)]
    pub fn powers<const N: usize>(&self, lowest: usize) -> [Radial<V>; N] {
        let (x, mut powers) = (self.own.value, [self.own; N]);
        let mut lower = x.splat(1.0);
        for (n, power) in (2..).map(f64::from).zip(&mut powers[2 - lowest..]) {
            let middle = lower * x;
            *power = self.chained([middle * x, middle * n, lower * (n * (n - 1.0))]);
            lower = middle;
        }
        powers
    }
}
