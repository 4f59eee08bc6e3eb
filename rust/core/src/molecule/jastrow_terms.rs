//! What a fit needs of each term O that a coefficient multiplies in J.
//!
//! That is O itself, and the derivative of the local energy in the coefficient, which is
//! −Σ (½ ΔO + ∇O·∇ψ/ψ) over the electrons.

use super::algebra::{Point, Radial, difference, inner};
use super::evaluation::Evaluation;
use super::jastrow::{Element, POWERS, Scaled, TERMS};
use super::orbitals::Offset;
use crate::lanes::Lanes;

/// A function's value, its part in the derivative of the local energy, and its `Radial::slope`.
#[derive(Clone, Copy)]
struct Term<V> {
    value: V,
    energy: V,
    slope: V,
}

/// The terms of a scaled distance's powers, from 0. `along` is the scalar product of
/// ∇ψ/ψ and the vector of that distance.
#[inline(always)]
fn terms<V: Lanes>(powers: &[Radial<V>], along: V, terms: &mut [Term<V>]) {
    let zero = along.splat(0.0);
    terms[0] = Term { value: zero.splat(1.0), energy: zero, slope: zero };
    for (term, &Radial { value, slope, laplacian }) in terms[1..].iter_mut().zip(powers) {
        *term = Term { value, energy: laplacian.fma(-0.5, zero - slope * along), slope };
    }
}

/// Skips the first power, which f and g do not have.
const fn power(number: usize) -> usize {
    if number == 0 { 0 } else { number + 1 }
}

impl<V: Lanes> Evaluation<'_, V> {
    /// Writes the two for each coefficient, in the order of the table. A term of f or g
    /// is right only as the sum with that in which a and b have changed places.
    #[inline(always)]
    pub fn jastrow_terms(&self, gradients: &[Point<V>], results: &mut [V]) {
        let Some(correlation) = &self.correlation else { return };
        let (jastrow, zero, centres) =
            (correlation.jastrow, self.zero, self.molecule.centres.len());
        let (nuclei, nothing) = (&jastrow.nuclei, Term { value: zero, energy: zero, slope: zero });
        results.fill(zero);
        let (of_pairs, of_elements) = results.as_chunks_mut::<2>().0.split_at_mut(2 * TERMS);
        // For each nucleus, the sums over the partners of b's powers, and of s² times those.
        let mut sums = vec![[[nothing; 1 + POWERS]; 2]; nuclei.len()];
        let mut own = [nothing; TERMS];

        for (electron, gradient) in gradients.iter().enumerate() {
            let offsets = &self.offsets[electron * centres..];
            sums.as_flattened_mut().as_flattened_mut().fill(nothing);
            for (other, there) in self.places.iter().enumerate() {
                if other == electron {
                    continue;
                }
                let apart = difference(&self.places[electron], there);
                let r = inner(&apart, &apart).sqrt();
                let powers = Scaled::new(r, r.recip(), jastrow.length).powers::<{ TERMS - 1 }>(1);
                terms(&powers, inner(gradient, &apart), &mut own);
                let results = &mut of_pairs[correlation.alike(electron, other) * TERMS..];
                for ([value, energy], term) in results.iter_mut().zip(own) {
                    (*value, *energy) = (term.value.fma(0.5, *value), *energy + term.energy);
                }
                for (nucleus, (&(centre, _), sums)) in nuclei.iter().zip(&mut sums).enumerate() {
                    let b = &correlation.powers(nucleus)[other];
                    let cosine = inner(&offsets[centre].vector, &apart);
                    for (k, sums) in sums.iter_mut().enumerate() {
                        let s = own[2 * k];
                        for (m, sum) in sums.iter_mut().enumerate() {
                            let b = if m == 0 { own[0].value } else { b[m - 1] };
                            sum.value = s.value.fma(b, sum.value);
                            sum.energy = s.energy.fma(b, sum.energy);
                            sum.slope = (s.slope * cosine).fma(b, sum.slope);
                        }
                    }
                }
            }
            for (&(centre, element), sums) in nuclei.iter().zip(&sums) {
                let Offset { vector, length: r, .. } = &offsets[centre];
                let scaled = Scaled::new(*r, r.recip(), jastrow.length);
                terms(&scaled.powers::<{ TERMS - 1 }>(1), inner(gradient, vector), &mut own);
                let results = &mut of_elements[element * Element::TERMS..][..Element::TERMS];
                let (of_chi, rest) = results.split_at_mut(TERMS);
                for ([value, energy], term) in of_chi.iter_mut().zip(own) {
                    (*value, *energy) = (*value + term.value, *energy + term.energy);
                }
                let (of_f, of_g) = rest.split_at_mut(POWERS * POWERS);
                for (results, sums, first) in [(of_f, &sums[0][1..], 1), (of_g, &sums[1][..], 0)] {
                    for (l, results) in (first..).zip(results.chunks_exact_mut(sums.len())) {
                        let a = own[power(l)];
                        for ([value, energy], sum) in results.iter_mut().zip(sums) {
                            *value = (a.value * sum.value).fma(0.5, *value);
                            let change = a.energy.fma(sum.value, a.value * sum.energy);
                            *energy = *energy + change - a.slope * sum.slope;
                        }
                    }
                }
            }
        }
    }
}
