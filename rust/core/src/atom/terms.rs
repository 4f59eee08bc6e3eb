//! Floors, and an orbital's terms with their counts of nodes known to the compiler.

use crate::lanes::Lanes;
use crate::state::{Envelope, Orbital};

/// The smallest r in any coefficient, in units of the state's finest length.
pub const R_FLOOR: f64 = 1e-4;
/// The smallest sin θ in any coefficient.
pub const SIN_FLOOR: f64 = 1e-7;
/// A number added to |ψ|², so that exactly on a node the velocities are finite.
pub const NEVER_ZERO: f64 = 1e-290;

/// A count that is left to run time. The states of the paper, those with n ≤ 2, are compiled with
/// their counts as constants, which frees the step of loops and branches.
pub const ANY: usize = usize::MAX;

#[inline(always)]
pub fn known<const COUNT: usize>(actual: usize) -> usize {
    if COUNT == ANY { actual } else { COUNT }
}

/// The radial nodes, or [`ANY`] if the potential is a table.
pub fn coulomb_nodes(orbital: &Orbital) -> usize {
    if matches!(orbital.envelope, Envelope::Coulomb { .. }) { orbital.radial.len() } else { ANY }
}

/// g, g′ and V. A constant count of radial nodes also means a Coulomb potential.
#[inline(always)]
pub fn smooth<V: Lanes, const RADIAL: usize>(orbital: &Orbital, r: V, inverse_r: V) -> [V; 3] {
    assert!(RADIAL == ANY || matches!(orbital.envelope, Envelope::Coulomb { .. }));
    orbital.smooth(r, inverse_r)
}
