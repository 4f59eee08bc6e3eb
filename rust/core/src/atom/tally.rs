//! The sums that steps add to, and the totals that are reported from them.

use crate::lanes::{Lanes, Single};
use crate::walker::slots;

/// The names of the totals, in the order in which they are reported.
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

/// Sums over all steps so far. Those that a stepper does not keep are zero.
#[derive(Default)]
pub struct Totals {
    /// Twice the kinetic energy along r, θ and φ.
    pub twice_kinetic: [f64; 3],
    pub potential: f64,
    pub r: f64,
    pub b_phi: f64,
    pub swept: f64,
    /// The angle turned about z.
    pub winding: f64,
    pub capped: f64,
    pub crossings: f64,
    pub accepted: f64,
}

impl Totals {
    /// The [`TOTALS`]. Divided by the number of steps, they are the averages.
    pub fn report(self, dt: f64) -> [f64; TOTALS.len()] {
        let Self { potential, r, b_phi, capped, crossings, accepted, .. } = self;
        let [t_r, t_theta, t_phi] = self.twice_kinetic.map(|twice| 0.5 * twice);
        let (l_z, winding) = (self.swept / dt, self.winding / dt);
        [t_r, t_theta, t_phi, potential, r, b_phi, l_z, winding, capped, crossings, accepted]
    }
}

slots! {
    /// The sums that every stepper of a whole position keeps.
    pub struct Sums<V> {
        /// The azimuth from which winding is measured.
        start_phi: V = ["start_phi"],
        /// Twice the kinetic energy along r, θ and φ.
        pub twice_kinetic: [V; 3] = ["twice_T_r", "twice_T_theta", "twice_T_phi"],
        pub potential: V = ["V"],
        pub r: V = ["sum_r"],
        pub b_phi: V = ["b_phi"],
        /// Σ ρ² Δφ.
        pub swept: V = ["swept"],
    }
}

/// The names of the [`Sums`] that round, and so are kept in blocks. Counts are exact in any order.
pub const BLOCKED_SUMS: [&str; 7] =
    ["twice_T_r", "twice_T_theta", "twice_T_phi", "V", "sum_r", "b_phi", "swept"];

/// [`BLOCKED_SUMS`], and a position's angle.
pub const fn blocked_sums_and(angle: &'static str) -> [&'static str; 8] {
    let [a, b, c, d, e, f, g] = BLOCKED_SUMS;
    [angle, a, b, c, d, e, f, g]
}

impl Sums<Single> {
    pub fn starting_at(start_phi: Single) -> Self {
        let [potential, r, b_phi, swept] = [Single(0.0); _];
        Self { start_phi, twice_kinetic: [Single(0.0); 3], potential, r, b_phi, swept }
    }

    /// The totals of a walker whose unwrapped azimuth is now `phi`.
    pub fn totals(self, phi: Single) -> Totals {
        Totals {
            twice_kinetic: self.twice_kinetic.map(|sum| sum.0),
            potential: self.potential.0,
            r: self.r.0,
            b_phi: self.b_phi.0,
            swept: self.swept.0,
            winding: phi.0 - self.start_phi.0,
            ..Totals::default()
        }
    }
}

slots! {
    /// The steps at which a drift was capped, and those that crossed a node.
    pub struct Counts<V> {
        pub capped: V = ["capped"],
        pub crossings: V = ["crossings"],
    }
}

impl Counts<Single> {
    pub const NONE: Self = Self { capped: Single(0.0), crossings: Single(0.0) };

    pub fn with(self, others: Totals) -> Totals {
        Totals { capped: self.capped.0, crossings: self.crossings.0, ..others }
    }
}

slots! {
    /// The tally of a whole position under a capped drift.
    pub struct CappedTally<V> {
        pub sums: Sums<V>,
        pub counts: Counts<V>,
    }
}

impl CappedTally<Single> {
    pub fn starting_at(phi: Single) -> Self {
        Self { sums: Sums::starting_at(phi), counts: Counts::NONE }
    }

    pub fn totals(self, phi: Single) -> Totals {
        self.counts.with(self.sums.totals(phi))
    }
}

/// Stores the sign of ψ's real factor in `side`, and counts a crossing if it has changed.
#[inline(always)]
pub fn count_crossing<V: Lanes>(nodal: V, side: &mut V, crossings: &mut V) {
    *crossings = crossings.count(nodal.differ_in_sign(*side));
    *side = nodal;
}
