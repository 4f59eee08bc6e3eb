//! A weighted sum of products of two Slater determinants, one for each spin.

use bumpalo::Bump;

use super::algebra::{Matrix, add_multiple, dot, invert};
use super::table::Table;
use crate::error::Result;
use crate::lanes::Lanes;

/// A determinant that is exactly zero gets a pivot of this share of its electron's orbitals.
const PIVOT_FLOOR: f64 = 1e-40;
/// Of one spin: its electrons, its orbitals and its strings.
const LIMITS: [usize; 3] = [256, 1024, 1024];

/// The determinants of one spin. Each takes the orbitals of its own *string*.
#[derive(Debug)]
pub(super) struct Spin {
    pub electrons: usize,
    orbitals: usize,
    /// From the functions of the basis to the orbitals, and its transpose.
    coefficients: Matrix,
    transposed: Matrix,
    strings: Vec<Vec<usize>>,
}

#[derive(Debug)]
pub(super) struct Determinants {
    pub spins: [Spin; 2],
    pub functions: usize,
    /// The numbers of two strings, and the weight of their product.
    terms: Vec<([usize; 2], f64)>,
}

impl Spin {
    fn read(table: &mut Table, functions: usize) -> Result<Self> {
        let (electrons, orbitals) = (table.index(LIMITS[0])?, table.index(LIMITS[1])?);
        let numbers = table.numbers(functions * orbitals)?;
        let entry = |orbital: usize, function: usize| numbers[function * orbitals + orbital];
        let string = |table: &mut Table| (0..electrons).map(|_| table.index(orbitals)).collect();
        let strings = (0..table.index(LIMITS[2])?).map(|_| string(table)).collect::<Result<_>>()?;
        let coefficients = Matrix::new(orbitals, functions, entry);
        let transposed = Matrix::new(functions, orbitals, |row, column| entry(column, row));
        Ok(Self { electrons, orbitals, coefficients, transposed, strings })
    }
}

impl Determinants {
    pub fn read(table: &mut Table, functions: usize) -> Result<Self> {
        let spins = [Spin::read(table, functions)?, Spin::read(table, functions)?];
        let terms = table.list(|table| {
            let [up, down] = [0, 1].map(|spin| table.index(spins[spin].strings.len()));
            Ok(([up?, down?], table.number()?))
        })?;
        table.require(functions > 0 && !terms.is_empty())?;
        Ok(Self { spins, functions, terms })
    }

    pub fn electrons(&self) -> usize {
        self.spins[0].electrons + self.spins[1].electrons
    }

    /// The operations of an evaluation.
    pub fn work(&self) -> usize {
        let of_spin = |Spin { electrons: n, orbitals, strings, .. }: &Spin| {
            2 * n * orbitals * self.functions + strings.len() * n * n * (4 * n + 20)
        };
        self.spins.iter().map(of_spin).sum::<usize>() + 6 * self.terms.len()
    }

    /// Gives each determinant of a spin the factor that multiplies it in the sum, and returns that.
    #[inline(always)]
    pub fn weigh<V: Lanes>(&self, zero: V, values: &mut [Slater<V>; 2], spin: usize) -> V {
        let [up, down] = values;
        let (own, other) = if spin == 0 { (up, down) } else { (down, up) };
        own.factors.fill(zero);
        for (strings, weight) in &self.terms {
            let factor = &mut own.factors[strings[spin]];
            *factor = other.determinants[strings[1 - spin]].fma(*weight, *factor);
        }
        dot(zero, own.factors, own.determinants)
    }
}

/// The values of one spin's determinants. Its electrons are numbered from 0.
pub(super) struct Slater<'a, V> {
    spin: &'a Spin,
    zero: V,
    /// `[electron][orbital]`.
    orbitals: &'a mut [V],
    determinants: &'a mut [V],
    factors: &'a mut [V],
    /// `[string][electron][place in the string]`.
    inverses: &'a mut [V],
    /// For each string, the factor by which the move that was last tried changes its determinant.
    ratios: &'a mut [V],
    scratch: &'a mut [V],
}

impl<'a, V: Lanes> Slater<'a, V> {
    #[inline(always)]
    pub fn new(arena: &'a Bump, zero: V, spin: &'a Spin) -> Self {
        let (n, strings) = (spin.electrons, spin.strings.len());
        Self {
            spin,
            zero,
            orbitals: arena.alloc_slice_fill_copy(n * spin.orbitals, zero),
            determinants: arena.alloc_slice_fill_copy(strings, zero),
            factors: arena.alloc_slice_fill_copy(strings, zero),
            inverses: arena.alloc_slice_fill_copy(strings * n * n, zero),
            ratios: arena.alloc_slice_fill_copy(strings, zero),
            scratch: arena.alloc_slice_fill_copy(spin.orbitals.max(n * (2 * n + 1)), zero),
        }
    }

    /// Takes the values of the basis at an electron's place.
    #[inline(always)]
    pub fn place(&mut self, electron: usize, functions: &[V]) {
        let Spin { orbitals, coefficients, .. } = self.spin;
        coefficients.multiply(functions, &mut self.orbitals[electron * orbitals..][..*orbitals]);
    }

    /// Finds every determinant and its inverse, once all the electrons are placed.
    #[inline(always)]
    pub fn factorise(&mut self) {
        let (&Spin { electrons: n, orbitals, ref strings, .. }, zero) = (self.spin, self.zero);
        let (floors, rows) = self.scratch[..n * (2 * n + 1)].split_at_mut(n);
        for (electron, floor) in floors.iter_mut().enumerate() {
            *floor = zero;
            for value in &self.orbitals[electron * orbitals..][..orbitals] {
                *floor = value.abs().fma(PIVOT_FLOOR, *floor);
            }
        }
        for (number, string) in strings.iter().enumerate() {
            for (k, orbital) in string.iter().enumerate() {
                let (matrix, identity) = rows[2 * n * k..][..2 * n].split_at_mut(n);
                for (electron, entry) in matrix.iter_mut().enumerate() {
                    *entry = self.orbitals[electron * orbitals + orbital];
                }
                identity.fill(zero);
                identity[k] = zero.splat(1.0);
            }
            self.determinants[number] = invert(zero, rows, floors);
            for electron in 0..n {
                let inverse = &mut self.inverses[(number * n + electron) * n..][..n];
                inverse.copy_from_slice(&rows[(2 * electron + 1) * n..][..n]);
            }
        }
    }

    /// Writes the sum of determinants, over its present value, as a function of one electron's
    /// place. That is a weighted sum of the functions of the basis.
    #[inline(always)]
    pub fn weights(&mut self, electron: usize, inverse_of_sum: V, weights: &mut [V]) {
        let Spin { electrons: n, orbitals, strings, transposed, .. } = self.spin;
        let shares = &mut self.scratch[..*orbitals];
        shares.fill(self.zero);
        for (number, string) in strings.iter().enumerate() {
            let share = self.determinants[number] * self.factors[number] * inverse_of_sum;
            for (orbital, entry) in string.iter().zip(&self.inverses[(number * n + electron) * n..])
            {
                shares[*orbital] = entry.fma(share, shares[*orbital]);
            }
        }
        transposed.multiply(shares, weights);
    }

    /// One string's determinant with the orbitals at `electron` in the column of `other`, over itself.
    #[inline(always)]
    fn ratio(&self, number: usize, electron: usize, other: usize) -> V {
        let Spin { electrons: n, orbitals, strings, .. } = self.spin;
        let (values, mut ratio) = (&self.orbitals[electron * orbitals..], self.zero);
        for (orbital, entry) in
            strings[number].iter().zip(&self.inverses[(number * n + other) * n..])
        {
            ratio = entry.fma(values[*orbital], ratio);
        }
        ratio
    }

    /// Returns the sum of determinants after an electron was placed anew.
    #[inline(always)]
    pub fn try_move(&mut self, electron: usize) -> V {
        let mut sum = self.zero;
        for number in 0..self.ratios.len() {
            let ratio = self.ratio(number, electron, electron);
            sum = (self.determinants[number] * self.factors[number]).fma(ratio, sum);
            self.ratios[number] = ratio;
        }
        sum
    }

    /// Keeps that move in some lanes, by the Sherman–Morrison formula. A sweep does not come back
    /// to an electron, so only the rows of the later ones are brought up to date.
    #[inline(always)]
    pub fn keep_move(&mut self, electron: usize, accepted: V::Mask) {
        let (n, zero) = (self.spin.electrons, self.zero);
        for number in 0..self.ratios.len() {
            let ratio = self.ratios[number].select(accepted, 1.0);
            let minus_inverse = zero.splat(-1.0) / ratio;
            self.determinants[number] = self.determinants[number] * ratio;
            for other in electron + 1..n {
                let factor = self.ratio(number, electron, other) * minus_inverse;
                let (earlier, own) = self.inverses[number * n * n..].split_at_mut(other * n);
                let moved = &earlier[electron * n..][..n];
                add_multiple(&mut own[..n], factor.select(accepted, zero), moved);
            }
        }
    }
}
