//! The Metropolis-adjusted Langevin algorithm (MALA), under which the Born law is exact at any step.
//!
//! The current only turns the walker about z, and the proposal does not care how it is turned.
//! So the walker lives in a rotating frame, and the exact rotation is one addition to its angle.

use std::sync::Arc;

use super::Steppers;
use crate::atom::columns::{Observe, Observed};
use crate::atom::coordinates::{CartesianPoint, RotatingPoint, SphericalPoint, displace, normals};
use crate::atom::step::{State, Step};
use crate::atom::tally::{Sums, Totals, blocked_sums_and};
use crate::atom::target::{Eigenstate, Local, Target};
use crate::atom::terms::{ANY, coulomb_nodes};
use crate::error::{Result, require};
use crate::lanes::{Lanes, Single};
use crate::math::{exp, norm_squared};
use crate::noise::{Needs, Tile};
use crate::state::{Frame, Orbital, Superposition, Wave};
use crate::stepper::{Observer, Settings, Stepper};
use crate::walker::slots;

/// The a of the limited drift. Above the usual 1, nodes repel less and are crossed more often, which
/// is what decides the error of a nodal state.
const LIMITING: f64 = 4.0;

/// The steppers for a stationary state whose current is a rotation about z.
pub fn steppers(wave: &Wave, variants: &[Settings]) -> Result<Steppers> {
    let noisy = variants.iter().all(|settings| settings.radial_noise);
    require(noisy, "only the spherical stepper can drop the radial noise")?;
    if let Some(orbital) = wave.orbital().cloned().map(Arc::new) {
        return Ok(variants
            .iter()
            .map(|settings| for_orbital(orbital.clone(), settings))
            .collect());
    }
    let superposition = Arc::new(Superposition::new(wave)?);
    require(
        superposition.is_real,
        "Metropolis needs a stationary state whose current turns about z",
    )?;
    Ok(variants.iter().map(|settings| Metropolis::boxed(superposition.clone(), settings)).collect())
}

fn for_orbital(orbital: Arc<Orbital>, settings: &Settings) -> Box<dyn Stepper> {
    match (coulomb_nodes(&orbital), orbital.polar.len(), orbital.m.abs()) {
        (0, 0, 0) => Metropolis::boxed(Eigenstate::<0, 0, 0>(orbital), settings),
        (1, 0, 0) => Metropolis::boxed(Eigenstate::<1, 0, 0>(orbital), settings),
        (0, 1, 0) => Metropolis::boxed(Eigenstate::<0, 1, 0>(orbital), settings),
        (0, 0, 1) => Metropolis::boxed(Eigenstate::<0, 0, 1>(orbital), settings),
        _ => Metropolis::boxed(Eigenstate::<ANY, ANY, ANY>(orbital), settings),
    }
}

struct Metropolis<T> {
    target: T,
    dt: f64,
    diffusion: f64,
    noise_scale: f64,
}

slots! {
    struct Tally<V> {
        sums: Sums<V>,
        crossings: V = ["crossings"],
        accepted: V = ["accepted"],
    }
}

impl<T: Target> Metropolis<T> {
    fn boxed(target: T, settings: &Settings) -> Box<dyn Stepper> {
        let Settings { dt, diffusion, .. } = *settings;
        Box::new(Self { target, dt, diffusion, noise_scale: (diffusion * dt).sqrt() })
    }

    /// Limits the drift as Umrigar, Nightingale and Runge do (J. Chem. Phys. 99, 2865): it is
    /// unchanged where it is small, and at a node moves the walker √(2/a) standard deviations of
    /// the noise. The drift comes back as a step, in units of that deviation.
    #[inline(always)]
    fn local<V: Lanes>(&self, xyz: [V; 3]) -> Local<V> {
        let mut local = self.target.local(xyz);
        let root = norm_squared(local.u)
            .fma(2.0 * LIMITING * self.noise_scale * self.noise_scale, 1.0)
            .sqrt();
        let factor = root.splat(2.0 * self.noise_scale) / (root + 1.0);
        local.u = [local.u[0] * factor, local.u[1] * factor, local.u[2] * factor];
        local
    }
}

#[inline(always)]
fn add<V: Lanes>(a: [V; 3], b: [V; 3]) -> [V; 3] {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline(always)]
fn select<V: Lanes>(a: [V; 3], mask: V::Mask, b: [V; 3]) -> [V; 3] {
    [a[0].select(mask, b[0]), a[1].select(mask, b[1]), a[2].select(mask, b[2])]
}

impl<T: Target> Step for Metropolis<T> {
    type Real = f64;
    type Position<V: Lanes> = RotatingPoint<V>;
    type Tally<V: Lanes> = Tally<V>;
    type Cache<V: Lanes> = Local<V>;
    const IN_BLOCKS: &[&str] = &blocked_sums_and("turned");

    fn needs(&self) -> Needs {
        Needs { normals: 3, uniform: true }
    }

    fn markov_len(&self) -> Option<usize> {
        Some(3)
    }

    fn start(point: [f64; 3]) -> (RotatingPoint<Single>, Tally<Single>) {
        let position = CartesianPoint::at(point).unrotated();
        let sums = Sums::starting_at(position.spherical().phi);
        (position, Tally { sums, crossings: Single(0.0), accepted: Single(0.0) })
    }

    #[inline(always)]
    fn prepare<V: Lanes>(&self, state: &mut State<Self, V>) {
        state.cache = self.local(state.position.in_frame.xyz);
    }

    #[inline(always)]
    fn step<V: Lanes>(&self, state: &mut State<Self, V>, noise: &Tile, step: u64) {
        let State { position, tally: Tally { sums, crossings, accepted }, cache } = state;
        let (xyz, here, m) = (position.in_frame.xyz, *cache, self.target.m());
        sums.twice_kinetic = add(sums.twice_kinetic, here.twice_kinetic);
        sums.potential = sums.potential + here.potential;
        sums.r = sums.r + here.r;
        if m != 0.0 {
            let v_phi = here.inverse_rho * m;
            sums.b_phi = sums.b_phi + v_phi;
            sums.swept = sums.swept + m * self.dt;
            position.turned = (v_phi * here.inverse_rho).fma(self.dt, position.turned);
        }

        let forward = normals(here.r, noise, step);
        let stride = add(forward, here.u);
        let proposal = displace(xyz, stride, self.noise_scale);
        let there = self.local(proposal);
        // Up to its sign, the noise that would propose the way back.
        let backward = add(stride, there.u);
        let asymmetry = (norm_squared(forward) - norm_squared(backward)) * 0.5;
        let odds = there.weight * exp((there.exponent - here.exponent).fma(2.0, asymmetry));
        // Tested this way round, a walker that starts where ψ underflows can leave.
        let stay = odds.lt(noise.uniform(odds, step) * here.weight);

        *accepted = *accepted + odds.splat(0.0).select(stay, 1.0);
        position.in_frame.move_to(select(xyz, stay, proposal), &mut sums.swept);
        let nodal = here.nodal.select(stay, there.nodal);
        *crossings = crossings.count(nodal.differ_in_sign(here.nodal));
        *cache = Local {
            nodal,
            weight: here.weight.select(stay, there.weight),
            exponent: here.exponent.select(stay, there.exponent),
            u: select(here.u, stay, there.u),
            twice_kinetic: select(here.twice_kinetic, stay, there.twice_kinetic),
            potential: here.potential.select(stay, there.potential),
            r: here.r.select(stay, there.r),
            inverse_rho: here.inverse_rho.select(stay, there.inverse_rho),
        };
    }

    fn totals(position: RotatingPoint<Single>, tally: Tally<Single>) -> Totals {
        let totals = tally.sums.totals(position.spherical().phi);
        Totals { crossings: tally.crossings.0, accepted: tally.accepted.0, ..totals }
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }
}

impl<T: Target> Observe for Metropolis<T> {
    #[inline(always)]
    fn spherical<V: Lanes>(position: RotatingPoint<V>) -> SphericalPoint<V> {
        position.spherical()
    }

    #[inline(always)]
    fn unwound<V: Lanes>(position: RotatingPoint<V>) -> SphericalPoint<V> {
        position.unwound()
    }

    #[inline(always)]
    fn xyz<V: Lanes>(position: RotatingPoint<V>) -> [V; 3] {
        position.xyz()
    }

    #[inline(always)]
    fn observe<V: Lanes>(&self, position: RotatingPoint<V>, _: V) -> Observed<V> {
        let xyz = position.in_frame.xyz;
        let local = self.target.local(xyz);
        let [u_r, u_theta, u_phi] = Frame::at(xyz).to_spherical(local.u);
        let (v_phi, diffusion) = (local.inverse_rho * self.target.m(), self.diffusion);
        Observed {
            drift: [u_r * diffusion, u_theta * diffusion, u_phi.fma(diffusion, v_phi)],
            twice_kinetic: [u_r * u_r, u_theta * u_theta, u_phi.fma(u_phi, v_phi * v_phi)],
            potential: local.potential,
        }
    }
}
