//! The rows and histograms of a stepper that follows the whole position.

use std::marker::PhantomData;

use super::coordinates::SphericalPoint;
use super::step::Step;
use crate::histogram::{Bins, Counts};
use crate::isa::{Isa, Task};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::math::wrap_angle;
use crate::stepper::Observer;
use crate::walker::{SlotArray, Slots};

/// What a row can hold beside `trajectory`, `step` and `t`.
pub const COLUMNS: [&str; 15] = [
    "r",
    "theta",
    "phi",
    "phi_unwrapped",
    "b_r",
    "b_theta",
    "b_phi",
    "T_r",
    "T_theta",
    "T_phi",
    "V",
    "E",
    "x",
    "y",
    "z",
];
/// The index of x. x, y and z cost as much as all the others, so they are found only when wanted.
const FIRST_CARTESIAN: usize = COLUMNS.len() - 3;

/// The pointwise values that a kept row holds beside its position.
pub struct Observed<V> {
    /// The drift along r, θ and φ.
    pub drift: [V; 3],
    pub twice_kinetic: [V; 3],
    pub potential: V,
}

/// The pointwise values that make a [`Step`] an [`Observer`].
pub trait Observe: Step {
    fn spherical<V: Lanes>(position: Self::Position<V>) -> SphericalPoint<V>;
    /// The spherical coordinates, with a φ that no count of whole turns has rounded.
    fn unwound<V: Lanes>(position: Self::Position<V>) -> SphericalPoint<V>;
    fn xyz<V: Lanes>(position: Self::Position<V>) -> [V; 3];
    fn observe<V: Lanes>(&self, position: Self::Position<V>, time: V) -> Observed<V>;
}

impl<S: Observe> Observer for S {
    fn column_names(&self) -> &'static [&'static str] {
        &COLUMNS
    }

    fn observe(
        &self,
        isa: Isa,
        array: &SlotArray,
        times: &[f64; MAX_WIDTH],
        wanted: &[usize],
        values: &mut SlotArray,
    ) {
        let cartesian = wanted.iter().any(|column| *column >= FIRST_CARTESIAN);
        isa.run_narrow::<S::Real>(Evaluate(self, array, times, cartesian, values));
    }

    fn count(&self, isa: Isa, array: &SlotArray, lanes: usize, bins: &Bins, counts: Counts) {
        isa.run_narrow::<f64>(Count::<S>(PhantomData, array, lanes, bins, counts));
    }
}

struct Evaluate<'a, S>(&'a S, &'a SlotArray, &'a [f64; MAX_WIDTH], bool, &'a mut SlotArray);

impl<S: Observe> Task for Evaluate<'_, S> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(stepper, array, times, cartesian, values) = self;
        for lane in (0..MAX_WIDTH).step_by(V::WIDTH) {
            let position = Slots::load(zero, array, 0, lane);
            let Observed { drift: [b_r, b_theta, b_phi], twice_kinetic: twice, potential } =
                Observe::observe(stepper, position, zero.load(&times[lane..]));
            let [t_r, t_theta, t_phi] = [twice[0] * 0.5, twice[1] * 0.5, twice[2] * 0.5];
            let energy = t_r + t_theta + t_phi + potential;
            let SphericalPoint { r, theta, phi } = S::spherical(position);
            #[rustfmt::skip]
            let observed: [V; FIRST_CARTESIAN] = [
                r, theta, wrap_angle(phi), phi, b_r, b_theta, b_phi,
                t_r, t_theta, t_phi, potential, energy,
            ];
            observed.store(values, 0, lane);
            if cartesian {
                S::xyz(position).store(values, FIRST_CARTESIAN, lane);
            }
        }
    }
}

struct Count<'a, S>(PhantomData<S>, &'a SlotArray, usize, &'a Bins, Counts<'a>);

impl<S: Observe> Task for Count<'_, S> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(_, array, lanes, &bins, mut counts) = self;
        for first in (0..lanes).step_by(V::WIDTH) {
            let SphericalPoint { r, theta, phi } = S::unwound(Slots::load(zero, array, 0, first));
            counts.add(&bins, [r, theta, phi], first..lanes);
        }
    }
}
