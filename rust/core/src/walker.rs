//! What a trajectory remembers between calls: where it is, and its sums so far.

use std::f64::consts::TAU;

use crate::lanes::{Lanes, MAX_WIDTH, Single};
use crate::math::atan2;
use crate::real::{Precision, Real};

/// A position in the layout of a [`Chart`].
pub type Position<V = f64> = [V; POSITION_LEN];
const POSITION_LEN: usize = 5;

/// The position, the starting azimuth, then the [`Sums`]. Checkpoints store this layout.
pub type Walker = [f64; WALKER_LEN];
/// The numbers in a [`Walker`].
pub const WALKER_LEN: usize = 16;
const START_PHI: usize = POSITION_LEN;
const SUMS: usize = START_PHI + 1;
/// Where a spherical position keeps the latest terms of twice T_r and T_θ, when stepped in `f32`.
pub const RECENT: usize = 3;
/// Those terms join the sums, which are `f64`, at the multiples of this step and at no other, so
/// that rounding does not depend on how a run is cut.
pub const SETTLING_STRIDE: u64 = 256;

/// The names of [`Totals`].
pub const TOTALS: [&str; 11] = [
    "T_r",
    "T_theta",
    "T_phi",
    "V",
    "r",
    "b_phi",
    "L_z",
    "winding_rate",
    "capped",
    "crossings",
    "acceptance",
];
/// Sums over all steps so far; divided by their number they are the averages.
pub type Totals = [f64; TOTALS.len()];

/// The coordinates that a stepper works in.
#[derive(Clone, Copy, PartialEq)]
pub enum Chart {
    /// r, θ and the unwrapped φ; then the two [`RECENT`] sums.
    Spherical,
    /// x, y and z in a frame turned about z, the angle it is turned by, and whole turns made in it.
    Cartesian,
}

pub fn to_xyz([r, theta, phi]: [f64; 3]) -> [f64; 3] {
    let ((sin, cos), (sin_phi, cos_phi)) = (libm::sincos(theta), libm::sincos(phi));
    [r * sin * cos_phi, r * sin * sin_phi, r * cos]
}

impl Chart {
    /// A walker with empty sums at (r, θ, φ).
    pub fn walker(self, start: [f64; 3]) -> Walker {
        let mut walker = [0.0; WALKER_LEN];
        let position = match self {
            Self::Spherical => [start[0], start[1], start[2], 0.0, 0.0],
            Self::Cartesian => {
                let [x, y, z] = to_xyz(start);
                [x, y, z, 0.0, ((start[2] - atan2(Single(y), Single(x)).0) / TAU).round()]
            }
        };
        walker[..POSITION_LEN].copy_from_slice(&position);
        walker[START_PHI] = self.azimuth(position);
        walker
    }

    /// r, θ and the unwrapped φ.
    #[inline(always)]
    pub fn spherical<V: Lanes>(self, [x, y, z, turned, turns]: Position<V>) -> [V; 3] {
        match self {
            Self::Spherical => [x, y, z],
            Self::Cartesian => {
                let rho_squared = x.fma(x, y * y);
                let phi = turns.fma(TAU, atan2(y, x)) + turned;
                [z.fma(z, rho_squared).sqrt(), atan2(rho_squared.sqrt(), z), phi]
            }
        }
    }

    fn azimuth(self, position: Position) -> f64 {
        self.spherical(position.map(Single))[2].0
    }

    pub fn xyz(self, [x, y, z, turned, _]: Position) -> [f64; 3] {
        match self {
            Self::Spherical => to_xyz([x, y, z]),
            Self::Cartesian => {
                let (sin, cos) = libm::sincos(turned);
                [x * cos - y * sin, x * sin + y * cos, z]
            }
        }
    }

    pub fn totals(self, walker: &Walker, dt: f64) -> Totals {
        let [.., t_r, t_theta, t_phi, potential, r, b_phi, area, capped, crossings, accepted] =
            *walker;
        let winding = self.azimuth(std::array::from_fn(|slot| walker[slot])) - walker[START_PHI];
        let [t_r, t_theta] = match self {
            Self::Spherical => [t_r + walker[RECENT], t_theta + walker[RECENT + 1]],
            Self::Cartesian => [t_r, t_theta],
        };
        #[rustfmt::skip]
        let totals = [
            0.5 * t_r, 0.5 * t_theta, 0.5 * t_phi, potential, r, b_phi,
            area / dt, winding / dt, capped, crossings, accepted,
        ];
        totals
    }
}

/// Running sums, added to in step order so that they do not depend on how a run is cut.
#[derive(Clone, Copy)]
pub struct Sums<V> {
    /// Twice the kinetic energy along r, θ and φ.
    pub twice_kinetic: [V; 3],
    pub potential: V,
    pub r: V,
    pub b_phi: V,
    /// Σ ρ² Δφ.
    pub swept: V,
    pub capped: V,
    pub crossings: V,
    pub accepted: V,
}

/// The most numbers that a stepper carries from step to step beside the position.
pub const MAX_CARRIED: usize = 12;

/// A set of a [`Bank`]'s slots, one bit each.
pub type Slots = u32;

/// The slots of the first `coordinates`, of all the sums, and of the first `carried` numbers.
pub const fn slots(coordinates: usize, carried: usize) -> Slots {
    ((1 << coordinates) - 1) | ((1 << (WALKER_LEN + carried)) - (1 << SUMS))
}

/// The slots of the first `coordinates`, and of no sums but the last one's T and the two counts.
pub const fn slots_of_scan(coordinates: usize, precision: Precision) -> Slots {
    const COUNTS: Slots = 0b11 << (SUMS + 7);
    let kinetic = if matches!(precision, Precision::F32) { RECENT } else { SUMS };
    ((1 << coordinates) - 1) | 1 << (kinetic + coordinates - 1) | COUNTS | 1 << WALKER_LEN
}

/// A group's walkers, slot by slot, so that a slot loads straight into lanes.
#[derive(Clone)]
#[repr(align(64))]
pub struct Bank([[f64; MAX_WIDTH]; WALKER_LEN + MAX_CARRIED]);

impl Bank {
    pub fn new() -> Self {
        Self([[0.0; MAX_WIDTH]; WALKER_LEN + MAX_CARRIED])
    }

    /// Sets a lane's first slots: a walker, or only a position.
    #[inline(always)]
    pub fn set<const N: usize>(&mut self, lane: usize, record: &[f64; N]) {
        for (slot, value) in self.0.iter_mut().zip(record) {
            slot[lane] = *value;
        }
    }

    /// The inverse of [`Self::set`].
    #[inline(always)]
    pub fn get<const N: usize>(&self, lane: usize) -> [f64; N] {
        self.load(Single(0.0), 0, lane).map(|value| value.0)
    }

    #[inline(always)]
    fn load<V: Lanes, const N: usize>(&self, like: V, first_slot: usize, lane: usize) -> [V; N] {
        let mut values = [like; N];
        for (i, value) in values.iter_mut().enumerate() {
            *value = like.load(&self.0[first_slot + i][lane..]);
        }
        values
    }

    #[inline(always)]
    fn store<V: Lanes, const N: usize>(
        &mut self,
        values: [V; N],
        first_slot: usize,
        lane: usize,
        changed: Slots,
    ) {
        for (i, value) in values.iter().enumerate() {
            let slot = first_slot + i;
            if changed >> slot & 1 == 0 {
                continue;
            }
            let stored = &mut self.0[slot][lane..][..V::WIDTH];
            if V::Real::PRECISION == Precision::F32 && (SUMS..WALKER_LEN).contains(&slot) {
                for (sum, term) in stored.iter_mut().zip(&value.to_array()) {
                    *sum += term;
                }
            } else {
                value.store(stored);
            }
        }
    }

    #[inline(always)]
    pub fn position<V: Lanes>(&self, like: V, lane: usize) -> Position<V> {
        self.load(like, 0, lane)
    }

    /// Moves the [`RECENT`] terms into the sums.
    pub fn settle(&mut self, lanes: usize) {
        for coordinate in 0..2 {
            for lane in 0..lanes.min(MAX_WIDTH) {
                let recent = std::mem::take(&mut self.0[RECENT + coordinate][lane]);
                self.0[SUMS + coordinate][lane] += recent;
            }
        }
    }

    /// The state of the lanes from `lane` on. `f32` could not hold the sums, so there they start
    /// from zero, and [`Self::set_state`] adds them on.
    #[inline(always)]
    pub fn state<V: Lanes>(&self, like: V, lane: usize) -> State<V> {
        let [t_r, t_theta, t_phi, potential, r, b_phi, swept, capped, crossings, accepted] =
            match V::Real::PRECISION {
                Precision::F32 => [like.splat(0.0); _],
                Precision::F64 => self.load(like, SUMS, lane),
            };
        let twice_kinetic = [t_r, t_theta, t_phi];
        let sums = Sums { twice_kinetic, potential, r, b_phi, swept, capped, crossings, accepted };
        State {
            position: self.position(like, lane),
            sums,
            carried: self.load(like, WALKER_LEN, lane),
        }
    }

    /// Writes back the slots that a stepper changes. The compiler then drops the loads of the others.
    #[inline(always)]
    pub fn set_state<V: Lanes>(&mut self, state: State<V>, lane: usize, changed: Slots) {
        let Sums { twice_kinetic, potential, r, b_phi, swept, capped, crossings, accepted } =
            state.sums;
        self.store(state.position, 0, lane, changed);
        self.store(twice_kinetic, SUMS, lane, changed);
        self.store(
            [potential, r, b_phi, swept, capped, crossings, accepted],
            SUMS + 3,
            lane,
            changed,
        );
        self.store(state.carried, WALKER_LEN, lane, changed);
    }
}

/// All that a step reads and writes.
#[derive(Clone, Copy)]
pub struct State<V> {
    pub position: Position<V>,
    pub sums: Sums<V>,
    /// What one step hands to the next. It must follow from the position alone, or a resumed run
    /// would differ.
    pub carried: [V; MAX_CARRIED],
}
