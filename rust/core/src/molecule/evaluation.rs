//! Ψ, its derivatives and the potential energy, at one place of all the electrons in each lane.

use bumpalo::Bump;

use super::algebra::{Point, Radial, difference, inner};
use super::correlation::Correlation;
use super::determinants::Slater;
use super::orbitals::{Centre, Offset, Scratch};
use super::{Molecule, SCALARS, VALUES};
use crate::lanes::Lanes;
use crate::math::full::log;

/// All that an evaluation finds, from which a sweep goes on.
pub(super) struct Evaluation<'a, V> {
    pub molecule: &'a Molecule,
    pub zero: V,
    pub places: &'a mut [Point<V>],
    /// `[electron][centre]`. The last electron is one whose move is being tried.
    pub offsets: &'a mut [Offset<V>],
    pub slaters: [Slater<'a, V>; 2],
    pub correlation: Option<Correlation<'a, V>>,
    /// `[electron][shell]`.
    radials: &'a mut [Radial<V>],
    shells: usize,
    /// The values of the basis at one place, or their weights, and where each centre's end.
    functions: &'a mut [V],
    sizes: Vec<usize>,
    scratch: Scratch<'a, V>,
}

impl<'a, V: Lanes> Evaluation<'a, V> {
    #[inline(always)]
    pub fn new(arena: &'a Bump, zero: V, molecule: &'a Molecule) -> Self {
        let Molecule { centres, determinants, jastrow } = molecule;
        let ([up, down], electrons) = (&determinants.spins, determinants.electrons());
        let shells = centres.iter().map(Centre::shells).sum();
        let offset = Offset { vector: [zero; 3], squared: zero, length: zero };
        let correlated = |jastrow| Correlation::new(arena, zero, jastrow, up.electrons, electrons);
        Self {
            molecule,
            zero,
            places: arena.alloc_slice_fill_copy(electrons, [zero; 3]),
            offsets: arena.alloc_slice_fill_copy((electrons + 1) * centres.len(), offset),
            slaters: [Slater::new(arena, zero, up), Slater::new(arena, zero, down)],
            correlation: jastrow.as_ref().map(correlated),
            radials: arena.alloc_slice_fill_copy(electrons * shells, Radial::zero(zero)),
            shells,
            functions: arena.alloc_slice_fill_copy(determinants.functions, zero),
            sizes: centres.iter().map(Centre::functions).collect(),
            scratch: Scratch::new(arena, zero, centres),
        }
    }

    /// An electron's spin, and its number among those of that spin.
    #[inline(always)]
    pub fn spin(&self, electron: usize) -> (usize, usize) {
        let up = self.molecule.determinants.spins[0].electrons;
        if electron < up { (0, electron) } else { (1, electron - up) }
    }

    /// Evaluates the orbitals at an electron's place, and notes its distances under the number `slot`.
    #[inline(always)]
    pub fn place(&mut self, (electron, slot): (usize, usize), place: &Point<V>, derivatives: bool) {
        let centres = &self.molecule.centres;
        let offsets = &mut self.offsets[slot * centres.len()..][..centres.len()];
        for (centre, offset) in centres.iter().zip(offsets.iter_mut()) {
            *offset = centre.offset(place);
        }
        if let Some(correlation) = &mut self.correlation {
            correlation.place(slot, offsets);
        }
        let (mut function, mut shell) = (0, electron * self.shells);
        for ((centre, offset), size) in centres.iter().zip(&*offsets).zip(&self.sizes) {
            let radials = &mut self.radials[shell..][..centre.shells() * usize::from(derivatives)];
            centre.evaluate(offset, &mut self.scratch, &mut self.functions[function..], radials);
            (function, shell) = (function + size, shell + centre.shells());
        }
        let (spin, own) = self.spin(electron);
        self.slaters[spin].place(own, self.functions);
    }

    /// Writes the results that every call has.
    #[inline(always)]
    pub fn evaluate(&mut self, places: &[Point<V>], derivatives: bool, results: &mut [V]) {
        let (determinants, zero) = (&self.molecule.determinants, self.zero);
        self.places.copy_from_slice(places);
        for (electron, place) in places.iter().enumerate() {
            self.place((electron, electron), place, derivatives);
        }
        for slater in &mut self.slaters {
            slater.factorise();
        }
        let (mut sum, mut exponent) = (zero, zero);
        for spin in 0..2 {
            sum = determinants.weigh(zero, &mut self.slaters, spin);
        }
        if derivatives {
            exponent = self.differentiate(sum.recip(), results);
        } else if let Some(correlation) = &mut self.correlation {
            exponent = correlation.value(places);
        }
        let sign = zero.splat(-1.0).select(sum.lt(0.0), 1.0);
        results[..VALUES].copy_from_slice(&[log(sum.abs()) + exponent, sign]);
    }

    /// The gradient and the Laplacian of the sum of determinants in an electron's place, over that sum.
    #[inline(always)]
    fn of_determinants(&mut self, electron: usize, inverse_of_sum: V) -> (Point<V>, V) {
        let (centres, (spin, own)) = (&self.molecule.centres, self.spin(electron));
        self.slaters[spin].weights(own, inverse_of_sum, self.functions);
        let (mut gradient, mut laplacian) = ([self.zero; 3], self.zero);
        let (mut function, mut shell) = (0, electron * self.shells);
        let offsets = &self.offsets[electron * centres.len()..];
        for ((centre, offset), size) in centres.iter().zip(offsets).zip(&self.sizes) {
            let (weights, radials) = (&self.functions[function..], &self.radials[shell..]);
            let (slope, bend) = centre.differentiate(offset, &mut self.scratch, weights, radials);
            for axis in 0..3 {
                gradient[axis] = gradient[axis] + slope[axis];
            }
            laplacian = laplacian + bend;
            (function, shell) = (function + size, shell + centre.shells());
        }
        (gradient, laplacian)
    }

    /// Writes the results after the values, and returns J.
    ///
    /// An electron's own rate is |∇ψ/ψ|² + |Δψ/ψ| in its place. The error of a step is each
    /// electron's own, so the rate of all is the root of the sum of their squares, and not their sum.
    #[inline(always)]
    fn differentiate(&mut self, inverse_of_sum: V, results: &mut [V]) -> V {
        let (centres, zero) = (&self.molecule.centres, self.zero);
        let (scalars, gradients) = results.split_at_mut(SCALARS);
        let (mut exponent, mut total, mut potential, mut rate) = (zero, zero, zero, zero);
        if let Some(correlation) = &mut self.correlation {
            (exponent, potential) = correlation.differentiate(self.places, self.offsets);
        }
        for (electron, result) in gradients.as_chunks_mut().0.iter_mut().enumerate() {
            let (mut gradient, mut laplacian) = self.of_determinants(electron, inverse_of_sum);
            let offsets = &self.offsets[electron * centres.len()..];
            for (centre, offset) in centres.iter().zip(offsets) {
                if centre.charge > 0.0 {
                    potential = offset.length.recip().fma(-centre.charge, potential);
                }
            }
            if let Some(correlation) = &self.correlation {
                let (slope, bend) =
                    (correlation.gradients[electron], correlation.laplacians[electron]);
                laplacian =
                    inner(&gradient, &slope).fma(2.0, laplacian + bend + inner(&slope, &slope));
                for axis in 0..3 {
                    gradient[axis] = gradient[axis] + slope[axis];
                }
            } else {
                for other in &self.places[..electron] {
                    let apart = difference(&self.places[electron], other);
                    potential = potential + inner(&apart, &apart).sqrt().recip();
                }
            }
            let own_rate = inner(&gradient, &gradient) + laplacian.abs();
            (*result, total, rate) = (gradient, total + laplacian, own_rate.fma(own_rate, rate));
        }
        scalars[VALUES..].copy_from_slice(&[total, potential, rate.sqrt()]);
        exponent
    }
}
