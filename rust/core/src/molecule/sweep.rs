//! A Metropolis–Hastings move of each electron in turn.
//!
//! A kick is stretched by the electron's distance from the nearest nucleus, plus the radius 1/Z of
//! that one's core, so that the core and the valence electrons both move at their own scales.
//!
//! One uniform number serves the whole sweep, as in Neal (2020), arXiv:2001.11950. It is part of the
//! chain's state: an accepted move divides it by the ratio, and then it is shifted round the circle.

use super::algebra::{Point, add_multiple, inner};
use super::evaluation::Evaluation;
use crate::lanes::Lanes;
use crate::math::exp;

/// The golden section, whose multiples fill the circle most evenly.
const SHIFT: f64 = 0.618_033_988_749_894_9;

impl<V: Lanes> Evaluation<'_, V> {
    /// The factor on the kick of the electron that was noted under this number.
    #[inline(always)]
    fn stretch(&self, slot: usize) -> V {
        let (centres, mut least) = (&self.molecule.centres, self.zero.splat(f64::INFINITY));
        for (centre, offset) in centres.iter().zip(&self.offsets[slot * centres.len()..]) {
            if centre.charge > 0.0 {
                least = (offset.length + centre.charge.recip()).min(least);
            }
        }
        least
    }

    /// Goes on from an evaluation. `normals` are standard ones, and `size` turns them into kicks.
    #[inline(always)]
    pub fn sweep(
        &mut self,
        normals: &[Point<V>],
        [mut uniform, size, open]: [V; 3],
        results: &mut [V],
    ) {
        let (zero, electrons) = (self.zero, self.places.len());
        let (mut sum, mut accepted_moves, mut crossings) = (zero, zero, zero);
        for (electron, normal) in normals.iter().enumerate() {
            let (spin, own) = self.spin(electron);
            if own == 0 {
                sum = self.molecule.determinants.weigh(zero, &mut self.slaters, spin);
            }
            let (mut place, stretch) = (self.places[electron], self.stretch(electron));
            add_multiple(&mut place, stretch * size, normal);
            self.place((electron, electrons), &place, false);

            // The proposal's density backwards over forwards has this cubed, and an exponential.
            let narrowing = stretch / self.stretch(electrons);
            let mut exponent = inner(normal, normal) * narrowing.fma(narrowing * -0.5, 0.5);
            if let Some(correlation) = &mut self.correlation {
                exponent = correlation.try_move(electron, &place, self.places).fma(2.0, exponent);
            }
            let tried = self.slaters[spin].try_move(own);
            let change = tried / sum * narrowing;
            let ratio = change * change * narrowing * exp(exponent);
            let accepted = uniform.lt((ratio * open).select(change.lt(0.0), ratio));

            uniform = (uniform / ratio).select(accepted, uniform) + SHIFT;
            uniform = uniform.select(uniform.lt(1.0), uniform - 1.0);
            accepted_moves = accepted_moves.count(accepted);
            crossings = crossings.count(change.select(accepted, zero).lt(0.0));
            sum = tried.select(accepted, sum);
            for (kept, tried) in self.places[electron].iter_mut().zip(place) {
                *kept = tried.select(accepted, *kept);
            }
            self.slaters[spin].keep_move(own, accepted);
            if let Some(correlation) = &mut self.correlation {
                correlation.keep_move(electron, accepted);
            }
        }
        let (places, tallies) = results.split_at_mut(3 * electrons);
        places.copy_from_slice(self.places.as_flattened());
        tallies.copy_from_slice(&[accepted_moves / electrons as f64, crossings]);
    }
}
