//! The choice of instruction set, made at run time.

use std::marker::PhantomData;

use pulp::{Simd, WithSimd};

use crate::error::{Error, Result};
use crate::lanes::{Lanes, MAX_WIDTH, Pack, Single};
use crate::real::{Precision, Real};

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    /// The lanes of AVX-512 without its instructions, so that any processor can test them.
    #[cfg(feature = "portable-512")]
    Portable512,
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
}

/// How many lanes work together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Single,
    Narrow,
    Wide,
}

/// The lanes in a vector, and the vectors in flight in [`Shape::Wide`]: enough to hide the wait for
/// results, but not so many that the registers spill much.
const fn layout<S: Simd>(precision: Precision) -> (usize, usize) {
    let lanes = match precision {
        Precision::F64 => S::F64_LANES,
        Precision::F32 => S::F32_LANES,
    };
    // AVX-512 has 32 registers, though pulp gives its portable twin only 8.
    let many_registers = S::REGISTER_COUNT > 16 || size_of::<S::f64s>() == 64;
    (lanes, if many_registers && 4 * lanes <= MAX_WIDTH { 4 } else { 2 })
}

/// Work written once for every lane type. Implementations must be `#[inline(always)]`.
pub(crate) trait Task {
    fn run<V: Lanes>(self, zero: V);
}

impl Isa {
    /// Every instruction set of this processor, the best last.
    pub fn available() -> Vec<Self> {
        let found = [
            #[cfg(feature = "portable-512")]
            Some(Self::Portable512),
            Some(Self::Scalar),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Self::Avx512),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Self::Neon),
        ];
        found.into_iter().flatten().collect()
    }

    /// The one that `PYATOM_SIMD` names, or else the best.
    pub fn detect() -> Result<Self> {
        let forced = std::env::var("PYATOM_SIMD").unwrap_or_default();
        let (name, available) = (forced.trim(), Self::available());
        let wanted = |isa: &&Self| name.is_empty() || isa.name().eq_ignore_ascii_case(name);
        available.iter().rfind(wanted).copied().ok_or_else(|| Error::Isa {
            name: forced.clone(),
            available: available.iter().map(|isa| isa.name()).collect::<Vec<_>>().join(", "),
        })
    }

    /// The spelling that `PYATOM_SIMD` takes.
    pub fn name(self) -> &'static str {
        self.describe(Precision::F64).0
    }

    /// The name and the [`layout`].
    fn describe(self, precision: Precision) -> (&'static str, (usize, usize)) {
        match self {
            #[cfg(feature = "portable-512")]
            Self::Portable512 => ("portable512", layout::<pulp::Scalar512b>(precision)),
            Self::Scalar => ("scalar", (1, 1)),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => ("avx2", layout::<pulp::x86::V3>(precision)),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => ("avx512", layout::<pulp::x86::V4>(precision)),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => ("neon", layout::<pulp::aarch64::Neon>(precision)),
        }
    }

    pub(crate) fn width(self, shape: Shape, precision: Precision) -> usize {
        let (_, (lanes, vectors)) = self.describe(precision);
        match shape {
            Shape::Single => 1,
            Shape::Narrow => lanes,
            Shape::Wide => vectors * lanes,
        }
    }

    /// Runs the task, compiled for this instruction set, on [`Self::width`] lanes of `F`.
    pub(crate) fn run<F: Real>(self, shape: Shape, task: impl Task) {
        match shape {
            Shape::Single => self.run_single::<F>(task),
            Shape::Narrow => self.run_narrow::<F>(task),
            Shape::Wide => self.run_wide::<F>(task),
        }
    }

    /// Each shape is compiled anew, so tasks that need only one ask for it by name.
    pub(crate) fn run_single<F: Real>(self, task: impl Task) {
        self.dispatch(OnSingle::<_, F>(task, PhantomData));
    }

    pub(crate) fn run_narrow<F: Real>(self, task: impl Task) {
        self.dispatch(OnPack::<_, F, false>(task, PhantomData));
    }

    pub(crate) fn run_wide<F: Real>(self, task: impl Task) {
        self.dispatch(OnPack::<_, F, true>(task, PhantomData));
    }

    fn dispatch(self, operation: impl WithSimd<Output = ()> + Plain) {
        match self {
            #[cfg(feature = "portable-512")]
            Self::Portable512 => Simd::vectorize(pulp::Scalar512b, operation),
            Self::Scalar => operation.plain(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => Simd::vectorize(simd, operation),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => Simd::vectorize(simd, operation),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(simd) => Simd::vectorize(simd, operation),
        }
    }
}

/// The fallback with no vector instructions: one lane, whatever the shape.
trait Plain {
    fn plain(self);
}

#[inline(never)]
fn run_plain<F: Real>(task: impl Task) {
    task.run(Single(F::zeroed()));
}

impl<T: Task, F: Real> Plain for OnSingle<T, F> {
    fn plain(self) {
        run_plain::<F>(self.0);
    }
}

impl<T: Task, F: Real, const WIDE: bool> Plain for OnPack<T, F, WIDE> {
    fn plain(self) {
        run_plain::<F>(self.0);
    }
}

struct OnSingle<T, F>(T, PhantomData<F>);

impl<T: Task, F: Real> WithSimd for OnSingle<T, F> {
    type Output = ();
    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        self.0.run(Single(F::zeroed()));
    }
}

struct OnPack<T, F, const WIDE: bool>(T, PhantomData<F>);

impl<T: Task, F: Real, const WIDE: bool> WithSimd for OnPack<T, F, WIDE> {
    type Output = ();
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if const { !WIDE } {
            self.0.run(Pack::<F, S, 1>::zero(simd));
        } else if const { layout::<S>(F::PRECISION).1 == 2 } {
            self.0.run(Pack::<F, S, 2>::zero(simd));
        } else {
            self.0.run(Pack::<F, S, 4>::zero(simd));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Probe(usize);

    impl Task for Probe {
        #[inline(always)]
        fn run<V: Lanes>(self, zero: V) {
            assert_eq!(V::WIDTH, self.0);
            // (1 + ε)(1 − ε) − 1 is −ε², but zero if the product is rounded first.
            let epsilon = std::hint::black_box(0.5f64.powi(V::Real::FRACTION as i32));
            let results = zero.splat(1.0 + epsilon).fma(1.0 - epsilon, -1.0).to_array();
            assert_eq!(results[..V::WIDTH], [-epsilon * epsilon; MAX_WIDTH][..V::WIDTH]);
        }
    }

    #[test]
    fn every_shape_has_its_width_and_fuses_its_products() {
        for isa in Isa::available() {
            for shape in [Shape::Single, Shape::Narrow, Shape::Wide] {
                isa.run::<f32>(shape, Probe(isa.width(shape, Precision::F32)));
                isa.run::<f64>(shape, Probe(isa.width(shape, Precision::F64)));
            }
        }
    }

    #[test]
    fn the_layout_of_avx512_is_tested_on_every_processor() {
        assert!(Isa::available().iter().any(|isa| matches!(isa, Isa::Portable512)));
        for (precision, expected) in [(Precision::F64, (8, 4)), (Precision::F32, (16, 2))] {
            assert_eq!(layout::<pulp::Scalar512b>(precision), expected);
            #[cfg(target_arch = "x86_64")]
            assert_eq!(layout::<pulp::x86::V4>(precision), expected);
        }
    }
}
