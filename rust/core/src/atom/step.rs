//! One step, written once over lanes, and compiled into a [`Stepper`] for every instruction set.
//!
//! Only these small loops are multiplied, which keeps the build short and the registers free.

use std::ops::Range;

use super::tally::{TOTALS, Totals};
use crate::isa::{Isa, Shape, Task};
use crate::lanes::{Lanes, Single};
use crate::noise::{Needs, Tile};
use crate::real::{Precision, Real};
use crate::stepper::{Observer, Stepper};
use crate::walker::{Layout, MAX_SLOTS, SlotArray, Slots};

/// One step of an integrator: how it moves a walker, and what it adds to the sums.
///
/// Whatever is generic over lanes must
/// be `#[inline(always)]`.
pub trait Step: Send + Sync + Sized {
    type Real: Real;
    /// The position. With the tally, it is the walker: what checkpoints store.
    type Position<V: Lanes>: Slots<V>;
    type Tally<V: Lanes>: Slots<V>;
    /// Values that one step keeps for the next. They must follow from the position alone, or a
    /// resumed run would differ.
    type Cache<V: Lanes>: Slots<V>;
    /// The sums to keep in blocks: see [`Layout`]. Steps see only the present block's part. In `f32`
    /// this must be the whole tally, or it would be rounded.
    const IN_BLOCKS: &[&str];

    fn needs(&self) -> Needs;
    /// See [`Stepper::markov_len`].
    fn markov_len(&self) -> Option<usize>;
    /// A walker with empty sums at (r, θ, φ).
    fn start(point: [f64; 3]) -> (Self::Position<Single>, Self::Tally<Single>);
    /// Fills the cache from the position, and counts a crossing that no step has counted yet.
    fn prepare<V: Lanes>(&self, state: &mut State<Self, V>);
    fn step<V: Lanes>(&self, state: &mut State<Self, V>, noise: &Tile, step: u64);
    fn totals(position: Self::Position<Single>, tally: Self::Tally<Single>) -> Totals;
    fn observer(&self) -> Option<&dyn Observer>;
}

/// All that a step reads and writes.
pub struct State<S: Step, V: Lanes> {
    pub position: S::Position<V>,
    pub tally: S::Tally<V>,
    pub cache: S::Cache<V>,
}

impl<S: Step, V: Lanes> State<S, V> {
    const TALLY: usize = S::Position::<V>::LEN;
    /// The first slot after the walker.
    const CACHE: usize = Self::TALLY + S::Tally::<V>::LEN + S::IN_BLOCKS.len();

    #[inline(always)]
    fn load(like: V, array: &SlotArray, lane: usize) -> Self {
        const { assert!(Self::CACHE + S::Cache::<V>::LEN <= MAX_SLOTS, "raise MAX_SLOTS") };
        Self {
            position: Slots::load(like, array, 0, lane),
            tally: Slots::load(like, array, Self::TALLY, lane),
            cache: Slots::load(like, array, Self::CACHE, lane),
        }
    }

    #[inline(always)]
    fn store(self, array: &mut SlotArray, lane: usize) {
        self.position.store(array, 0, lane);
        self.tally.store(array, Self::TALLY, lane);
        self.cache.store(array, Self::CACHE, lane);
    }
}

fn names<T: Slots<Single>>() -> Vec<&'static str> {
    let mut names = Vec::new();
    T::names(&mut names);
    assert_eq!(names.len(), T::LEN, "each stored slot needs one name");
    names
}

impl<S: Step> Stepper for S {
    fn layout(&self) -> Layout {
        let (position, tally) = (names::<S::Position<Single>>(), names::<S::Tally<Single>>());
        Layout::new(&position, &tally, S::IN_BLOCKS, S::Real::PRECISION)
    }

    fn precision(&self) -> Precision {
        S::Real::PRECISION
    }

    fn needs(&self) -> Needs {
        Step::needs(self)
    }

    fn markov_len(&self) -> Option<usize> {
        Step::markov_len(self)
    }

    fn start(&self, point: [f64; 3], array: &mut SlotArray) {
        let (position, tally) = <S as Step>::start(point);
        position.store(array, 0, 0);
        tally.store(array, State::<S, Single>::TALLY, 0);
    }

    fn refresh(&self, isa: Isa, array: &mut SlotArray, lanes: usize, count: bool) {
        isa.run_narrow::<S::Real>(Refresh(self, array, lanes, count));
    }

    fn steps(
        &self,
        isa: Isa,
        shape: Shape,
        array: &mut SlotArray,
        noise: &Tile,
        steps: Range<u64>,
    ) {
        isa.run::<S::Real>(shape, Steps(self, array, noise, steps));
    }

    fn total_names(&self) -> &'static [&'static str] {
        &TOTALS
    }

    fn totals(&self, array: &SlotArray, lane: usize, dt: f64, totals: &mut [f64]) {
        let State { position, tally, .. } = State::<S, _>::load(Single(0.0), array, lane);
        totals.copy_from_slice(&<S as Step>::totals(position, tally).report(dt));
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Step::observer(self)
    }
}

struct Refresh<'a, S>(&'a S, &'a mut SlotArray, usize, bool);

impl<S: Step> Task for Refresh<'_, S> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(stepper, array, lanes, count) = self;
        for lane in (0..lanes).step_by(V::WIDTH) {
            let mut state = State::load(zero, array, lane);
            let tally = state.tally;
            stepper.prepare(&mut state);
            if !count {
                state.tally = tally;
            }
            state.store(array, lane);
        }
    }
}

/// Aligns the stack frame to a cache line.
///
/// The compiler aligns a frame for its variables but not for the vectors that it spills. Those would
/// then straddle cache lines or not, as the callers' frames happen to fall.
#[inline(always)]
fn align_stack() {
    #[repr(align(64))]
    struct Line(#[expect(dead_code, reason = "it only gives the line a size")] u8);
    std::hint::black_box(Line(0));
}

struct Steps<'a, S>(&'a S, &'a mut SlotArray, &'a Tile, Range<u64>);

impl<S: Step> Task for Steps<'_, S> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(stepper, array, noise, steps) = self;
        align_stack();
        let mut state = State::load(zero, array, 0);
        for step in steps {
            stepper.step(&mut state, noise, step);
        }
        state.store(array, 0);
    }
}
