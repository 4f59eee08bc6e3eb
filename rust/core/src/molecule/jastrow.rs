//! The exponent J of the Jastrow factor, in the form of Boys and Handy.
//!
//! It is a polynomial in scaled distances, r/(r + length). With s that between two electrons, and a
//! and b theirs from a nucleus, it adds u(s) for each pair, χ(a) for each electron and nucleus, and
//! Σ c sᵏ aˡ bᵐ for each pair and nucleus. Only u has a first power, so only u changes a cusp.

use super::algebra::{Point, Radial, add_multiple, difference, horner, inner};
use super::orbitals::Offset;
use super::table::Table;
use crate::error::Result;
use crate::lanes::Lanes;

/// The coefficients of u and of χ.
pub(super) const TERMS: usize = 9;
/// The powers 2, 3, … that s takes in the last sum, and that a and b take. Each also takes 0.
pub(super) const PAIR_POWERS: usize = 3;
pub(super) const POWERS: usize = 3;
/// Something for each power of s and each power of b.
pub(super) type ByPowers<T> = [[T; 1 + POWERS]; 1 + PAIR_POWERS];

/// What the nuclei of one element share.
#[derive(Debug)]
pub(super) struct Element {
    pub length: f64,
    one_body: [f64; TERMS],
    /// For each power of a. It must not change when a and b change places.
    three_body: [ByPowers<f64>; 1 + POWERS],
}

impl Element {
    pub const TERMS: usize = TERMS + size_of::<[ByPowers<u8>; 1 + POWERS]>();

    fn read(table: &mut Table) -> Result<Self> {
        let (length, one_body) = (table.number()?, table.array()?);
        let mut three_body = [ByPowers::default(); 1 + POWERS];
        let numbers = three_body.as_flattened_mut().as_flattened_mut();
        numbers.copy_from_slice(table.numbers(numbers.len())?);
        Ok(Self { length, one_body, three_body })
    }
}

#[derive(Debug)]
pub(super) struct Jastrow {
    pub length: f64,
    /// u for electrons of opposite spin, and for those of the same.
    two_body: [[f64; TERMS]; 2],
    pub elements: Vec<Element>,
    /// The number of each nucleus among the centres, and of its element.
    pub nuclei: Vec<(usize, usize)>,
}

impl Jastrow {
    pub fn read(table: &mut Table, centres: usize) -> Result<Self> {
        let (length, two_body) = (table.number()?, [table.array()?, table.array()?]);
        let elements = table.list(Element::read)?;
        let nuclei =
            table.list(|table| Ok((table.index(centres)?, table.index(elements.len())?)))?;
        Ok(Self { length, two_body, elements, nuclei })
    }

    /// The number of coefficients.
    pub fn terms(&self) -> usize {
        2 * TERMS + self.elements.len() * Element::TERMS
    }

    /// The operations for each electron and each of its partners.
    pub fn work_of_a_pair(&self) -> usize {
        80 + self.nuclei.len() * 3 * (1 + PAIR_POWERS) * (1 + POWERS)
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
        let own = Radial {
            value: r * over,
            slope: first * inverse,
            laplacian: (first + first) * (inverse - over),
        };
        Self { own, squared_gradient: first * first }
    }

    /// The function that has this value and these two derivatives in the scaled distance.
    #[inline(always)]
    fn chained(&self, [value, first, second]: [V; 3]) -> Radial<V> {
        let laplacian = second.fma(self.squared_gradient, first * self.own.laplacian);
        Radial { value, slope: first * self.own.slope, laplacian }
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

/// The values of J's parts, for electrons that are each seen from every centre.
pub(super) struct Correlation<'a, V> {
    pub jastrow: &'a Jastrow,
    zero: V,
    /// The number of electrons with spin up, and of all.
    up: usize,
    electrons: usize,
    /// `[electron][nucleus]`: the powers of a. The last electron is one whose move is being tried.
    pub powers: Vec<[V; POWERS]>,
    /// For each electron its sum of χ, and `[electron][other]` all that a pair adds.
    singles: Vec<V>,
    pairs: Vec<V>,
    /// For each nucleus, the last sum as a polynomial in s and b, with one electron's a put in.
    partial: Vec<ByPowers<Radial<V>>>,
}

impl<'a, V: Lanes> Correlation<'a, V> {
    #[inline(always)]
    pub fn new(zero: V, jastrow: &'a Jastrow, up: usize, electrons: usize) -> Self {
        let nuclei = jastrow.nuclei.len();
        Self {
            jastrow,
            zero,
            up,
            electrons,
            powers: vec![[zero; POWERS]; (electrons + 1) * nuclei],
            singles: vec![zero; electrons + 1],
            pairs: vec![zero; (electrons + 1) * electrons],
            partial: vec![[[Radial::zero(zero); _]; _]; nuclei],
        }
    }

    /// 1 if two electrons have the same spin, and else 0.
    #[inline(always)]
    pub fn alike(&self, one: usize, other: usize) -> usize {
        usize::from((one < self.up) == (other < self.up))
    }

    /// Notes an electron's distances from the nuclei, and its sum of χ.
    #[inline(always)]
    pub fn place(&mut self, electron: usize, offsets: &[Offset<V>]) {
        let (Jastrow { elements, nuclei, .. }, mut single) = (self.jastrow, self.zero);
        let powers = &mut self.powers[electron * nuclei.len()..];
        for (&(centre, element), powers) in nuclei.iter().zip(powers) {
            let (r, element) = (offsets[centre].length, &elements[element]);
            let a = r / (r + element.length);
            let mut power = a;
            for own in powers {
                power = power * a;
                *own = power;
            }
            single = single + horner(&element.one_body, a)[0];
        }
        self.singles[electron] = single;
    }

    /// Finds what an electron adds with each of the others up to `end`, if it is at the `place` that
    /// was noted under the number `slot`. Returns all that it adds to J.
    #[inline(always)]
    pub fn share(
        &mut self,
        (electron, slot): (usize, usize),
        place: &Point<V>,
        others: &[Point<V>],
    ) -> V {
        let (Jastrow { length, two_body, elements, nuclei }, zero) = (self.jastrow, self.zero);
        let mut constants = [zero; 1 + PAIR_POWERS];
        let own = &self.powers[slot * nuclei.len()..];
        for ((&(_, element), partial), a) in nuclei.iter().zip(&mut self.partial).zip(own) {
            let [first, rest @ ..] = &elements[element].three_body;
            for k in 0..=PAIR_POWERS {
                for m in 0..=POWERS {
                    let mut value = zero.splat(first[k][m]);
                    for l in 0..POWERS {
                        value = a[l].fma(rest[l][k][m], value);
                    }
                    partial[k][m].value = value;
                }
                constants[k] = constants[k] + partial[k][0].value;
            }
        }
        let mut total = self.singles[slot];
        for (other, there) in others.iter().enumerate() {
            if other == electron {
                continue;
            }
            let mut sums = constants;
            for (partial, b) in self.partial.iter().zip(&self.powers[other * nuclei.len()..]) {
                for k in 0..=PAIR_POWERS {
                    for m in 0..POWERS {
                        sums[k] = partial[k][1 + m].value.fma(b[m], sums[k]);
                    }
                }
            }
            let apart = difference(place, there);
            let r = inner(&apart, &apart).sqrt();
            let (s, mut higher) = (r / (r + *length), sums[PAIR_POWERS]);
            for k in (1..PAIR_POWERS).rev() {
                higher = higher.fma(s, sums[k]);
            }
            let u = horner(&two_body[self.alike(electron, other)], s)[0];
            let pair = higher.fma(s * s, sums[0] + u);
            self.pairs[slot * self.electrons + other] = pair;
            total = total + pair;
        }
        total
    }

    /// What an electron adds to J at present. Each pair is kept under its later electron.
    #[inline(always)]
    pub fn present_share(&self, electron: usize) -> V {
        let (n, mut total) = (self.electrons, self.singles[electron]);
        for other in 0..electron {
            total = total + self.pairs[electron * n + other];
        }
        for other in electron + 1..n {
            total = total + self.pairs[other * n + electron];
        }
        total
    }

    /// Keeps the move that was last tried, in some lanes, for the electrons that are still to move.
    #[inline(always)]
    pub fn keep_move(&mut self, electron: usize, accepted: V::Mask) {
        let (n, nuclei) = (self.electrons, self.jastrow.nuclei.len());
        for other in electron + 1..n {
            let (tried, own) = (self.pairs[n * n + other], &mut self.pairs[other * n + electron]);
            *own = tried.select(accepted, *own);
        }
        let (kept, tried) = self.powers.as_flattened_mut().split_at_mut(n * nuclei * POWERS);
        for (own, tried) in kept[electron * nuclei * POWERS..].iter_mut().zip(tried) {
            *own = tried.select(accepted, *own);
        }
    }

    /// Returns J's gradient and Laplacian in one electron's place, the `share` that it has with the
    /// electrons before it, and the sum of its inverse distances from those.
    #[inline(always)]
    pub fn differentiate(
        &mut self,
        electron: usize,
        places: &[Point<V>],
        offsets: &[Offset<V>],
    ) -> (Point<V>, V, V, V) {
        let (Jastrow { length, two_body, elements, nuclei }, zero) = (self.jastrow, self.zero);
        let (mut gradient, mut laplacian) = ([zero; 3], zero);
        let (mut share, mut repulsion) = (self.singles[electron], zero);
        for (&(centre, element), partial) in nuclei.iter().zip(&mut self.partial) {
            let (Offset { vector, length: r, .. }, element) =
                (&offsets[centre], &elements[element]);
            let scaled = Scaled::new(*r, r.recip(), element.length);
            let single = scaled.chained(horner(&element.one_body, scaled.own.value));
            add_multiple(&mut gradient, single.slope, vector);
            laplacian = laplacian + single.laplacian;
            let (a, [first, rest @ ..]) = (scaled.powers::<POWERS>(2), &element.three_body);
            for k in 0..=PAIR_POWERS {
                for m in 0..=POWERS {
                    let mut sum = Radial { value: zero.splat(first[k][m]), ..Radial::zero(zero) };
                    for l in 0..POWERS {
                        let c = zero.splat(rest[l][k][m]);
                        sum.value = a[l].value.fma(c, sum.value);
                        sum.slope = a[l].slope.fma(c, sum.slope);
                        sum.laplacian = a[l].laplacian.fma(c, sum.laplacian);
                    }
                    partial[k][m] = sum;
                }
            }
        }
        for (other, there) in places.iter().enumerate() {
            if other == electron {
                continue;
            }
            let apart = difference(&places[electron], there);
            let r = inner(&apart, &apart).sqrt();
            let inverse = r.recip();
            let scaled = Scaled::new(r, inverse, *length);
            let s = scaled.powers::<PAIR_POWERS>(2);
            let mut sums = [zero; 1 + PAIR_POWERS];
            let partners = self.partial.iter().zip(&self.powers[other * nuclei.len()..]);
            for (&(centre, _), (partial, b)) in nuclei.iter().zip(partners) {
                let (mut outwards, mut mixed) = (zero, zero);
                for k in 0..=PAIR_POWERS {
                    let Radial { value, mut slope, laplacian: mut bend } = partial[k][0];
                    sums[k] = sums[k] + value;
                    for m in 0..POWERS {
                        sums[k] = partial[k][1 + m].value.fma(b[m], sums[k]);
                        slope = partial[k][1 + m].slope.fma(b[m], slope);
                        bend = partial[k][1 + m].laplacian.fma(b[m], bend);
                    }
                    if k == 0 {
                        (outwards, laplacian) = (slope, laplacian + bend);
                    } else {
                        outwards = s[k - 1].value.fma(slope, outwards);
                        mixed = s[k - 1].slope.fma(slope, mixed);
                        laplacian = s[k - 1].value.fma(bend, laplacian);
                    }
                }
                let vector = &offsets[centre].vector;
                add_multiple(&mut gradient, outwards, vector);
                laplacian = (mixed + mixed).fma(inner(vector, &apart), laplacian);
            }
            let u = horner(&two_body[self.alike(electron, other)], scaled.own.value);
            let mut pair = scaled.chained(u);
            for k in 0..PAIR_POWERS {
                pair.value = s[k].value.fma(sums[1 + k], pair.value);
                pair.slope = s[k].slope.fma(sums[1 + k], pair.slope);
                pair.laplacian = s[k].laplacian.fma(sums[1 + k], pair.laplacian);
            }
            add_multiple(&mut gradient, pair.slope, &apart);
            laplacian = laplacian + pair.laplacian;
            if other < electron {
                let value = pair.value + sums[0];
                self.pairs[electron * self.electrons + other] = value;
                (share, repulsion) = (share + value, repulsion + inverse);
            }
        }
        (gradient, laplacian, share, repulsion)
    }
}
