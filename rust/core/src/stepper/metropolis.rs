//! Langevin proposals accepted against |ψ|², so that the Born law is exact at any step.
//!
//! The current only turns the walker about z, and the proposal does not care how it is turned.
//! So the walker lives in a turning frame, and the exact rotation is one addition to its angle.

use super::cartesian::{displace, normals};
use super::target::{Eigenstate, Local, Target};
use super::{ANY, Compiled, Observed, Settings, Stepper, coulomb_nodes, note_side, sweep};
use crate::lanes::Lanes;
use crate::math::{exp, norm_squared};
use crate::noise::{Needs, Tile};
use crate::state::{Frame, Orbital};
use crate::walker::{Chart, MAX_CARRIED, Position, Slots, State, slots};

/// The a of the limited drift. Above the usual 1, nodes repel less and are crossed more often, which
/// is what decides the error of a nodal state.
const LIMITING: f64 = 4.0;

/// The stepper for an orbital.
pub fn metropolis<'a>(orbital: &'a Orbital, settings: &Settings) -> Box<dyn Compiled + 'a> {
    match (coulomb_nodes(orbital), orbital.polar.len(), orbital.m.abs()) {
        (0, 0, 0) => Box::new(Metropolis::new(Eigenstate::<0, 0, 0>(orbital), settings)),
        (1, 0, 0) => Box::new(Metropolis::new(Eigenstate::<1, 0, 0>(orbital), settings)),
        (0, 1, 0) => Box::new(Metropolis::new(Eigenstate::<0, 1, 0>(orbital), settings)),
        (0, 0, 1) => Box::new(Metropolis::new(Eigenstate::<0, 0, 1>(orbital), settings)),
        _ => Box::new(Metropolis::new(Eigenstate::<ANY, ANY, ANY>(orbital), settings)),
    }
}

pub struct Metropolis<T> {
    target: T,
    dt: f64,
    diffusion: f64,
    kick: f64,
}

impl<T: Target> Metropolis<T> {
    pub fn new(target: T, settings: &Settings) -> Self {
        let Settings { dt, diffusion, .. } = *settings;
        Self { target, dt, diffusion, kick: (diffusion * dt).sqrt() }
    }

    /// Limits the drift as Umrigar, Nightingale and Runge do (J. Chem. Phys. 99, 2865): it is
    /// unchanged where it is small, and at a node moves the walker √(2/a) kicks. The drift comes
    /// back as a step, in units of the kick.
    #[inline(always)]
    fn local<V: Lanes>(&self, xyz: [V; 3]) -> Local<V> {
        let mut local = self.target.local(xyz);
        let root = norm_squared(local.u).fma(2.0 * LIMITING * self.kick * self.kick, 1.0).sqrt();
        let factor = root.splat(2.0 * self.kick) / (root + 1.0);
        local.u = [local.u[0] * factor, local.u[1] * factor, local.u[2] * factor];
        local
    }
}

#[inline(always)]
fn add<V: Lanes>(a: [V; 3], b: [V; 3]) -> [V; 3] {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline(always)]
fn pack<V: Lanes>(local: Local<V>) -> [V; MAX_CARRIED] {
    let Local { nodal, weight, exponent, u, twice_kinetic: t, potential, r, inverse_rho } = local;
    [nodal, weight, exponent, u[0], u[1], u[2], t[0], t[1], t[2], potential, r, inverse_rho]
}

#[inline(always)]
fn unpack<V: Lanes>(carried: [V; MAX_CARRIED]) -> Local<V> {
    let [nodal, weight, exponent, u_x, u_y, u_z, t_r, t_theta, t_phi, potential, r, inverse_rho] =
        carried;
    let (u, twice_kinetic) = ([u_x, u_y, u_z], [t_r, t_theta, t_phi]);
    Local { nodal, weight, exponent, u, twice_kinetic, potential, r, inverse_rho }
}

impl<T: Target> Stepper for Metropolis<T> {
    type Real = f64;
    const CHART: Chart = Chart::Cartesian;
    const CHANGES: Slots = slots(5, MAX_CARRIED);

    fn needs(&self) -> Needs {
        Needs { normals: 3, uniform: true }
    }

    #[inline(always)]
    fn enter<V: Lanes>(&self, state: &mut State<V>) {
        let [x, y, z, ..] = state.position;
        state.carried = pack(self.local([x, y, z]));
    }

    #[inline(always)]
    fn step<V: Lanes>(&self, state: &mut State<V>, noise: &Tile, step: u64) {
        let [x, y, z, mut turned, turns] = state.position;
        let (xyz, here, m) = ([x, y, z], unpack(state.carried), self.target.m());
        let sums = &mut state.sums;
        sums.twice_kinetic = add(sums.twice_kinetic, here.twice_kinetic);
        sums.potential = sums.potential + here.potential;
        sums.r = sums.r + here.r;
        if m != 0.0 {
            let v_phi = here.inverse_rho * m;
            sums.b_phi = sums.b_phi + v_phi;
            sums.swept = sums.swept + m * self.dt;
            turned = (v_phi * here.inverse_rho).fma(self.dt, turned);
        }

        let forward = normals(here.r, noise, step);
        let stride = add(forward, here.u);
        let proposal = displace(xyz, stride, self.kick);
        let there = self.local(proposal);
        // Up to its sign, the noise that would propose the way back.
        let backward = add(stride, there.u);
        let asymmetry = (norm_squared(forward) - norm_squared(backward)) * 0.5;
        let odds = there.weight * exp((there.exponent - here.exponent).fma(2.0, asymmetry));
        // Tested this way round, a walker that starts where ψ underflows can leave.
        let stay = odds.lt(noise.uniform(odds, step) * here.weight);

        let moved =
            [x.select(stay, proposal[0]), y.select(stay, proposal[1]), z.select(stay, proposal[2])];
        sums.accepted = sums.accepted + odds.splat(0.0).select(stay, 1.0);
        let turns = sweep(xyz, moved, turns, &mut sums.swept);
        state.position = [moved[0], moved[1], moved[2], turned, turns];
        note_side(state, here.nodal.select(stay, there.nodal));
        for (carried, proposed) in state.carried[1..].iter_mut().zip(&pack(there)[1..]) {
            *carried = carried.select(stay, *proposed);
        }
    }

    #[inline(always)]
    fn observe<V: Lanes>(&self, [x, y, z, ..]: Position<V>, _: V) -> Observed<V> {
        let local = self.target.local([x, y, z]);
        let [u_r, u_theta, u_phi] = Frame::at([x, y, z]).to_spherical(local.u);
        let (v_phi, diffusion) = (local.inverse_rho * self.target.m(), self.diffusion);
        Observed {
            drift: [u_r * diffusion, u_theta * diffusion, u_phi.fma(diffusion, v_phi)],
            twice_kinetic: [u_r * u_r, u_theta * u_theta, u_phi.fma(u_phi, v_phi * v_phi)],
            potential: local.potential,
        }
    }
}
