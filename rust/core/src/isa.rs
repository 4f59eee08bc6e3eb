//! The choice of instruction set, made at run time.

use pulp::{Simd, WithSimd};

use crate::error::{Error, Result};
use crate::lanes::{Lanes, Pack, Single};

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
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

/// The vectors in flight in [`Shape::Wide`]: as many as the registers hold without much spilling.
const fn in_flight<S: Simd>() -> usize {
    if S::REGISTER_COUNT > 16 { 4 } else { 2 }
}

/// Work written once for every lane type. Implementations must be `#[inline(always)]`.
pub(crate) trait Task {
    fn run<V: Lanes>(self, zero: V);
}

impl Isa {
    /// Every instruction set of this processor, the best last.
    pub fn available() -> Vec<Self> {
        let found = [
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
        self.describe().0
    }

    /// The name, the lanes in a vector, and the vectors in flight.
    fn describe(self) -> (&'static str, usize, usize) {
        match self {
            Self::Scalar => ("scalar", 1, 1),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => ("avx2", 4, in_flight::<pulp::x86::V3>()),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => ("avx512", 8, in_flight::<pulp::x86::V4>()),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => ("neon", 2, in_flight::<pulp::aarch64::Neon>()),
        }
    }

    pub(crate) fn width(self, shape: Shape) -> usize {
        let (_, lanes, vectors) = self.describe();
        match shape {
            Shape::Single => 1,
            Shape::Narrow => lanes,
            Shape::Wide => vectors * lanes,
        }
    }

    /// Runs the task, compiled for this instruction set, on `self.width(shape)` lanes.
    pub(crate) fn run(self, shape: Shape, task: impl Task) {
        match shape {
            Shape::Single => self.run_single(task),
            Shape::Narrow => self.run_narrow(task),
            Shape::Wide => self.dispatch(OnPack::<_, true>(task)),
        }
    }

    /// Each shape is compiled anew, so tasks that need only one ask for it by name.
    pub(crate) fn run_single(self, task: impl Task) {
        self.dispatch(OnSingle(task));
    }

    pub(crate) fn run_narrow(self, task: impl Task) {
        self.dispatch(OnPack::<_, false>(task));
    }

    fn dispatch(self, operation: impl WithSimd<Output = ()> + Plain) {
        match self {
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

/// What to do with no vector instructions: one lane, whatever the shape.
trait Plain {
    fn plain(self);
}

#[inline(never)]
fn run_plain(task: impl Task) {
    task.run(Single(0.0));
}

impl<T: Task> Plain for OnSingle<T> {
    fn plain(self) {
        run_plain(self.0);
    }
}

impl<T: Task, const WIDE: bool> Plain for OnPack<T, WIDE> {
    fn plain(self) {
        run_plain(self.0);
    }
}

struct OnSingle<T>(T);

impl<T: Task> WithSimd for OnSingle<T> {
    type Output = ();
    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        self.0.run(Single(0.0));
    }
}

struct OnPack<T, const WIDE: bool>(T);

impl<T: Task, const WIDE: bool> WithSimd for OnPack<T, WIDE> {
    type Output = ();
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if const { !WIDE } {
            self.0.run(Pack::<S, 1>::zero(simd));
        } else if const { in_flight::<S>() == 2 } {
            self.0.run(Pack::<S, 2>::zero(simd));
        } else {
            self.0.run(Pack::<S, 4>::zero(simd));
        }
    }
}
