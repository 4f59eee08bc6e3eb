//! The kinetic factor of eight lines at once, in single precision.
//!
//! Each line has a lane of its own, so no arithmetic shuffles a vector, and every instruction set
//! gives the same bits. The transform is Cooley and Tukey's, by decimation in frequency, and the way
//! back is by decimation in time. The modes between them are left in digit-reversed order.

use std::f64::consts::TAU;
use std::ops::{Add, Sub};

use num_complex::{Complex32, Complex64};

pub(super) const LANES: usize = 8;

/// A complex number in each lane. It fills a cache line.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(super) struct Bundle {
    pub re: [f32; LANES],
    pub im: [f32; LANES],
}

/// The bundle whose lane `$i` has these two parts. The compiler makes vector instructions of it.
macro_rules! lanewise {
    (|$i:ident| $re:expr, $im:expr) => {{
        let mut found = Bundle::default();
        for $i in 0..LANES {
            found.re[$i] = $re;
        }
        for $i in 0..LANES {
            found.im[$i] = $im;
        }
        found
    }};
}

impl Add for Bundle {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        lanewise!(|i| self.re[i] + other.re[i], self.im[i] + other.im[i])
    }
}

impl Sub for Bundle {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        lanewise!(|i| self.re[i] - other.re[i], self.im[i] - other.im[i])
    }
}

impl Bundle {
    #[inline(always)]
    pub fn times(self, Self { re, im }: Self) -> Self {
        lanewise!(
            |i| self.re[i] * re[i] - self.im[i] * im[i],
            self.re[i] * im[i] + self.im[i] * re[i]
        )
    }

    #[inline(always)]
    fn turned(self, by: Complex32) -> Self {
        self.times(Self { re: [by.re; LANES], im: [by.im; LANES] })
    }

    #[inline(always)]
    pub fn scaled(self, by: f32) -> Self {
        lanewise!(|i| self.re[i] * by, self.im[i] * by)
    }

    /// Returns `self − i other` and `self + i other`.
    #[inline(always)]
    fn crossed(self, other: Self) -> (Self, Self) {
        (
            lanewise!(|i| self.re[i] + other.im[i], self.im[i] - other.re[i]),
            lanewise!(|i| self.re[i] - other.im[i], self.im[i] + other.re[i]),
        )
    }

    /// With the parts exchanged before and after it, a transform is its own inverse.
    #[inline(always)]
    fn exchanged<const BACK: bool>(self) -> Self {
        if BACK { Self { re: self.im, im: self.re } } else { self }
    }
}

pub(super) fn rounded(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

/// exp(−2πi part/whole).
fn root(part: usize, whole: usize) -> Complex32 {
    let (sin, cos) = libm::sincos(TAU * part as f64 / whole as f64);
    rounded(Complex64::new(cos, -sin))
}

/// The Fourier transform of 2, 4 or an odd number of points.
#[inline(always)]
fn butterfly<const R: usize>(x: [Bundle; R], roots: &[Complex32; R]) -> [Bundle; R] {
    let mut y = x;
    if R == 2 {
        (y[0], y[1]) = (x[0] + x[1], x[0] - x[1]);
    } else if R == 4 {
        let (even, odd) = (x[0] + x[2], x[1] + x[3]);
        (y[0], y[2]) = (even + odd, even - odd);
        (y[1], y[3]) = (x[0] - x[2]).crossed(x[1] - x[3]);
    } else {
        for q in 1..R / 2 + 1 {
            y[0] = y[0] + (x[q] + x[R - q]);
            let mut even = x[0] + (x[1] + x[R - 1]).scaled(roots[q].re);
            let mut odd = (x[1] - x[R - 1]).scaled(roots[q].im);
            for k in 2..R / 2 + 1 {
                even = even + (x[k] + x[R - k]).scaled(roots[k * q % R].re);
                odd = odd + (x[k] - x[R - k]).scaled(roots[k * q % R].im);
            }
            (y[R - q], y[q]) = even.crossed(odd);
        }
    }
    y
}

/// One pass of butterflies, each of which joins `radix` points that are `span` apart.
struct Stage {
    radix: usize,
    span: usize,
    roots: Vec<Complex32>,
    /// Of the shape (span, radix).
    twiddles: Vec<Complex32>,
}

impl Stage {
    #[inline(always)]
    fn run<const BACK: bool>(&self, values: &mut [Bundle]) {
        match self.radix {
            2 => self.run_with::<2, BACK>(values),
            3 => self.run_with::<3, BACK>(values),
            4 => self.run_with::<4, BACK>(values),
            5 => self.run_with::<5, BACK>(values),
            _ => self.run_with::<7, BACK>(values),
        }
    }

    #[inline(always)]
    fn run_with<const R: usize, const BACK: bool>(&self, values: &mut [Bundle]) {
        let (roots, twiddles) = (self.roots.as_chunks().0[0], self.twiddles.as_chunks::<R>().0);
        let span = self.span;
        for block in values.chunks_exact_mut(R * span) {
            for (j, twiddles) in twiddles[..span].iter().enumerate() {
                let mut x = [Bundle::default(); R];
                for q in 0..R {
                    x[q] = block[j + q * span].exchanged::<BACK>();
                }
                if !BACK {
                    x = butterfly(x, &roots);
                }
                if j > 0 {
                    for q in 1..R {
                        x[q] = x[q].turned(twiddles[q]);
                    }
                }
                if BACK {
                    x = butterfly(x, &roots);
                }
                for q in 0..R {
                    block[j + q * span] = x[q].exchanged::<BACK>();
                }
            }
        }
    }
}

/// A function of the momentum, less one, along lines of some length.
pub(super) struct Change {
    stages: Vec<Stage>,
    /// What the mode in each place takes from itself.
    direct: Vec<Complex32>,
    /// Between walls, the place of the mode that it mixes with, and what it takes from that.
    mirrored: Vec<(usize, Complex32)>,
}

impl Change {
    /// Takes the factors of [`super::sweep`]. The length may have no prime factor above 7.
    pub fn new(direct: &[Complex64], mirrored: &[Complex64]) -> Option<Self> {
        let (n, mut stages, mut modes) = (direct.len(), Vec::new(), vec![0]);
        let mut span = n;
        while span > 1 {
            let radix = [4, 2, 3, 5, 7].into_iter().find(|radix| span % radix == 0)?;
            let twiddles = (0..span).map(|at| root(at / radix * (at % radix), span)).collect();
            let roots = (0..radix).map(|q| root(q, radix)).collect();
            let step = n / span;
            modes = modes.iter().flat_map(|k| (0..radix).map(move |q| k + q * step)).collect();
            span /= radix;
            stages.push(Stage { radix, span, roots, twiddles });
        }
        let mut places = vec![0; n];
        modes.iter().enumerate().for_each(|(place, k)| places[*k] = place);
        let mirror = |&k: &usize| Some((places[(n - k) % n], rounded(*mirrored.get(k)?)));
        Some(Self {
            stages,
            direct: modes.iter().map(|k| rounded(direct[*k])).collect(),
            mirrored: modes.iter().filter_map(mirror).collect(),
        })
    }

    /// Adds the change to some lines. It is small, and so is the part of its rounding error that
    /// is the same in every step.
    #[inline(always)]
    pub fn add_to(&self, values: &mut [Bundle], modes: &mut [Bundle]) {
        modes.copy_from_slice(values);
        for stage in &self.stages {
            stage.run::<false>(modes);
        }
        if self.mirrored.is_empty() {
            for (mode, factor) in modes.iter_mut().zip(&self.direct) {
                *mode = mode.turned(*factor);
            }
        }
        for (own, &(other, factor)) in self.mirrored.iter().enumerate() {
            if own <= other {
                let (a, b) = (modes[own], modes[other]);
                modes[other] = b.turned(self.direct[other]) + a.turned(self.mirrored[other].1);
                modes[own] = a.turned(self.direct[own]) + b.turned(factor);
            }
        }
        for stage in self.stages.iter().rev() {
            stage.run::<true>(modes);
        }
        for (value, change) in values.iter_mut().zip(&*modes) {
            *value = *value + *change;
        }
    }
}
