//! The methods: each says how one step moves a walker and what it adds to the sums.

mod cartesian;
mod compiled;
mod metropolis;
mod spherical;
mod target;

pub(crate) use cartesian::Cartesian;
pub(crate) use compiled::{Compiled, Observations};
pub(crate) use metropolis::{Metropolis, metropolis};
pub use spherical::Depth;
pub(crate) use spherical::{precision, spherical};

use crate::lanes::Lanes;
use crate::noise::{Needs, Tile};
use crate::real::Real;
use crate::state::{Envelope, Orbital};
use crate::walker::{Chart, Position, Slots, State};

/// The smallest r in any coefficient, in units of the state's finest length.
const R_FLOOR: f64 = 1e-4;
/// The smallest sin θ in any coefficient.
const SIN_FLOOR: f64 = 1e-7;

/// A count that is left to run time. The states of the paper, those with n ≤ 2, are compiled with
/// their counts as constants, which frees the step of loops and branches.
const ANY: usize = usize::MAX;

#[inline(always)]
fn known<const COUNT: usize>(actual: usize) -> usize {
    if COUNT == ANY { actual } else { COUNT }
}

/// The radial nodes, or [`ANY`] if the potential is a table.
fn coulomb_nodes(orbital: &Orbital) -> usize {
    if matches!(orbital.envelope, Envelope::Coulomb { .. }) { orbital.radial.len() } else { ANY }
}

/// g, g′ and V. A constant count of radial nodes also means a Coulomb potential.
#[inline(always)]
fn smooth<V: Lanes, const RADIAL: usize>(orbital: &Orbital, r: V, inverse_r: V) -> [V; 3] {
    assert!(RADIAL == ANY || matches!(orbital.envelope, Envelope::Coulomb { .. }));
    orbital.smooth(r, inverse_r)
}

/// What all methods share.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub dt: f64,
    /// The cap on each drift term. Metropolis has none.
    pub v_max: f64,
    /// ν in dX = (v + νu) dt + √ν dW.
    pub diffusion: f64,
    /// False switches off the noise in r. Only the spherical stepper can.
    pub radial_noise: bool,
}

/// The pointwise values that a kept row holds beside its position.
pub(crate) struct Observed<V> {
    /// Along r, θ and φ.
    pub drift: [V; 3],
    pub twice_kinetic: [V; 3],
    pub potential: V,
}

/// One method. Implementations must be `#[inline(always)]`.
pub(crate) trait Stepper: Sync {
    type Real: Real;
    const CHART: Chart;
    /// The parts of the state that steps change. Changes to any other are dropped.
    const CHANGES: Slots;

    fn needs(&self) -> Needs;
    /// Sets what is carried from the position, and counts a crossing that no step has counted yet.
    fn enter<V: Lanes>(&self, state: &mut State<V>);
    fn step<V: Lanes>(&self, state: &mut State<V>, noise: &Tile, step: u64);
    fn observe<V: Lanes>(&self, position: Position<V>, time: V) -> Observed<V>;
}

/// Notes the sign of ψ's real factor, and counts a crossing if it has changed.
#[inline(always)]
fn note_side<V: Lanes>(state: &mut State<V>, nodal: V) {
    let crossed = nodal.differ_in_sign(state.carried[0]);
    state.sums.crossings = state.sums.crossings.count(crossed);
    state.carried[0] = nodal;
}

/// Adds a straight move's angular momentum to `swept`, and returns the new count of whole turns.
#[inline(always)]
fn sweep<V: Lanes>([x, y, _]: [V; 3], [new_x, new_y, _]: [V; 3], turns: V, swept: &mut V) -> V {
    let cross = x * new_y - y * new_x;
    *swept = *swept + cross;
    // The azimuth jumps by 2π where the move meets y = 0 at negative x. Going down through it
    // anticlockwise gains a turn; going up through it clockwise loses one.
    let (one, zero) = (x.splat(1.0), x.splat(0.0));
    let down = one.select(new_y.lt(0.0), zero) - one.select(y.lt(0.0), zero);
    turns + down.select(zero.lt(down * cross), zero)
}
