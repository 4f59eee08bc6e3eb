//! The paper's step in only the coordinates that one kinetic energy depends on.
//!
//! r does not depend on the angles, nor θ on φ, so those that do move follow the same path as in a
//! full run: bit for bit in `f64`, and to rounding in `f32`.

use std::marker::PhantomData;
use std::sync::Arc;

use super::spherical::Spherical;
use super::step::{State, Step};
use super::tally::{Counts, Totals};
use crate::lanes::{Lanes, Single};
use crate::noise::{Needs, Tile};
use crate::real::{Precision, Real};
use crate::state::Orbital;
use crate::stepper::{Observer, Settings, Stepper};
use crate::walker::slots;

/// The blocked sums of a scan: its energy, and its counts too if `F` is too coarse for them.
const fn in_blocks<F: Real>(tally: &'static [&'static str]) -> &'static [&'static str] {
    if matches!(F::PRECISION, Precision::F32) { tally } else { tally.split_at(1).0 }
}

/// The Euler–Maruyama step in r alone, for a scan of T_r.
pub struct RadialScan<F, const RADIAL: usize, const POLAR: usize>(
    Spherical<RADIAL, POLAR>,
    PhantomData<fn() -> F>,
);

slots! {
    pub struct Radius<V> {
        r: V = ["r"],
    }
}

slots! {
    pub struct RadialTally<V> {
        twice_kinetic: V = ["twice_T_r"],
        counts: Counts<V>,
    }
}

impl<F: Real, const RADIAL: usize, const POLAR: usize> RadialScan<F, RADIAL, POLAR> {
    pub fn boxed(orbital: &Arc<Orbital>, settings: &Settings) -> Box<dyn Stepper> {
        Box::new(Self(Spherical::new(orbital, settings), PhantomData))
    }
}

impl<F: Real, const RADIAL: usize, const POLAR: usize> Step for RadialScan<F, RADIAL, POLAR> {
    type Real = F;
    type Position<V: Lanes> = Radius<V>;
    type Tally<V: Lanes> = RadialTally<V>;
    /// The sign of ψ's real factor at the last step.
    type Cache<V: Lanes> = V;
    const IN_BLOCKS: &[&str] = in_blocks::<F>(&["twice_T_r", "capped", "crossings"]);

    fn needs(&self) -> Needs {
        self.0.noise_in(1)
    }

    fn markov_len(&self) -> Option<usize> {
        None
    }

    fn start([r, ..]: [f64; 3]) -> (Radius<Single>, RadialTally<Single>) {
        (Radius { r: Single(r) }, RadialTally { twice_kinetic: Single(0.0), counts: Counts::NONE })
    }

    #[inline(always)]
    fn prepare<V: Lanes>(&self, State { position, tally, cache }: &mut State<Self, V>) {
        self.0.count_crossing(self.0.radial(position.r).nodal, None, cache, &mut tally.counts);
    }

    #[inline(always)]
    fn step<V: Lanes>(&self, state: &mut State<Self, V>, noise: &Tile, step: u64) {
        let State { position, tally, cache } = state;
        let (radial, b_r) = self.0.move_r(&mut position.r, noise, step);
        tally.twice_kinetic = b_r.fma(b_r, tally.twice_kinetic);
        self.0.count_capped(radial.b.abs(), &mut tally.counts);
        self.0.count_crossing(radial.nodal, None, cache, &mut tally.counts);
    }

    fn totals(_: Radius<Single>, tally: RadialTally<Single>) -> Totals {
        let twice_kinetic = [tally.twice_kinetic.0, 0.0, 0.0];
        tally.counts.with(Totals { twice_kinetic, ..Totals::default() })
    }

    fn observer(&self) -> Option<&dyn Observer> {
        None
    }
}

/// The Euler–Maruyama step in r and θ, for a scan of T_θ.
pub struct PolarScan<F, const RADIAL: usize, const POLAR: usize>(
    Spherical<RADIAL, POLAR>,
    PhantomData<fn() -> F>,
);

slots! {
    pub struct Meridian<V> {
        r: V = ["r"],
        theta: V = ["theta"],
    }
}

slots! {
    pub struct PolarTally<V> {
        twice_kinetic: V = ["twice_T_theta"],
        counts: Counts<V>,
    }
}

impl<F: Real, const RADIAL: usize, const POLAR: usize> PolarScan<F, RADIAL, POLAR> {
    pub fn boxed(orbital: &Arc<Orbital>, settings: &Settings) -> Box<dyn Stepper> {
        Box::new(Self(Spherical::new(orbital, settings), PhantomData))
    }
}

impl<F: Real, const RADIAL: usize, const POLAR: usize> Step for PolarScan<F, RADIAL, POLAR> {
    type Real = F;
    type Position<V: Lanes> = Meridian<V>;
    type Tally<V: Lanes> = PolarTally<V>;
    /// The sign of ψ's real factor at the last step.
    type Cache<V: Lanes> = V;
    const IN_BLOCKS: &[&str] = in_blocks::<F>(&["twice_T_theta", "capped", "crossings"]);

    fn needs(&self) -> Needs {
        self.0.noise_in(2)
    }

    fn markov_len(&self) -> Option<usize> {
        None
    }

    fn start([r, theta, _]: [f64; 3]) -> (Meridian<Single>, PolarTally<Single>) {
        let tally = PolarTally { twice_kinetic: Single(0.0), counts: Counts::NONE };
        (Meridian { r: Single(r), theta: Single(theta) }, tally)
    }

    #[inline(always)]
    fn prepare<V: Lanes>(&self, State { position, tally, cache }: &mut State<Self, V>) {
        let radial = self.0.radial(position.r);
        let polar = self.0.polar(position.theta, radial.inverse_q);
        self.0.count_crossing(radial.nodal, Some(polar.nodal), cache, &mut tally.counts);
    }

    #[inline(always)]
    fn step<V: Lanes>(&self, state: &mut State<Self, V>, noise: &Tile, step: u64) {
        let State { position, tally, cache } = state;
        let (radial, _) = self.0.move_r(&mut position.r, noise, step);
        let fastest = radial.b.abs();
        let (polar, b_theta) =
            self.0.move_theta(&mut position.theta, radial.inverse_q, noise, step);
        tally.twice_kinetic = b_theta.fma(b_theta, tally.twice_kinetic);
        self.0.count_capped(fastest.max(polar.b.abs()), &mut tally.counts);
        self.0.count_crossing(radial.nodal, Some(polar.nodal), cache, &mut tally.counts);
    }

    fn totals(_: Meridian<Single>, tally: PolarTally<Single>) -> Totals {
        let twice_kinetic = [0.0, tally.twice_kinetic.0, 0.0];
        tally.counts.with(Totals { twice_kinetic, ..Totals::default() })
    }

    fn observer(&self) -> Option<&dyn Observer> {
        None
    }
}
