//! The Cartesian Gaussians about each centre, and the derivatives of any sum of them.

use bumpalo::Bump;

use super::algebra::{Point, Radial, add_multiple, dot, horner, inner};
use super::table::Table;
use crate::error::Result;
use crate::lanes::Lanes;
use crate::math::exp_within_range;

/// Where the monomials of each degree begin, in the order 1, x, y, z, xx, xy, xz, yy, yz, zz, …
const STARTS: [usize; 6] = [0, 1, 4, 10, 20, 35];
const MONOMIALS: usize = STARTS[5];
/// A Gaussian counts as zero below exp(−this) times the widest on its centre, which is 3e-20.
const NEGLIGIBLE: f64 = 45.0;
/// The widest counts as zero below exp(−this), just before it would underflow.
const UNDERFLOW: f64 = 700.0;
/// The coefficients of the polynomial that stands for an s shell near its nucleus.
const CUSP_TERMS: usize = 7;

/// The place of a monomial, given its degree and its powers of y and z.
const fn place(degree: usize, y: usize, z: usize) -> usize {
    STARTS[degree] + (y + z) * (y + z + 1) / 2 + z
}

#[derive(Clone, Copy)]
struct Monomial {
    /// It is the `parent` times the coordinate on this axis.
    axis: usize,
    parent: usize,
    /// Its Laplacian, as multiples of other monomials.
    laplacian: [(f64, usize); 3],
}

const RECURRENCE: [Monomial; MONOMIALS] = {
    let mut found = [Monomial { axis: 0, parent: 0, laplacian: [(0.0, 0); 3] }; MONOMIALS];
    let mut code = 1;
    while code < 125 {
        let powers = [code / 25, code / 5 % 5, code % 5];
        let (degree, [_, y, z]) = (powers[0] + powers[1] + powers[2], powers);
        let mut axis = 0;
        while axis < 3 && degree <= 4 {
            let (own, along) = (&mut found[place(degree, y, z)], [axis % 2, axis / 2]);
            if powers[axis] > 0 {
                (own.axis, own.parent) = (axis, place(degree - 1, y - along[0], z - along[1]));
            }
            if powers[axis] > 1 {
                let lower = place(degree - 2, y - 2 * along[0], z - 2 * along[1]);
                own.laplacian[axis] = ((powers[axis] * (powers[axis] - 1)) as f64, lower);
            }
            axis += 1;
        }
        code += 1;
    }
    found
};

#[derive(Debug)]
struct Shell {
    degree: usize,
    /// The number of each Gaussian, ascending, with its c, −2αc and 4α²c.
    primitives: Vec<(usize, [f64; 3])>,
    /// The polynomial in r that replaces the Gaussians within the centre's `cusp_radius`.
    cusp: Option<[f64; CUSP_TERMS]>,
}

impl Shell {
    fn monomials(&self) -> std::ops::Range<usize> {
        STARTS[self.degree]..STARTS[self.degree + 1]
    }
}

#[derive(Debug)]
pub(super) struct Centre {
    position: [f64; 3],
    pub charge: f64,
    cusp_radius: f64,
    /// Each α, ascending, with the r² beyond which its Gaussian is zero. The shells share them.
    exponents: Vec<(f64, f64)>,
    shells: Vec<Shell>,
    /// How many the shells need.
    monomials: usize,
}

/// Where an electron is, as seen from a centre.
#[derive(Clone, Copy)]
pub(super) struct Offset<V> {
    pub vector: Point<V>,
    pub squared: V,
    pub length: V,
}

/// Room for the work on one centre.
pub(super) struct Scratch<'a, V> {
    gaussians: &'a mut [V],
    monomials: [V; MONOMIALS],
    adjoints: [V; MONOMIALS],
}

impl<'a, V: Lanes> Scratch<'a, V> {
    #[inline(always)]
    pub fn new(arena: &'a Bump, zero: V, centres: &[Centre]) -> Self {
        let most = centres.iter().map(|centre| centre.exponents.len()).max().unwrap_or(0);
        let ones = [zero.splat(1.0); MONOMIALS];
        Self { gaussians: arena.alloc_slice_fill_copy(most, zero), monomials: ones, adjoints: ones }
    }

    #[inline(always)]
    fn make_monomials(&mut self, count: usize, vector: &Point<V>) {
        self.monomials[1..4].copy_from_slice(vector);
        for (own, rule) in RECURRENCE[..count].iter().enumerate().skip(4) {
            self.monomials[own] = self.monomials[rule.parent] * vector[rule.axis];
        }
    }
}

impl Centre {
    pub fn read(table: &mut Table) -> Result<Self> {
        let (position, [charge, cusp_radius]) = (table.array()?, table.array()?);
        let alphas = table.list(Table::number)?;
        table.require(alphas.is_sorted() && alphas.iter().all(|alpha| *alpha > 0.0))?;
        let reach = |alpha: f64| (NEGLIGIBLE / (alpha - alphas[0])).min(UNDERFLOW / alpha);
        let exponents = alphas.iter().map(|alpha| (*alpha, reach(*alpha))).collect();
        let shells = table.list(|table| {
            let degree = table.index(STARTS.len() - 1)?;
            let primitives = table.list(|table| {
                let (number, c) = (table.index(alphas.len())?, table.number()?);
                let factor = -2.0 * alphas[number];
                Ok((number, [c, factor * c, factor * factor * c]))
            })?;
            table.require(primitives.is_sorted_by_key(|(number, _)| *number))?;
            Ok(Shell { degree, primitives, cusp: table.optional(Table::array)? })
        })?;
        let monomials = shells.iter().map(|shell| shell.monomials().end).max().unwrap_or(1);
        Ok(Self { position, charge, cusp_radius, exponents, shells, monomials })
    }

    pub fn shells(&self) -> usize {
        self.shells.len()
    }

    pub fn functions(&self) -> usize {
        self.shells.iter().map(|shell| shell.monomials().len()).sum()
    }

    /// The operations for one electron.
    pub fn work(&self) -> usize {
        let primitives: usize = self.shells.iter().map(|shell| shell.primitives.len()).sum();
        100 + 16 * self.exponents.len() + 4 * (primitives + 2 * self.functions())
    }

    #[inline(always)]
    pub fn offset<V: Lanes>(&self, place: &Point<V>) -> Offset<V> {
        let [x, y, z] = self.position;
        let vector = [place[0] - x, place[1] - y, place[2] - z];
        let squared = inner(&vector, &vector);
        Offset { vector, squared, length: squared.sqrt() }
    }

    /// Gives the value of each function. Unless `radials` is empty, it gets each shell's radial
    /// part, whose `laplacian` is that of a whole function over its monomial, if that is harmonic.
    #[inline(always)]
    pub fn evaluate<V: Lanes>(
        &self,
        offset: &Offset<V>,
        scratch: &mut Scratch<V>,
        mut functions: &mut [V],
        radials: &mut [Radial<V>],
    ) {
        let (Offset { squared, length, .. }, zero) = (*offset, offset.length.splat(0.0));
        // What no lane needs is skipped, and is exactly zero in a lane that does not need it.
        let mut nearest = f64::INFINITY;
        for &own in &squared.to_array()[..V::WIDTH] {
            nearest = if own < nearest { own } else { nearest };
        }
        let mut needed = 0;
        for (gaussian, &(alpha, reach)) in scratch.gaussians.iter_mut().zip(&self.exponents) {
            if nearest >= reach {
                break;
            }
            *gaussian = exp_within_range(squared * -alpha).select(squared.lt(reach), zero);
            needed += 1;
        }
        scratch.make_monomials(self.monomials, &offset.vector);
        let (gaussians, sphere) = (&scratch.gaussians[..needed], self.cusp_radius.powi(2));

        for (number, shell) in self.shells.iter().enumerate() {
            let (mut value, mut slope, mut bend) = (zero, zero, zero);
            let cusp = shell.cusp.as_ref().filter(|_| nearest < sphere);
            if let Some(radial) = radials.get_mut(number) {
                for (gaussian, [c, first, second]) in &shell.primitives {
                    let Some(gaussian) = gaussians.get(*gaussian) else { break };
                    value = gaussian.fma(*c, value);
                    (slope, bend) = (gaussian.fma(*first, slope), gaussian.fma(*second, bend));
                }
                let mut laplacian = bend.fma(squared, slope * (2 * shell.degree + 3) as f64);
                if let Some(cusp) = cusp {
                    let ([own, first, second], inside) = (horner(cusp, length), squared.lt(sphere));
                    (value, slope) =
                        (own.select(inside, value), (first / length).select(inside, slope));
                    laplacian = slope.fma(2.0, second).select(inside, laplacian);
                }
                *radial = Radial { value, slope, laplacian };
            } else {
                for (gaussian, [c, ..]) in &shell.primitives {
                    let Some(gaussian) = gaussians.get(*gaussian) else { break };
                    value = gaussian.fma(*c, value);
                }
                if let Some(cusp) = cusp {
                    value = horner(cusp, length)[0].select(squared.lt(sphere), value);
                }
            }
            let monomials = &scratch.monomials[shell.monomials()];
            let (own, rest) = functions.split_at_mut(monomials.len());
            for (function, monomial) in own.iter_mut().zip(monomials) {
                *function = value * *monomial;
            }
            functions = rest;
        }
    }

    /// Returns the gradient and the Laplacian of a weighted sum of the functions, in reverse mode.
    #[inline(always)]
    pub fn differentiate<V: Lanes>(
        &self,
        offset: &Offset<V>,
        scratch: &mut Scratch<V>,
        mut weights: &[V],
        radials: &[Radial<V>],
    ) -> (Point<V>, V) {
        let (vector, zero, count) = (&offset.vector, offset.length.splat(0.0), self.monomials);
        scratch.make_monomials(count, vector);
        let Scratch { monomials, adjoints, .. } = scratch;
        adjoints[..count.max(4)].fill(zero);
        let (mut outwards, mut laplacian) = (zero, zero);
        for (shell, radial) in self.shells.iter().zip(radials) {
            let (own, rest) = weights.split_at(shell.monomials().len());
            let mut angular = own[0];
            if shell.degree > 0 {
                angular = dot(zero, own, &monomials[shell.monomials()]);
                add_multiple(&mut adjoints[shell.monomials()], radial.value, own);
            }
            outwards = angular.fma(radial.slope, outwards);
            (laplacian, weights) = (angular.fma(radial.laplacian, laplacian), rest);
        }
        for (rule, adjoint) in RECURRENCE[..count].iter().zip(&*adjoints).skip(4) {
            for (factor, lower) in rule.laplacian {
                if factor > 0.0 {
                    laplacian = (*adjoint * factor).fma(monomials[lower], laplacian);
                }
            }
        }
        for (own, rule) in RECURRENCE[..count].iter().enumerate().skip(4).rev() {
            let adjoint = adjoints[own];
            adjoints[1 + rule.axis] = adjoint.fma(monomials[rule.parent], adjoints[1 + rule.axis]);
            adjoints[rule.parent] = adjoint.fma(vector[rule.axis], adjoints[rule.parent]);
        }
        let mut gradient = [adjoints[1], adjoints[2], adjoints[3]];
        add_multiple(&mut gradient, outwards, vector);
        (gradient, laplacian)
    }
}
