//! The value of J, its derivatives, and its change when one electron moves.
//!
//! The work on pairs is cut into short loops, whose roots and divisions then overlap.

use bumpalo::Bump;

use super::algebra::{Point, Radial, add_multiple, combine, difference, dot, horner, inner};
use super::jastrow::{Jastrow, POWERS, Scaled};
use super::orbitals::Offset;
use crate::lanes::Lanes;

/// The parts of J at the electrons' places. After the last electron is one whose move is being tried.
pub(super) struct Correlation<'a, V> {
    pub jastrow: &'a Jastrow,
    zero: V,
    /// The number of electrons with spin up, and of all.
    up: usize,
    electrons: usize,
    /// `[nucleus][electron]`: the powers of a.
    powers: &'a mut [[V; POWERS]],
    /// For each nucleus, their sums over the electrons. With these, f needs no loop over pairs.
    totals: &'a mut [[V; POWERS]],
    /// For each electron its sum of χ, and for each [`pair`] its sum of u and s² g.
    singles: &'a mut [V],
    pairs: &'a mut [V],
    /// For each pair, the value and the slope of s².
    squares: &'a mut [[V; 2]],
    /// For each partner of one electron: g summed over the nuclei, and room for other work.
    g: &'a mut [V],
    scaled: &'a mut [Scaled<V>],
    vectors: &'a mut [Point<V>],
    /// J's, for each electron.
    pub gradients: &'a mut [Point<V>],
    pub laplacians: &'a mut [V],
}

/// The number of a pair of different electrons.
#[inline(always)]
fn pair(one: usize, other: usize) -> usize {
    one.max(other) * (one.max(other) - 1) / 2 + one.min(other)
}

impl<'a, V: Lanes> Correlation<'a, V> {
    #[inline(always)]
    pub fn new(
        arena: &'a Bump,
        zero: V,
        jastrow: &'a Jastrow,
        up: usize,
        electrons: usize,
    ) -> Self {
        Self {
            jastrow,
            zero,
            up,
            electrons,
            powers: arena.alloc_slice_fill_copy((electrons + 1) * jastrow.nuclei.len(), [zero; _]),
            totals: arena.alloc_slice_fill_copy(jastrow.nuclei.len(), [zero; _]),
            singles: arena.alloc_slice_fill_copy(electrons + 1, zero),
            pairs: arena.alloc_slice_fill_copy(pair(electrons + 1, 0), zero),
            squares: arena.alloc_slice_fill_copy(pair(electrons, 0), [zero; 2]),
            g: arena.alloc_slice_fill_copy(electrons, zero),
            scaled: arena.alloc_slice_fill_copy(electrons, Scaled::new(zero, zero, 1.0)),
            vectors: arena.alloc_slice_fill_copy(electrons, [zero; 3]),
            gradients: arena.alloc_slice_fill_copy(electrons, [zero; 3]),
            laplacians: arena.alloc_slice_fill_copy(electrons, zero),
        }
    }

    /// 1 if two electrons have the same spin, and else 0.
    #[inline(always)]
    pub fn alike(&self, one: usize, other: usize) -> usize {
        usize::from((one < self.up) == (other < self.up))
    }

    /// The powers of each electron's scaled distance from a nucleus.
    #[inline(always)]
    pub fn powers(&self, nucleus: usize) -> &[[V; POWERS]] {
        &self.powers[nucleus * (self.electrons + 1)..][..=self.electrons]
    }

    /// Notes an electron's distances from the nuclei. The electrons come in order, and then any
    /// whose move is tried.
    #[inline(always)]
    pub fn place(&mut self, electron: usize, offsets: &[Offset<V>]) {
        let (Jastrow { elements, nuclei, .. }, n) = (self.jastrow, self.electrons);
        let mut single = self.zero;
        for (nucleus, &(centre, element)) in nuclei.iter().enumerate() {
            let (r, element) = (offsets[centre].length, &elements[element]);
            let a = r / (r + self.jastrow.length);
            let (mut power, powers) = (a, &mut self.powers[nucleus * (n + 1) + electron]);
            for (own, total) in powers.iter_mut().zip(&mut self.totals[nucleus]) {
                power = power * a;
                *own = power;
                if electron < n {
                    *total = if electron == 0 { power } else { *total + power };
                }
            }
            single = single + horner(&element.chi, a)[0];
        }
        self.singles[electron] = single;
    }

    /// The sum of f over an electron's partners, as a polynomial in its a from one nucleus.
    #[inline(always)]
    fn f_of_partners(&self, electron: usize, nucleus: usize) -> [V; POWERS] {
        let Jastrow { elements, nuclei, .. } = self.jastrow;
        let (mut others, mut found) = (self.totals[nucleus], [self.zero; POWERS]);
        for (total, own) in others.iter_mut().zip(&self.powers(nucleus)[electron]) {
            *total = *total - *own;
        }
        for (own, f) in found.iter_mut().zip(&elements[nuclei[nucleus].1].f) {
            *own = combine(self.zero, f, &others);
        }
        found
    }

    /// Finds `g` with so many partners, for the electron that was noted under the number `slot`.
    #[inline(always)]
    fn find_g(&mut self, slot: usize, partners: usize) {
        let (Jastrow { elements, nuclei, .. }, zero) = (self.jastrow, self.zero);
        let all = self.powers.chunks_exact(self.electrons + 1);
        for (nucleus, (&(_, element), powers)) in nuclei.iter().zip(all).enumerate() {
            let mut in_b = [zero; 1 + POWERS];
            for (own, g) in in_b.iter_mut().zip(&elements[element].g) {
                *own = combine(zero.splat(g[0]), &g[1..], &powers[slot]);
            }
            for (g, b) in self.g[..partners].iter_mut().zip(powers) {
                *g = dot(if nucleus == 0 { in_b[0] } else { in_b[0] + *g }, &in_b[1..], b);
            }
        }
    }

    /// Notes u and s² g with each of the `others`, for an electron at the `place` that was noted under
    /// the number `slot`. Returns their sum with its χ.
    #[inline(always)]
    fn pair_up(
        &mut self,
        [electron, slot]: [usize; 2],
        place: &Point<V>,
        others: &[Point<V>],
    ) -> V {
        let (Jastrow { length, u, .. }, mut total) = (self.jastrow, self.singles[slot]);
        let first = slot * slot.saturating_sub(1) / 2;
        for (s, there) in self.pairs[first..].iter_mut().zip(others) {
            let apart = difference(place, there);
            let r = inner(&apart, &apart).sqrt();
            *s = r / (r + *length);
        }
        self.find_g(slot, others.len());
        for other in 0..others.len() {
            if other != electron {
                let (u, s) = (&u[self.alike(electron, other)], self.pairs[first + other]);
                let value = self.g[other].fma(s * s, horner(u, s)[0]);
                (self.pairs[first + other], total) = (value, total + value);
            }
        }
        total
    }

    /// Returns J, once all the electrons are placed.
    #[inline(always)]
    pub fn value(&mut self, places: &[Point<V>]) -> V {
        let mut total = self.zero;
        for (electron, place) in places.iter().enumerate() {
            total = total + self.pair_up([electron; 2], place, &places[..electron]);
            for nucleus in 0..self.totals.len() {
                let f = self.f_of_partners(electron, nucleus);
                total = dot(self.zero, &self.powers(nucleus)[electron], &f).fma(0.5, total);
            }
        }
        total
    }

    /// Returns the change of J, if an electron goes to the place that was last noted.
    #[inline(always)]
    pub fn try_move(&mut self, electron: usize, place: &Point<V>, places: &[Point<V>]) -> V {
        let (n, zero) = (self.electrons, self.zero);
        let mut change = self.pair_up([electron, n], place, places) - self.singles[electron];
        for other in 0..n {
            if other != electron {
                change = change - self.pairs[pair(electron, other)];
            }
        }
        for nucleus in 0..self.totals.len() {
            let (powers, f) = (self.powers(nucleus), self.f_of_partners(electron, nucleus));
            change = change + (dot(zero, &powers[n], &f) - dot(zero, &powers[electron], &f));
        }
        change
    }

    /// Keeps that move in some lanes, as far as the electrons that are still to move need it.
    #[inline(always)]
    pub fn keep_move(&mut self, electron: usize, accepted: V::Mask) {
        let n = self.electrons;
        for other in electron + 1..n {
            let (tried, own) = (self.pairs[pair(n, other)], &mut self.pairs[pair(electron, other)]);
            *own = tried.select(accepted, *own);
        }
        for (powers, totals) in self.powers.chunks_exact_mut(n + 1).zip(self.totals.iter_mut()) {
            for (l, total) in totals.iter_mut().enumerate() {
                let kept = powers[n][l].select(accepted, powers[electron][l]);
                (*total, powers[electron][l]) = (*total + (kept - powers[electron][l]), kept);
            }
        }
    }

    /// Finds the gradients and the Laplacians, given `[electron][centre]` offsets. Returns J and the
    /// repulsion of the electrons.
    #[inline(always)]
    pub fn differentiate(&mut self, places: &[Point<V>], offsets: &[Offset<V>]) -> (V, V) {
        let (mut total, mut repulsion) = (self.zero, self.zero);
        for electron in 0..self.electrons {
            let (of_pairs, inverses) = self.differentiate_in_s(electron, places);
            (total, repulsion) = (total + of_pairs + self.singles[electron], repulsion + inverses);
        }
        let centres = offsets.len() / (self.electrons + 1);
        for electron in 0..self.electrons {
            let of_f = self.differentiate_in_a(electron, places, &offsets[electron * centres..]);
            total = of_f.fma(0.5, total);
        }
        (total, repulsion)
    }

    /// Takes an electron's pairs with those before it. Returns their sums of u + s² g and of 1/r.
    #[inline(always)]
    fn differentiate_in_s(&mut self, electron: usize, places: &[Point<V>]) -> (V, V) {
        let (Jastrow { length, u, .. }, zero) = (self.jastrow, self.zero);
        let (mut total, mut repulsion, mut gradient, mut laplacian) = (zero, zero, [zero; 3], zero);
        let rows = self.vectors.iter_mut().zip(self.scaled.iter_mut());
        for ((apart, scaled), there) in rows.zip(&places[..electron]) {
            *apart = difference(&places[electron], there);
            let r = inner(apart, apart).sqrt();
            let inverse = r.recip();
            (*scaled, repulsion) = (Scaled::new(r, inverse, *length), repulsion + inverse);
        }
        self.find_g(electron, electron);
        for other in 0..electron {
            let (scaled, g, number) = (&self.scaled[other], self.g[other], pair(electron, other));
            let ([square], u) =
                (scaled.powers(2), scaled.polynomial(&u[self.alike(electron, other)]));
            let (value, slope) = (g.fma(square.value, u.value), g.fma(square.slope, u.slope));
            let bend = g.fma(square.laplacian, u.laplacian);
            (self.pairs[number], self.squares[number]) = (value, [square.value, square.slope]);
            add_multiple(&mut gradient, slope, &self.vectors[other]);
            add_multiple(&mut self.gradients[other], zero - slope, &self.vectors[other]);
            self.laplacians[other] = self.laplacians[other] + bend;
            (total, laplacian) = (total + value, laplacian + bend);
        }
        (self.gradients[electron], self.laplacians[electron]) = (gradient, laplacian);
        (total, repulsion)
    }

    /// Adds what comes of an electron's distances from the nuclei. Returns its sum of f.
    #[inline(always)]
    fn differentiate_in_a(
        &mut self,
        electron: usize,
        places: &[Point<V>],
        offsets: &[Offset<V>],
    ) -> V {
        let (Jastrow { elements, nuclei, .. }, zero) = (self.jastrow, self.zero);
        // For each partner, s² takes the place of g, and its gradient is the vector.
        let (mut all_squares, mut all_gradients) = (zero, [zero; 3]);
        for (other, (square, vector)) in self.g.iter_mut().zip(self.vectors.iter_mut()).enumerate()
        {
            let [value, slope] =
                if other == electron { [zero; 2] } else { self.squares[pair(electron, other)] };
            for axis in 0..3 {
                vector[axis] = slope * (places[electron][axis] - places[other][axis]);
                all_gradients[axis] = all_gradients[axis] + vector[axis];
            }
            (*square, all_squares) = (value, all_squares + value);
        }
        let mut total = zero;
        for (nucleus, &(centre, element)) in nuclei.iter().enumerate() {
            let (Offset { vector, length: r, .. }, element) =
                (&offsets[centre], &elements[element]);
            let scaled = Scaled::new(*r, r.recip(), self.jastrow.length);
            // For each power of b, the sums over the partners of s² and of its slope along the vector.
            let (mut squares, mut slopes) = ([zero; 1 + POWERS], [zero; 1 + POWERS]);
            (squares[0], slopes[0]) = (all_squares, inner(&all_gradients, vector));
            for (square, b) in self.g.iter().zip(self.powers(nucleus)) {
                add_multiple(&mut squares[1..], *square, b);
            }
            for (gradient, b) in self.vectors.iter().zip(self.powers(nucleus)) {
                add_multiple(&mut slopes[1..], inner(gradient, vector), b);
            }
            let Radial { mut slope, mut laplacian, .. } = scaled.polynomial(&element.chi);
            let (f, powers) = (self.f_of_partners(electron, nucleus), scaled.powers::<POWERS>(2));
            for ((f, g), a) in f.iter().zip(&element.g[1..]).zip(&powers) {
                let (weight, mixed) = (combine(*f, g, &squares), combine(zero, g, &slopes));
                laplacian = (a.slope + a.slope).fma(mixed, a.laplacian.fma(weight, laplacian));
                (slope, total) = (a.slope.fma(weight, slope), a.value.fma(*f, total));
            }
            add_multiple(&mut self.gradients[electron], slope, vector);
            self.laplacians[electron] = self.laplacians[electron] + laplacian;
        }
        total
    }
}
